"""Asks the reference for a problem's optimum: how long it may search, the search itself, and its remembered answer.

The judge uses the answer to confirm or refute a run's claims. The runner remembers it for each problem, so that the
other runs of that problem need no new search. The audit, `check` and `export` also ask the reference here.
"""

import time
from dataclasses import dataclass
from typing import Self

from bilevel_bench.backends.interface import SOLVED, Status
from bilevel_bench.backends.registry import REFERENCE
from bilevel_bench.instances.library.problems import find_in_library
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.reference import search
from bilevel_bench.instances.truth.search_interface import Request, Solution
from bilevel_bench.instances.truth.tableau import UndecidedError
from bilevel_bench.tasks.result import Result
from bilevel_bench.tasks.task import Solver

# Up to this n1 the reference nearly always finishes, so it gets a generous fixed time, however fast the solver was.
_SMALL_N1 = 24
_SECONDS_IF_SMALL = 60.0
# On a larger problem its time is in proportion to the solver's, so that judging does not dominate a suite. A claim of
# "optimal" or "infeasible" gets more time than a run with any other status. The sizes of these numbers are arbitrary.
_TIME_FACTOR_IF_SOLVED = 2
_LEAST_SECONDS_IF_SOLVED = 5.0
_LEAST_SECONDS_IF_STOPPED = 1.0


@dataclass(frozen=True)
class Truth:
    """The result of the reference's search on one problem."""

    objective: float | None
    """The value of the best solution that it found, or None if it found none."""
    complete: bool
    """Whether the search finished. Then `objective` is the optimum, and None means that the problem is infeasible."""
    seconds: float = 0.0
    """How long the search took."""

    @property
    def status(self) -> Status:
        """The status that a backend with this result would have."""
        if not self.complete:
            return Status.TIME_LIMIT
        return Status.INFEASIBLE if self.objective is None else Status.OPTIMAL

    def joined(self, other: "Truth | None") -> "Truth":
        """Returns what two searches show together: a finished one, or else the better value and the longer time."""
        if other is None or self.complete:
            return self
        if other.complete:
            return other
        values = [value for value in (self.objective, other.objective) if value is not None]
        return Truth(max(values, default=None), complete=False, seconds=max(self.seconds, other.seconds))


@dataclass(frozen=True)
class Budget:
    """The time and the threads that the reference may use to judge one run."""

    limit: float | None = None
    """The seconds that the user allows. With None, they follow from the problem's size and the solver's time."""
    threads: int = 1
    earlier_answer: Truth | None = None
    """The result of the earlier searches on the same problem, if there were any."""

    @classmethod
    def of(cls, solver: Solver, earlier_answer: Truth | None) -> Self:
        """Returns the budget for judging a run of this solver. The reference is not asked to judge itself."""
        limit = 0.0 if solver.backend == REFERENCE else solver.proof_limit
        return cls(limit, solver.settings.threads, earlier_answer)

    def seconds(self, problem: Problem, status: Status, solve_seconds: float) -> float:
        """Returns how long the reference may search, after a solve that ended with `status` in `solve_seconds`.

        It is 0 if the library or an earlier search has proved the answer. It is also 0 if an earlier search did not
        finish, although it ran for at least half the time that would be allowed now. An open problem of the library is
        searched only if the user set a limit.
        """
        library_entry = find_in_library(problem)
        if library_entry and (library_entry.is_proved or self.limit is None):
            return 0.0
        seconds = _default_seconds(problem.instance.n1, status, solve_seconds) if self.limit is None else self.limit
        earlier = self.earlier_answer
        if earlier and (earlier.complete or seconds <= 2 * earlier.seconds):
            return 0.0
        return seconds

    def most_seconds(self, problem: Problem, time_limit: float) -> float:
        """Returns an upper bound on the total time of all searches on one problem, to estimate a suite's duration.

        `seconds` allows a new search only if it gets over twice the time of the one before. So together the searches
        take under twice the longest. If every search would get the same time, there is only one.
        """
        shortest = self.seconds(problem, Status.TIME_LIMIT, 0.0)
        longest = self.seconds(problem, Status.OPTIMAL, time_limit)
        return longest if shortest == longest else 2 * longest


def _default_seconds(n1: int, status: Status, solve_seconds: float) -> float:
    if n1 <= _SMALL_N1:
        return _SECONDS_IF_SMALL
    if status in SOLVED:
        return max(_TIME_FACTOR_IF_SOLVED * solve_seconds, _LEAST_SECONDS_IF_SOLVED)
    return max(solve_seconds, _LEAST_SECONDS_IF_STOPPED)


def seek_truth(problem: Problem, seconds: float, threads: int, start: Solution | None) -> Truth:
    """Runs the reference for at most `seconds`, from the warm start `start` if there is one, and returns its result.

    If the reference cannot decide whether some leader is feasible, the search counts as unfinished.
    """
    started = time.perf_counter()
    incumbent_values: list[float] = []
    request = Request(seconds, threads, start, lambda incumbent: incumbent_values.append(incumbent.objective))
    try:
        complete = search(problem, request).complete
    except UndecidedError:
        complete = False
    return Truth(max(incumbent_values, default=None), complete, time.perf_counter() - started)


Truths = dict[str, Truth]
"""The reference's results so far, by problem_id."""


def remember(answers: Truths, result: Result) -> None:
    """Adds to `answers` what the reference found while this run was judged, if it searched at all."""
    if result.reference_seconds is None:
        return
    complete = result.reference_status != Status.TIME_LIMIT
    answer = Truth(result.reference_objective, complete, result.reference_seconds)
    answers[result.problem_id] = answer.joined(answers.get(result.problem_id))
