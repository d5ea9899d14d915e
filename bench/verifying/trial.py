"""Solves one problem, and decides whether a wrong answer is the fault of what is being verified."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

from bilevel_bench.backends.contract import SOLVED, UNPROVED, Job, Outcome, Settings, Status
from bilevel_bench.backends.registry import MissingBackendError, as_taken
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.formulations.user_modules import describe_failure
from bilevel_bench.instances.problem import Problem
from bilevel_bench.judging.judge import Reports, judge
from bilevel_bench.runner.solving import plain_outcome
from bilevel_bench.tasks.task import Solver

SOLVE_SECONDS = 10.0
_ALGORITHM_SECONDS, _LEAST_SECONDS = 2.0, 0.05
_REFEREES = ("highs", "cplex", "cpsat", "scip")
_BAD = (Status.WRONG, Status.ERROR)


@dataclass(frozen=True)
class Answer:
    """What one solver made of a problem, as `solve` would report it."""

    problem: Problem
    backend: str
    status: Status
    message: str | None
    outcome: Outcome | None = None
    time_limit: float = SOLVE_SECONDS
    says_something: bool = False
    """It has a solution, a bound or a proof, or it ended by itself."""


@dataclass(frozen=True)
class TrialResult:
    milp: Matrices | None
    """None if building it failed, or if it is not in question."""
    fault: Answer | None = None
    solver_error: Answer | None = None
    is_decided: bool = True


@dataclass
class Trial:
    solver: Solver
    blames_the_backend: bool
    """It is an algorithm that is verified. Any formulation is taken to be exact."""
    on_problem: Callable[[Problem], None]
    _seconds: float = SOLVE_SECONDS

    def __call__(self, problem: Problem) -> TrialResult:
        self.on_problem(problem)
        solver, milp = self.solver, None
        try:
            with warnings.catch_warnings(action="ignore"):
                if solver.formulation:
                    milp = solver.formulation.build(replace(problem, backend=solver.backend), solver.big_m)
        except (Exception, SystemExit) as error:
            message = describe_failure(error, *solver.users_files)
            return TrialResult(None, Answer(problem, solver.backend, Status.ERROR, message))
        return self._of_algorithm(problem, milp) if self.blames_the_backend else self._of_formulation(problem, milp)

    def _of_algorithm(self, problem: Problem, milp: Matrices | None) -> TrialResult:
        """A heuristic may take all the time that it is given, and then it gets ever less."""
        started = time.perf_counter()
        answer = _answer(problem, milp, self.solver, seconds := min(self._seconds, _ALGORITHM_SECONDS))
        if answer.status in _BAD:
            return TrialResult(None, answer)
        is_greedy = answer.status not in SOLVED and time.perf_counter() - started > seconds / 2
        self._seconds = max(seconds / 2, _LEAST_SECONDS) if is_greedy else 1.2 * seconds
        return TrialResult(None, is_decided=answer.says_something)

    def _of_formulation(self, problem: Problem, milp: Matrices | None) -> TrialResult:
        """It is at fault if two solvers go wrong on the very same MILP."""
        bad: list[Answer] = []
        right = 0
        for solver in (self.solver, *(Solver(name, None) for name in _REFEREES if name != self.solver.backend)):
            answer = _answer(problem, milp, solver, SOLVE_SECONDS)
            right += answer.status in SOLVED
            bad += [answer] * (answer.status in _BAD)
            # An error may only mean that a solver cannot take this model, so it counts while none is right.
            wrong = [own for own in bad if own.status == Status.WRONG]
            if len(wrong) > 1:
                return TrialResult(milp, wrong[0])
            if right > len(wrong):
                break
        if len(bad) > 1 and not right:
            return TrialResult(milp, (wrong or bad)[0])
        return TrialResult(milp, solver_error=bad[0] if bad and right else None, is_decided=bool(right))


def _answer(problem: Problem, milp: Matrices | None, solver: Solver, seconds: float) -> Answer:
    try:
        backend, reports = solver.loaded_backend(), Reports()
        if hasattr(backend, "prepare"):
            backend.prepare(problem)
        returned = backend.solve(Job(problem, milp and as_taken(milp, backend), Settings(seconds), reports))
        outcome = plain_outcome(returned, reports.least_bound)
        judged = judge(problem, reports.claims(outcome), 0.0)
    except MissingBackendError as error:
        return Answer(problem, solver.backend, Status.TOO_LARGE, str(error))
    except (Exception, SystemExit) as error:
        return Answer(
            problem, solver.backend, Status.ERROR, describe_failure(error, *solver.users_files), None, seconds
        )
    says_something = judged.status in (*SOLVED, *UNPROVED) or (judged.objective, judged.bound) != (None, None)
    return Answer(problem, solver.backend, judged.status, judged.message, outcome, seconds, says_something)
