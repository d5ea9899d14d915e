import csv
import subprocess
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

import duckdb
import pytest

from bilevel_bench.publishing.checker_evaluator import CheckerEvaluator
from bilevel_bench.publishing.commands import page_commands
from bilevel_bench.reports.contents import gather
from bilevel_bench.reports.output.html import render_page
from bilevel_bench.store.reader import reading

from browser import chromium
from helpers import cli, require
from stored import DB, row, store

NAMES = ["</script><script>alert(1)</script>", "=1+1", "a_b%&", "[$\\x^{é}$ ~#漢--"]
LABELS = ("<script>", "_a$b$%&")


def awkward_rows():
    details = {"variables": 9, "constraints": 9, "nonzeros": 9, "trace": ((0.1, 50.0, 200.0), (0.5, 90.0, 120.0))}
    return [
        row(name, backend, objective=value, solve_seconds=(1.0 + i) * factor, n1=10 + i % 2, **details, **model)
        for i, name in enumerate(NAMES)
        for backend, factor in (("cplex", 1), ("cpsat", 3))
        for value, model in ((100.0, {}), (90.0, {"beta": 1.0, "gamma": 0.1}))
    ] + [row(NAMES[0], "highs", "error", message="<img src=x onerror=alert(1)>")]


def fix_ids(database):
    with duckdb.connect(database) as connection:
        connection.execute("UPDATE stored_runs SET run_id = md5(label || task_id)")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    for label in LABELS:
        store(awkward_rows(), label, folder / DB)
    fix_ids(folder / DB)
    cli("report", "--db", DB, "-o", "report.html", "--export", "files", cwd=folder)
    return folder


def page_of(database=DB, labels=("label",)):
    with reading(database) as connection:
        evaluator = CheckerEvaluator(connection)
        report = gather(connection, labels, order="by when they were run", evaluator=evaluator)
    return render_page(report, commands=page_commands([database], labels=()))


@pytest.mark.wide
def test_the_same_results_give_the_same_bytes(folder):
    for label in LABELS:
        store(awkward_rows()[::-1], label)
    fix_ids(DB)
    assert page_of(labels=LABELS).encode() == (folder / "report.html").read_bytes()


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("rows", "sections"),
    [
        ([row(status="too_large", solve_seconds=None)], ["problems", "failures"]),
        ([row(status="time_limit"), row(backend="b", status="time_limit")], ["league", "problems"]),
        ([row(status="wrong")], ["failures", "problems"]),
        ([row(solve_seconds=0.0), row(backend="b", solve_seconds=0.0)], ["overview", "league", "problems", "speed"]),
        ([row(status="infeasible"), row("j", "b", n1=12)], ["league", "scaling", "problems", "speed"]),
        ([row(objective=0.0), row(objective=0.0, beta=1.0, gamma=0.0)], ["problems", "speed", "robustness"]),
    ],
)
def test_only_sections_with_data_are_shown(rows, sections):
    store(rows)
    found = [part.split('"')[0] for part in page_of().split('<section id="')[1:]]
    assert found == [*sections, "runs", "method"]


@contextmanager
def browser_page(width, height):
    with chromium() as browser:
        yield browser.new_page(viewport={"width": width, "height": height})


@pytest.mark.wide
def test_in_a_browser(folder):
    complaints, requests = [], []
    with browser_page(390, 800) as page:
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda complaint: complaints.append(complaint))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address := (folder / "report.html").as_uri())

        def column(title):
            position = page.locator("#table-runs th").all_inner_texts().index(title) + 1
            return page.locator(f"#table-runs td:nth-child({position})").all_inner_texts()

        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert page.inner_text("h1") == ", ".join(LABELS)
        assert "2 runs failed" in page.inner_text("#verdict")
        assert f"cplex / tuned ({LABELS[1]})" in page.locator("svg text").all_text_contents()
        assert page.locator("section").count() == 11
        page.click("#next")
        assert page.inner_text("#position") == "Runs 26 to 34 of 34"
        page.fill("#filter", "CPSAT robust <script> a_b%& cpsat")
        assert column("instance") == ["a_b%&"]
        page.fill("#filter", "cpsat deterministic")
        for expected in (["3", "3", "6", "6", "9", "9", "12", "12"], ["12", "12", "9", "9", "6", "6", "3", "3"]):
            page.get_by_role("button", name="solve_seconds").click()
            assert column("solve_seconds") == expected
        page.fill("#filter", "")
        page.select_option("#select-status", label="error")
        assert column("instance") == [NAMES[0]] * 2
        page.fill("#filter", run_id := column("run_id")[1])
        assert column("run_id") == [run_id]
    assert (complaints, requests) == ([], [address])


@pytest.mark.wide
def test_charts_look_the_same_under_the_content_policy_of_jenkins(folder):
    policy = "sandbox; default-src 'none'; img-src 'self'; style-src 'self'"
    looks = "all => all.map(s => getComputedStyle(s)).map(s => [s.fill, s.stroke, s.strokeDasharray, s.opacity])"
    body, found = (folder / "report.html").read_text(), []
    with browser_page(1280, 720) as page:
        for headers in ({}, {"Content-Security-Policy": policy}):
            page.route(
                "**", lambda route, _, own=headers: route.fulfill(body=body, content_type="text/html", headers=own)
            )
            page.goto("http://localhost/report.html")
            found.append(page.locator("svg :is(path, use, rect, text, image)").evaluate_all(looks))
        assert page.locator(".winner").evaluate("own => getComputedStyle(own).fontWeight") == "400"
        assert not page.locator("svg image").count()
    assert found[0] == found[1] and any("rgb(0, 114, 178)" in shape for shape in found[1])


def test_csv_and_parquet_hold_text_as_text_and_numbers_whole(folder):
    with (folder / "files/runs.csv").open(encoding="utf-8") as file:
        assert {line["instance"] for line in csv.DictReader(file)} == {NAMES[0], "'=1+1", *NAMES[2:]}
    runs, league = (duckdb.read_parquet(str(folder / f"files/{name}.parquet")) for name in ("runs", "league-by-model"))
    assert {name for (name,) in runs.select("instance").fetchall()} == set(NAMES)
    robust = league.filter("Model = 'robust'").select('"Time (s)", "Ratio to best low"').fetchall()
    assert robust[0] == (pytest.approx((1.01 * 2.01 * 3.01 * 4.01) ** 0.25 - 0.01, rel=1e-12), None)


def test_figures_are_valid_svg_and_pdf(folder):
    figures = list((folder / "files").glob("*.svg"))
    assert {"performance-profile", "pairwise", "progress-1", "robustness-1"} <= {path.stem for path in figures}
    for path in figures:
        assert ElementTree.parse(path).getroot().tag.endswith("svg")
        assert path.with_suffix(".pdf").read_bytes().startswith(b"%PDF")


def test_the_latex_compiles_and_shows_names_as_text(folder):
    command = [require("pdflatex"), "-interaction=nonstopmode", "-halt-on-error", f"-output-directory={Path.cwd()}"]
    assert b"Overfull" not in subprocess.check_output([*command, "tables.tex"], cwd=folder / "files")
    text = subprocess.check_output([require("pdftotext"), "-layout", "tables.pdf", "-"], text=True)
    assert all(name in text for name in ("<script>alert(1)<", "=1+1", "b%&", "[U+6F22]--"))


@pytest.mark.wide
def test_the_first_screen_has_the_whole_matrix_and_then_the_profile():
    solvers = product(("cplex", "cpsat", "highs", "scip"), ("paper", "tuned"))
    store(
        row(str(i), backend, formulation=formulation, solve_seconds=1.0 + number * i)
        for number, (backend, formulation) in enumerate(solvers)
        for i in range(3)
    )
    Path("page.html").write_text(page_of())
    with browser_page(1280, 720) as page:
        page.goto(Path("page.html").absolute().as_uri())
        matrix, profile = (page.locator(part).bounding_box() for part in ("#table-matrix", "#overview svg"))
    assert matrix["x"] + matrix["width"] < profile["x"]
    assert max(box["y"] + box["height"] for box in (matrix, profile)) < 720
