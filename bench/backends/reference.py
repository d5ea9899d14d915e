"""Exact enumeration as a backend. Its work is the number of leaders whose follower was solved."""

from importlib.metadata import version

from bilevel_bench.backends.contract import Job, Outcome, Status
from bilevel_bench.instances.truth.enumeration import MAX_N1, enumerate_leaders


class Reference:
    needs_formulation = False

    def version(self) -> str:
        return version("bilevel-bench")

    def licence(self) -> str:
        return f"none; reaches n1 = {MAX_N1}"

    def solve(self, job: Job) -> Outcome:
        if (n1 := job.problem.instance.n1) > MAX_N1:
            message = f"n1 = {n1}, but enumeration reaches n1 = {MAX_N1}; use a MILP backend such as cplex or highs"
            return Outcome(Status.TOO_LARGE, message=message)
        found = enumerate_leaders(job.problem, job.settings.time_limit, lambda best: job.progress.incumbent(best.x))
        if (best := found.best) is None:
            return Outcome(Status.INFEASIBLE if found.complete else Status.TIME_LIMIT, work=found.examined)
        status, bound = (Status.OPTIMAL, best.objective) if found.complete else (Status.TIME_LIMIT, None)
        return Outcome(status, best.x, best.y, best.objective, bound, work=found.examined)
