"""The backend `reference`: our own exact search, so that a suite can time it beside the MILP solvers.

The search itself is in instances/truth/. Its measure of work is the number of leaders or nodes that it examined.
"""

from importlib.metadata import version

from bilevel_bench.backends.interface import Job, Outcome, Status
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.reference import prepare, search
from bilevel_bench.instances.truth.search_interface import Request, Solution


class Reference:
    """The exact search as a `Backend`."""

    needs_formulation = False

    def version(self) -> str:
        return version("bilevel-bench")

    def prepare(self, problem: Problem) -> None:
        """Compiles or loads the search's code, before the clock starts."""
        prepare(problem)

    def solve(self, job: Job) -> Outcome:
        """Runs the search until it is complete or the time is up."""
        settings = job.settings

        def on_incumbent(incumbent: Solution) -> None:
            job.progress.incumbent(incumbent.x)
            if settings.log:
                print(f"A solution worth {incumbent.objective:.10g}", flush=True)

        no_warm_start = None
        request = Request(settings.time_limit, settings.threads, no_warm_start, on_incumbent, job.progress.bound)
        result = search(job.problem, request)
        if settings.log:
            print(f"The search {'ended' if result.complete else 'was stopped'} after {result.work:,} leaders or nodes")
        best = result.best
        if best is None:
            status = Status.INFEASIBLE if result.complete else Status.TIME_LIMIT
            return Outcome(status, bound=result.bound, work=result.work)
        if result.complete:
            return Outcome(Status.OPTIMAL, best.x, best.y, best.objective, bound=best.objective, work=result.work)
        return Outcome(Status.TIME_LIMIT, best.x, best.y, best.objective, bound=result.bound, work=result.work)
