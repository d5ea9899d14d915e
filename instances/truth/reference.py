"""The reference's entry point: finds a problem's exact optimum by enumeration or by branch and bound.

The `reference` backend, the judge, `audit` and `verify` call `prepare` and then `search`. The branch and bound is
imported only where it is needed, so that small problems never load Numba. docs/reference.md describes the methods.
"""

from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.enumeration import enumerate_leaders
from bilevel_bench.instances.truth.search_interface import Request, SearchResult

# Up to this n1, enumeration finishes in less time than the compiled branch and bound takes to load.
_MAX_N1_FOR_ENUMERATION = 22
# From this n2, enumeration must solve an LP for most of the leaders, so it runs only up to a smaller n1.
_LARGE_FOLLOWER_N2 = 20
_MAX_N1_WITH_LARGE_FOLLOWER = 16
# The enumeration's time grows with the number of leaders times the number of scenarios. It runs up to this product.
_MAX_LEADERS_TIMES_SCENARIOS = 2**27


def prepare(problem: Problem) -> None:
    """Compiles or loads the code that `search` will need for this problem. Call it before starting a clock."""
    if not _suits_enumeration(problem.instance):
        from bilevel_bench.instances.truth.search.branch_and_bound import compile_search

        compile_search()


def search(problem: Problem, request: Request) -> SearchResult:
    """Returns the problem's optimum, or the best solution and an upper bound if the time limit comes first."""
    if _suits_enumeration(problem.instance):
        return enumerate_leaders(problem, request)
    from bilevel_bench.instances.truth.search.branch_and_bound import branch_and_bound

    return branch_and_bound(problem, request)


def _suits_enumeration(instance: Instance) -> bool:
    has_large_follower = instance.n2 >= _LARGE_FOLLOWER_N2
    max_n1 = _MAX_N1_WITH_LARGE_FOLLOWER if has_large_follower else _MAX_N1_FOR_ENUMERATION
    return instance.n1 <= max_n1 and 2**instance.n1 * instance.K <= _MAX_LEADERS_TIMES_SCENARIOS
