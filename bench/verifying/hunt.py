"""The search itself: draws problems until one fails, then shrinks and explains it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from bilevel_bench.instances.problem import Problem
from bilevel_bench.runner.processes.channel import Channel
from bilevel_bench.tasks.task import Solver
from bilevel_bench.verifying.drawing import draw
from bilevel_bench.verifying.explaining import Explanation, explain
from bilevel_bench.verifying.probing import perturbed_problems
from bilevel_bench.verifying.shrinking import shrink
from bilevel_bench.verifying.trial import SOLVE_SECONDS, Answer, Trial, TrialResult

# Building, four solvers that all run out of time, and the probes.
_STEP_SECONDS = 6 * SOLVE_SECONDS

Step = Problem | TrialResult | Answer | Explanation
"""The problem to be tried next, the end of a drawn one, the smallest fault so far, and at last its explanation."""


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
        trial = Trial(self.solver, self.blames_the_backend, tell)

        def solve(problem: Problem) -> Answer | None:
            return trial(problem).fault

        def examine(problem: Problem, is_drawn: bool = False) -> Answer | None:
            found = trial(problem)
            if is_drawn:
                tell(replace(found, milp=None))
            if found.fault or found.milp is None:
                return found.fault
            return next(filter(None, map(solve, perturbed_problems(problem, found.milp))), None)

        for number in range(self.instances):
            if fault := examine(draw(self.seed, number), is_drawn=True):
                tell(fault)
                fault = shrink(fault, examine, solve, tell)
                tell(explain(fault, trial(fault.problem).milp))
                return


def hunt_in_worker(channel: Channel[Step], hunt: Hunt) -> None:
    def tell(step: Step) -> None:
        channel.begin("building or solving", _STEP_SECONDS)
        channel.send(step)

    hunt.run(tell)
