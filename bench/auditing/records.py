"""Whether a stored run agrees with itself, with its instance and with the library."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import NamedTuple

from bilevel_bench.backends.interface import SOLVED, Status
from bilevel_bench.backends.registry import REFERENCE
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.library.problems import LibraryProblem
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import differ, last_counted_second, relative_gap
from bilevel_bench.store.integrity import format_of
from bilevel_bench.store.stored_runs import Record, stored_task_id
from bilevel_bench.tasks.description import problem_columns

_NUMBERS = (
    *("objective", "bound", "gap", "solve_seconds", "late_objective", "late_bound"),
    *("reference_objective", "library_objective"),
)
# Before this format, a trace of HiGHS could hold the bound of a sub-problem, which is no claim.
_TRACE_BOUNDS_SINCE = 3
_TIME_RULE_SINCE = 4
# The first format in which a column means what it does now.
_SINCE = {"typical_profit": 3}
# The first format whose runs know each version of the library.
_LISTED_SINCE = {1: 2, 2: 3}


class Claim(NamedTuple):
    status: Status
    objective: float | None
    bound: float | None


def claims_of(record: Record) -> list[Claim]:
    """Returns the answer that the run ended with, and then the strongest that it claimed at any time."""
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


def _same(stored: object, true: object) -> bool:
    if isinstance(stored, float) and isinstance(true, int | float):
        return math.isclose(stored, true, rel_tol=1e-9)
    return stored == true


def malformed(record: Record) -> Iterator[str]:
    """What would make every comparison pass, as NaN does."""
    if record["status"] not in list(Status):
        yield f"its status {record['status']!r} is none that we know"
    for column in _NUMBERS:
        if record[column] is not None and not math.isfinite(record[column]):
            yield f"its {column} is {record[column]}"


def misdescribed(record: Record, problem: Problem, listed: LibraryProblem | None) -> Iterator[str]:
    """Reports group and judge runs by these columns."""
    recipe = Recipe.named(record["origin"]) if record["family"] else None
    true = asdict(problem_columns(problem, recipe))
    if recipe and record["instance"] not in (record["origin"], listed and listed.name):
        true["instance"] = record["origin"]
    if listed and format_of(record) < _LISTED_SINCE[listed.version]:
        true |= {column: None for column in true if column.startswith("library_")}
    if record["library_status"] == "open" and listed and listed.objective is not None:
        # A later release may know a better solution, or have proved it.
        known = min(record["library_objective"] or 0, listed.objective)
        true |= {"library_status": "open", "library_class": "open", "library_objective": known}
    for column, value in true.items():
        if not _same(record[column], value) and format_of(record) >= _SINCE.get(column, 1):
            yield f"its {column} is {record[column]!r}, but the instance and model give {value!r}"
    if record["task_id"] != stored_task_id(record):
        yield "its task_id is that of another instance, model or solver"


def inconsistent(record: Record) -> Iterator[str]:
    """Columns that were written from the same numbers must still agree."""
    status, objective, bound = record["status"], record["objective"], record["bound"]
    typical = record["typical_profit"]
    if objective is None and status == Status.OPTIMAL:
        yield "it claims an optimum, but has no solution"
    if status in SOLVED and _ended_late(record) and format_of(record) >= _TIME_RULE_SINCE:
        yield f"it counts as solved after {record['solve_seconds']:g} s, with a limit of {record['time_limit']:g} s"
    gap = None if objective is None or bound is None else relative_gap(objective, bound, typical)
    if (gap is None) != (record["gap"] is None) or abs((gap or 0) - (record["gap"] or 0)) > 1e-8:
        yield f"its gap is {record['gap']}, but its objective and bound give {gap}"
    ending = [record["solve_seconds"], objective, bound]
    if record["last_point"] and record["solve_seconds"] is not None and record["last_point"] != ending:
        yield f"its seconds, objective and bound are {ending}, but its trace ends at {record['last_point']}"
    if record["confirmed_by"] and not _has_confirmation(record, typical):
        yield f"it is said to be confirmed by {record['confirmed_by']!r}, but no such proof is stored with it"
    if record["reference_checked"] and format_of(record) > 1 and record["reference_status"] not in SOLVED:
        yield "it is said to be checked by the reference, but no such proof is stored with it"


def _has_confirmation(record: Record, typical: float) -> bool:
    if (who := record["confirmed_by"]) not in (REFERENCE, "library") or record["status"] not in SOLVED:
        return False
    proved, own = record[f"{who}_objective"] or 0, record["objective"] or 0
    return record[f"{who}_status"] == record["status"] and not differ(proved, own, typical)
