"""Exact answers from solvers that work within tolerances or on a grid.

A solver's model is a relaxation of the MILP, so its bound and its "infeasible" hold. Its point may
not. The leader is then fixed and the rest recovered on the true MILP; if that fails or leaves a gap,
the leader is excluded, cuts are added against the point's flaw, and the solver runs again. Only the
MILP is consulted, never the instance, so a faulty formulation stays faulty.

Tighter solver tolerances are no substitute: at 1e-8, HiGHS and SCIP lose true optima of big-M models.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from bilevel_bench.backends.exact.attempt import Attempt, Engine, Round
from bilevel_bench.backends.exact.cuts import excluding, with_cuts
from bilevel_bench.backends.exact.recovery import recover
from bilevel_bench.backends.exact.refinement import refine, rounded
from bilevel_bench.backends.interface import MIN_SOLVER_SECONDS, Job, Outcome, Status
from bilevel_bench.formulations.modelling.conditioning import condition
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.formulations.modelling.rewrites import MissingBoundError, rewritten, settled
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.tolerance import OPTIMALITY, ZERO

_MIN_RECOVERY_SECONDS = 0.5
# A round without lazy rows costs about a quarter of one with them.
_LAZY_ROUNDS = 2


def solve_exactly(engine: Engine, job: Job, demands_better: bool = False) -> Outcome:
    """An engine that `demands_better` looks only within `Round.wanted`. It gets no cutoff row or known leader."""
    assert job.milp is not None
    timer = _Timer(job)
    attempts: list[Attempt] = []
    for stage, rest in job.milp.staged():
        outcome = _Repair(job, stage, rest, timer, attempts).run(engine, demands_better)
        if outcome.status != Status.INFEASIBLE:
            break
    return outcome


class _Timer:
    """The time limit covers all but loading the first model."""

    def __init__(self, job: Job) -> None:
        self._clock, self._left, self.deadline = job.clock, job.seconds_left, math.inf
        self.repair_seconds = 0.0
        job.clock.loading()

    def start(self) -> float:
        if self.deadline == math.inf:
            self._clock.solving()
            self.deadline = min(time.perf_counter() + self._left, self._clock.deadline)
        return max(self.deadline - time.perf_counter(), MIN_SOLVER_SECONDS)

    @contextmanager
    def running(self) -> Iterator[None]:
        """For work that counts as solving even before a model is loaded."""
        was_loading = self.deadline == math.inf
        self.start()
        try:
            yield
        finally:
            if was_loading:
                self._left, self.deadline = self.deadline - time.perf_counter(), math.inf
                self._clock.loading()

    @contextmanager
    def repairing(self, whether: bool = True) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self.repair_seconds += whether * (time.perf_counter() - started)


class Unheard:
    def incumbent(self, x: Array) -> None: ...

    def bound(self, value: float) -> None: ...


class _Repair:
    """Solves one stage; leaders outside it are worth at most `rest`. Values inside are in conditioned units."""

    def __init__(self, job: Job, stage: Matrices, rest: float, timer: _Timer, attempts: list[Attempt]) -> None:
        self._job, self._rest, self._timer, self._attempts = job, rest, timer, attempts
        self._scaled = condition(stage)
        self._milp = self._scaled.milp
        self._noise = ZERO / 2 * job.problem.instance.typical_profit / self._scaled.objective_unit
        self._best: Array | None = None
        self._value = self._cutoff = -math.inf
        self._bound = self._reported_bound = math.inf

    def incumbent(self, x: Array) -> None:
        self._job.progress.incumbent(np.round(x))  # a user's parameter may allow any distance from 0 and 1

    def bound(self, value: float) -> None:
        # A later round sees only leaders that are not excluded and beat the cutoff.
        if -math.inf < (overall := max(value, self._cutoff)) < self._reported_bound:
            self._reported_bound = overall
            self._job.progress.bound(max(overall * self._scaled.objective_unit, self._rest))

    def run(self, engine: Engine, demands_better: bool) -> Outcome:
        self._complete_start()
        remaining, number = self._milp, 0
        lazy_rounds = _LAZY_ROUNDS if len(remaining.lazy_rows) and remaining.has_bounded_objective else 0
        if self._best is not None:
            remaining = self._beyond(remaining, self._best) if demands_better else self._from(remaining, self._best)
        while time.perf_counter() < self._timer.deadline or not number:
            milp = self._with_cutoff(remaining) if number and not demands_better else remaining
            milp = milp.without_lazy_rows() if number < lazy_rounds else milp
            wanted, unit = (self._cutoff, self._bound), self._scaled.objective_unit
            repairs = max(number - lazy_rounds, min(number, 1))
            round = Round(milp, self._job.settings, self, repairs, wanted, unit, self._timer.start)
            if round.settings.log:
                what = f"repair round {number}" if number else "the solver's own log follows"
                print(f"bilevel-bench: {what}; multiply its objective values by {unit:.10g}", flush=True)
            with self._timer.repairing(number > 0):
                attempt = engine(round)
            self._attempts.append(attempt)
            number += 1
            if number == 1 and not demands_better and self._denies_the_start(attempt):
                return replace(self._outcome(Status.WRONG), message="it claims that its warm start cannot be reached")
            if attempt.status == Status.INFEASIBLE:
                if number == 1 and self._is_unbounded(engine, round):
                    return Outcome(Status.ERROR, message="the MILP is unbounded, so the formulation is at fault")
                self._bound = min(self._bound, self._cutoff)
                return self._outcome(Status.INFEASIBLE if self._best is None else Status.OPTIMAL)
            if attempt.bound is not None:
                self._bound = min(self._bound, max(attempt.bound, self._cutoff))
                self.bound(attempt.bound)
            if self._closes(self._value):
                return self._outcome(Status.OPTIMAL)
            if attempt.values is None:
                if attempt.status == Status.OPTIMAL:
                    return replace(self._outcome(Status.ERROR), message="the solver ended without giving its optimum")
                return self._outcome(attempt.status)
            values = rounded(self._milp, attempt.values)
            self.incumbent(values[self._milp.x])  # now, since its repair may end after the time limit
            try:
                with self._timer.repairing():
                    self._consider(values, finished=attempt.status == Status.OPTIMAL)
            except TimeoutError:
                break
            if self._closes(self._value):
                return self._outcome(Status.OPTIMAL)
            if attempt.status != Status.OPTIMAL:
                return self._outcome(attempt.status)
            remaining = self._beyond(remaining, values)
            with self._timer.repairing(), suppress(TimeoutError):
                remaining = with_cuts(remaining, self._milp.without_lazy_rows(), values, self._timer.deadline)
        return self._outcome(Status.TIME_LIMIT)

    def _complete_start(self) -> None:
        """A start that names the whole leader is worth what the MILP makes of it, whatever a solver does with it."""
        values = np.full(len(self._milp.objective), np.nan)
        values[list(self._milp.start)] = list(self._milp.start.values())
        x = self._milp.x
        if np.isin(values[x], (0, 1)).all():
            with self._timer.running(), suppress(MissingBoundError, TimeoutError):
                self._keep(self._recovered(values))
                if self._best is not None:
                    self.incumbent(values[x])

    def _denies_the_start(self, attempt: Attempt) -> bool:
        bound = -math.inf if attempt.status == Status.INFEASIBLE else attempt.bound
        return bound is not None and bound < self._value - max(OPTIMALITY * abs(self._value), 2 * self._noise)

    @staticmethod
    def _from(milp: Matrices, values: Array) -> Matrices:
        return replace(milp, start=dict(enumerate(values.tolist())))

    @staticmethod
    def _beyond(milp: Matrices, values: Array) -> Matrices:
        return replace(excluding(milp, milp.x, values), start={})

    def _is_unbounded(self, engine: Engine, first: Round) -> bool:
        """Presolve may only say "infeasible or unbounded"; without an objective, it has to say which."""
        milp = self._milp
        if milp.has_bounded_objective:
            return False
        aimless = replace(milp, objective=np.zeros_like(milp.objective))
        return engine(replace(first, milp=aimless, progress=Unheard())).values is not None

    def _with_cutoff(self, milp: Matrices) -> Matrices:
        # The row only saves time, and a solver that takes a quadratic objective may not take it as a row.
        if self._best is None or (len(milp.products)):
            return milp
        return milp.with_floor(self._cutoff)

    def _closes(self, value: float) -> bool:
        return math.isfinite(value) and self._bound - value <= max(OPTIMALITY / 2 * abs(value), self._noise)

    def _consider(self, values: Array, finished: bool) -> None:
        milp, values = settled(self._milp, values)
        if self._closes(milp.value(values)):
            self._keep(refine(milp, values, self._recovery_deadline()))
        if not self._closes(self._value):
            try:
                self._keep(self._recovered(values))
            except MissingBoundError as error:
                if finished:
                    raise ValueError(f"the solver's point needs repair, but {error}") from None
                self._keep(refine(milp, values, self._recovery_deadline()))

    @cached_property
    def _plain(self) -> Matrices:
        return rewritten(self._milp)

    def _recovered(self, values: Array) -> Array | None:
        leader = np.resize(values, len(self._plain.objective))
        found = recover(self._plain, leader, self._recovery_deadline())
        return None if found is None else found[: len(values)]

    def _recovery_deadline(self) -> float:
        return max(self._timer.deadline, time.perf_counter() + _MIN_RECOVERY_SECONDS)

    def _keep(self, solution: Array | None) -> None:
        if solution is not None and (value := self._milp.value(solution)) > self._value:
            self._best, self._value = solution, value
            self._cutoff = value + max(OPTIMALITY / 4 * abs(value), self._noise)

    def _outcome(self, status: Status) -> Outcome:
        attempts = self._attempts
        last, unit = attempts[-1], self._scaled.objective_unit
        best = None if self._best is None else self._best * self._scaled.column_units
        work = [attempt.work for attempt in attempts if attempt.work is not None]
        nodes = [attempt.nodes for attempt in attempts if attempt.nodes is not None]
        return Outcome(
            status=status,
            x=None if best is None else best[self._milp.x],
            y=None if best is None else best[self._milp.y],
            objective=None if best is None else self._value * unit,
            bound=max(self._bound * unit, self._value * unit, self._rest) if math.isfinite(self._bound) else None,
            work=sum(work) if work else None,
            nodes=sum(nodes) if nodes else None,
            raw_status=last.raw_status,
            message=None if status == Status.OPTIMAL else last.message,
            repair_rounds=len(attempts) - 1,
            repair_seconds=self._timer.repair_seconds,
            scale=last.scale,
            values=best,
        )
