"""Scaling studies and stopped runs, as a browser and pdfLaTeX show them."""

import csv
import subprocess
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

import bilevel_bench as bb
from bilevel_bench.reports.sections.league import Leagues
from bilevel_bench.reports.sections.scaling import all_series, scaling_tables
from bilevel_bench.reports.sections.scaling_charts import scaling_charts

from browser import chromium
from helpers import cli, require
from stored import DB, row, runs_of, store

SIZES = [(10, 10), (20, 10), (40, 10), (20, 100), (20, 1000)]


def sweep_rows():
    """With n1 = 10, slow takes half as long as fast. Otherwise it takes 3 times as long, or is stopped at K = 1000."""
    rows = []
    for n1, K in SIZES:
        for seed in range(2):
            name = f"i-{n1}-{K}-{seed}"
            rows.append(row(name, "fast", n1=n1, K=K, solve_seconds=n1 / 10))
            status = "time_limit" if K == 1000 and seed else "optimal"
            rows.append(row(name, "slow", status, n1=n1, K=K, solve_seconds=n1 / 10 * (0.5 if n1 == 10 else 3)))
    return rows


def leagues_of(rows):
    return Leagues(runs_of(rows), shift=0, incumbents={})


def chart_titles(rows):
    leagues = leagues_of(rows)
    return [chart.title for chart in scaling_charts(all_series(leagues), leagues.solvers_in_order(), None)]


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


def opened(browser, rows):
    store(rows)
    page = browser.new_page(viewport={"width": 1280, "height": 720})
    page.goto(bb.report(DB, export="out").resolve().as_uri())
    return page


def cells(page, table):
    return [line.split("\t") for line in page.locator(f"#table-{table} tr").all_inner_texts()]


def typeset(file):
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable}"
    Path("paper.tex").write_text(rf"{preamble}\begin{{document}}\input{{{file}}}\end{{document}}")
    log = subprocess.check_output([require("pdflatex"), "-interaction=nonstopmode", "-halt-on-error", "paper.tex"])
    assert b"Overfull" not in log
    text = subprocess.check_output([require("pdftotext"), "-layout", "paper.pdf", "-"], text=True)
    return [" ".join(line.split()) for line in text.splitlines()]


def test_every_row_has_the_same_order_and_baseline():
    leagues = leagues_of(sweep_rows())
    times, ratios = scaling_tables(all_series(leagues), leagues)
    assert [column.title for column in times.columns] == ["n1", "K", "fast / tuned", "slow / tuned"]
    assert times.shown()[0] == ["10", "10", "1.00 (2/2)", "0.500 (2/2)"]
    assert times.shown()[3] == ["20", "1,000", "2.00 (2/2)", "19.0 (1/2)"]  # the geometric mean of 6 s and 60 s
    assert [cell.best for cell in times.rows[0][2:]] == [False, True]
    assert ratios.title == "Ratio to fast / tuned, by size"
    assert [line[2].parts["ratio"] for line in ratios.rows] == pytest.approx([0.5, 3, 3, 360**0.5 / 2, 3])
    assert [line[2].text.endswith("*") for line in ratios.rows] == [False, False, False, True, False]


def test_each_swept_dimension_has_a_chart_with_the_others_fixed():
    assert chart_titles(sweep_rows()) == [
        "Time against n1: deterministic, K = 10",
        "Time against K: deterministic, n1 = 20",
    ]
    assert chart_titles([row(f"i{n}", n1=n, n2=2 * n) for n in (5, 9)]) == ["Time against n1 and n2: deterministic"]
    assert chart_titles([row("i", n1=5, n2=9), row("j", n1=9, n2=5)]) == []


def test_families_are_not_mixed_in_a_sweep():
    assert chart_titles([row("i", n1=5, family="signed"), row("j", n1=9, family="coupled")]) == []


@pytest.mark.wide
def test_a_scaling_study_on_the_page_and_in_a_paper(browser):
    page = opened(browser, sweep_rows())
    assert cells(page, "scaling")[4] == ["20", "1,000", "2.00 (2/2)", "19.0 (1/2)"]
    assert page.locator("#table-league-by-size").count() == 0
    assert page.locator("#scaling figure").count() == 2
    assert [line[3] for line in cells(page, "league")] == ["Solved", "10 of 10", "9 of 10"]
    assert "count as their time limit: 1 of 10 for slow / tuned." in page.inner_text(".winner")
    assert "20 1,000 2.00 (2/2) 19.0 (1/2)" in typeset("out/scaling.tex")
    by_size = list(csv.DictReader(Path("out/league-by-size.csv").read_text().splitlines()))
    assert (by_size[0]["Solved"], by_size[0]["Runs"]) == ("2", "2")


@pytest.mark.wide
def test_a_report_of_stopped_runs(browser):
    def stopped(backend, objective=None, bound=None, **fields):
        trace = ((0.1, None, bound), (1.0, objective, bound))
        return row("i", backend, "time_limit", trace=trace, **fields) | {"objective": objective, "bound": bound}

    rows = [
        stopped("exact", -160000.0, 2e6),
        stopped("heuristic", -200000.0, formulation=None),
        stopped("unlucky", formulation=None),
    ]
    page = opened(browser, rows)
    assert page.inner_text(".winner").startswith("No run was solved: 3 of 3 reached a limit.")
    problems = dict(zip(cells(page, "problems")[0], cells(page, "problems")[-1], strict=True))
    assert (problems["heuristic"], problems["unlucky"]) == ("[20.0%]", "(no solution)")
    assert {line[0]: line[1] for line in cells(page, "league")}["unlucky"] == "-"

    chart = page.locator("figure", has_text="Progress on hard problem 1").locator("svg")
    texts = [text.replace("\N{MINUS SIGN}", "-") for text in chart.locator("text").all_text_contents()]
    ticks = [float(text) for text in texts if text.startswith("-")]
    assert -230000 < min(ticks) < max(ticks) < -130000
    assert "exact / tuned (bound 2,000,000)" in texts
    frame = chart.bounding_box()
    for text in chart.locator("text").all():
        box = text.bounding_box()
        assert frame["x"] <= box["x"] <= box["x"] + box["width"] <= frame["x"] + frame["width"], text.text_content()


@pytest.mark.wide
def test_query_typesets_a_table_with_its_text_escaped():
    text = r"\input{x} 5% & $a_b$ | <b>*c*"
    store([row(text)])
    query = 'SELECT instance AS "my_name", 1.25 AS half, NULL AS nothing FROM results'
    Path("mine.tex").write_text(cli("query", query, "--db", DB, "--format", "latex").stdout)
    # LaTeX draws an underscore as a rule, which is no character of the PDF.
    assert any(line.startswith(r"\input{x} 5% & $a b$ | <b>*c* 1.25 -") for line in typeset("mine.tex"))
    assert "{@{}lrl@{}}" in Path("mine.tex").read_text()
    Path("empty.tex").write_text(cli("query", f"{query} WHERE false", "--db", DB, "--format", "latex").stdout)
    assert "my name half nothing" in typeset("empty.tex")

    markdown = cli("query", query, "--db", DB, "--format", "markdown").stdout
    tokens = MarkdownIt().enable("table").parse(markdown)
    shown = [[(part.type, part.content) for part in token.children] for token in tokens if token.type == "inline"]
    assert shown == [[("text", cell)] for cell in ("my_name", "half", "nothing", text, "1.25", "-")]
