"""Chooses the leaders with which a MILP is probed (see `probing`), and finds the best solution to judge answers by."""

import itertools

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.objective import Objective
from bilevel_bench.instances.truth.reference import search
from bilevel_bench.instances.truth.search_interface import Request, Solution
from bilevel_bench.verifying.random_choices import RandomChoices

# Up to this n1 the reference enumerates all leaders quickly. Its branch and bound would first have to be compiled.
_MOST_ENUMERATED_N1 = 14
# A follower with more variables than _MOST_N2_OF_SMALL_FOLLOWER is *large*. If it has tied responses, each leader costs
# an LP in rational arithmetic, so with a large follower the limit on n1 is lower.
_MOST_N2_OF_SMALL_FOLLOWER = 6
_MOST_ENUMERATED_N1_WITH_LARGE_FOLLOWER = 7
# For the same reason, each step of the local search tests only this many of the most profitable neighbours.
_MOST_NEIGHBOURS_TESTED = 10


def sample_leaders(rng: RandomChoices, n1: int, count: int) -> list[Array]:
    """Returns `count` random leaders whose numbers of items spread evenly from 0 to n1.

    If there are at most `count` leaders in all, it returns each of them once.
    """
    if 2**n1 <= count:
        return [np.array(bits) for bits in itertools.product([0.0, 1.0], repeat=n1)]
    item_counts = (np.arange(count) + rng.uniform(count)) * (n1 + 1) / count
    return [rng.leader(n1, int(item_count)) for item_count in item_counts]


def obvious_leaders(problem: Problem) -> list[Array]:
    """Returns two leaders that are chosen by simple rules, and need not be feasible.

    The first takes every item that, on its own, fits in all of the follower's rows. The second takes every item i
    whose profit D[k][i][i] has a positive mean under rho.

    In a problem that `perturbing` has changed to make some leader optimal, one of the two is usually that leader.
    """
    data = problem.instance
    fits = (data.h[:, None] >= data.F).all(axis=0)
    is_profitable = data.rho @ np.diagonal(data.D, axis1=1, axis2=2) > 0
    return [fits.astype(float), is_profitable.astype(float)]


def best_known_solution(problem: Problem, warm_starts: list[Array]) -> Solution | None:
    """Returns the reference's optimum if enumeration is quick, and otherwise a local optimum.

    It returns None if it finds no feasible leader. `warm_starts` are further starting leaders for the local search.
    """
    data = problem.instance
    has_small_follower = data.n2 <= _MOST_N2_OF_SMALL_FOLLOWER
    if data.n1 <= (_MOST_ENUMERATED_N1 if has_small_follower else _MOST_ENUMERATED_N1_WITH_LARGE_FOLLOWER):
        return search(problem, Request()).best
    return _local_optimum(problem, warm_starts)


def _local_optimum(problem: Problem, warm_starts: list[Array]) -> Solution | None:
    """Returns the end of a local search that adds or drops one item, and swaps two when that no longer helps."""
    n1 = problem.instance.n1
    objective = Objective(problem)
    feasibility = Feasibility(problem)

    def best_above(threshold: float, leaders: Array) -> Solution | None:
        """Returns the best feasible one of the leaders (one in each row) that is worth more than `threshold`."""
        values = objective.values(leaders)
        # For each leader, this is the capacity that it leaves in the scenarios' rows and the follower's rows.
        slack = feasibility.capacity - leaders @ feasibility.weights.T
        # `possible` is a quick test without an LP, which rejects only leaders that are surely infeasible.
        rows = np.flatnonzero((values > threshold) & feasibility.possible(slack))
        rows = rows[np.argsort(-values[rows], kind="stable")][:_MOST_NEIGHBOURS_TESTED]
        feasible = feasibility.first_feasible(leaders[rows], slack[rows]) if len(rows) else None
        if feasible is None:
            return None
        position, y = feasible
        return Solution(leaders[rows[position]], y, float(values[rows[position]]))

    # Row i of `prefixes` chooses the first i items.
    prefixes = np.tri(n1 + 1, n1, -1)
    unit_vectors = np.eye(n1)
    best = None
    candidate = best_above(-np.inf, np.array([*warm_starts, *obvious_leaders(problem), *prefixes]))
    while candidate and (best is None or candidate.objective > best.objective):
        best = candidate
        x = best.x
        flips = np.abs(x - unit_vectors)
        swaps = (x - unit_vectors[x > 0, None] + unit_vectors[x == 0]).reshape(-1, n1)
        candidate = best_above(best.objective, flips) or best_above(best.objective, np.vstack([x, swaps]))
    return best
