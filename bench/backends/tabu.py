"""The search of `tuned`, alone. Its work is the moves that it made."""

from dataclasses import replace
from importlib.metadata import version

from bilevel_bench.backends.interface import Job, Outcome, Status
from bilevel_bench.formulations.modelling.search_clock import SearchClock
from bilevel_bench.formulations.parts.tightening import tightened
from bilevel_bench.formulations.tuned import searched
from bilevel_bench.instances.arrays import Array


class Tabu:
    needs_formulation = False
    sequential = True

    def version(self) -> str:
        return version("bilevel-bench")

    def solve(self, job: Job) -> Outcome:
        """It only reports its leaders, so that the checker picks the best that is exactly feasible."""
        problem = job.problem
        moves = 0

        def on_move(found: Array | None) -> None:
            nonlocal moves
            moves += 1
            if found is not None:
                job.progress.incumbent(found)

        problem = replace(problem, instance=tightened(problem.instance, problem.model.beta))
        clock = SearchClock(job.seconds_left)
        with clock.activated(), clock.running():
            searched(problem, is_forced=True, on_move=on_move)
        return Outcome(Status.TIME_LIMIT if clock.was_stopped else Status.UNKNOWN, work=moves)
