"""Solves one problem, and decides whether a wrong answer is the fault of what is being verified."""

import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from bilevel_bench.backends.interface import SOLVED, UNPROVED, Job, Outcome, Settings, Status, TooLargeError
from bilevel_bench.backends.registry import MissingBackendError, as_taken
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import beats
from bilevel_bench.instances.truth.search_interface import Solution
from bilevel_bench.judging.claims import Reports
from bilevel_bench.judging.judge import judge
from bilevel_bench.judging.proofs import Budget, Truth
from bilevel_bench.runner.fresh_start import seed_global_generators
from bilevel_bench.runner.outcomes import plain_outcome
from bilevel_bench.tasks.task import Solver
from bilevel_bench.user_code.user_modules import describe_failure
from bilevel_bench.verifying.confirming import cuts_off, is_confirmed
from bilevel_bench.verifying.drawing import is_large, is_tiny
from bilevel_bench.verifying.leaders import best_known, obvious
from bilevel_bench.verifying.probing import Suspect, mistreated

SOLVE_SECONDS = 10.0
_SMALL_SECONDS, _LEAST_SECONDS = 2.0, 0.05
_REFEREES = ("highs", "cplex", "cpsat", "scip")
_BAD = (Status.WRONG, Status.ERROR)


@dataclass(frozen=True)
class Answer:
    """What one solver made of a problem, as the judge sees it."""

    problem: Problem
    backend: str
    status: Status
    message: str | None
    outcome: Outcome | None = None
    time_limit: float = SOLVE_SECONDS
    says_something: bool = False
    """It has a solution, a bound or a proof, or it ended by itself."""
    best: Solution | None = None
    """What it was held against."""
    milp: Matrices | None = None
    """If that is at fault."""
    is_suspicion: bool = False
    """Of a large problem, which was not solved: only a leader that seems to decide it was mistreated."""


@dataclass(frozen=True)
class TrialResult:
    milp: Matrices | None
    """None if building it failed, or if it is not in question."""
    fault: Answer | None = None
    solver_error: Answer | None = None
    is_decided: bool = True
    leaders: Sequence[Array] = ()
    """Those that were mistreated on the way."""


@dataclass
class Trial:
    solver: Solver
    blames_the_backend: bool
    """It is an algorithm that is verified. Any formulation is taken to be exact."""
    on_problem: Callable[[Problem], None]
    measuring: Callable[[], AbstractContextManager[None]]
    _seconds: float = SOLVE_SECONDS

    def __call__(self, problem: Problem, solves_large: bool = False) -> TrialResult:
        self.on_problem(problem)
        solver, milp = self.solver, None
        try:
            with warnings.catch_warnings(action="ignore"), self.measuring():
                if solver.formulation:
                    milp = solver.formulation.build(replace(problem, backend=solver.backend), solver.big_m)
        except (Exception, SystemExit) as error:
            message = describe_failure(error, *solver.users_files)
            return TrialResult(None, Answer(problem, solver.backend, Status.ERROR, message))
        starts = [np.array([milp.start.get(i, 0) > 0.5 for i in range(problem.instance.n1)], float)] if milp else []
        best = best_known(problem, starts)
        if self.blames_the_backend or milp is None:
            return self._of_algorithm(problem, milp, best)
        if not is_tiny(problem):
            suspects = mistreated(problem, milp, [best.x, *obvious(problem)] if best else obvious(problem))
            leaders = [own.x for own in suspects]
            if not any(_changes_the_answer(problem, milp, own, best) for own in suspects):
                return TrialResult(milp, leaders=leaders)
            if is_large(problem) and not solves_large:
                suspicion = Answer(problem, solver.backend, Status.WRONG, None, is_suspicion=True)
                return TrialResult(milp, suspicion, leaders=leaders)
        return self._of_formulation(problem, milp, best)

    def _of_algorithm(self, problem: Problem, milp: Matrices | None, best: Solution | None) -> TrialResult:
        """A heuristic may take all the time that it is given, and then it gets ever less."""
        started, seconds = time.perf_counter(), min(self._seconds, _SMALL_SECONDS / (1 + 3 * is_large(problem)))
        seed_global_generators(Settings().seed)  # as `solve` does, which must be able to repeat a fault
        with self.measuring():
            answer = _answer(problem, milp, self.solver, seconds, best)
        if answer.status in _BAD:
            return TrialResult(None, answer)
        if not is_large(problem):
            is_greedy = answer.status not in SOLVED and time.perf_counter() - started > seconds / 2
            self._seconds = max(seconds / 2, _LEAST_SECONDS) if is_greedy else 1.2 * seconds
        return TrialResult(None, is_decided=answer.says_something)

    def _of_formulation(self, problem: Problem, milp: Matrices, best: Solution | None) -> TrialResult:
        """It is at fault if two solvers go wrong, and the stated MILP bears one of them out."""
        bad: list[Answer] = []
        right = 0
        for solver in (self.solver, *(Solver(name, None) for name in _REFEREES if name != self.solver.backend)):
            answer = _answer(problem, milp, solver, SOLVE_SECONDS if is_large(problem) else _SMALL_SECONDS, best)
            right += answer.status in SOLVED
            bad += [answer] * (answer.status in _BAD)
            wrong = [own for own in bad if own.status == Status.WRONG]
            if len(wrong) > 1 or (right and not wrong) or right > 1:
                break
            if answer.status == Status.TIME_LIMIT or (is_large(problem) and answer.status == Status.WRONG):
                break  # a second opinion would take too long
        for answer in wrong if len(wrong) > 1 or not right else ():
            if answer.outcome and is_confirmed(problem, milp, answer.outcome, best):
                return TrialResult(milp, replace(answer, milp=milp))
        # An error may only mean that a solver cannot take this model, so it counts while none has an answer.
        if len(bad) > 1 and not (right or wrong):
            return TrialResult(milp, bad[0])
        return TrialResult(milp, solver_error=(wrong or bad)[0] if bad else None, is_decided=bool(right or wrong))


def _changes_the_answer(problem: Problem, milp: Matrices, suspect: Suspect, best: Solution | None) -> bool:
    if suspect.claimed is None:
        return best is not None and np.array_equal(suspect.x, best.x) and cuts_off(problem, milp, best)
    return best is None or not beats(best.objective, suspect.claimed, problem.instance.typical_profit)


def _answer(problem: Problem, milp: Matrices | None, solver: Solver, seconds: float, best: Solution | None) -> Answer:
    try:
        backend, reports = solver.loaded_backend(), Reports()
        if hasattr(backend, "prepare"):
            backend.prepare(problem)
        returned = backend.solve(Job(problem, milp and as_taken(milp, backend), Settings(seconds), reports))
        outcome = replace(plain_outcome(returned), values=returned.values)
        truth = Truth(best.objective if best else None, complete=False)
        judged = judge(problem, reports.claims(outcome), 0.0, Budget(limit=0.0, known=truth))
    except (MissingBackendError, TooLargeError) as error:
        return Answer(problem, solver.backend, Status.TOO_LARGE, str(error))
    except MemoryError:
        return Answer(problem, solver.backend, Status.MEMORY_LIMIT, None)
    except (Exception, SystemExit) as error:
        message = describe_failure(error, *solver.users_files)
        return Answer(problem, solver.backend, Status.ERROR, message, None, seconds, best=best)
    says_something = judged.status in (*SOLVED, *UNPROVED) or (judged.objective, judged.bound) != (None, None)
    return Answer(problem, solver.backend, judged.status, judged.message, outcome, seconds, says_something, best)
