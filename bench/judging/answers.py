"""Reduces a backend's claims to two answers, for `judge`: all that it claimed, and what it claimed in time.

Any false claim makes a run wrong, however late it came. Only the answer in time counts in a ranking.

A backend *reports* leaders and bounds during its solve, and *returns* one outcome at the end. The problem is a
maximisation, so the least bound is the best. The statuses in `SOLVED` are "optimal" and "infeasible", and those in
`UNPROVED` are "feasible" and "unknown". `beats` and `exceeds` both test "greater by more than the tolerance". Near zero
`beats` has the smaller tolerance, since it is for values that the checker computed.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bilevel_bench.backends.interface import SOLVED, UNPROVED, Status
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import beats, exceeds, last_counted_second
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.judging.checked_solutions import (
    MOST_EVALUATED,
    CheckedSolution,
    Improvement,
    improvements,
    returned_solution,
)
from bilevel_bench.judging.claims import Claims, ReportedBound
from bilevel_bench.judging.refutation import Claim


@dataclass(frozen=True)
class Answer:
    """A run's status, best solution and best bound, before they are compared with the reference."""

    status: Status
    solution: CheckedSolution | None
    """The best solution that passed the checker."""
    bound: float | None
    """The least dual bound that was reported or returned."""

    @property
    def objective(self) -> float | None:
        """The checker's value of the solution, or None if there is no solution."""
        return self.solution.objective if self.solution else None

    @property
    def claim(self) -> Claim:
        """The answer in the form that `refutation.py` takes."""
        return Claim(self.status, self.objective, self.bound)


@dataclass(frozen=True)
class Answers:
    """The two answers of one run, and what the judge needs for its trace and its message."""

    including_late: Answer
    in_time: Answer
    """The same as `including_late` unless the backend ended late."""
    improvements_in_time: Sequence[Improvement]
    bounds_in_time: Sequence[ReportedBound]
    faults: Sequence[str]
    """What the checker found false about the returned solution."""
    notes: Sequence[str]
    """For the run's message: what was reported and does not count."""


def answers_of(problem: Problem, checker: Checker, claims: Claims, solve_seconds: float) -> Answers:
    """Checks the solutions among the claims, and separates what came in time from what came late."""
    outcome = claims.outcome
    typical_profit = problem.instance.typical_profit
    deadline = last_counted_second(claims.time_limit)
    report_times = [seconds for seconds, _ in (*claims.incumbents, *claims.bounds)]
    ended_at = max([solve_seconds + outcome.load_seconds, *report_times])

    returned, faults = returned_solution(checker, outcome, typical_profit)
    timely = improvements(problem, checker, [report for report in claims.incumbents if report.seconds <= deadline])
    late = improvements(problem, checker, [report for report in claims.incumbents if report.seconds > deadline])
    # Each list holds ever better solutions, so its last is its best. If the checker found a fault in the returned
    # solution, the reported solutions are not considered for `including_late`.
    reported = [] if faults else [improvement.solution for improvement in timely[-1:] + late[-1:]]
    solution = _best([returned, *reported], typical_profit)
    bound = _least([outcome.bound, *(value for _, value in claims.bounds)])
    status = _implied_status(solution, bound, typical_profit) if outcome.status in UNPROVED else outcome.status
    including_late = Answer(status, solution, bound)
    in_time = including_late

    timely_bounds = [report for report in claims.bounds if report.seconds <= deadline]
    notes = _notes_on_incumbents(claims, including_late)
    if ended_at > deadline:
        in_time = Answer(
            status=Status.TIME_LIMIT if status in (*SOLVED, *UNPROVED) else status,
            solution=timely[-1].solution if timely else None,
            bound=_least(value for _, value in timely_bounds),
        )
        notes += _notes_on_lateness(including_late, in_time, ended_at, claims.time_limit)
        if status == Status.INFEASIBLE:
            # Some solvers say "infeasible" when their time runs out in presolve, so a late "infeasible" is not treated
            # as a claim.
            including_late = Answer(Status.TIME_LIMIT, solution, bound)
    return Answers(including_late, in_time, timely, timely_bounds, faults, notes)


def _best(solutions: Iterable[CheckedSolution | None], typical_profit: float) -> CheckedSolution | None:
    """Returns the best solution, and of equally good ones the first."""
    best = None
    for solution in filter(None, solutions):
        if best is None or beats(solution.objective, best.objective, typical_profit):
            best = solution
    return best


def _least(bounds: Iterable[float | None]) -> float | None:
    return min((bound for bound in bounds if bound is not None), default=None)


def _implied_status(solution: CheckedSolution | None, bound: float | None, typical_profit: float) -> Status:
    """Returns the status of a backend that ended as "feasible" or "unknown".

    A bound that equals the value of its solution counts as a claim of optimality.
    """
    if solution is None:
        return Status.UNKNOWN
    if bound is None or exceeds(bound, solution.objective, typical_profit):
        return Status.FEASIBLE
    return Status.OPTIMAL


def _notes_on_incumbents(claims: Claims, including_late: Answer) -> list[str]:
    """Returns notes on reported leaders that were too many to check, or were all infeasible."""
    count = len(claims.incumbents)
    notes = []
    if count > MOST_EVALUATED:
        notes.append(f"it reported {count:,} leaders, and only the last {MOST_EVALUATED:,} were checked")
    if count and including_late.solution is None and including_late.status in (Status.UNKNOWN, Status.TIME_LIMIT):
        notes.append(f"no leader that it reported is feasible ({count:,} reported)")
    return notes


def _notes_on_lateness(including_late: Answer, in_time: Answer, ended_at: float, time_limit: float) -> list[str]:
    """Returns a note on what came too late to count, or an empty list if nothing of value did."""
    late = []
    if including_late.objective is not None and (
        in_time.objective is None or including_late.objective > in_time.objective
    ):
        late.append(f"a solution worth {including_late.objective:.10g}")
    if including_late.status in SOLVED:
        late.append(f"the status {including_late.status}")
    elif including_late.bound != in_time.bound:
        late.append(f"a bound of {including_late.bound:.10g}")
    if not late:
        return []
    return [f"it ran for {ended_at:.2f} s with a limit of {time_limit:g} s; too late to count: {' and '.join(late)}"]
