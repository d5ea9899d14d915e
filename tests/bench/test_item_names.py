"""The names of items, from an instance to the commands' output, the database and the report."""

import csv
import json
import subprocess

import pytest

import bilevel_bench as bb

from helpers import cli, require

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


def test_names_stay_text_in_exported_tables(tmp_path):
    names = ["=1+1", r"\input{x} 50% $y_1$ & #z"]
    bb.save_instance(bb.Instance(profit=[3, 4], a=[1, 1], c=2, alpha=0, item_names=names), tmp_path / "plan.json")
    suite = 'backends = "reference"\nmodels = [{beta = [0, 1]}]\n[[instances]]\nfiles = "plan.json"'
    (tmp_path / "suite.toml").write_text(suite)
    cli("run", "suite.toml", cwd=tmp_path)
    cli("report", "--export", "out", cwd=tmp_path)
    [row] = csv.DictReader((tmp_path / "out/decisions.csv").read_text().splitlines())
    assert "'" + ", ".join(names) in row.values()
    latex = [require("pdflatex"), "-interaction=nonstopmode", "-halt-on-error", "tables.tex"]
    subprocess.run(latex, cwd=tmp_path / "out", check=True, capture_output=True)
    text = subprocess.check_output([require("pdftotext"), "tables.pdf", "-"], cwd=tmp_path / "out", text=True)
    assert "input{x}" in text
    assert "50%" in text
