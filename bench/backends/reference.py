"""The exact search as a backend."""

from importlib.metadata import version

from bilevel_bench.backends.interface import Job, Outcome, Status
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.reference import prepare, search
from bilevel_bench.instances.truth.search_interface import Request, Solution


class Reference:
    needs_formulation = False

    def version(self) -> str:
        return version("bilevel-bench")

    def prepare(self, problem: Problem) -> None:
        prepare(problem)

    def solve(self, job: Job) -> Outcome:
        settings, progress = job.settings, job.progress

        def on_incumbent(best: Solution) -> None:
            progress.incumbent(best.x)
            if settings.log:
                print(f"A solution worth {best.objective:.10g}", flush=True)

        found = search(job.problem, Request(settings.time_limit, settings.threads, None, on_incumbent, progress.bound))
        if settings.log:
            print(f"The search {'ended' if found.complete else 'was stopped'} after {found.work:,} leaders or nodes")
        if (best := found.best) is None:
            return Outcome(
                Status.INFEASIBLE if found.complete else Status.TIME_LIMIT, bound=found.bound, work=found.work
            )
        status, bound = (Status.OPTIMAL, best.objective) if found.complete else (Status.TIME_LIMIT, found.bound)
        return Outcome(status, best.x, best.y, best.objective, bound, work=found.work)
