"""The names of items, from an instance to the commands' output, the database and the report."""

import json

import pytest

import bilevel_bench as bb

from helpers import cli

pytestmark = pytest.mark.wide

NAMES = ["x", "<b>Dam</b> & weir", "Secret port"]


@pytest.fixture
def folder(tmp_path):
    instance = bb.Instance(profit=[3, 4, 1], a=[[1, 1, 1], [1, 1, 2]], c=2, alpha=0, item_names=NAMES)
    bb.save_instance(instance, tmp_path / "plan.json")
    return tmp_path


def test_solve_and_check_name_the_chosen_items(folder):
    printed = cli("solve", "plan.json", "--backend", "reference", cwd=folder).stdout
    assert "x, <b>Dam</b> & weir\n" in printed
    (folder / "answer.txt").write_text(printed)
    assert "Chosen items: x, <b>Dam</b> & weir\n" in cli("check", "plan.json", "answer.txt", cwd=folder).stdout
    as_json = json.loads(cli("solve", "plan.json", "--backend", "reference", "--json", cwd=folder).stdout)
    assert as_json["item_names"] == NAMES


def test_the_report_shows_names_as_text_and_an_anonymous_copy_has_none(folder):
    suite = 'backends = "reference"\nmodels = [{beta = [0, 1, 2], gamma = 0}]\n[[instances]]\nfiles = "plan.json"'
    (folder / "suite.toml").write_text(suite)
    cli("run", "suite.toml", "--db", "runs.duckdb", "--report", "page.html", cwd=folder)
    assert "x, &lt;b&gt;Dam&lt;/b&gt; &amp; weir" in (folder / "page.html").read_text()
    assert bb.read_results(folder / "runs.duckdb")[0]["item_names"] == NAMES
    assert bb.audit(folder / "runs.duckdb").ok

    cli("labels", "merge", "runs.duckdb", "--db", "public.duckdb", "--anonymous", cwd=folder)
    assert bb.read_results(folder / "public.duckdb")[0]["item_names"] is None
    assert b"Secret port" not in (folder / "public.duckdb").read_bytes()
    assert bb.audit(folder / "public.duckdb").ok
