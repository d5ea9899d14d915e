"""The reference's answer to a problem: sought once, within a budget, and remembered."""

import time
from dataclasses import dataclass
from typing import Self

from bilevel_bench.backends.interface import SOLVED, Status
from bilevel_bench.backends.registry import REFERENCE
from bilevel_bench.instances.library.problems import listed_as
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.reference import search
from bilevel_bench.instances.truth.search_interface import Request, Solution
from bilevel_bench.instances.truth.tableau import UndecidedError
from bilevel_bench.tasks.result import Result
from bilevel_bench.tasks.task import Solver

_SMALL_N1, _SMALL_SECONDS = 24, 60.0
_LEAST_FOR_A_CLAIM, _LEAST_FOR_A_STOP = 5.0, 1.0


@dataclass(frozen=True)
class Truth:
    """The best value that the reference found; if `complete`, the optimum, or None for infeasible."""

    objective: float | None
    complete: bool
    seconds: float = 0.0

    @property
    def status(self) -> Status:
        if not self.complete:
            return Status.TIME_LIMIT
        return Status.INFEASIBLE if self.objective is None else Status.OPTIMAL

    def joined(self, other: "Truth | None") -> "Truth":
        if other is None or self.complete or other.complete:
            return self if other is None or self.complete else other
        values = [truth.objective for truth in (self, other) if truth.objective is not None]
        return Truth(max(values, default=None), False, max(self.seconds, other.seconds))


@dataclass(frozen=True)
class Budget:
    limit: float | None = None
    threads: int = 1
    known: Truth | None = None

    @classmethod
    def of(cls, solver: Solver, known: Truth | None) -> Self:
        return cls(0.0 if solver.backend == REFERENCE else solver.proof_limit, solver.settings.threads, known)

    def seconds(self, problem: Problem, status: Status, solve_seconds: float) -> float:
        """0 if the truth is known, or if a search of half the length has already failed."""
        if (listed := listed_as(problem)) and (listed.is_proved or self.limit is None):
            return 0.0
        seconds = _allowed(problem.instance.n1, status, solve_seconds) if self.limit is None else self.limit
        return 0.0 if self.known and (self.known.complete or seconds <= 2 * self.known.seconds) else seconds

    def most_seconds(self, problem: Problem, time_limit: float) -> float:
        """Of all searches on one problem. A later one has over twice the time, so they sum to under twice the last."""
        first, last = self.seconds(problem, Status.TIME_LIMIT, 0.0), self.seconds(problem, Status.OPTIMAL, time_limit)
        return last if first == last else 2 * last


def _allowed(n1: int, status: Status, solve_seconds: float) -> float:
    if n1 <= _SMALL_N1:
        return _SMALL_SECONDS
    if status in SOLVED:
        return max(2 * solve_seconds, _LEAST_FOR_A_CLAIM)
    return max(solve_seconds, _LEAST_FOR_A_STOP)


def seek_truth(problem: Problem, seconds: float, threads: int, start: Solution | None) -> Truth:
    started, values = time.perf_counter(), list[float]()
    try:
        complete = search(
            problem, Request(seconds, threads, start, lambda best: values.append(best.objective))
        ).complete
    except UndecidedError:
        complete = False
    return Truth(max(values, default=None), complete, time.perf_counter() - started)


Truths = dict[str, Truth]
"""By problem_id."""


def remember(truths: Truths, result: Result) -> None:
    if result.reference_seconds is not None:
        found = Truth(
            result.reference_objective, result.reference_status != Status.TIME_LIMIT, result.reference_seconds
        )
        truths[result.problem_id] = found.joined(truths.get(result.problem_id))
