import csv
import re
import subprocess
from pathlib import Path

import pytest

from bilevel_bench import InputError, report

from helpers import require
from stored import DB, row, store

SECONDS = {"a": (1.0, 8.0), "b": (4.0, 4.0), "c": (16.0, 2.0)}


def league(**options):
    page = report(DB, export="out", shift=0, **options).read_text()
    with Path("out/league.csv").open() as file:
        return {line["Solver"]: line for line in csv.DictReader(file)}, page


def three():
    store(
        row(
            f"$i{i}$",
            name,
            solve_seconds=own[i],
            work=10 * own[i],
            nodes=3,
            peak_memory=100 * own[i],
            repair_seconds=0.0,
        )
        for name, own in SECONDS.items()
        for i in (0, 1)
    )


@pytest.mark.wide
def test_ratios_refer_to_the_baseline_and_the_virtual_best_takes_each_problems_least_time():
    three()
    lines, page = league(baseline="b")
    ratios = {name: float(line["Ratio to baseline"]) for name, line in lines.items()}
    root = 2**0.5
    assert ratios == pytest.approx({"a / tuned": 1 / root, "b / tuned": 1, "c / tuned": root, "virtual best": root / 4})
    assert "a / tuned was 1.41 times as fast as b / tuned" in page and "Peak memory" not in page
    assert not re.search("Repair|Common", Path("out/league.tex").read_text().partition(r"\begingroup")[2])
    with pytest.raises(InputError, match="--baseline: 'tuned' could be a / tuned or b"):
        report(DB, baseline="tuned")


@pytest.mark.wide
def test_work_nodes_and_memory_are_columns_on_request():
    three()
    lines, page = league(columns="work,nodes,memory,common")
    assert [float(cell) for cell in list(lines["b / tuned"].values())[1:]] == pytest.approx([40, 3, 400, 2])
    assert "Peak memory" in page and "Common" in Path("out/league.tex").read_text().partition(r"\begingroup")[2]


def test_one_quick_solver_has_no_league_and_no_progress_plot_on_the_page():
    store([row(solve_seconds=0.04, trace=((0.01, 90.0, 110.0), (0.04, 100.0, 100.0)))])
    lines, page = league()
    assert 'id="table-league"' not in page and "Progress on" not in page
    assert "mean is 0.0400 s" in page and list(lines) == ["cplex / tuned"]


@pytest.mark.wide
@pytest.mark.parametrize(("width", "layout", "math"), [("column", "twocolumn", True), ("11 cm", "onecolumn", False)])
def test_every_table_and_figure_fits_and_only_printed_names_hold_maths(width, layout, math):
    three()
    report(DB, export="out", width=width, math=math, solvers=[r"a=$\ell$-Glover", "b", "c"])
    figures = "".join(rf"\noindent\includegraphics{{{path.name}}}\par" + "\n" for path in Path("out").glob("*.pdf"))
    source = Path("out/tables.tex").read_text().replace(r"\end{document}", figures + r"\end{document}")
    preamble = r"\usepackage{graphicx}" + r"\textwidth=11cm" * (layout == "onecolumn") + r"\begin{document}"
    Path("out/paper.tex").write_text(source.replace(r"\begin{document}", preamble))
    log = subprocess.check_output(
        [require("pdflatex"), "-halt-on-error", "-interaction=nonstopmode", "paper.tex"], cwd="out"
    )
    assert b"Overfull" not in log and ("twocolumn" in source) == (layout == "twocolumn")
    text = subprocess.check_output([require("pdftotext"), "out/paper.pdf", "-"], text=True)
    assert "$i0$" in text and ("ell$" not in text) == math


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width": "wide"}, "neither 'column' nor a length"),
        ({"width": "2cm"}, "57 pt; it must be from"),
        ({"math": True, "solvers": {"a": r"$\input{x}$"}}, "is not maths"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        report(DB, **options)


@pytest.mark.wide
def test_labels_follow_their_commits_and_drift_shows():
    def git(*words):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        return subprocess.check_output(["git", *identity, *words], text=True).strip()

    git("init", "-q")
    commits = [git("commit", "--allow-empty", "-qm", str(n)) + git("rev-parse", "--short=12", "HEAD") for n in range(5)]
    for step in (4, 3, 2, 1, 0):
        effort = 1.2 ** abs(step - 1)
        store([row(str(i), work=1e3 * effort * (i + 1), git_revision=commits[step]) for i in range(6)], f"v{step}")
    page = report(DB, export="out").read_text()
    assert "<h1>v0, v1, v2, v3, v4</h1>" in page and "ordered by their commits" in page
    assert "no step. Over several steps, it would fail cplex / tuned against v0; cplex / tuned against v1." in page
    with Path("out/drift.csv").open() as file:
        drift = {line["Which is"]: float(line["Work / then"]) for line in csv.DictReader(file)}
    assert drift == pytest.approx({"the first": 1.2**2, "the best": 1.2**3}, rel=0.02)
    Path(".git").rename("elsewhere")
    assert "ordered by when they were run" in report(DB).read_text()
