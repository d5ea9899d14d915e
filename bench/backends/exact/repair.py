"""Exact answers from solvers that work within tolerances or on a grid.

A solver's model is a relaxation of the MILP, so its bound and its "infeasible" hold. Its point may
not. The leader is then fixed and the rest recovered on the true MILP; if that fails or leaves a gap,
the leader is excluded and the solver runs again. Only the MILP is consulted, never the instance, so
a faulty formulation stays faulty.

Tighter solver tolerances are no substitute: at 1e-8, HiGHS and SCIP lose true optima of big-M models.
"""

import math
import time
from dataclasses import replace

import numpy as np

from bilevel_bench.backends.contract import Job, Outcome, Status
from bilevel_bench.backends.exact.attempt import Attempt, Engine, Round
from bilevel_bench.backends.exact.recovery import excluding, recover, refine, rounded
from bilevel_bench.formulations.modelling.conditioning import condition
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.tolerance import OPTIMALITY, ZERO

_MIN_RECOVERY_SECONDS = 0.5
_MIN_SOLVER_SECONDS = 1e-3


def solve_exactly(engine: Engine, job: Job) -> Outcome:
    assert job.milp is not None
    timer = _Timer(job)
    attempts: list[Attempt] = []
    for stage, rest in job.milp.staged():
        outcome = _Repair(job, stage, rest, timer, attempts).run(engine)
        if outcome.status != Status.INFEASIBLE:
            break
    return outcome


class _Timer:
    """The time limit runs from when the first model has been loaded."""

    def __init__(self, job: Job) -> None:
        self._job, self.deadline = job, math.inf
        job.clock.loading()

    def start(self) -> float:
        if self.deadline == math.inf:
            self._job.clock.solving()
            self.deadline = time.perf_counter() + self._job.settings.time_limit
        return max(self.deadline - time.perf_counter(), _MIN_SOLVER_SECONDS)


class _Unheard:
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
        self._job.progress.incumbent(x)

    def bound(self, value: float) -> None:
        # A later round sees only leaders that are not excluded and beat the cutoff.
        if (overall := max(value, self._cutoff)) < self._reported_bound:
            self._reported_bound = overall
            self._job.progress.bound(max(overall * self._scaled.objective_unit, self._rest))

    def run(self, engine: Engine) -> Outcome:
        remaining, number = self._milp, 0
        while time.perf_counter() < self._timer.deadline or not number:
            milp, wanted, unit = self._with_cutoff(remaining), (self._cutoff, self._bound), self._scaled.objective_unit
            round = Round(milp, self._job.settings, self, number, wanted, unit, self._timer.start)
            attempt = engine(round)
            self._attempts.append(attempt)
            number += 1
            if attempt.status == Status.INFEASIBLE:
                if number == 1 and self._is_unbounded(engine, round):
                    return Outcome(Status.ERROR, message="the MILP is unbounded, so the formulation is at fault")
                self._bound = min(self._bound, self._cutoff)
                return self._outcome(Status.INFEASIBLE if self._best is None else Status.OPTIMAL)
            if attempt.bound is not None:
                self._bound = min(self._bound, max(attempt.bound, self._cutoff))
            if attempt.values is None:
                return self._outcome(attempt.status)
            values = rounded(self._milp, attempt.values)
            try:
                self._consider(values)
            except TimeoutError:
                break
            if self._closes(self._value):
                return self._outcome(Status.OPTIMAL)
            if attempt.status != Status.OPTIMAL:
                return self._outcome(attempt.status)
            remaining = excluding(remaining, self._milp.x, values)
        return self._outcome(Status.TIME_LIMIT)

    def _is_unbounded(self, engine: Engine, first: Round) -> bool:
        """Presolve may only say "infeasible or unbounded"; without an objective, it has to say which."""
        milp = self._milp
        if not np.isinf(np.where(milp.objective > 0, milp.upper, milp.lower)[milp.objective != 0]).any():
            return False
        aimless = replace(milp, objective=np.zeros_like(milp.objective))
        return engine(replace(first, milp=aimless, progress=_Unheard())).values is not None

    def _with_cutoff(self, milp: Matrices) -> Matrices:
        if self._best is None:
            return milp
        size = np.abs(milp.objective).max() or 1
        return milp.with_row(milp.objective / size, (self._cutoff - milp.offset) / size)

    def _closes(self, value: float) -> bool:
        return math.isfinite(value) and self._bound - value <= max(OPTIMALITY / 2 * abs(value), self._noise)

    def _consider(self, values: Array) -> None:
        deadline = max(self._timer.deadline, time.perf_counter() + _MIN_RECOVERY_SECONDS)
        solution = refine(self._milp, values, deadline) if self._closes(self._milp.value(values)) else None
        if solution is None or not self._closes(self._milp.value(solution)):
            solution = recover(self._milp, values, deadline)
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
            scale=last.scale,
        )
