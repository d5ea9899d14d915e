"""The exact optimum, by enumeration where that is quick and else by branch and bound."""

import math
import time
from dataclasses import replace

from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.enumeration import enumerate_leaders
from bilevel_bench.instances.truth.search_interface import Request, SearchResult

_MOST_ENUMERABLE_N1 = 32
_SECONDS_A_LEADER_AND_ROW = 7e-10
# With so many scenarios to give up, hardly a row holds until deep in the tree.
_MANY_VIOLATED = 10


def _only_enumerates(data: Instance) -> bool:
    """Where that is done before compiled code would have loaded. A large follower costs an LP at most leaders."""
    return data.n1 <= (22 if data.n2 < 20 else 16)


def prepare(problem: Problem) -> None:
    """Compiles or loads what `search` will need. Call it before starting a clock."""
    if not _only_enumerates(problem.instance):
        from bilevel_bench.instances.truth.search.branch_and_bound import compile_search

        compile_search()


def search(problem: Problem, request: Request) -> SearchResult:
    data = problem.instance
    if _only_enumerates(data):
        return enumerate_leaders(problem, request)
    from bilevel_bench.instances.truth.search.branch_and_bound import branch_and_bound

    if data.n1 > _MOST_ENUMERABLE_N1:
        return branch_and_bound(problem, request)
    # Where bounds prune next to nothing, enumeration is quicker, unless it has to solve the follower at most leaders.
    # So the two take turns of growing length, the first about as long as enumeration should need.
    deadline = time.perf_counter() + request.time_limit
    turn = 2**data.n1 * max(data.K + data.m2, 15) * _SECONDS_A_LEADER_AND_ROW
    share, work, best, bound = 0.1 if data.alpha * data.K > _MANY_VIOLATED else 1, 0, request.start, math.inf
    while True:
        is_last = 2 * share * turn > deadline - time.perf_counter()
        for method, seconds in (
            (branch_and_bound, math.inf if is_last else share * turn),
            (enumerate_leaders, 2 * turn),
        ):
            left = deadline - time.perf_counter()
            found = method(problem, replace(request, time_limit=min(seconds, left), start=best))
            work += found.work
            if found.complete:
                return replace(found, work=work)
            best = max(filter(None, (best, found.best)), key=lambda leader: leader.objective, default=None)
            bound = min(bound, math.inf if found.bound is None else found.bound)
            if seconds >= left:
                return SearchResult(best, False, work, bound)
        turn *= 4
