"""Guesses the optimal leader and the worst-case distribution for `tuned`, from several walks of the tabu search.

A *walk* is one run of the tabu search from one starting leader, and a *move* adds, drops or swaps an item. The search
has two phases. The first is optional, and makes short walks that start in the follower's regions. The second, the *main
search*, makes a few longer walks, each of which continues where the last one ended.

A region *admits* a number of items if its upper bound on sum x, which comes from an LP, is at least that number.

Effort is counted in moves and nothing is random, so the guess is the same in every run unless the time limit stops it.
"""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bilevel_bench.formulations.ambiguity import profit_set
from bilevel_bench.formulations.ambiguity.base import AmbiguitySet
from bilevel_bench.formulations.heuristics.tabu_search import OnMove, TabuSearch
from bilevel_bench.formulations.modelling.search_clock import active_clock
from bilevel_bench.formulations.presolve.item_counts import ItemCounts
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Problem

# The constants from here to the next blank line were chosen by experiment.
# The main search is split into this many walks. The distribution is estimated again after each.
_MAIN_WALKS = 3
# Before the main search, short walks start from the follower's regions. These are their length and their number.
_MOVES_PER_REGION_WALK = 12
_MAX_REGION_WALKS = 30
# Once no region admits more items than a known leader has, at most this many walks start with that number of items.
_MAX_WALKS_AT_LARGEST_COUNT = 8
# Each entry of an LP's fractional x is perturbed by up to this much before rounding, so that the walks' starts differ.
_ROUNDING_NOISE = 0.3
# After the walks from regions, the main search gets this many times its usual moves. The limit below then applies, even
# if it is less than the usual number.
_MOVES_FACTOR_AFTER_REGION_WALKS = 3
_MAX_MOVES_AFTER_REGION_WALKS = 150
# The most leaders that `Guess.overestimated` may hold. Each becomes a row of the MILP.
_MAX_OVERESTIMATED_LEADERS = 20
# The number of rounds of fictitious play, by which the distribution is estimated.
_PLAY_ROUNDS = 24

# The walks from regions may take this share of the time left. They solve LPs first, and if those take too long, the
# main search must still have time to find a leader.
_REGION_WALKS_TIME_SHARE = 0.6


class ValuedLeader(NamedTuple):
    """A leader, and an upper bound on its objective value."""

    x: Array
    value_bound: float


@dataclass(frozen=True)
class Guess:
    """What the tabu search has found.

    Attributes:
        leader: The best feasible leader, or None if none was found.
        distribution: A member of H(rho, beta) under which all the leaders found have a low expected profit.
        overestimated: The leaders found whose expected profit under `distribution` exceeds the value of `leader`. A
            MILP that knew only this distribution would take them for better than `leader`.
    """

    leader: Array | None
    distribution: Array
    overestimated: tuple[ValuedLeader, ...] = ()


def guess(problem: Problem, moves: int, counts: ItemCounts | None = None, on_move: OnMove | None = None) -> Guess:
    """Runs the tabu search, and returns what it has found when it ends or its time runs out.

    Each walk maximises the expected profit under the distribution that is worst for the leaders found before it.

    Args:
        problem: The instance and the model.
        moves: The number of moves of the main search, over all its walks. With `counts`, it is multiplied and limited
            as the constants above say.
        counts: The bounds on sum x in the follower's regions. With them, short walks from the regions come first.
        on_move: A function to call at each move.
    """
    D = problem.instance.D
    search = TabuSearch(problem, on_move)
    best = Guess(None, problem.instance.rho)
    if counts:
        with suppress(TimeoutError), active_clock().limited_to(_REGION_WALKS_TIME_SHARE):
            _walk_from_regions(search, np.tensordot(best.distribution, D, 1), counts)
        best = _guess_so_far(problem, search)
        moves = min(_MOVES_FACTOR_AFTER_REGION_WALKS * moves, _MAX_MOVES_AFTER_REGION_WALKS)
    start = best.leader
    for _ in range(_MAIN_WALKS):
        try:
            search.walk(np.tensordot(best.distribution, D, 1), start, moves // _MAIN_WALKS)
        except TimeoutError:
            return _guess_so_far(problem, search)
        best = _guess_so_far(problem, search)
        start = search.x
    return best


def _guess_so_far(problem: Problem, search: TabuSearch) -> Guess:
    """Returns the guess from the feasible leaders so far.

    If there are none, the distribution is estimated from the search's current leader, although that is infeasible.
    """
    data = problem.instance
    ambiguity = profit_set(problem)
    leaders = np.array(list(search.feasible_leaders.values()) or [search.x])
    profits = profits_by_scenario(leaders, data.D)
    value_bounds = (ambiguity.worst_distributions(profits) * profits).sum(axis=1)
    distribution = worst_for_all(profits, ambiguity) if ambiguity.radius else data.rho
    highest_expectations = np.argsort(-profits @ distribution)[:_MAX_OVERESTIMATED_LEADERS]
    overestimated = tuple(
        ValuedLeader(leaders[i], value_bounds[i])
        for i in highest_expectations
        if profits[i] @ distribution > value_bounds.max()
    )
    best_leader = leaders[value_bounds.argmax()] if search.feasible_leaders else None
    return Guess(best_leader, distribution, overestimated)


def profits_by_scenario(leaders: Array, D: Array) -> Array:
    """Returns x'D[k]x for each leader x and each scenario k, in the shape (leaders, K)."""
    return np.asarray(np.einsum("kli,li->lk", leaders @ D, leaders))


def worst_for_all(profits: Array, ambiguity: AmbiguitySet) -> Array:
    """Returns one distribution of the set under which the best leader's expected profit is nearly the least.

    `profits` has the shape (leaders, K). The method is fictitious play: in each round, the best leader for the mean of
    the distributions so far is chosen, and then the worst distribution for the summed profits of all leaders chosen so
    far. The result is the mean of the rounds' distributions.
    """
    mean_distribution = ambiguity.nominal
    chosen_profits = np.zeros(len(mean_distribution))
    for round_number in range(1, _PLAY_ROUNDS + 1):
        chosen_profits += profits[(profits @ mean_distribution).argmax()]
        [worst_distribution] = ambiguity.worst_distributions(chosen_profits[None])
        mean_distribution = mean_distribution + (worst_distribution - mean_distribution) / round_number
    return mean_distribution


def _walk_from_regions(search: TabuSearch, D: Array, counts: ItemCounts) -> None:
    """Makes short walks from the rounded LP optima of the regions that admit the most items, for one profit matrix D.

    A single walk seldom changes which of the follower's rows are tight or which scenarios are violated, so it needs
    varied starts. Each walk tries for more items than any known leader has, as long as some region admits that many.
    """
    n1 = len(D)
    max_count = int(counts.bounds.max())
    while max_count > 0 and not counts.optima_admitting(max_count):
        max_count -= 1

    walks_by_count = Counter[int]()
    for walk_number in range(min(n1, _MAX_REGION_WALKS)):
        known_count = max((int(x.sum()) for x in search.feasible_leaders.values()), default=-1)
        # The target starts one item below the largest bound of any region, and falls by one item every two walks.
        # It stays above the count of every known feasible leader, unless no region admits that many items.
        target_count = max(known_count + 1, max_count - 1 - walk_number // 2)
        optima = counts.optima_admitting(target_count)
        if not optima:
            target_count = known_count
            optima = counts.optima_admitting(target_count)
            if walks_by_count[target_count] >= min(len(optima), _MAX_WALKS_AT_LARGEST_COUNT):
                return
        optimum = optima[walks_by_count[target_count] % len(optima)]
        walks_by_count[target_count] += 1

        # The start takes the items with the largest fractions. The sine gives noise without random numbers.
        noise = np.sin((walk_number + 1) * np.arange(1, n1 + 1) ** 2)
        ranks = np.argsort(np.argsort(-optimum.leader - _ROUNDING_NOISE * noise))
        start = (ranks < target_count).astype(float)
        search.walk(D, start, _MOVES_PER_REGION_WALK, optimum.violable, min_items=target_count)
