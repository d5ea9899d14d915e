"""The anonymous copy holds no text that a user wrote, and is as good as the original for an audit."""

import json
import platform
from pathlib import Path

import duckdb
import pytest

from bilevel_bench import audit, generate, read_results, report, run_suite, save_instance
from bilevel_bench.store.anonymous import DROPPED_COLUMNS, KEPT_COLUMNS
from bilevel_bench.store.merging import merge_databases
from bilevel_bench.store.pseudonyms import Pseudonyms

from helpers import cli, error_line
from stored import DB, row, select, store

BLIND = Path("blind.duckdb")
# Every private text has this in it, and none looks like a home folder, an address or a line of credit.
SECRET = "qzx"
CODE = """# Thanks to qzx
from bilevel_bench.backends import Outcome
from bilevel_bench.formulations import tuned

def qzx_model(problem, table=None):
    if problem.instance.n1 == 3:
        raise FileNotFoundError("ask qzx")
    return tuned(problem)

class QzxSearch:
    needs_formulation = False

    def version(self):
        return "qzx 1"

    def solve(self, job):
        print("licensed to qzx")
        return Outcome("unknown", raw_status="qzx", message="QzxError: qzx")
"""
SUITE = """
name = "qzx"
description = "By qzx"
logs = true
time_limit = "1 min"
rewrite = [false, true]
backends = ["highs", "qzx/qzx.py:QzxSearch"]
formulations = {name = "./qzx/qzx.py:qzx_model", arguments = {table = [["qzx", {qzx = 1}]]}}
parameters = {highs = {presolve = "off"}, "qzx/qzx.py:QzxSearch" = {cache = "/scratch/qzx"}}
settings = {name = "of qzx", backend = "highs"}

[[instances]]
files = "qzx/qzx-3*"

[[instances]]
files = "FOLDER/qzx-4.json"
backends = "highs"
formulations = "tuned"
"""


@pytest.mark.wide
def test_the_copy_has_no_private_text_and_gives_the_same_audit():
    folder = Path(SECRET).absolute()
    folder.mkdir()
    (folder / "qzx.py").write_text(CODE)
    for size in (3, 4):
        save_instance(generate(n1=size).replace(name=f"qzx {size}"), folder / f"qzx-{size}.json")
    Path("suite.toml").write_text(SUITE.replace("FOLDER", str(folder)))
    run_suite("suite.toml", db=DB, label="study")
    with duckdb.connect(DB) as connection:
        connection.execute("CREATE TABLE qzx AS SELECT 'qzx' AS qzx; COMMENT ON TABLE stored_runs IS 'qzx'")
        connection.execute("DELETE FROM stored_runs WHERE n1 = 3 AND backend = 'highs' AND rewrite")

    cli("labels", "merge", DB, "--anonymous", "--db", BLIND)

    with duckdb.connect(BLIND) as connection:
        tables = [connection.execute(f"FROM {name}").fetchall() for (name,) in connection.sql("SHOW TABLES").fetchall()]
    for secret in (SECRET, str(Path.cwd().parent), f"'{platform.node()}'"):
        assert secret.lower() not in repr(tables).lower()
        assert secret.lower().encode() not in BLIND.read_bytes().lower()
    found = audit(BLIND)
    assert found.ok
    [(_, solver)] = found.missing
    assert solver.endswith("settings-1 rewrite=true")
    assert list(found.missing.values()) == list(audit(DB).missing.values()) == [1]
    numbers = "SELECT run_id, status, objective, bound, x, solve_seconds FROM results ORDER BY run_id"
    assert select(numbers, BLIND) == select(numbers)
    runs = read_results(BLIND, label="study")
    assert {run["message"] for run in runs} == {None, "FileNotFoundError", "withheld"}
    assert SECRET not in report(BLIND).read_text()
    solved = next(run for run in runs if run["formulation"] == "tuned")
    assert json.loads(solved["parameters"]) == {"presolve": "off"}
    cli("solve", "--run", solved["run_id"], "--db", BLIND)
    assert "a new file" in error_line("labels", "merge", DB, "--anonymous", "--db", BLIND)


@pytest.mark.wide
def test_a_label_loses_the_file_that_a_merge_named_it_after():
    others = [DB, Path("qzx.duckdb")]
    for database in others:
        store([row(platform="Linux 6.1-qzx x86_64", git_revision=SECRET)], database=database)
    merged = merge_databases(BLIND, others, anonymous=True)
    assert [entry.into for entry in merged] == ["label", "label@database-1"]
    assert select("SELECT label, platform, git_revision FROM results ORDER BY label", BLIND) == [
        ("label", "Linux x86_64", None),
        ("label@database-1", "Linux x86_64", None),
    ]


def test_each_text_column_is_known_to_the_copy():
    """A new text column is numbered in the copy. If it holds only our own words, add it to KEPT_COLUMNS instead."""
    store([])
    columns = {name for name, sql_type, *_ in select("DESCRIBE stored_runs") if "VARCHAR" in sql_type}
    assert columns - KEPT_COLUMNS - DROPPED_COLUMNS == {
        *("label", "instance", "origin", "backend", "formulation", "settings", "parameters", "message"),
        *("solver_status", "solver_version", "platform", "host", "suite_id", "source_id"),
    }


@pytest.mark.parametrize(
    ("given", "anonymous"),
    [
        ("tuned(search=False)", "tuned(search=False)"),
        ("tuned(search='qzx')", "tuned(search='text-1')"),
        (r"C:\qzx (old)\a.py:f(k=2, who=b'qzx')", "file-1.py:function-1(k=2, who='text-1')"),
        ("qzx.py:f(1)", "text-1"),
    ],
)
def test_a_solver_keeps_only_numbers_and_our_names(given, anonymous):
    assert Pseudonyms().solver(given) == anonymous
