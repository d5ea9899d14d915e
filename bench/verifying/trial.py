"""Tries one problem, and decides whether it shows a fault in what is being verified.

`fault_search` calls it for each problem.

An algorithm is simply run, and its answer is judged. A formulation's MILP goes to a solver, and a wrong answer may be
that solver's error. So other solvers are asked too, and `confirming` checks the stated MILP itself.

Solving takes the most time, so it depends on the size (see `drawing`). A tiny problem is always solved. Any other is
first probed with a few fixed leaders (see `probing`), and is solved only if a probe suggests a wrong answer. Even then,
a large problem is solved only if it has few leaders, or if the caller asks for that. A *mismatch* is a leader on which
a probe disagrees with the checker.

The statuses in `SOLVED` are "optimal" and "infeasible", and those in `UNPROVED` are "feasible" and "unknown".
"""

import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from bilevel_bench.backend_traits import BUILT_IN_TRAITS
from bilevel_bench.backends.interface import SOLVED, UNPROVED, Job, Outcome, Settings, Status, TooLargeError
from bilevel_bench.backends.registry import MissingBackendError, as_taken
from bilevel_bench.formulations.catalogue import UncoveredSetError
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
from bilevel_bench.verifying.drawing import has_few_leaders, is_large, is_tiny
from bilevel_bench.verifying.leaders import best_known_solution, obvious_leaders
from bilevel_bench.verifying.probing import Mismatch, find_mismatches

# The time limits below keep a default search short. Their sizes were chosen by experiment.
SOLVE_SECONDS = 10.0
"""The longest that one solve may take. A MILP solver has this time on a large problem."""
_SECONDS_IF_SMALL = 2.0
# An algorithm is run on every large problem, and not only on the suspicious ones, so it gets far less time there.
_ALGORITHM_SECONDS_IF_LARGE = 0.5
# A heuristic may use all the time that it is given. So if an unsolved run on a small problem takes over half its limit,
# the next limit is halved, but not below _LEAST_ALGORITHM_SECONDS. After any other run on a small problem, the limit is
# multiplied by _ALGORITHM_TIME_GROWTH. Runs on large problems do not change it.
_LEAST_ALGORITHM_SECONDS = 0.05
_ALGORITHM_TIME_GROWTH = 1.2

_MILP_BACKENDS = [name for name, traits in BUILT_IN_TRAITS.items() if traits.solves_milps]
_FAILED = (Status.WRONG, Status.ERROR)


@dataclass(frozen=True)
class SolverAnswer:
    """One backend's answer to one problem, with the judge's status and message. A fault is such an answer."""

    problem: Problem
    backend: str
    status: Status
    message: str | None
    outcome: Outcome | None = None
    """What the backend returned. It is None if the backend failed or was not run."""
    time_limit: float = SOLVE_SECONDS
    is_informative: bool = False
    """Whether there was anything to judge: a solution, a bound or a proof, or an end before the time limit."""
    best_known: Solution | None = None
    """The solution that the judge compared the answer with."""
    faulty_milp: Matrices | None = None
    """The MILP, once it is confirmed to be the cause of a wrong answer."""
    is_suspicion: bool = False
    """Whether this is only a suspected fault: the problem is large and was not solved, but a probe suggests one."""


@dataclass(frozen=True)
class TrialResult:
    """What trying one problem has shown."""

    milp: Matrices | None
    """The formulation's MILP. It is None if building it failed, or if an algorithm is being verified."""
    fault: SolverAnswer | None = None
    """The answer that shows a fault in what is being verified."""
    solver_error: SolverAnswer | None = None
    """A wrong or failed answer for which the formulation is not to blame."""
    is_decided: bool = True
    """False if no solver said anything that could be judged, for example because all ran out of time."""
    mismatched_leaders: Sequence[Array] = ()
    """The leaders on which a probe disagreed with the checker, if the problem was not solved."""


@dataclass
class Trial:
    """Tries the problems of one search."""

    solver: Solver
    verifies_backend: bool
    """Whether the solver's backend, an algorithm, is being verified. Its formulation is then taken to be right."""
    on_problem: Callable[[Problem], None]
    """Is called with each problem before any work on it."""
    measuring: Callable[[], AbstractContextManager[None]]
    """Returns the context in which the user's code is run, to measure its coverage."""
    _algorithm_seconds: float = SOLVE_SECONDS

    def run(self, problem: Problem, solve_if_large: bool = False) -> TrialResult:
        """Returns what the problem shows. Without `solve_if_large`, a large MILP may give only a suspected fault."""
        self.on_problem(problem)
        try:
            milp = self._build(problem)
        except UncoveredSetError:
            # The user has asked for a set that the formulation is not meant for, which is no fault of the formulation.
            raise
        except (Exception, SystemExit) as error:
            message = describe_failure(error, *self.solver.users_files)
            return TrialResult(None, fault=SolverAnswer(problem, self.solver.backend, Status.ERROR, message))
        best = best_known_solution(problem, [_warm_start(milp, problem.instance.n1)] if milp else [])
        if self.verifies_backend or milp is None:
            return self._run_algorithm(problem, milp, best)
        if is_tiny(problem):
            return self._solve_milp(problem, milp, best)

        leaders = [best.x, *obvious_leaders(problem)] if best else obvious_leaders(problem)
        mismatches = find_mismatches(problem, milp, leaders)
        mismatched_leaders = [mismatch.x for mismatch in mismatches]
        if not any(_may_change_the_answer(problem, milp, mismatch, best) for mismatch in mismatches):
            return TrialResult(milp, mismatched_leaders=mismatched_leaders)
        if is_large(problem) and not (solve_if_large or has_few_leaders(problem)):
            suspicion = SolverAnswer(problem, self.solver.backend, Status.WRONG, message=None, is_suspicion=True)
            return TrialResult(milp, fault=suspicion, mismatched_leaders=mismatched_leaders)
        return self._solve_milp(problem, milp, best)

    def _build(self, problem: Problem) -> Matrices | None:
        """Returns the formulation's MILP, or None if the solver has no formulation."""
        solver = self.solver
        with warnings.catch_warnings(action="ignore"), self.measuring():
            if solver.formulation is None:
                return None
            return solver.formulation.build(replace(problem, backend=solver.backend), solver.big_m)

    def _run_algorithm(self, problem: Problem, milp: Matrices | None, best: Solution | None) -> TrialResult:
        """Runs and judges the algorithm, and adapts its time limit for the next problem."""
        started = time.perf_counter()
        seconds = min(self._algorithm_seconds, _ALGORITHM_SECONDS_IF_LARGE if is_large(problem) else _SECONDS_IF_SMALL)
        # The command `solve` seeds the generators of `random` and NumPy in the same way, so it can repeat a fault.
        seed_global_generators(Settings().seed)
        with self.measuring():
            answer = _solve_and_judge(problem, milp, self.solver, seconds, best)
        if answer.status in _FAILED:
            return TrialResult(None, fault=answer)
        if not is_large(problem):
            used_most_of_its_time = time.perf_counter() - started > seconds / 2
            if used_most_of_its_time and answer.status not in SOLVED:
                self._algorithm_seconds = max(seconds / 2, _LEAST_ALGORITHM_SECONDS)
            else:
                self._algorithm_seconds = _ALGORITHM_TIME_GROWTH * seconds
        return TrialResult(None, is_decided=answer.is_informative)

    def _solve_milp(self, problem: Problem, milp: Matrices, best: Solution | None) -> TrialResult:
        """Solves the MILP, and decides whether a wrong answer is the formulation's fault.

        It is the formulation's fault if two conditions hold. First, two solvers are wrong, or one is wrong and none has
        solved the problem. Second, `is_confirmed` finds the cause in the MILP as the formulation built it.
        """
        answers = self._ask_solvers(problem, milp, best)
        has_right_answer = any(answer.status in SOLVED for answer in answers)
        wrong = [answer for answer in answers if answer.status == Status.WRONG]
        failed = [answer for answer in answers if answer.status in _FAILED]
        if len(wrong) > 1 or not has_right_answer:
            for answer in wrong:
                if answer.outcome and is_confirmed(problem, milp, answer.outcome, best):
                    return TrialResult(milp, fault=replace(answer, faulty_milp=milp))
        is_decided = has_right_answer or bool(wrong)
        # An error may only mean that one solver cannot take this model. It is a fault if two fail and none answers.
        if len(failed) > 1 and not is_decided:
            return TrialResult(milp, fault=failed[0])
        solver_error = (wrong or failed)[0] if failed else None
        return TrialResult(milp, solver_error=solver_error, is_decided=is_decided)

    def _ask_solvers(self, problem: Problem, milp: Matrices, best: Solution | None) -> list[SolverAnswer]:
        """Returns the answer of the chosen backend, and those of other MILP solvers for as long as there is doubt."""
        others = [Solver(name, None) for name in _MILP_BACKENDS if name != self.solver.backend]
        seconds = SOLVE_SECONDS if is_large(problem) else _SECONDS_IF_SMALL
        answers = []
        for solver in (self.solver, *others):
            latest = _solve_and_judge(problem, milp, solver, seconds, best)
            answers.append(latest)
            right_count = sum(answer.status in SOLVED for answer in answers)
            wrong_count = sum(answer.status == Status.WRONG for answer in answers)
            has_enough_answers = wrong_count > 1 or right_count > 1 or (right_count == 1 and wrong_count == 0)
            another_takes_too_long = latest.status == Status.TIME_LIMIT or (
                is_large(problem) and latest.status == Status.WRONG
            )
            if has_enough_answers or another_takes_too_long:
                break
        return answers


def _warm_start(milp: Matrices, n1: int) -> Array:
    """Returns the leader in the MILP's warm start, whose first n1 variables are x. It is 0 without a warm start."""
    return np.array([milp.start.get(item, 0) > 0.5 for item in range(n1)], float)


def _may_change_the_answer(problem: Problem, milp: Matrices, mismatch: Mismatch, best: Solution | None) -> bool:
    """Returns whether the MILP cuts off the best known solution, or wrongly lets another leader compete with it."""
    if mismatch.milp_value is None:
        return best is not None and np.array_equal(mismatch.x, best.x) and cuts_off(problem, milp, best)
    return best is None or not beats(best.objective, mismatch.milp_value, problem.instance.typical_profit)


def _solve_and_judge(
    problem: Problem, milp: Matrices | None, solver: Solver, seconds: float, best: Solution | None
) -> SolverAnswer:
    """Runs the solver's backend in this process for at most `seconds`, and has the judge compare it with `best`."""
    try:
        backend = solver.loaded_backend()
        if hasattr(backend, "prepare"):
            backend.prepare(problem)
        reports = Reports()
        # `as_taken` rewrites each feature of the MILP that this backend does not take natively.
        backend_milp = as_taken(milp, backend) if milp else None
        returned = backend.solve(Job(problem, backend_milp, Settings(seconds), reports))
        # `plain_outcome` converts the outcome to standard types. It drops the values of the MILP's variables, which
        # `confirming` needs.
        outcome = replace(plain_outcome(returned), values=returned.values)
        # The judge gets `best` in place of a search of its own. It may be only a local optimum, so it is no proof.
        budget = Budget(limit=0.0, earlier_answer=Truth(best.objective if best else None, complete=False))
        judged = judge(problem, reports.claims(outcome), solve_seconds=0.0, budget=budget)
    except (MissingBackendError, TooLargeError) as error:
        return SolverAnswer(problem, solver.backend, Status.TOO_LARGE, str(error))
    except MemoryError:
        return SolverAnswer(problem, solver.backend, Status.MEMORY_LIMIT, message=None)
    except (Exception, SystemExit) as error:
        message = describe_failure(error, *solver.users_files)
        return SolverAnswer(problem, solver.backend, Status.ERROR, message, time_limit=seconds, best_known=best)
    ended_by_itself = judged.status in (*SOLVED, *UNPROVED)
    is_informative = ended_by_itself or judged.objective is not None or judged.bound is not None
    return SolverAnswer(problem, solver.backend, judged.status, judged.message, outcome, seconds, is_informative, best)
