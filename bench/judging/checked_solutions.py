"""Passes the solutions that a backend returned or reported through the checker, for `judge`.

A backend *reports* leaders during its solve, and *returns* one outcome at the end.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bilevel_bench.backends.interface import Outcome, Status
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import exceeds
from bilevel_bench.instances.truth.checker import Checker, Verdict
from bilevel_bench.instances.truth.evaluation import Evaluator
from bilevel_bench.instances.truth.search_interface import Solution
from bilevel_bench.judging.claims import ReportedIncumbent

MOST_EVALUATED = 1_000_000
"""At most this many reported leaders are looked at, the latest ones, so that checking ends within minutes."""
# The checker takes about a millisecond for each leader, so it gets at most this many. A longer list is first filtered
# by `Evaluator`, which computes the values and the feasibility of many leaders at once.
_MOST_CHECKED = 1000


@dataclass(frozen=True)
class CheckedSolution(Solution):
    """A feasible solution, with the checker's value as its objective."""

    verdict: Verdict


class Improvement(NamedTuple):
    """A reported solution that is better than all before it."""

    seconds: float
    solution: CheckedSolution


def returned_solution(
    checker: Checker, outcome: Outcome, typical_profit: float
) -> tuple[CheckedSolution | None, list[str]]:
    """Returns the outcome's solution, or None if it has no feasible one, and a list of what is false about it."""
    if outcome.x is None:
        if outcome.status == Status.OPTIMAL:
            return None, ["it claims an optimum but returned no solution"]
        return None, []
    verdict = checker.check(outcome.x, outcome.y, outcome.objective)
    if verdict.objective is None:
        return None, list(verdict.faults)
    y = np.array(verdict.y) if outcome.y is None else outcome.y
    # Adding 0.0 turns -0.0 into 0.0.
    solution = CheckedSolution(outcome.x.round(), np.clip(y, 0, 1) + 0.0, verdict.objective, verdict)
    # In a solution that is not optimal a linearisation need not be tight, so a solver may understate its value.
    is_not_overstated = outcome.objective is not None and not exceeds(
        outcome.objective, verdict.objective, typical_profit
    )
    if is_not_overstated and outcome.status != Status.OPTIMAL:
        return solution, []
    return solution, list(verdict.faults)


def improvements(problem: Problem, checker: Checker, incumbents: Sequence[ReportedIncumbent]) -> list[Improvement]:
    """Returns the reported leaders that are feasible and better than all before them, in the order of time."""
    reported = sorted(incumbents, key=lambda incumbent: incumbent.seconds)[-MOST_EVALUATED:]
    reported = [incumbent for incumbent in reported if len(incumbent.x) == problem.instance.n1]
    if len(reported) > _MOST_CHECKED:
        reported = _improving_by_the_evaluator(problem, reported)[-_MOST_CHECKED:]
    improving: list[Improvement] = []
    for seconds, x_as_bytes in reported:
        x = np.frombuffer(x_as_bytes, dtype=bool).astype(float)
        if improving and checker.objective(x) <= improving[-1].solution.objective:
            continue
        y = checker.feasibility.response(x)
        if y is None:
            continue
        verdict = checker.check(x, y)
        if verdict.objective is not None:
            improving.append(Improvement(seconds, CheckedSolution(x, y, verdict.objective, verdict)))
    return improving


def _improving_by_the_evaluator(problem: Problem, reported: list[ReportedIncumbent]) -> list[ReportedIncumbent]:
    """Returns the reports that the fast evaluator finds feasible and better than all before them."""
    leaders = np.frombuffer(b"".join(x for _, x in reported), dtype=bool).reshape(len(reported), -1)
    values, feasible = Evaluator(problem)(leaders)
    best_so_far = np.maximum.accumulate(np.append(-np.inf, np.where(feasible, values, -np.inf)))
    return [reported[place] for place in np.flatnonzero(best_so_far[1:] > best_so_far[:-1])]
