"""The search itself: tries problems until one fails, then shrinks and explains it."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Never

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Problem
from bilevel_bench.runner.processes.channel import Channel
from bilevel_bench.tasks.task import Solver
from bilevel_bench.verifying.problem_sequence import Corpus
from bilevel_bench.verifying.drawing import is_large
from bilevel_bench.verifying.explaining import Explanation, explain
from bilevel_bench.verifying.leaders import spread
from bilevel_bench.verifying.live import LiveFormulation
from bilevel_bench.verifying.perturbing import perturbed_problems
from bilevel_bench.verifying.probing import mistreated
from bilevel_bench.verifying.random_choices import Dice
from bilevel_bench.verifying.code_coverage import Reach, Untested
from bilevel_bench.verifying.shrinking import shrink
from bilevel_bench.verifying.trial import SOLVE_SECONDS, Answer, Trial, TrialResult

# Building, four solvers that all run out of time, the probes, and compiling the reference.
_STEP_SECONDS = 12 * SOLVE_SECONDS
_ALGORITHM_SECONDS_IF_LARGE = 30.0
_LEADERS_IF_SMALL, _LEADERS_IF_LARGE = 16, 4
_MOST_SUSPECTS = 2
# A valid cut mistreats leaders in most problems, so perturbed ones are rationed: at first, and for each drawn.
_FIRST_ALLOWANCE, _ALLOWANCE, _LARGE_COSTS = 30.0, 0.25, 8

Step = Problem | TrialResult | Answer | Explanation | Untested
"""The problem to be tried next, the end of a drawn one, the smallest fault so far, its explanation, and
the code that has not run yet."""


@dataclass(frozen=True)
class Hunt:
    solver: Solver
    blames_the_backend: bool
    seed: int
    instances: int

    @property
    def suspect(self) -> str:
        formulation = self.solver.formulation
        return formulation.name if formulation and not self.blames_the_backend else self.solver.backend

    def run(self, tell: Callable[[Step], None]) -> None:
        """Tells each step before it is taken, so that a crash or a hang can be put down to its problem."""
        live = self.solver.formulation
        reach = Reach([live.source] if isinstance(live, LiveFormulation) and live.source else self.solver.users_files)
        trial = Trial(self.solver, self.blames_the_backend, tell, reach.measuring)
        # Nothing could tell an algorithm's fault on harsh data from that of a solver which it calls.
        corpus = Corpus(self.seed, self.instances, reach, may_be_harsh=not self.blames_the_backend)

        allowance = _FIRST_ALLOWANCE

        def within_allowance(problems: Iterator[Problem]) -> Iterator[Problem]:
            nonlocal allowance
            while allowance > 0 and (problem := next(problems, None)):
                allowance -= _LARGE_COSTS if is_large(problem) else 1
                yield problem

        for number in range(self.instances):
            problem, leaders = corpus.problem(number)
            tell(replace(found := trial(problem), milp=None, fault=None))
            corpus.note(problem, found.milp)
            allowance += _ALLOWANCE * (_LARGE_COSTS if is_large(problem) else 1)
            if found.fault and found.fault.is_suspicion:
                # A valid cut may have removed one of several optima, but a perturbed problem has just one.
                fault = _first_fault(trial, _nearby(problem, found)) or trial(problem, solves_large=True).fault
            else:
                fault = found.fault or _first_fault(trial, within_allowance(_nearby(problem, found, *leaders)))
            if fault := fault and _shrunk(trial, fault, tell):
                tell(explain(fault))
                return
            tell(reach.untested())


def _shrunk(trial: Trial, fault: Answer, tell: Callable[[Step], None]) -> Answer | None:
    """Suspicions are enough to shrink by, but at the end a solver has to go wrong."""
    steps: list[Answer] = []

    def note(step: Answer) -> None:
        steps.append(step)
        if not step.is_suspicion:
            tell(step)

    def examine(problem: Problem) -> Answer | None:
        return (found := trial(problem)).fault or _first_fault(trial, _nearby(problem, found))

    note(fault)
    shrink(fault, examine, lambda problem: trial(problem).fault, note)
    for step in [steps[i] for i in sorted({0, len(steps) // 2, len(steps) - 1}, reverse=True)]:
        if proved := trial(step.problem, solves_large=True).fault if step.is_suspicion else step:
            tell(proved)
            return proved
    return None


def _first_fault(trial: Trial, problems: Iterator[Problem]) -> Answer | None:
    return next(filter(None, (trial(problem).fault for problem in problems)), None)


def _nearby(problem: Problem, found: TrialResult, *aimed_at: Array) -> Iterator[Problem]:
    """Problems in which a mistreated leader matters. Those that the MILP makes too much of come first."""
    dice, large = Dice(problem.instance.checksum), is_large(problem)
    others = spread(dice, problem.instance.n1, _LEADERS_IF_LARGE if large else _LEADERS_IF_SMALL)
    suspects = mistreated(problem, found.milp, leaders := [*found.leaders, *aimed_at, *others]) if found.milp else []
    suspects.sort(key=lambda own: (own.claimed is None, 0 if large else dice.uniform()))
    for suspect in suspects[: 1 if large else _MOST_SUSPECTS]:
        yield from sorted(perturbed_problems(problem, suspect, leaders), key=lambda _: 0 if large else dice.uniform())


def hunt_in_worker(channel: Channel[Step], hunt: Hunt) -> None:
    def tell(step: Step) -> None:
        may_never_end = hunt.blames_the_backend and isinstance(step, Problem) and is_large(step)
        channel.begin("building or solving", _ALGORITHM_SECONDS_IF_LARGE if may_never_end else _STEP_SECONDS)
        channel.send(step)

    hunt.run(tell)


def fails_in_worker(channel: Channel[Never], hunt: Hunt, fault: Answer) -> bool:
    channel.begin("building or solving", _STEP_SECONDS)
    again = Trial(hunt.solver, hunt.blames_the_backend, lambda problem: None, nullcontext)(fault.problem, True).fault
    return again is not None and again.status == fault.status
