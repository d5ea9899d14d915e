"""The views apply the time limit to the runs of earlier formats, as far as their traces allow."""

import duckdb
import pytest

from bilevel_bench import read_results
from bilevel_bench.instances.tolerance import relative_gap
from bilevel_bench.reports.runs import load_incumbents
from bilevel_bench.store.reader import reading

from stored import DB, row, store

LIMIT = 10.0
LAST_COUNTED_SECOND = 10.2


def stored_as(stored_format, *rows):
    store(rows)
    with duckdb.connect(DB) as connection:
        connection.execute("UPDATE stored_runs SET stored_format = ?", [None if stored_format == 1 else stored_format])
    return read_results(DB)


def run_ending_at(seconds, earlier_points=(), status="optimal", objective=100.0, bound=100.0, **fields):
    gap = None if objective is None or bound is None else relative_gap(objective, bound, 1)
    return row(
        status=status,
        objective=objective,
        bound=bound,
        gap=gap,
        x=(1, 0),
        time_limit=LIMIT,
        solve_seconds=seconds,
        trace=(*earlier_points, (seconds, objective, bound)),
        **fields,
    )


def columns(result, names):
    return tuple(result[name] for name in names.split())


@pytest.mark.parametrize("stored_format", [1, 2, 3])
def test_a_late_run_keeps_what_its_trace_had_in_time(stored_format):
    points = [(1, 80, None), (9, 90, 120), (10.5, 100, 110)]
    [result] = stored_as(stored_format, run_ending_at(11, points, confirmed_by="reference"))
    assert columns(result, "status objective bound gap x confirmed_by") == ("time_limit", 90, 120, 0.25, None, None)
    assert columns(result, "late_objective late_x late_bound best_objective") == (100, [1, 0], 100, 100)
    assert "it ran for 11.00 s with a limit of 10 s" in result["message"]
    with reading(DB) as connection:
        assert list(load_incumbents(connection, ["label"]).values()) == [[(1, 80), (9, 90)]]


def test_a_late_proof_of_a_solution_in_time_keeps_the_solution():
    [result] = stored_as(3, run_ending_at(11, [(1, 100, None)]))
    assert columns(result, "status objective x bound gap") == ("time_limit", 100, [1, 0], None, None)
    assert columns(result, "late_objective verified") == (None, True)


def test_a_late_run_with_nothing_in_time_has_no_solution():
    [result] = stored_as(3, run_ending_at(11, status="feasible", bound=None))
    assert columns(result, "status objective verified late_objective") == ("time_limit", None, None, 100)


def test_a_run_within_the_allowance_is_unchanged():
    [result] = stored_as(3, run_ending_at(LAST_COUNTED_SECOND))
    assert columns(result, "status objective bound message late_objective") == ("optimal", 100, 100, None, None)


def test_a_late_claim_of_infeasibility_is_no_claim():
    late = run_ending_at(11, status="infeasible", objective=None, bound=None, backend="cbc")
    results = stored_as(3, late, run_ending_at(1))
    assert {result["backend"]: result["status"] for result in results} == {"cbc": "time_limit", "cplex": "optimal"}


def test_a_late_bound_can_still_be_refuted():
    results = stored_as(3, run_ending_at(11, objective=90.0, bound=90.0, backend="late"), run_ending_at(1))
    assert {result["backend"]: result["status"] for result in results} == {"late": "wrong", "cplex": "optimal"}


def test_a_late_solution_refutes_the_claim_of_another_run():
    late = row(backend="late", status="time_limit", late_objective=101.0, late_x=(1, 1))
    results = stored_as(4, late, run_ending_at(1))
    assert {result["backend"]: result["status"] for result in results} == {"late": "time_limit", "cplex": "wrong"}


@pytest.mark.parametrize(
    ("stored_format", "reported", "status"), [(3, 1, "wrong"), (3, 100 - 1e-5, "optimal"), (2, 1, "optimal")]
)
def test_a_false_bound_in_a_trace_of_format_3_makes_the_run_wrong(stored_format, reported, status):
    [result] = stored_as(stored_format, run_ending_at(1, [(0.5, None, reported)]))
    assert result["status"] == status
