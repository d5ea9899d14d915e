"""The table "All runs" and the presentation of the page, in a real browser."""

import csv
import os
import shlex
import subprocess
from io import BytesIO
from itertools import product
from pathlib import Path

import duckdb
import numpy as np
import pytest
from matplotlib.image import imread

from browser import chromium
from helpers import COMMAND, cli, require, write_suite
from stored import DB, row, select, store

pytestmark = pytest.mark.wide

PHONE = {"width": 320, "height": 700}
DESKTOP = {"width": 1280, "height": 720}
MODELS = ({}, {"beta": 1 / 3, "gamma": 0.1}, {"beta": 1 / 3, "gamma": 0.1, "ambiguity": "cvar"})
OWN_CODE = """
from bilevel_bench.formulations import paper
def build(problem, note=""):
    return paper(problem)
def nothing(job):
    job.progress.incumbent([0] * job.problem.instance.n1)
"""


def generated_rows():
    """Returns 48 runs. All have n2 = K = 10, and "paper" is a family, a formulation and an ambiguity set."""
    rows = []
    combinations = product(("paper", "sparse"), (8, 10), MODELS, ("cplex", "cpsat"), ("paper", "tuned"))
    for number, (family, n1, model, backend, formulation) in enumerate(combinations):
        name = f"{family}-{n1}x10-K10-m5-s0"
        details = {"family": family, "seed": 0, "n1": n1, "formulation": formulation, "solve_seconds": 1.0 + number}
        status = "memory_limit" if number == 0 else "optimal"
        rows.append(row(name, backend, status, **details, **model))
    return rows


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("all-runs")
    store(generated_rows(), "main", folder / DB)
    cli("report", "--db", DB, "--label", "main", "-o", "report.html", cwd=folder)
    return folder / "report.html"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, report):
    complaints = []
    page = browser.new_page(viewport=DESKTOP)
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda complaint: complaints.append(complaint))
    page.goto(report.as_uri())
    yield page
    page.close()
    assert complaints == []


def column(page, title):
    position = page.locator("#table-runs th").all_inner_texts().index(title) + 1
    return page.locator(f"#table-runs td:nth-child({position})").all_inner_texts()


def repeat_commands(page):
    for button in page.get_by_role("button", name="command").all():
        button.click()
    return page.locator("#table-runs code").all_inner_texts()


def run_in_shell(command, folder="."):
    environment = os.environ | {"PATH": f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"}
    return subprocess.check_output(["sh", "-c", command], cwd=folder, env=environment, text=True, timeout=120)


@pytest.mark.parametrize(
    ("text", "count", "shared_values"),
    [
        ("cplex 10", 12, {"backend": "cplex", "n1": "10"}),
        ("cplex paper", 12, {"backend": "cplex", "formulation": "paper"}),
        ("cplex / tuned", 12, {"backend": "cplex", "formulation": "tuned"}),
        ("n1=10", 24, {"n1": "10"}),
        ("CPLEX/tuned (main)", 12, {"backend": "cplex", "formulation": "tuned"}),
        ("n1 = 8 n2=10 K=10 m2=5, family=paper", 12, {"n1": "8", "family": "paper"}),
        ("robust paper beta=0.333333 gamma=0.1", 16, {"ambiguity": "paper"}),
        ("sparse-8x", 12, {"instance": "sparse-8x10-K10-m5-s0"}),
    ],
)
def test_a_search_keeps_the_runs_that_it_names(page, text, count, shared_values):
    page.fill("#filter", text)
    for title, value in shared_values.items():
        assert column(page, title) == [value] * count


def test_a_size_that_no_run_has_matches_nothing(page):
    page.fill("#filter", "n1=1")
    assert page.inner_text("#position") == "No run matches"


def test_each_column_that_varies_has_a_selector(page):
    titles = page.locator("#selectors label").evaluate_all("labels => labels.map(label => label.firstChild.data)")
    assert " ".join(titles) == "backend formulation status model family n1 ambiguity beta gamma instance confirmed_by"
    assert "n2 = 10, K = 10, m2 = 5, label = main" in page.inner_text("#common-values")
    page.select_option("#select-family", label="paper")
    page.select_option("#select-n1", label="10")
    page.select_option("#select-beta", label="(none)")
    page.fill("#filter", "tuned")
    assert column(page, "instance") == ["paper-10x10-K10-m5-s0"] * 2
    assert column(page, "model") == ["deterministic"] * 2
    page.click("#clear")
    assert page.inner_text("#position") == "Runs 1 to 25 of 48"


def test_a_phone_shows_the_status_the_time_and_the_command_without_scrolling(page):
    page.set_viewport_size(PHONE)
    page.select_option("#select-status", label="memory_limit")
    repeat_commands(page)
    visible_part = page.locator("#runs .scroll").bounding_box()
    headings = [page.locator("#table-runs th", has_text=title) for title in ("status", "solve_seconds")]
    for part in (*headings, page.locator("#table-runs code")):
        box = part.bounding_box()
        assert box["x"] + box["width"] <= visible_part["x"] + visible_part["width"]
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_only_a_table_that_scrolls_says_so(page):
    league_hint = page.locator("#league .scroll-hint")
    league_hint.wait_for(state="hidden")
    page.set_viewport_size(PHONE)
    league_hint.wait_for(state="visible")
    boxes = page.locator(".scroll").all()
    scrolls = [box.evaluate("box => box.scrollWidth > box.clientWidth") for box in boxes]
    assert [hint.is_visible() for hint in page.locator(".scroll-hint").all()] == scrolls


def test_the_focus_stays_on_the_button_at_the_last_and_the_first_page(page):
    for button, position in (("next", "Runs 26 to 48 of 48"), ("previous", "Runs 1 to 25 of 48")):
        page.focus(f"#{button}")
        page.keyboard.press("Enter")
        page.keyboard.press("Enter")
        assert page.inner_text("#position") == position
        assert page.get_attribute(f"#{button}", "aria-disabled") == "true"
        assert page.evaluate("document.activeElement.id") == button


@pytest.mark.parametrize("follows_link", [False, True])
def test_back_shows_and_applies_the_same_filter(page, follows_link):
    page.fill("#filter", "cplex")
    page.select_option("#select-n1", label="8")
    page.get_by_role("button", name="solve_seconds").dblclick()
    times = column(page, "solve_seconds")
    if follows_link:
        page.click("nav >> text=Method")
    Path("other.html").write_text("<p>Another page</p>")
    page.goto(Path("other.html").absolute().as_uri())
    page.go_back()
    assert (page.input_value("#filter"), page.input_value("#select-n1")) == ("cplex", "8")
    assert column(page, "solve_seconds") == times
    assert len(times) == 12


def test_back_within_the_page_keeps_the_filter_that_is_applied(page):
    page.fill("#filter", "cplex")
    page.click("nav >> text=All runs")
    page.fill("#filter", "cpsat")
    page.go_back()
    assert column(page, "backend") == [page.input_value("#filter")] * 24


def test_the_printed_page_names_its_rows_its_filter_and_its_order(page):
    page.fill("#filter", "robust")
    page.select_option("#select-status", label="optimal")
    page.get_by_role("button", name="solve_seconds").click()
    page.click("#next")
    page.pdf(path="page.pdf", prefer_css_page_size=True)
    text = " ".join(subprocess.check_output([require("pdftotext"), "page.pdf", "-"], text=True).split())
    assert "Filter: model = robust, status = optimal. It keeps 32 of 48 runs." in text
    assert "Sorted by solve_seconds, ascending. Runs 26 to 32 of 32" in text
    assert "Scroll sideways" not in text


@pytest.mark.parametrize(("media", "is_dark"), [("screen", True), ("print", False)])
def test_the_dark_theme_covers_text_and_charts_but_not_printing(page, media, is_dark):
    page.emulate_media(media=media, color_scheme="dark")
    for part in ("h1", "#overview figure svg"):
        pixels = imread(BytesIO(page.locator(part).first.screenshot()))
        brightness = pixels[:, :, :3].mean(axis=2)
        background = np.median(brightness)
        assert (background < 0.2) == is_dark
        assert np.abs(brightness - background).max() > 0.7


def test_the_export_command_works_and_keeps_the_released_columns(page, report):
    page.click("nav >> text=Export")
    run_in_shell(page.inner_text("#export-command"), report.parent)
    with (report.parent / "tables/runs.csv").open() as file:
        header, *lines = csv.reader(file)
    assert len(lines) == 48
    assert " ".join(header) == (
        "label instance model beta gamma backend formulation settings solver_seed status confirmed_by objective bound "
        "gap build_seconds solve_seconds work nodes message run_id ambiguity"
    )


def test_the_commands_repeat_runs_of_several_databases_and_of_users_code(page):
    Path("my code.py").write_text(OWN_CODE)
    other_database = "Ann's $HOME <b>.duckdb"
    formulation = "my code.py:build(note='a b')"
    cli("run", write_suite(seeds=1), "--db", DB, "--no-report")
    suite = write_suite(top=f'formulations = "{formulation}"', seeds=1, backends='["highs", "my code.py:nothing"]')
    cli("run", suite, "--db", other_database, "--no-report")
    cli("report", "--db", DB, "--db", other_database, "-o", "both.html")
    page.goto(Path("both.html").absolute().as_uri())

    commands = repeat_commands(page)
    assert sorted(shlex.split(command)[4:] for command in commands) == [
        ["--db", other_database, "--backend", "my code.py:nothing"],
        ["--db", other_database, "--formulation", formulation],
        ["--db", str(DB)],
    ]
    assert page.locator(".command-row .note:visible").count() == 2
    for command in commands:
        assert "stored_run" in run_in_shell(command)


def test_copy_gives_the_command_with_an_edited_id_as_one_word(page):
    store([row(backend="broken(name, 1)")])
    with duckdb.connect(DB) as connection:
        connection.execute("UPDATE stored_runs SET run_id = ?", ["it's <b>; $HOME"])
    [(run_id,)] = select("SELECT run_id FROM results")
    cli("report", "--db", DB, "-o", "edited.html")
    page.goto(Path("edited.html").absolute().as_uri())
    repeat_commands(page)
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.get_by_role("button", name="Copy").click()
    page.get_by_role("button", name="Copied").wait_for()
    copied = page.evaluate("navigator.clipboard.readText()")
    assert shlex.split(copied) == ["bilevel-bench", "solve", "--run", run_id, "--db", str(DB)]
