"""The search of `tuned`, alone. Its work is the moves that it made."""

from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version

from bilevel_bench.backends.contract import Job, Outcome, Status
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
        problem, moves = job.problem, 0

        def on_move(found: Array | None) -> None:
            nonlocal moves
            moves += 1
            if found is not None:
                job.progress.incumbent(found)
            if not job.seconds_left:
                raise TimeoutError

        with suppress(TimeoutError):
            searched(replace(problem, instance=tightened(problem.instance, problem.model.beta)), True, on_move)
            return Outcome(Status.UNKNOWN, work=moves)
        return Outcome(Status.TIME_LIMIT, work=moves)
