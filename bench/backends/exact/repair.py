"""Repair: the loop that gets an exact answer from a MILP solver. Every MILP adapter calls `solve_exactly`.

A solver accepts points that violate rows within its tolerances, so in effect it solves a relaxation of the MILP. Its
dual bound and its "infeasible" are therefore valid, but its point need not be *exact*: feasible up to round-off. Each
*round* of the loop does this:

1. Call the solver.
2. Fix the leader x of its point, and find exact values for the other variables (refinement.py and recovery.py).
3. Stop if the best exact solution so far meets the dual bound.
4. Otherwise exclude that leader, add cuts against the rows that the point violates (cuts.py), add the lazy rows
   that the point has shown to be needed (lazy_rows.py), and go to step 1.

The *incumbent* is the best exact solution so far. The *cutoff* is its value plus a small required improvement, and
later rounds look only for solutions that reach the cutoff.

Repair reads only the MILP's rows, and never the instance's, so it cannot hide a fault of the formulation.

Tighter solver tolerances are no substitute: at 1e-8, HiGHS and SCIP lose true optima of big-M models.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from bilevel_bench.backends.exact.attempt import Attempt, Round, SolveRound
from bilevel_bench.backends.exact.cuts import excluding, with_cuts
from bilevel_bench.backends.exact.lazy_rows import Fits, LazyRows
from bilevel_bench.backends.exact.recovery import recover
from bilevel_bench.backends.exact.refinement import refine, rounded
from bilevel_bench.backends.interface import MIN_SOLVER_SECONDS, IgnoredProgress, Job, Outcome, Status
from bilevel_bench.formulations.modelling.conditioning import condition
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.formulations.modelling.rewrites import MissingBoundError, rewritten, settled
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.tolerance import OPTIMALITY, ZERO

# Step 2 gets this long even after the time limit, so that a stopped solver's point can still be made exact.
_MIN_RECOVERY_SECONDS = 0.5
# After a round that lacked lazy rows, at most this many of the solver's earlier incumbents are evaluated and excluded.
_MAX_EARLIER_LEADERS = 10
# The relative gap at which repair stops. It is half of the judge's tolerance, which leaves room for round-off.
_CLOSED_GAP = OPTIMALITY / 2
# A later round must improve on the incumbent by this share. It is below _CLOSED_GAP, so a round that proves such an
# improvement impossible also proves the incumbent optimal.
_LEAST_IMPROVEMENT = OPTIMALITY / 4


def always_fits(milp: Matrices) -> bool:
    """The test of a MILP's size for a solver that has no limit."""
    return True


def solve_exactly(solve_round: SolveRound, job: Job, applies_cutoff: bool = False, fits: Fits = always_fits) -> Outcome:
    """Solves the job's MILP with a solver and with repair, and returns an outcome whose solution is exact.

    A formulation may give its MILP *stages*: copies with narrower bounds on the variables, which are numerically
    easier. They are ordered so that the first feasible stage holds the optimum. The last stage is the whole MILP, and
    for most MILPs it is the only one.

    Args:
        solve_round: The adapter's function, which calls its solver once.
        job: The job, which must have a MILP.
        applies_cutoff: Whether the adapter enforces `Round.cutoff` itself, as CP-SAT's does. Repair then adds no row
            for the cutoff. If repair has completed the warm start to an exact solution, such an adapter does not get
            that start. Repair keeps the solution as the incumbent, and excludes its leader from the solver's MILP.
        fits: The solver's test of a MILP's size. Lazy rows are added only while the MILP passes it.
    """
    assert job.milp is not None
    timer = _Timer(job)
    attempts: list[Attempt] = []
    for stage, bound_outside_stage in job.milp.staged():
        outcome = _Repair(solve_round, applies_cutoff, fits, job, stage, bound_outside_stage, timer, attempts).run()
        if outcome.status != Status.INFEASIBLE:
            break
    return outcome


class _Timer:
    """Keeps the time of one job. Everything counts towards the time limit, except loading the first round's model.

    Attributes:
        deadline: The `time.perf_counter()` value at which the time is up. It is infinite while the clock is paused.
        repair_seconds: The time spent in `repairing` blocks.
    """

    def __init__(self, job: Job) -> None:
        self._clock = job.clock
        self._seconds_left_at_pause = job.seconds_left
        self.deadline = math.inf
        self.repair_seconds = 0.0
        # This pauses the job's clock, and `solving` resumes it.
        job.clock.loading()

    def start(self) -> float:
        """Starts the clock if it is paused, and returns the seconds that are left."""
        if self.deadline == math.inf:
            self._clock.solving()
            self.deadline = min(time.perf_counter() + self._seconds_left_at_pause, self._clock.deadline)
        return max(self.deadline - time.perf_counter(), MIN_SOLVER_SECONDS)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Runs the clock during the block. If the clock was paused before the block, it is paused again after it."""
        was_paused = self.deadline == math.inf
        self.start()
        try:
            yield
        finally:
            if was_paused:
                self._seconds_left_at_pause = self.deadline - time.perf_counter()
                self.deadline = math.inf
                self._clock.loading()

    @contextmanager
    def repairing(self) -> Iterator[None]:
        """Adds the duration of the block to `repair_seconds`."""
        started = time.perf_counter()
        try:
            yield
        finally:
            self.repair_seconds += time.perf_counter() - started


class _Repair:
    """The repair loop for one stage of a MILP.

    `condition` first rescales the stage's rows, variables and objective by powers of two. All points and objective
    values in this class are in the rescaled units, until they are reported or returned. The class is also the
    `Progress` to which the solver reports.

    Args:
        solve_round: The adapter's function, which calls its solver once.
        applies_cutoff: As in `solve_exactly`.
        fits: As in `solve_exactly`.
        job: The job.
        stage: The MILP to solve.
        bound_outside_stage: An upper bound on the solutions that the stage leaves out, in the problem's units.
        timer: The job's timer, which all stages share.
        attempts: The solver's results in earlier stages. This stage appends its own.
    """

    def __init__(
        self,
        solve_round: SolveRound,
        applies_cutoff: bool,
        fits: Fits,
        job: Job,
        stage: Matrices,
        bound_outside_stage: float,
        timer: _Timer,
        attempts: list[Attempt],
    ) -> None:
        self._solve_round = solve_round
        self._applies_cutoff = applies_cutoff
        self._job = job
        self._bound_outside_stage = bound_outside_stage
        self._timer = timer
        self._attempts = attempts
        self._scaled = condition(stage)
        self._milp = self._scaled.milp
        self._lazy_rows = LazyRows(self._milp, fits)
        # The absolute gap that counts as closed. It is half of the judge's tolerance for objective values near zero,
        # which is ZERO times the typical profit.
        self._absolute_gap = ZERO / 2 * job.problem.instance.typical_profit / self._scaled.objective_unit
        self._best_solution: Array | None = None
        self._best_value = -math.inf
        self._cutoff = -math.inf
        self._dual_bound = math.inf
        self._least_reported_bound = math.inf
        self._leaders_of_round: dict[bytes, Array] = {}

    def incumbent(self, x: Array) -> None:
        """Reports a leader to the job. It is rounded, since a user's parameter may widen the integrality tolerance."""
        leader = np.round(x) + 0.0  # Adding 0.0 turns -0.0 into 0.0, so that equal leaders have equal bytes.
        self._leaders_of_round[leader.tobytes()] = leader
        self._job.progress.incumbent(leader)

    def bound(self, value: float) -> None:
        """Reports a round's dual bound to the job, as a bound for the whole MILP in the problem's units."""
        # A round's bound does not cover the leaders that were excluded. Each of those was solved exactly first, so none
        # is worth more than the incumbent, whose value is below the cutoff.
        stage_bound = max(value, self._cutoff)
        if -math.inf < stage_bound < self._least_reported_bound:
            self._least_reported_bound = stage_bound
            self._job.progress.bound(max(stage_bound * self._scaled.objective_unit, self._bound_outside_stage))

    def run(self) -> Outcome:
        """Runs rounds until the gap is closed, the stage is proved infeasible, or the solver or the time stops it."""
        self._complete_warm_start()
        remaining = self._first_milp()
        number = 0
        while number == 0 or time.perf_counter() < self._timer.deadline:
            round_ = self._round(remaining, number)
            attempt = self._call_solver(round_, number)
            if number == 0 and (failure := self._failure_of_first_round(round_, attempt)):
                return failure
            if outcome := self._update_dual_bound(attempt):
                return outcome
            assert attempt.values is not None
            point = rounded(self._milp, attempt.values)
            if outcome := self._update_incumbent(point, attempt.status):
                return outcome
            remaining = _without_leader(remaining, point)
            number += 1
            with self._timer.repairing(), suppress(TimeoutError):
                if self._lazy_rows.were_omitted:
                    remaining = self._without_earlier_leaders(remaining, point)
                remaining = with_cuts(remaining, self._milp.without_lazy_rows(), point, self._timer.deadline)
                self._lazy_rows.add_needed(point, number, self._timer.deadline)
        return self._outcome(Status.TIME_LIMIT)

    def _complete_warm_start(self) -> None:
        """If the warm start gives all of x, finds the best exact solution with that leader, as the first incumbent.

        Every solver so begins with the same incumbent, however well it would complete a start by itself.
        """
        start = np.full(len(self._milp.objective), np.nan)
        start[list(self._milp.start)] = list(self._milp.start.values())
        leader = start[self._milp.x]
        if not np.isin(leader, (0, 1)).all():
            return
        with self._timer.running(), suppress(MissingBoundError, TimeoutError):
            self._keep_if_better(self._best_with_leader_of(start))
            if self._best_solution is not None:
                self.incumbent(leader)

    def _first_milp(self) -> Matrices:
        """Returns the MILP for the first round, which makes use of the completed warm start if there is one."""
        if self._best_solution is None:
            return self._milp
        if self._applies_cutoff:
            return _without_leader(self._milp, self._best_solution)
        return replace(self._milp, start=dict(enumerate(self._best_solution.tolist())))

    def _round(self, remaining: Matrices, number: int) -> Round:
        """Returns the solver's input for a round.

        Args:
            remaining: The MILP with the exclusions and cuts of all earlier rounds.
            number: The number of earlier rounds in this stage.
        """
        milp = remaining
        # `with_floor` adds the row `objective >= cutoff`, which only saves time. It is left out if the objective may be
        # quadratic, as CPLEX takes no such row.
        may_add_cutoff_row = number > 0 and not self._applies_cutoff and len(milp.products) == 0
        if may_add_cutoff_row and self._best_solution is not None:
            milp = milp.with_floor(self._cutoff)
        return Round(
            milp=self._lazy_rows.relaxation(milp),
            settings=self._job.settings,
            progress=self,
            repair_number=0 if number == 0 else max(number - self._lazy_rows.rounds_lacking_rows, 1),
            cutoff=self._cutoff,
            dual_bound=self._dual_bound,
            objective_unit=self._scaled.objective_unit,
            start_clock=self._timer.start,
        )

    def _call_solver(self, round_: Round, number: int) -> Attempt:
        """Calls the solver and records its result. Every call but the first counts as time for repair."""
        if round_.settings.log:
            heading = f"repair round {number}" if number else "the solver's own log follows"
            unit = round_.objective_unit
            print(f"bilevel-bench: {heading}; multiply its objective values by {unit:.10g}", flush=True)
        self._leaders_of_round.clear()
        with self._timer.repairing() if number > 0 else nullcontext():
            attempt = self._solve_round(round_)
        self._attempts.append(attempt)
        return attempt

    def _failure_of_first_round(self, round_: Round, attempt: Attempt) -> Outcome | None:
        """Returns the final outcome if the first round shows a fault of the solver or the formulation, else None."""
        if not self._applies_cutoff and self._contradicts_warm_start(attempt):
            return replace(self._outcome(Status.WRONG), message="it claims that its warm start cannot be reached")
        if attempt.status == Status.INFEASIBLE and self._is_unbounded(round_):
            return Outcome(Status.ERROR, message="the MILP is unbounded, so the formulation is at fault")
        return None

    def _contradicts_warm_start(self, attempt: Attempt) -> bool:
        """Returns whether the solver's bound, or its "infeasible", denies the value of the completed warm start.

        Without such a start, the best value is -inf, and the result is False.
        """
        bound = -math.inf if attempt.status == Status.INFEASIBLE else attempt.bound
        tolerance = max(OPTIMALITY * abs(self._best_value), 2 * self._absolute_gap)
        return bound is not None and bound < self._best_value - tolerance

    def _is_unbounded(self, first_round: Round) -> bool:
        """Returns whether a MILP that the solver has called infeasible is in fact unbounded.

        A solver's presolve may only say "infeasible or unbounded". A solve with a zero objective tells the two apart.
        """
        if self._milp.has_bounded_objective:
            return False
        feasibility_milp = replace(self._milp, objective=np.zeros_like(self._milp.objective))
        attempt = self._solve_round(replace(first_round, milp=feasibility_milp, progress=IgnoredProgress()))
        return attempt.values is not None

    def _update_dual_bound(self, attempt: Attempt) -> Outcome | None:
        """Updates the dual bound. Returns the final outcome, or None if a gap remains and the attempt has a point."""
        if attempt.status == Status.INFEASIBLE:
            self._dual_bound = min(self._dual_bound, self._cutoff)
            return self._outcome(Status.INFEASIBLE if self._best_solution is None else Status.OPTIMAL)
        if attempt.bound is not None:
            self._dual_bound = min(self._dual_bound, max(attempt.bound, self._cutoff))
            self.bound(attempt.bound)
        if self._closes_gap(self._best_value):
            return self._outcome(Status.OPTIMAL)
        if attempt.values is not None:
            return None
        if attempt.status == Status.OPTIMAL:
            return replace(self._outcome(Status.ERROR), message="the solver ended without giving its optimum")
        return self._outcome(attempt.status)

    def _update_incumbent(self, point: Array, solver_status: Status) -> Outcome | None:
        """Updates the incumbent from the solver's point. Returns the final outcome, or None if another round is due."""
        # The leader is reported first, because making the point exact may end after the time limit.
        self.incumbent(point[self._milp.x])
        try:
            with self._timer.repairing():
                self._make_exact(point, solver_has_finished=solver_status == Status.OPTIMAL)
        except TimeoutError:
            return self._outcome(Status.TIME_LIMIT)
        if self._closes_gap(self._best_value):
            return self._outcome(Status.OPTIMAL)
        if solver_status != Status.OPTIMAL:
            return self._outcome(solver_status)
        return None

    def _make_exact(self, point: Array, solver_has_finished: bool) -> None:
        """Looks for an exact solution with the point's leader, and keeps it if it improves on the incumbent.

        The cheap way, `refine`, keeps all of the point's integer values. It is tried if the point's own objective value
        would close the gap. The thorough way, `recover`, keeps only x. It runs if a gap remains after that.
        """
        # `settled` leaves only linear rows. It keeps the indicator rows that are active at the point, fixes all but the
        # largest member of each SOS1 set at 0, and gives each product of binaries its value.
        linear_milp, point = settled(self._milp, point)
        if self._closes_gap(linear_milp.value(point)):
            self._keep_if_better(refine(linear_milp, point, self._recovery_deadline()))
        if self._closes_gap(self._best_value):
            return
        try:
            self._keep_if_better(self._best_with_leader_of(point))
        except MissingBoundError as error:
            # The next round would exclude this leader, which is valid only once its best value is known.
            if solver_has_finished:
                raise ValueError(f"the solver's point needs repair, but {error}") from None
            self._keep_if_better(refine(linear_milp, point, self._recovery_deadline()))

    def _without_earlier_leaders(self, remaining: Matrices, point: Array) -> Matrices:
        """Evaluates the leaders that the solver reported before it reached `point`, and returns the MILP without them.

        Without its lazy rows the MILP may overestimate several of them, and each would otherwise cost a round.
        """
        final_leader = point[self._milp.x]
        earlier_leaders = [x for x in self._leaders_of_round.values() if (x != final_leader).any()]
        for leader in earlier_leaders[-_MAX_EARLIER_LEADERS:]:
            with_leader = point.copy()
            with_leader[self._milp.x] = leader
            # A leader may be excluded only once its best value is known.
            with suppress(MissingBoundError):
                self._keep_if_better(self._best_with_leader_of(with_leader))
                remaining = _without_leader(remaining, with_leader)
        return remaining

    @cached_property
    def _rewritten_milp(self) -> Matrices:
        """The MILP with only binaries, continuous variables and linear rows. Any new columns come last.

        A rewrite that needs a bound on an unbounded variable, as for a big-M, raises `MissingBoundError`.
        """
        return rewritten(self._milp)

    def _best_with_leader_of(self, point: Array) -> Array | None:
        """Returns the best exact solution that has the point's x, or None if there is none."""
        # The rewritten MILP may have more columns. Their values do not matter, because `recover` reads only x.
        padded_point = np.resize(point, len(self._rewritten_milp.objective))
        solution = recover(self._rewritten_milp, padded_point, self._recovery_deadline())
        return None if solution is None else solution[: len(point)]

    def _recovery_deadline(self) -> float:
        return max(self._timer.deadline, time.perf_counter() + _MIN_RECOVERY_SECONDS)

    def _closes_gap(self, value: float) -> bool:
        """Returns whether a solution with this objective value would be proved optimal by the dual bound."""
        return math.isfinite(value) and self._dual_bound - value <= max(_CLOSED_GAP * abs(value), self._absolute_gap)

    def _keep_if_better(self, exact_solution: Array | None) -> None:
        """Makes the solution the incumbent, and raises the cutoff, if the solution is the best so far."""
        if exact_solution is None:
            return
        value = self._milp.value(exact_solution)
        if value > self._best_value:
            self._best_solution = exact_solution
            self._best_value = value
            self._cutoff = value + max(_LEAST_IMPROVEMENT * abs(value), self._absolute_gap)

    def _outcome(self, status: Status) -> Outcome:
        """Returns the incumbent and the dual bound in the problem's units, with the effort of all rounds so far."""
        unit = self._scaled.objective_unit
        last_attempt = self._attempts[-1]
        work = [attempt.work for attempt in self._attempts if attempt.work is not None]
        nodes = [attempt.nodes for attempt in self._attempts if attempt.nodes is not None]
        bound = None
        if math.isfinite(self._dual_bound):
            bound = max(self._dual_bound * unit, self._best_value * unit, self._bound_outside_stage)
        outcome = Outcome(
            status=status,
            bound=bound,
            work=sum(work) if work else None,
            nodes=sum(nodes) if nodes else None,
            raw_status=last_attempt.raw_status,
            message=None if status == Status.OPTIMAL else last_attempt.message,
            repair_rounds=len(self._attempts) - 1,
            repair_seconds=self._timer.repair_seconds,
            scale=last_attempt.scale,
        )
        if self._best_solution is None:
            return outcome
        values = self._best_solution * self._scaled.column_units
        objective = self._best_value * unit
        return replace(outcome, x=values[self._milp.x], y=values[self._milp.y], objective=objective, values=values)


def _without_leader(milp: Matrices, point: Array) -> Matrices:
    """Returns the MILP with a row that excludes the point's x, and without its warm start, which may have that x."""
    return replace(excluding(milp, milp.x, point), start={})
