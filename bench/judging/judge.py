"""Decides what a backend's claims are worth, with the checker, the reference and the library alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bilevel_bench.backends.contract import SOLVED, UNPROVED, Outcome, Status
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.library.problems import listed_as
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import beats, exceeds, relative_gap
from bilevel_bench.instances.truth.checker import Checker, ProfitAndRisk, Verdict
from bilevel_bench.instances.truth.contract import Solution
from bilevel_bench.instances.truth.evaluation import Evaluator
from bilevel_bench.judging.known_answers import against_library, against_reference, new_record
from bilevel_bench.judging.proofs import Budget, Truth, seek_truth
from bilevel_bench.tasks.result import Judgement, TracePoint

_MAX_CHECKED, _MAX_EVALUATED = 1000, 1_000_000


class ReportedIncumbent(NamedTuple):
    seconds: float
    x: bytes
    """One for each item."""


class ReportedBound(NamedTuple):
    seconds: float
    value: float


@dataclass(frozen=True)
class Claims:
    """All that a backend said, with times in seconds since it was called."""

    outcome: Outcome
    incumbents: Sequence[ReportedIncumbent] = ()
    bounds: Sequence[ReportedBound] = ()

    def proof_seconds(self, problem: Problem, solve_seconds: float, budget: Budget) -> float:
        """0 if there is nothing to refute."""
        last, reported = self.outcome, self.incumbents or self.bounds
        ended_with = last.status == Status.INFEASIBLE or last.x is not None or last.bound is not None
        return budget.seconds(problem, last.status, solve_seconds) if ended_with or reported else 0.0


class Reports:
    """Takes down a backend's progress in this very process, without times."""

    def __init__(self) -> None:
        self._incumbents: list[ReportedIncumbent] = []
        self._bounds: list[ReportedBound] = []
        self.least_bound: float | None = None

    def incumbent(self, x: Array) -> None:
        self._incumbents.append(ReportedIncumbent(0.0, (np.asarray(x) > 0.5).tobytes()))

    def bound(self, value: float) -> None:
        if -np.inf < value < (np.inf if self.least_bound is None else self.least_bound):
            self._bounds.append(ReportedBound(0.0, float(value)))
            self.least_bound = float(value)

    def claims(self, outcome: Outcome) -> Claims:
        return Claims(outcome, self._incumbents, self._bounds)


@dataclass(frozen=True)
class _CheckedSolution(Solution):
    verdict: Verdict


_BY_DEFAULT = Budget()


def judge(
    problem: Problem, claims: Claims, solve_seconds: float, budget: Budget = _BY_DEFAULT, is_reference: bool = False
) -> Judgement:
    """If the backend `is_reference`, its claim is the proof."""
    outcome, checker, typical = claims.outcome, Checker(problem), problem.instance.typical_profit
    best, faults = _returned_solution(checker, outcome, typical)
    improvements = _checked_incumbents(problem, checker, claims)
    if improvements and not faults:
        earlier = improvements[-1][1]
        best = earlier if best is None or beats(earlier.objective, best.objective, typical) else best
    bound = outcome.bound
    if bound is None and claims.bounds and outcome.status not in SOLVED:
        bound = claims.bounds[-1][1]
    objective = best.objective if best else None
    if outcome.status in UNPROVED:
        outcome = replace(outcome, status=_earned_status(objective, bound, typical))

    truth, spent = budget.known, None
    if seconds := claims.proof_seconds(problem, solve_seconds, budget):
        found = seek_truth(problem, seconds, budget.threads, best)
        truth, spent = found.joined(truth), found.seconds
    if truth is not None:
        faults += against_reference(outcome.status, objective, bound, truth, typical)
    if listed := listed_as(problem):
        faults += against_library(outcome.status, objective, bound, listed, typical)
    if not faults:
        faults = self_contradictions(outcome.status, objective, bound, typical)

    confirmed = not is_reference and truth is not None and truth.complete
    solved = outcome.status in SOLVED
    confirmer = "reference" if confirmed or is_reference else "library" if listed and listed.is_proved else None
    verified = True if best or (outcome.status == Status.INFEASIBLE and confirmer) else None
    record = new_record(best.x, best.objective, listed, typical) if best and listed else None
    gap = None
    if outcome.status == Status.INFEASIBLE:
        bound = None
    elif objective is not None and bound is not None and not faults:
        bound = max(bound, objective)
        gap = relative_gap(objective, bound, typical)
    wrong = bool(faults) or outcome.status == Status.WRONG
    if solved and is_reference and not wrong:
        truth, spent = Truth(objective, complete=True), solve_seconds
    return Judgement(
        status=Status.WRONG if wrong else outcome.status,
        message="; ".join(note for note in (record, "; ".join(faults) or outcome.message) if note) or None,
        objective=objective,
        bound=bound,
        gap=gap,
        verified=False if wrong else verified,
        confirmed_by=confirmer if solved and not wrong else None,
        reference_checked=confirmed,
        reference_status=truth.status if truth else None,
        reference_seconds=spent,
        reference_objective=truth.objective if truth else None,
        x=tuple(map(int, best.x)) if best else None,
        y=tuple(best.y.tolist()) if best else None,
        z=best.verdict.z if best else None,
        trace=_trace(claims, improvements, (solve_seconds, objective, bound)),
        **checker.profit_and_risk(best.x, best.verdict) if best else ProfitAndRisk(),
    )


def _earned_status(objective: float | None, bound: float | None, typical: float) -> Status:
    """A bound that meets the solution is a claim of optimality, and is then held against the truth as one."""
    if objective is None:
        return Status.UNKNOWN
    return Status.FEASIBLE if bound is None or exceeds(bound, objective, typical) else Status.OPTIMAL


def _returned_solution(checker: Checker, outcome: Outcome, typical: float) -> tuple[_CheckedSolution | None, list[str]]:
    if outcome.x is None:
        return None, ["it claims an optimum but returned no solution"] if outcome.status == Status.OPTIMAL else []
    x, y = outcome.x, outcome.y
    verdict = checker.check(x, y, outcome.objective)
    if verdict.objective is None:
        return None, list(verdict.faults)
    solution = _CheckedSolution(
        x.round(), np.clip(np.array(verdict.y) if y is None else y, 0, 1) + 0.0, verdict.objective, verdict
    )
    # Before the end, a linearisation need not be tight, so a solver may undervalue its own point.
    modest = outcome.objective is not None and not exceeds(outcome.objective, verdict.objective, typical)
    return solution, [] if modest and outcome.status != Status.OPTIMAL else list(verdict.faults)


def _checked_incumbents(problem: Problem, checker: Checker, claims: Claims) -> list[tuple[float, _CheckedSolution]]:
    """The reported leaders that are truly feasible and better than all before them."""
    improvements: list[tuple[float, _CheckedSolution]] = []
    reported = [(seconds, x) for seconds, x in claims.incumbents[-_MAX_EVALUATED:] if len(x) == problem.instance.n1]
    if len(reported) > _MAX_CHECKED:  # a heuristic may report every leader that it visits
        leaders = np.frombuffer(b"".join(x for _, x in reported), dtype=bool).reshape(len(reported), -1)
        values, feasible = Evaluator(problem)(leaders)
        records = np.maximum.accumulate(np.append(-np.inf, np.where(feasible, values, -np.inf)))
        reported = [reported[i] for i in np.flatnonzero(records[1:] > records[:-1])[-_MAX_CHECKED:]]
    for seconds, packed in reported:
        x = np.frombuffer(packed, dtype=bool).astype(float)
        if improvements and checker.objective(x) <= improvements[-1][1].objective:
            continue
        if (y := checker.feasibility.response(x)) is not None:
            verdict = checker.check(x, y)
            if verdict.objective is not None:
                improvements.append((seconds, _CheckedSolution(x, y, verdict.objective, verdict)))
    return improvements


def self_contradictions(status: Status, objective: float | None, bound: float | None, typical: float) -> list[str]:
    if objective is None:
        return []
    if status == Status.INFEASIBLE:
        return [f"it claims infeasibility, but reported a solution worth {objective:.10g}"]
    if bound is not None and exceeds(objective, bound, typical):
        return [f"it claims a bound of {bound:.10g}, but reported a solution worth {objective:.10g}"]
    if status == Status.OPTIMAL and (bound is None or exceeds(bound, objective, typical)):
        return [f"it claims that {objective:.10g} is optimal, but its bound ({bound}) does not prove that"]
    return []


def _trace(
    claims: Claims, improvements: list[tuple[float, _CheckedSolution]], last: TracePoint
) -> tuple[TracePoint, ...]:
    loading = claims.outcome.load_seconds
    events = [(seconds, "objective", solution.objective) for seconds, solution in improvements]
    state: dict[str, float] = {}
    points: list[TracePoint] = []
    for seconds, kind, value in sorted(events + [(seconds, "bound", value) for seconds, value in claims.bounds]):
        state[kind] = value
        points.append((min(max(seconds - loading, 0.0), last[0]), state.get("objective"), state.get("bound")))
    return (*points, last) if points or last[1:] != (None, None) else ()
