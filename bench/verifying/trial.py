"""Solves one problem with a formulation, and decides whether a wrong answer is its fault or the solver's."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

from bilevel_bench.backends.contract import SOLVED, Job, Outcome, Settings, Status
from bilevel_bench.backends.exact.repair import Unheard
from bilevel_bench.backends.registry import MissingBackendError, as_taken, load_backend
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.formulations.user_modules import describe_failure
from bilevel_bench.instances.problem import Problem
from bilevel_bench.judging.judge import Claims, judge
from bilevel_bench.runner.solving import plain_outcome

SOLVE_SECONDS = 10.0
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


@dataclass(frozen=True)
class TrialResult:
    milp: Matrices | None
    """None if building it failed."""
    fault: Answer | None = None
    solver_error: Answer | None = None
    is_decided: bool = True


@dataclass(frozen=True)
class Trial:
    formulation: Formulation
    backend: str
    big_m: float | None
    on_problem: Callable[[Problem], None]

    def __call__(self, problem: Problem) -> TrialResult:
        """The formulation is at fault if two solvers go wrong on the very same MILP."""
        self.on_problem(problem)
        try:
            with warnings.catch_warnings(action="ignore"):
                milp = self.formulation.build(replace(problem, backend=self.backend), self.big_m)
        except (Exception, SystemExit) as error:
            message = describe_failure(error, self.formulation.files)
            return TrialResult(None, Answer(problem, self.backend, Status.ERROR, message))
        bad: list[Answer] = []
        right = 0
        for backend in dict.fromkeys((self.backend, *_REFEREES)):
            answer = _answer(problem, milp, backend)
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


def _answer(problem: Problem, milp: Matrices, backend: str) -> Answer:
    try:
        solver = load_backend(backend)
        if hasattr(solver, "prepare"):
            solver.prepare(problem)
        job = Job(problem, as_taken(milp, solver), Settings(SOLVE_SECONDS), Unheard())
        outcome = plain_outcome(solver.solve(job), None)
        judged = judge(problem, Claims(outcome), 0.0)
    except MissingBackendError as error:
        return Answer(problem, backend, Status.TOO_LARGE, str(error))
    except Exception as error:
        return Answer(problem, backend, Status.ERROR, describe_failure(error, None))
    return Answer(problem, backend, judged.status, judged.message, outcome)
