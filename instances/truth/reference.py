"""The exact optimum, by enumeration where that is quick and else by branch and bound."""

import time
from dataclasses import replace

from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.enumeration import enumerate_leaders
from bilevel_bench.instances.truth.findings import Findings, Request

# Up to here, enumeration is done before compiled code would have loaded.
ENUMERATED_N1 = 22
_MOST_ENUMERABLE_N1 = 32
_SECONDS_A_LEADER_AND_ROW = 7e-10
# With so many scenarios to give up, hardly a row holds until deep in the tree.
_MANY_LOST = 10


def prepare(problem: Problem) -> None:
    """Compiles or loads what `search` will need. Call it before starting a clock."""
    if problem.instance.n1 > ENUMERATED_N1:
        from bilevel_bench.instances.truth.search.branch_and_bound import compile_search

        compile_search()


def search(problem: Problem, request: Request) -> Findings:
    data = problem.instance
    if data.n1 <= ENUMERATED_N1:
        return enumerate_leaders(problem, request)
    from bilevel_bench.instances.truth.search.branch_and_bound import branch_and_bound

    if data.n1 > _MOST_ENUMERABLE_N1:
        return branch_and_bound(problem, request)
    # Where bounds prune next to nothing, enumeration is quicker. It takes over once it would have been done.
    started, patience = time.perf_counter(), 2**data.n1 * max(data.K + data.m2, 15) * _SECONDS_A_LEADER_AND_ROW
    if data.alpha * data.K > _MANY_LOST:
        patience /= 10
    if 2 * patience > request.time_limit:
        return branch_and_bound(problem, request)
    if (first := branch_and_bound(problem, replace(request, time_limit=patience))).complete:
        return first
    second = enumerate_leaders(
        problem, replace(request, time_limit=request.time_limit - (time.perf_counter() - started))
    )
    if second.complete:
        return replace(second, work=first.work + second.work)
    best = max((found.best for found in (first, second) if found.best), key=lambda b: b.objective, default=None)
    return replace(first, best=best, work=first.work + second.work)
