"""The search itself: draws problems until one fails, then shrinks and explains it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.problem import Problem
from bilevel_bench.runner.processes.channel import Channel
from bilevel_bench.verifying.drawing import draw
from bilevel_bench.verifying.explaining import explain
from bilevel_bench.verifying.probing import bent_problems
from bilevel_bench.verifying.shrinking import shrink
from bilevel_bench.verifying.trial import SOLVE_SECONDS, Answer, Trial

# Building, four solvers that all run out of time, and the probes.
_STEP_SECONDS = 6 * SOLVE_SECONDS


@dataclass(frozen=True)
class Hunt:
    formulation: Formulation
    backend: str
    big_m: float | None
    seed: int
    instances: int

    def run(self, tell: Callable[[str, Any], None]) -> None:
        """Tells each step before it is taken, so that a crash or a hang can be put down to its problem."""
        trial = Trial(self.formulation, self.backend, self.big_m, lambda problem: tell("trying", problem))

        def solve(problem: Problem) -> Answer | None:
            return trial(problem).fault

        def examine(problem: Problem, is_drawn: bool = False) -> Answer | None:
            found = trial(problem)
            if is_drawn:
                tell("examined", replace(found, milp=None))
            if found.fault or found.milp is None:
                return found.fault
            return next(filter(None, map(solve, bent_problems(problem, found.milp))), None)

        for number in range(self.instances):
            if fault := examine(draw(self.seed, number), is_drawn=True):
                tell("fault", fault)
                fault = shrink(fault, examine, solve, lambda smaller: tell("fault", smaller))
                tell("explanation", explain(fault, trial(fault.problem).milp))
                return


def hunt_in_worker(channel: Channel, hunt: Hunt) -> None:
    def tell(kind: str, value: Any) -> None:
        channel.begin("building or solving", _STEP_SECONDS)
        channel.send(kind, value)

    hunt.run(tell)
