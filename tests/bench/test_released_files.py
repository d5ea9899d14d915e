"""Files that a release wrote. Never regenerate them: every later version must open them as they are."""

import gzip
import shutil
from pathlib import Path

import duckdb
import pytest

from bilevel_bench import load_instance, read_results, run_suite
from bilevel_bench.store.schema import SCHEMA_VERSION

from helpers import TESTS, cli, near
from stored import row, select, store

RELEASES = sorted((TESTS / "released").iterdir())
FIELDS = ("task_id", "problem_id", "instance", "model", "beta", "gamma", "formulation", "backend", "settings")


@pytest.fixture(params=RELEASES, ids=lambda path: path.name, autouse=True)
def _release(request):
    shutil.copytree(request.param, ".", dirs_exist_ok=True)
    Path("results.duckdb").write_bytes(gzip.decompress(Path("results.duckdb.gz").read_bytes()))


def test_the_database_opens_whole():
    columns = [line.split(".") for line in Path("columns.txt").read_text().split()]
    for view in {view for view, _ in columns}:
        assert select(f"SELECT {', '.join(name for own, name in columns if own == view)} FROM {view}", "results.duckdb")
    assert len(read_results("results.duckdb")) == 12
    cli("report", "--db", "results.duckdb")


def test_the_suite_and_the_instance_mean_what_they_meant():
    run_suite("suite.toml", db="results.duckdb", label="now")
    then, now = (read_results("results.duckdb", label=label) for label in ("released", "now"))
    assert [[row[key] for key in FIELDS] for row in now] == [[row[key] for key in FIELDS] for row in then]
    assert [row["objective"] for row in now] == [near(row["objective"]) for row in then]
    assert load_instance("instance.json").checksum in {row["instance_checksum"] for row in then}


def test_reading_leaves_it_untouched_and_a_run_upgrades_it():
    before = Path("results.duckdb").read_bytes()
    then = read_results("results.duckdb")
    assert Path("results.duckdb").read_bytes() == before
    assert {row["confirmed_by"] for row in then if row["status"] == "optimal"} == {"reference"}
    store([row()], database=Path("results.duckdb"))
    with duckdb.connect("results.duckdb", read_only=True) as plain:
        assert plain.sql("SELECT DISTINCT schema_version FROM results").fetchall() == [(SCHEMA_VERSION,)]
    assert read_results("results.duckdb", label="released") == then
