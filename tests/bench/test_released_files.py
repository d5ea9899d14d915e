"""Files that a release wrote. Never regenerate them: every later version must open them as they are."""

import gzip
import json
import re
import shutil
from datetime import datetime
from pathlib import Path

import duckdb
import pytest

from bilevel_bench import audit, load_instance, read_results, run_suite
from bilevel_bench.store.labels import rename_label
from bilevel_bench.store.merging import merge_databases
from bilevel_bench.store.schema import SCHEMA_VERSION

from helpers import TESTS, cli, near
from stored import row, select, store

RELEASES = sorted((TESTS / "released").iterdir())
FIELDS = (
    *("task_id", "problem_id", "instance", "item_names", "model", "ambiguity", "beta", "gamma", "test_checksum"),
    *("formulation", "backend", "settings"),
)


@pytest.fixture(params=RELEASES, ids=lambda path: path.name, autouse=True)
def _release(request):
    shutil.copytree(request.param, ".", dirs_exist_ok=True)
    Path("results.duckdb").write_bytes(gzip.decompress(Path("results.duckdb.gz").read_bytes()))


def waiting_runs():
    """The suite once more, under the label `waiting`, while a notebook held the database."""
    return [run for path in Path("pending").iterdir() for run in json.loads(path.read_text())["stored_runs"]]


def stored_format():
    with duckdb.connect("results.duckdb", read_only=True) as plain:
        return plain.sql("SELECT schema_version FROM results").fetchall()[0][0]


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if "results.duckdb" in str(path) and path.is_file()}


@pytest.mark.wide
def test_no_run_is_missing_and_an_anonymous_copy_passes_the_audit_alike():
    merge_databases(Path("blind.duckdb"), [Path("results.duckdb")], anonymous=True)
    before, after = audit("results.duckdb"), audit("blind.duckdb")
    assert not before.missing and after.text.splitlines()[-1] == before.text.splitlines()[-1]


@pytest.mark.sampled
def test_the_database_opens_whole():
    columns = [line.split(".") for line in Path("columns.txt").read_text().split()]
    for view in {view for view, _ in columns}:
        assert select(f"SELECT {', '.join(name for own, name in columns if own == view)} FROM {view}", "results.duckdb")
    assert len(read_results("results.duckdb")) == len(waiting_runs()) >= 12


@pytest.mark.wide
def test_the_suite_and_the_instance_mean_what_they_meant():
    run_suite("suite.toml", db="results.duckdb", label="now")
    then, now = (read_results("results.duckdb", label=label) for label in ("released", "now"))
    assert [[row[key] for key in FIELDS] for row in now] == [[row[key] for key in FIELDS] for row in then]
    assert [row["objective"] for row in now] == [near(row["objective"]) for row in then]
    assert load_instance("instance.json").checksum in {row["instance_checksum"] for row in then}


@pytest.mark.wide
def test_reading_leaves_it_untouched_and_a_run_upgrades_it():
    before = Path("results.duckdb").read_bytes()
    then = read_results("results.duckdb")
    assert Path("results.duckdb").read_bytes() == before
    assert {row["confirmed_by"] for row in then if row["status"] == "optimal"} == {"reference"}
    store([row()], database=Path("results.duckdb"))
    with duckdb.connect("results.duckdb", read_only=True) as plain:
        assert plain.sql("SELECT DISTINCT schema_version FROM results").fetchall() == [(SCHEMA_VERSION,)]
    assert read_results("results.duckdb", label="released") == then


@pytest.mark.wide
@pytest.mark.parametrize("by", ["merging", "renaming"])
def test_it_migrates_whole_with_its_waiting_results(by):
    with duckdb.connect("results.duckdb", read_only=True) as plain:
        cursor = plain.execute("FROM stored_runs")
        names = [column[0] for column in cursor.description]
        expected = [dict(zip(names, values, strict=True)) for values in cursor.fetchall()] + waiting_runs()
    shutil.copytree("pending", "results.duckdb.pending")
    if by == "merging":
        merge_databases(database := Path("ours.duckdb"), [Path("results.duckdb")])
    else:
        for old, new in ("waiting", "other"), ("other", "waiting"):
            rename_label(database := Path("results.duckdb"), old, new)
        assert not Path("results.duckdb.pending").exists()
    with duckdb.connect(database, read_only=True) as plain:
        found = plain.execute(f"SELECT {', '.join(names)} FROM stored_runs ORDER BY run_id").fetchall()
    for run in expected:
        run["finished_at"] = datetime.fromisoformat(str(run["finished_at"]))
    assert found == [tuple(run[name] for name in names) for run in sorted(expected, key=lambda run: run["run_id"])]
    assert audit(database, proof_limit=10)


@pytest.mark.sampled
def test_an_upgrade_gives_the_tables_of_a_new_database_and_keeps_each_runs_format():
    format_of_rows = {1: None}.get(stored_format(), stored_format())
    for database in ("results.duckdb", "new.duckdb"):
        store([row()], database=Path(database))
    columns = "SELECT table_name, column_name, data_type FROM duckdb_columns ORDER BY table_name, column_index"
    assert select(columns, "results.duckdb") == select(columns, "new.duckdb")
    formats = select("SELECT DISTINCT label, stored_format FROM stored_runs ORDER BY 1", "results.duckdb")
    assert formats == [("label", SCHEMA_VERSION), ("released", format_of_rows)]


@pytest.mark.wide
def test_labels_leaves_one_file_with_everything_and_upgrades_it_only_to_that_end():
    before = files()
    assert (cli("labels", "--db", "results.duckdb").stderr, files()) == ("", before)
    shutil.copytree("pending", "results.duckdb.pending")
    cli("labels", "--db", "results.duckdb")
    assert files().keys() == before.keys()
    assert len(read_results("results.duckdb")) == 2 * len(waiting_runs())


@pytest.mark.wide
def test_commands_that_only_read_leave_an_earlier_format_untouched():
    if stored_format() < SCHEMA_VERSION:
        shutil.copytree("pending", "results.duckdb.pending")
    before, database = files(), ("--db", "results.duckdb")
    ids = {
        row["origin"] == "instance.json": row["run_id"]
        for row in read_results("results.duckdb")
        if not row["source_id"]
    }
    for command in (
        ["report"],
        ["query"],
        ["compare", "released", "released"],
        ["solve", "--run", ids[False]],
    ):
        cli(*command, *database)
    cli("run", "suite.toml", "--dry-run", *database)
    cli("labels", "merge", "results.duckdb", "--db", "ours.duckdb")
    assert ("12 runs: format 1 kept no copy of instance.json" in cli("audit", *database).stdout) == (
        stored_format() == 1
    )
    assert files() == before


@pytest.mark.wide
@pytest.mark.filterwarnings("ignore:.*not in this suite")
def test_a_later_run_supplies_the_instance_that_format_1_lacks():
    def unchecked():
        return sum(map(int, re.findall(r"(\d+) cannot be checked", audit("results.duckdb").text)))

    assert unchecked() == (6 if stored_format() == 1 else 0)
    run_suite("suite.toml", db="results.duckdb", label="released", backends="reference")
    assert unchecked() == 0
