import random
import re
import subprocess
from pathlib import Path

import pytest

from bilevel_bench.reports.elements.chart import Chart
from bilevel_bench.reports.elements.page import COLUMN_POINTS, Page
from bilevel_bench.reports.elements.table import Column, Entry, Table
from bilevel_bench.reports.output.latex import latex_table
from bilevel_bench.reports.statistics import Estimate

from helpers import require

ALPHABETS = ["abcdefghijklmnopqrstuvwxyz   ", "WMm%@", "0123456789-x", "".join(map(chr, range(32, 127))), "é漢ßŒ_/ "]


def random_table(seed):
    draw = random.Random(seed)

    def text(most):
        return "".join(draw.choices(draw.choice(ALPHABETS), k=draw.randint(1, draw.choice([6, 20, most]))))

    def cell(kind):
        number = 10 ** draw.uniform(-4, draw.choice([3, 3, 3, 60]))
        if kind in ("text", "prose"):
            return text(900 if kind == "prose" else 60)
        return draw.choice([number, None, Estimate(number, number / 2, number * 2), Entry(text(12), {}, best=True)])

    kinds = ["text", "text", *draw.choices(["text", "prose", "short", "ratio", "count"], k=draw.choice([1, 4, 14]))]
    rows = [[cell(kind) for kind in kinds] for _ in range(draw.choice([1, 5, 5, 50]))]
    return Table(
        "t", "T", [Column(text(70), kind) for kind in kinds], rows, grouped_by=seed % 2, named_by=1 + seed % 3 // 2
    )


def typeset(body, options="a4paper"):
    preamble = rf"\documentclass[{options}]{{article}}\usepackage{{booktabs,longtable,graphicx}}"
    Path("paper.tex").write_text(rf"{preamble}\begin{{document}}" + f"\n{body}\n" + r"\end{document}")
    command = [require("pdflatex"), "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    logs = [subprocess.check_output(command).decode(errors="replace") for _ in range(2)]
    assert re.findall("Overfull.*", "".join(logs)) == []
    return subprocess.check_output([require("pdftotext"), "-layout", "paper.pdf", "-"], text=True)


@pytest.mark.wide
@pytest.mark.parametrize(("options", "seeds"), [("a4paper", range(24)), ("a4paper,12pt", range(24, 32))])
def test_any_table_fits_an_a4_article(options, seeds):
    assert typeset("".join(latex_table(random_table(seed)) for seed in seeds), options)


@pytest.mark.wide
def test_any_table_fits_one_of_two_columns():
    assert typeset(
        "".join(latex_table(random_table(seed), Page(COLUMN_POINTS)) for seed in range(32, 52)), "a4paper,twocolumn"
    )


def test_a_table_that_is_split_keeps_every_number_beside_its_name_and_a_figure_fits():
    columns = [Column("Instance"), *(Column(f"solver {number}", "count") for number in range(20))]
    rows = [[f"row{row}", *(10**6 * row + number for number in range(20))] for row in (1, 2)]
    Path("figure.pdf").write_bytes(Chart("c", "", "", lambda axes: {}).render("pdf"))
    text = typeset(latex_table(Table("t", "T", columns, rows)) + r"\noindent\includegraphics{figure.pdf}")
    for name, *numbers in rows:
        found = [word for line in text.splitlines() if name in line for word in line.split()[1:]]
        assert found == [f"{number:,}" for number in numbers]


def test_minor_columns_give_way_before_a_table_is_split_and_the_best_is_bold():
    columns = [Column("Name"), *(Column(f"c{number}", "short", minor=number > 0) for number in range(30))]
    source = latex_table(Table("t", "T", columns, [["a", Entry("1.5", {}, best=True), *[123.0] * 29]]))
    assert (source.count(r"\toprule"), r"\textbf{1.5}" in source) == (1, True)
    assert re.search("% Left out to fit the page.*c29\n", source)
