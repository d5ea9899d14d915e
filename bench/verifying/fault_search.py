"""The main loop of `verify`: it tries problems until one shows a fault, and then shrinks and explains that fault.

`verification` runs the loop, usually in a worker. The loop returns nothing, and reports each step as it goes. So if the
user's code crashes or hangs the worker, `verification` knows the problem on which it did.

These terms are used below:

- A *drawn* problem comes from `problem_sequence`. It is *small* or *large* by the sizes in `drawing`.
- A *mismatch* is a leader on which a probe of the MILP disagrees with the checker (see `probing`).
- A *perturbed* problem was changed so that a mismatch should give a wrong answer to the whole problem (`perturbing`).
- A *suspicion* is a fault that a probe suggests on a large problem, which no solver has been given yet.
- To *shrink* a fault is to make its problem smaller and its numbers rounder, for as long as it still fails.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Never

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Problem
from bilevel_bench.runner.processes.channel import Channel
from bilevel_bench.tasks.task import Solver
from bilevel_bench.verifying.code_coverage import CodeCoverage, Untested
from bilevel_bench.verifying.drawing import is_large
from bilevel_bench.verifying.explaining import Explanation, explain
from bilevel_bench.verifying.function_formulation import FunctionFormulation
from bilevel_bench.verifying.leaders import sample_leaders
from bilevel_bench.verifying.perturbing import perturbed_problems
from bilevel_bench.verifying.probing import find_mismatches
from bilevel_bench.verifying.problem_sequence import ProblemSequence
from bilevel_bench.verifying.random_choices import RandomChoices
from bilevel_bench.verifying.shrinking import shrink
from bilevel_bench.verifying.trial import SOLVE_SECONDS, SolverAnswer, Trial, TrialResult

# A step that takes longer counts as a hang. It covers the build, the probes, compiling the reference, and four solvers
# that all run out of time.
_STEP_SECONDS = 12 * SOLVE_SECONDS
# An algorithm that ignores its time limit, such as plain enumeration, may never finish a large problem.
_ALGORITHM_STEP_SECONDS_IF_LARGE = 30.0

# The numbers below divide a search's time among its steps. They were chosen by experiment.
# How many random leaders each MILP is probed with.
_PROBED_LEADERS_IF_SMALL = 16
_PROBED_LEADERS_IF_LARGE = 4
# Perturbed problems are made for this many mismatches of a small problem, and for one mismatch of a large problem.
_MISMATCHES_FOLLOWED_IF_SMALL = 2
# The *allowance* is how many perturbed problems may still be tried. It starts at _FIRST_ALLOWANCE, and each drawn
# problem adds _ALLOWANCE_PER_PROBLEM to it.
_FIRST_ALLOWANCE = 30.0
_ALLOWANCE_PER_PROBLEM = 0.25
# A large problem counts as this many small ones, both when it adds to the allowance and when it uses some up.
_WEIGHT_OF_LARGE_PROBLEM = 8

Step = Problem | TrialResult | SolverAnswer | Explanation | Untested
"""What the loop reports.

- `Problem`: the problem that it is about to try.
- `TrialResult`: the result of a drawn problem, without its MILP and its fault.
- `SolverAnswer`: the simplest fault so far.
- `Explanation`: the explanation of the final fault.
- `Untested`: the user's code that has not run yet.
"""


@dataclass(frozen=True)
class FaultSearch:
    """One search for a fault."""

    solver: Solver
    verifies_backend: bool
    """Whether the solver's backend, an algorithm, is being verified, and not its formulation."""
    seed: int
    instances: int
    """How many problems are drawn."""
    ambiguity: str
    """The name of the ambiguity set that every robust problem has."""

    @property
    def verified_name(self) -> str:
        """The name of the formulation or the backend that is being verified."""
        formulation = self.solver.formulation
        return formulation.name if formulation and not self.verifies_backend else self.solver.backend

    def run(self, report: Callable[[Step], None]) -> None:
        """Searches until it has explained a fault or has tried all problems, and passes each step to `report`."""
        coverage = self._coverage()
        trial = Trial(self.solver, self.verifies_backend, report, coverage.measuring)
        # An algorithm gets no badly scaled data, where its own fault could not be told from that of a solver it calls.
        may_be_harsh = not self.verifies_backend
        problems = ProblemSequence(self.seed, self.instances, self.ambiguity, coverage, may_be_harsh)
        allowance = _PerturbationAllowance()
        for candidate in problems:
            problem = candidate.problem
            targets = [] if candidate.target is None else [candidate.target]
            result = trial.run(problem)
            report(replace(result, milp=None, fault=None))
            problems.record(candidate, result.milp)

            fault = result.fault
            # In a constructed problem the target already decides the answer, so no other leader needs a probe.
            if fault is None and not candidate.kind.is_constructed:
                allowance.add_for(problem)
                fault = _first_fault(trial, allowance.limited(_perturbations(problem, result, targets)))
            elif fault and fault.is_suspicion:
                # A valid cut may have removed one of several optima, which is no fault. Perturbed problems are made to
                # have a single optimum, so they are tried before this problem is solved.
                fault = _first_fault(trial, _perturbations(problem, result))
                fault = fault or trial.run(problem, solve_if_large=True).fault
            if fault:
                # Shrinking needs no coverage, and is faster without measuring it.
                fault = _shrink_and_confirm(replace(trial, measuring=nullcontext), fault, report)
            if fault:
                report(explain(fault))
                return
            report(coverage.untested())

    def _coverage(self) -> CodeCoverage:
        formulation = self.solver.formulation
        if isinstance(formulation, FunctionFormulation) and formulation.source:
            return CodeCoverage([formulation.source])
        return CodeCoverage(self.solver.users_files)


class _PerturbationAllowance:
    """Limits the number of perturbed problems that a search tries.

    A valid cut removes feasible leaders from most problems. Each looks like a mismatch, so without a limit a right
    formulation with such a cut would take many times as long to verify.
    """

    def __init__(self) -> None:
        self._left = _FIRST_ALLOWANCE

    def add_for(self, drawn: Problem) -> None:
        """Raises the allowance for one more drawn problem."""
        self._left += _ALLOWANCE_PER_PROBLEM * self._weight(drawn)

    def limited(self, problems: Iterator[Problem]) -> Iterator[Problem]:
        """Yields the problems while some allowance is left. With none left, it does not even ask for the next."""
        while self._left > 0:
            problem = next(problems, None)
            if problem is None:
                return
            self._left -= self._weight(problem)
            yield problem

    @staticmethod
    def _weight(problem: Problem) -> int:
        return _WEIGHT_OF_LARGE_PROBLEM if is_large(problem) else 1


def _shrink_and_confirm(trial: Trial, fault: SolverAnswer, report: Callable[[Step], None]) -> SolverAnswer | None:
    """Returns the shrunk fault, or None if it was only suspected and no solver gives a wrong answer.

    A suspicion is enough to guide the shrinking, but at the end a solver has to go wrong. The shrinking gives a
    sequence of ever simpler problems. Its last problem is tried first, then its middle one, and then its first one.
    The first of these three on which a solver goes wrong is returned.
    """
    history: list[SolverAnswer] = []

    def record(simpler: SolverAnswer) -> None:
        history.append(simpler)
        if not simpler.is_suspicion:
            report(simpler)

    def test(problem: Problem) -> SolverAnswer | None:
        return trial.run(problem).fault

    def test_with_perturbing(problem: Problem) -> SolverAnswer | None:
        result = trial.run(problem)
        return result.fault or _first_fault(trial, _perturbations(problem, result))

    record(fault)
    shrink(fault, test_with_perturbing, test, record)
    for position in sorted({len(history) - 1, len(history) // 2, 0}, reverse=True):
        candidate = history[position]
        confirmed = trial.run(candidate.problem, solve_if_large=True).fault if candidate.is_suspicion else candidate
        if confirmed:
            report(confirmed)
            return confirmed
    return None


def _first_fault(trial: Trial, problems: Iterator[Problem]) -> SolverAnswer | None:
    for problem in problems:
        if fault := trial.run(problem).fault:
            return fault
    return None


def _perturbations(problem: Problem, result: TrialResult, targets: Sequence[Array] = ()) -> Iterator[Problem]:
    """Probes the problem's MILP with more leaders, and yields problems in which a mismatch should decide the answer.

    `targets` are leaders that just meet or just break the problem's limits c, h and alpha (see `tightening_limits`).
    They are probed too. Mismatches in which the MILP overvalues a leader or allows an infeasible solution come first,
    since no valid cut explains them.
    """
    if result.milp is None:
        return
    rng = RandomChoices(problem.instance.checksum)
    large = is_large(problem)
    sample = sample_leaders(rng, problem.instance.n1, _PROBED_LEADERS_IF_LARGE if large else _PROBED_LEADERS_IF_SMALL)
    leaders = [*result.mismatched_leaders, *targets, *sample]
    mismatches = find_mismatches(problem, result.milp, leaders)
    if not large:
        mismatches = rng.shuffled(mismatches)
    mismatches.sort(key=lambda mismatch: mismatch.milp_value is None)
    followed_count = 1 if large else _MISMATCHES_FOLLOWED_IF_SMALL
    for mismatch in mismatches[:followed_count]:
        perturbed = list(perturbed_problems(problem, mismatch, leaders))
        yield from perturbed if large else rng.shuffled(perturbed)


def search_in_worker(channel: Channel[Step], search: FaultSearch) -> None:
    """Runs the search in a worker. Each step goes to the supervisor, and starts a new time limit."""

    def report(step: Step) -> None:
        may_never_end = search.verifies_backend and isinstance(step, Problem) and is_large(step)
        channel.begin("building or solving", _ALGORITHM_STEP_SECONDS_IF_LARGE if may_never_end else _STEP_SECONDS)
        channel.send(step)

    search.run(report)


def fails_in_worker(channel: Channel[Never], search: FaultSearch, fault: SolverAnswer) -> bool:
    """Returns whether the fault's problem fails in the same way again. It is meant to run in a fresh worker."""
    channel.begin("building or solving", _STEP_SECONDS)
    trial = Trial(search.solver, search.verifies_backend, on_problem=lambda problem: None, measuring=nullcontext)
    repeated = trial.run(fault.problem, solve_if_large=True).fault
    return repeated is not None and repeated.status == fault.status
