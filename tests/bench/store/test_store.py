import json
import sqlite3
from contextlib import closing
from dataclasses import fields
from pathlib import Path

import duckdb
import pytest

from bilevel_bench import InputError, InputWarning, Result, read_results
from bilevel_bench.store.schema import SCHEMA_VERSION

from stored import DB, notebook, row, select, store


def test_every_field_of_a_result_is_stored_exactly():
    given = row("'); DROP TABLE stored_runs; --\"é\n", objective=0.1 + 0.2, x=(1, 0), y=(1 / 3,), nodes=2**40)
    store([given | {"trace": ((0.5, None, 2.0),)}])
    [found] = read_results(DB)
    stored_fields = {field.name for field in fields(Result)} - {"trace", "warnings", "log"}
    assert {name: found[name] for name in stored_fields} == json.loads(json.dumps({n: given[n] for n in stored_fields}))
    assert found["schema_version"] == SCHEMA_VERSION
    assert select("SELECT seconds, objective, bound FROM traces") == [(0.5, None, 2.0)]


def test_the_file_has_the_format_of_duckdb_1():
    store([row()])
    store([row("j")])
    assert int.from_bytes(DB.read_bytes()[12:20], "little") == 64


def test_a_newer_run_supersedes_and_the_older_is_kept():
    store([row(solve_seconds=1.0)])
    store([row(solve_seconds=2.0)])
    assert select("SELECT solve_seconds FROM results") == [(2.0,)]
    assert select("SELECT solve_seconds, is_current FROM history ORDER BY 1") == [(1.0, False), (2.0, True)]


@pytest.mark.wide
@pytest.mark.parametrize("order", [1, -1])
def test_runs_on_one_problem_are_held_against_each_other(order):
    rows = [
        row(backend="witness", status="time_limit", objective=100.0, bound=120.0),
        row(backend="low", objective=99.0),
        row(backend="close", objective=100 - 5e-5),
        row(backend="none", status="infeasible"),
        row(backend="bounded", status="time_limit", objective=50.0, bound=90.0),
        row("other", backend="apart", status="infeasible"),
    ]
    for number, entry in enumerate(rows[::order]):
        store([entry], label=str(number))
    wrong = dict(select("SELECT backend, message FROM results WHERE status = 'wrong' AND NOT verified"))
    assert set(wrong) == {"low", "none", "bounded"}
    assert wrong["low"].startswith("it claims a bound of 99, but witness/tuned in label")


@pytest.mark.wide
@pytest.mark.parametrize("read_only", [True, False])
def test_a_notebook_holding_the_database_loses_nothing(read_only):
    store([row("before")])
    with notebook(read_only):
        with pytest.warns(InputWarning, match="held by another program"):
            store([row("during")])
        assert select("SELECT instance FROM results ORDER BY 1") == [("before",), ("during",)]
    assert select("SELECT count(*) FROM history") == [(2,)]
    assert not Path(f"{DB}.pending").exists()
    with duckdb.connect(DB) as plain:
        assert plain.sql("SELECT count(*) FROM results").fetchall() == [(2,)]


@pytest.mark.filterwarnings("ignore:.*held by another program")
@pytest.mark.parametrize("read_only", [True, False])
def test_a_connection_in_this_very_process_loses_nothing(read_only):
    store([row("before")])
    with duckdb.connect(DB, read_only=read_only):
        store([row("during")])
        assert len(read_results(DB)) == 2
    assert len(read_results(DB)) == 2


@pytest.mark.wide
def test_a_batch_merged_twice_is_stored_once():
    store([row("before")])
    with notebook(True), pytest.warns(InputWarning):
        store([row("during")])
    [batch] = Path(f"{DB}.pending").iterdir()
    content = batch.read_bytes()
    select("SELECT 1")
    batch.parent.mkdir()
    batch.write_bytes(content)
    assert select("SELECT count(*) FROM history") == [(2,)]


def _newer():
    store([row()])
    with duckdb.connect(DB) as connection:
        connection.execute("UPDATE bilevel_bench_meta SET schema_version = 99")


def _foreign(connect):
    with closing(connect(DB)) as connection:
        connection.execute("CREATE TABLE results (x INTEGER)")


@pytest.mark.parametrize(
    ("create", "message"),
    [
        (lambda: DB.write_text("my notes"), "not a bilevel-bench database"),
        (lambda: _foreign(duckdb.connect), "not a bilevel-bench database"),
        (lambda: _foreign(sqlite3.connect), "not a bilevel-bench database"),
        (_newer, "newer bilevel-bench .schema version 99"),
    ],
)
def test_a_file_that_is_not_ours_is_refused_and_untouched(create, message):
    create()
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for use in (lambda: store([row()]), lambda: read_results(DB)):
        with pytest.raises(InputError, match=message):
            use()
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_claim_is_confirmed_only_by_something_independent():
    proof = {"reference_status": "optimal", "reference_objective": 100.0}
    store(
        [
            row("alone"),
            row("alone", formulation="paper"),
            row("alone", backend="highs", status="time_limit", bound=120.0),
            *(row("pair", backend) for backend in ("cplex", "highs")),
            *(row("none", backend, "infeasible") for backend in ("cplex", "highs")),
            row("split"),
            row("split", "highs", objective=90.0),
            row("proved"),
            row("proved", "highs", "time_limit", objective=90.0, bound=120.0, **proof),
        ]
    )
    assert select("SELECT instance, status, confirmed_by, count(*) FROM results GROUP BY ALL ORDER BY ALL") == [
        ("alone", "optimal", None, 2),
        ("alone", "time_limit", None, 1),
        ("none", "infeasible", "another solver", 2),
        ("pair", "optimal", "another solver", 2),
        ("proved", "optimal", "reference", 1),
        ("proved", "time_limit", None, 1),
        ("split", "optimal", None, 1),
        ("split", "wrong", None, 1),
    ]


def test_what_the_reference_found_in_one_run_exposes_another():
    store([row(), row(backend="highs", status="time_limit", reference_status="time_limit", reference_objective=110.0)])
    [(message, best)] = select("SELECT message, best_objective FROM results WHERE status = 'wrong'")
    assert (message, best) == ("it claims a bound of 100, but the reference has a checked solution worth 110", 110)


@pytest.mark.parametrize("status", ["optimal", "infeasible"])
def test_an_exact_proof_outranks_a_solution_of_format_1(status):
    store([row(backend="old", objective=150.0)])
    with duckdb.connect(DB) as connection:
        connection.execute("UPDATE stored_runs SET stored_format = NULL")
    optimum = 100.0 if status == "optimal" else None
    store([row(status=status, reference_status=status, reference_objective=optimum)])
    found = select("SELECT status, best_objective FROM results ORDER BY backend")
    assert found == [(status, optimum), ("wrong", optimum)]
