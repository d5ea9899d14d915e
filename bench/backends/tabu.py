"""The backend `tabu`: the tabu search that gives the formulation `tuned` its warm start, continued with restarts.

It needs no MILP, and is the baseline for users' heuristics. Its measure of work is the number of moves.
"""

from importlib.metadata import version

from bilevel_bench.backends.interface import Job, Outcome, Status
from bilevel_bench.formulations.heuristics.restarts import search_with_restarts
from bilevel_bench.formulations.modelling.search_clock import SearchClock
from bilevel_bench.formulations.parts.tightening import tightened
from bilevel_bench.formulations.tuned import searched
from bilevel_bench.instances.arrays import Array


class Tabu:
    """The tabu search as a `Backend`."""

    needs_formulation = False
    sequential = True  # it uses one thread

    def version(self) -> str:
        return version("bilevel-bench")

    def solve(self, job: Job) -> Outcome:
        """Runs the search, and reports its leaders to `job.progress`.

        The outcome has no solution, because the search tests feasibility only approximately. The judge takes the best
        reported leader that passes the checker, and then changes the status `unknown` to `feasible`.
        """
        moves = 0
        leaders: list[Array] = []

        def on_move(leader: Array | None) -> None:
            """Counts a move, and reports the leader that it found, if there is one that seems feasible."""
            nonlocal moves
            moves += 1
            if leader is not None:
                leaders.append(leader)
                job.progress.incumbent(leader)

        # As in `tuned`, `tightened` first reduces huge coefficients. That changes no leader's value or feasibility.
        problem = tightened(job.problem)
        clock = SearchClock(job.seconds_left)
        # The search looks up the activated clock, and stops when that clock's time is used up. The clock counts
        # time only inside `running`.
        with clock.activated(), clock.running():
            # `searched` runs the presolve and the tabu search of `tuned`. Unless forced, it skips small problems.
            searched(problem, is_forced=True, on_move=on_move)
            if clock.seconds_left:
                search_with_restarts(problem, tuple(leaders), job.settings.seed, on_move)
        return Outcome(Status.TIME_LIMIT if clock.was_stopped else Status.UNKNOWN, work=moves)
