"""Checks that the columns of one stored run agree with each other, with its instance and with the library.

`problems.py` calls these functions for each run. A *record* is one stored run, as a mapping from column names to
values. Each check yields its faults as clauses for a message, in which "it" is the run.

In place of the run's trace, a record has `last_point`, the trace's final [seconds, objective, bound], and
`least_trace_bound`, the least bound in the trace. The statuses in `SOLVED` are "optimal" and "infeasible".
"""

import math
from collections.abc import Iterator
from dataclasses import asdict

from bilevel_bench.backends.interface import SOLVED, Status
from bilevel_bench.backends.registry import REFERENCE
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.library.problems import LibraryProblem
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import differ, last_counted_second, relative_gap
from bilevel_bench.judging.refutation import Claim
from bilevel_bench.store.integrity import format_of
from bilevel_bench.store.stored_runs import Record, stored_task_id
from bilevel_bench.tasks.description import problem_columns

_NUMERIC_COLUMNS = (
    "objective",
    "bound",
    "gap",
    "solve_seconds",
    "late_objective",
    "late_bound",
    "reference_objective",
    "library_objective",
)
# Before this format, a trace of HiGHS could hold the bound of a sub-problem, which need not hold for the whole problem.
_TRACE_BOUNDS_SINCE = 3
# Before this format, a run that ended after its time limit could still count as solved.
_TIME_RULE_SINCE = 4
# For a column whose meaning has changed: the first format in which it means what it does now.
_MEANING_SINCE = {"typical_profit": 3}
# For each version of the library: the first format whose runs store that version's answers.
_LIBRARY_VERSION_SINCE = {1: 2, 2: 3, 3: 4}
# Stored numbers that are computed again may differ by another machine's rounding: a column that describes the problem
# by this share, and the gap by this amount.
_COLUMN_ROUNDING = 1e-9
_GAP_ROUNDING = 1e-8


def claims_of(record: Record) -> list[Claim]:
    """Returns two claims: the run's final answer, and its best solution and least bound from any time, even late."""
    status = record["status"]
    if status == Status.INFEASIBLE and _ended_late(record):
        status = Status.TIME_LIMIT  # some solvers say "infeasible" when their time runs out
    bounds = [record["bound"], record["late_bound"]]
    if format_of(record) >= _TRACE_BOUNDS_SINCE:
        bounds.append(record["least_trace_bound"])
    least_bound = min((bound for bound in bounds if bound is not None), default=None)
    return [Claim(status, record["objective"], record["bound"]), Claim(status, best_objective_of(record), least_bound)]


def best_objective_of(record: Record) -> float | None:
    """Returns the value of the run's best solution, whether it came in time or not."""
    objective: float | None = record["objective"] if record["late_objective"] is None else record["late_objective"]
    return objective


def _ended_late(record: Record) -> bool:
    return bool((record["solve_seconds"] or 0.0) > last_counted_second(record["time_limit"]))


def _same(stored: object, expected: object) -> bool:
    if isinstance(stored, float) and isinstance(expected, int | float):
        return math.isclose(stored, expected, rel_tol=_COLUMN_ROUNDING)
    return stored == expected


def malformed(record: Record) -> Iterator[str]:
    """Yields a fault for an unknown status, and for each number that is not finite.

    Such values would pass the other checks, since every comparison with NaN is false.
    """
    if record["status"] not in list(Status):
        yield f"its status {record['status']!r} is none that we know"
    for column in _NUMERIC_COLUMNS:
        if record[column] is not None and not math.isfinite(record[column]):
            yield f"its {column} is {record[column]}"


def misdescribed(record: Record, problem: Problem, library_entry: LibraryProblem | None) -> Iterator[str]:
    """Yields a fault for each column that describes the problem falsely, such as a size, an id or the library's answer.

    These columns matter because reports group and judge runs by them.
    """
    for column, expected in _expected_description(record, problem, library_entry).items():
        if not _same(record[column], expected) and format_of(record) >= _MEANING_SINCE.get(column, 1):
            yield f"its {column} is {record[column]!r}, but the instance and model give {expected!r}"
    # `stored_task_id` computes the id again from the run's other columns.
    if record["task_id"] != stored_task_id(record):
        yield "its task_id is that of another instance, model or solver"


def _expected_description(record: Record, problem: Problem, library_entry: LibraryProblem | None) -> dict[str, object]:
    """Returns the columns that describe the problem, with the values that this run should have stored."""
    recipe = Recipe.named(record["origin"]) if record["family"] else None
    expected = asdict(problem_columns(problem, recipe))
    # A generated instance is named after its recipe, or has its name in the library.
    library_name = library_entry.name if library_entry else None
    if recipe and record["instance"] not in (record["origin"], library_name):
        expected["instance"] = record["origin"]
    if library_entry is None:
        return expected
    if format_of(record) < _LIBRARY_VERSION_SINCE[library_entry.version]:
        expected |= {column: None for column in expected if column.startswith("library_")}
    if record["library_status"] == "open" and library_entry.objective is not None:
        # Since the run was stored, the library may have gained a better solution or a proof. So the run may still say
        # "open", and its library_objective may be below the library's present value, but not above it.
        expected_library_objective = min(record["library_objective"] or 0, library_entry.objective)
        expected |= {"library_status": "open", "library_class": "open", "library_objective": expected_library_objective}
    return expected


def inconsistent(record: Record) -> Iterator[str]:
    """Yields a fault wherever columns that were written from the same numbers no longer agree."""
    status = record["status"]
    objective = record["objective"]
    bound = record["bound"]
    seconds = record["solve_seconds"]
    if objective is None and status == Status.OPTIMAL:
        yield "it claims an optimum, but has no solution"
    if status in SOLVED and _ended_late(record) and format_of(record) >= _TIME_RULE_SINCE:
        yield f"it counts as solved after {seconds:g} s, with a limit of {record['time_limit']:g} s"
    gap = None if objective is None or bound is None else relative_gap(objective, bound, record["typical_profit"])
    if (gap is None) != (record["gap"] is None) or abs((gap or 0) - (record["gap"] or 0)) > _GAP_ROUNDING:
        yield f"its gap is {record['gap']}, but its objective and bound give {gap}"
    ending = [seconds, objective, bound]
    if record["last_point"] and seconds is not None and record["last_point"] != ending:
        yield f"its seconds, objective and bound are {ending}, but its trace ends at {record['last_point']}"
    if record["confirmed_by"] and not _has_confirmation(record):
        yield f"it is said to be confirmed by {record['confirmed_by']!r}, but no such proof is stored with it"
    # Format 1 had no column `reference_status`.
    if record["reference_checked"] and format_of(record) > 1 and record["reference_status"] not in SOLVED:
        yield "it is said to be checked by the reference, but no such proof is stored with it"


def _has_confirmation(record: Record) -> bool:
    """Returns whether the confirmer named in `confirmed_by` has the same status and objective as the run.

    The confirmer's answer is read from the record's columns `reference_*` or `library_*`. A confirmation by another
    backend is never stored: the view `results` derives it from the other runs.
    """
    confirmer = record["confirmed_by"]
    if confirmer not in (REFERENCE, "library") or record["status"] not in SOLVED:
        return False
    if record[f"{confirmer}_status"] != record["status"]:
        return False
    # For an infeasible problem, both objectives are None.
    proved_objective = record[f"{confirmer}_objective"] or 0
    return not differ(proved_objective, record["objective"] or 0, record["typical_profit"])
