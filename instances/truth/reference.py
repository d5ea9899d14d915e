"""The reference's entry point: finds a problem's exact optimum by enumeration, by branch and bound, or by both in turn.

The `reference` backend, the judge, `audit` and `verify` call `prepare` and then `search`. The branch and bound is
imported only where it is needed, so that small problems never load Numba. docs/reference.md describes the methods.
"""

import math
import time
from dataclasses import replace

from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.enumeration import enumerate_leaders
from bilevel_bench.instances.truth.search_interface import Request, SearchResult

# Up to this n1, enumeration finishes in less time than the compiled branch and bound takes to load.
_MAX_N1_FOR_ENUMERATION_ALONE = 22
# From this n2, enumeration must solve an LP for most of the leaders, so it runs alone only up to a smaller n1.
_LARGE_FOLLOWER_N2 = 20
_MAX_N1_FOR_ENUMERATION_ALONE_WITH_LARGE_FOLLOWER = 16
# Above this n1, enumeration takes too long to be tried at all.
_MAX_ENUMERABLE_N1 = 32

# The estimate of the enumeration's time is these seconds, times the number of leaders, times the number of rows.
# The number of rows is K + m2, or the minimum below if that is larger.
_SECONDS_PER_LEADER_AND_ROW = 7e-10
_MIN_ROWS_IN_ESTIMATE = 15
# About `alpha * K` scenarios may be violated together. If that is more than this, a node's LP has few scenario rows
# until deep in the tree, so its bound is weak. The time of each turn of the branch and bound is then multiplied by
# _TREE_SHARE_WITH_WEAK_BOUNDS.
_MANY_VIOLATED_SCENARIOS = 10
_TREE_SHARE_WITH_WEAK_BOUNDS = 0.1
# A method's turn is this many times as long as its previous turn. Each turn starts the search again, so the growth must
# be fast for the unfinished turns to cost little.
_TURN_GROWTH = 4


def prepare(problem: Problem) -> None:
    """Compiles or loads the code that `search` will need for this problem. Call it before starting a clock."""
    if not _needs_only_enumeration(problem.instance):
        from bilevel_bench.instances.truth.search.branch_and_bound import compile_search

        compile_search()


def search(problem: Problem, request: Request) -> SearchResult:
    """Returns the problem's optimum, or the best solution and an upper bound if the time limit comes first."""
    if _needs_only_enumeration(problem.instance):
        return enumerate_leaders(problem, request)
    if problem.instance.n1 <= _MAX_ENUMERABLE_N1:
        return _alternate_methods(problem, request)
    from bilevel_bench.instances.truth.search.branch_and_bound import branch_and_bound

    return branch_and_bound(problem, request)


def _needs_only_enumeration(instance: Instance) -> bool:
    if instance.n2 >= _LARGE_FOLLOWER_N2:
        return instance.n1 <= _MAX_N1_FOR_ENUMERATION_ALONE_WITH_LARGE_FOLLOWER
    return instance.n1 <= _MAX_N1_FOR_ENUMERATION_ALONE


def _alternate_methods(problem: Problem, request: Request) -> SearchResult:
    """Runs the branch and bound and the enumeration in turns of growing length, until one finishes or time is up.

    Neither is always the faster. The branch and bound is slow where its bounds are weak, and the enumeration is slow
    where it must solve the follower's LP for most of the leaders.
    """
    from bilevel_bench.instances.truth.search.branch_and_bound import branch_and_bound

    instance = problem.instance
    deadline = time.perf_counter() + request.time_limit
    # The first turn is about as long as the enumeration should need.
    turn_seconds = 2**instance.n1 * max(instance.K + instance.m2, _MIN_ROWS_IN_ESTIMATE) * _SECONDS_PER_LEADER_AND_ROW
    has_weak_bounds = instance.alpha * instance.K > _MANY_VIOLATED_SCENARIOS
    tree_share = _TREE_SHARE_WITH_WEAK_BOUNDS if has_weak_bounds else 1
    work = 0
    best = request.start
    bound = math.inf
    while True:
        tree_seconds = tree_share * turn_seconds
        if 2 * tree_seconds > deadline - time.perf_counter():
            tree_seconds = math.inf  # too little time would be left for the enumeration, so the tree gets all of it
        enumeration_seconds = 2 * turn_seconds  # twice the estimate, since an unfinished enumeration proves nothing
        for method, seconds in ((branch_and_bound, tree_seconds), (enumerate_leaders, enumeration_seconds)):
            seconds_left = deadline - time.perf_counter()
            result = method(problem, replace(request, time_limit=min(seconds, seconds_left), start=best))
            work += result.work
            if result.complete:
                return replace(result, work=work)
            if result.best is not None and (best is None or result.best.objective > best.objective):
                best = result.best
            if result.bound is not None:
                bound = min(bound, result.bound)
            if seconds >= seconds_left:
                return SearchResult(best, complete=False, work=work, bound=bound)
        turn_seconds *= _TURN_GROWTH
