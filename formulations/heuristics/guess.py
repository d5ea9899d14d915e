"""A good leader and a bad distribution, from walks of the tabu search.

Effort is counted in moves, so a search repeats exactly unless the time limit stops it.
"""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bilevel_bench.formulations.heuristics.distributions import bad_distributions, worst_for_all
from bilevel_bench.formulations.heuristics.tabu_search import OnMove, TabuSearch
from bilevel_bench.formulations.modelling.search_clock import active_clock
from bilevel_bench.formulations.presolve.item_counts import Counts
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Problem

_PHASES = 3
_SHORT_WALK, _MOST_SHORT_WALKS, _WALKS_AT_THE_LARGEST_COUNT = 12, 30, 8
_STEPS_AFTER_SHORT_WALKS = 150
_ROUNDING_NOISE = 0.3
_MOST_RIVALS = 20
# The walks from regions need LPs first. If those take too long, the plain walks must still have time to find a leader.
_REGION_WALKS_TIME_SHARE = 0.6


@dataclass(frozen=True)
class Guess:
    leader: Array | None
    distribution: Array
    """In H(rho, beta), and bad for all good leaders."""
    rivals: tuple[tuple[Array, float], ...] = ()
    """The leaders found whose expectation under it exceeds the best one's value, each with a bound on its own value."""


def guess(problem: Problem, steps: int, counts: Counts | None = None, on_move: OnMove | None = None) -> Guess:
    """Each phase values leaders under the distribution that was worst for those found before."""
    search, best = TabuSearch(problem, on_move), Guess(None, problem.instance.rho)
    if counts:
        with suppress(TimeoutError), active_clock().limited_to(_REGION_WALKS_TIME_SHARE):
            _walk_from_regions(search, np.tensordot(best.distribution, problem.instance.D, 1), counts)
        best, steps = _best_found(problem, search), min(3 * steps, _STEPS_AFTER_SHORT_WALKS)
    start = best.leader
    for _ in range(_PHASES):
        try:
            search.walk(np.tensordot(best.distribution, problem.instance.D, 1), start, steps // _PHASES)
        except TimeoutError:
            return _best_found(problem, search)
        best, start = _best_found(problem, search), search.x
    return best


def _best_found(problem: Problem, search: TabuSearch) -> Guess:
    data, beta = problem.instance, problem.model.beta
    leaders = np.array([*search.found.values()] or [search.x])
    profits = np.einsum("kli,li->lk", leaders @ data.D, leaders)
    values = (bad_distributions(profits, data.rho, beta) * profits).sum(axis=1)
    pi = worst_for_all(profits, data.rho, beta) if beta else data.rho
    rivals = [i for i in np.argsort(-profits @ pi)[:_MOST_RIVALS] if profits[i] @ pi > values.max()]
    best = leaders[values.argmax()] if search.found else None
    return Guess(best, pi, tuple((leaders[i], values[i]) for i in rivals))


def _walk_from_regions(search: TabuSearch, D: Array, counts: Counts) -> None:
    """A walk seldom changes the row that it squeezes or the scenarios that it gives up. So short ones start in the
    regions that admit the most items, and each tries for one more than any has found.
    """
    top, tries = int(counts.bounds.max()), Counter[int]()
    while top > 0 and not counts.at_least(top):
        top -= 1
    for attempt in range(min(len(D), _MOST_SHORT_WALKS)):
        found = max((int(x.sum()) for x in search.found.values()), default=-1)
        wanted = max(found + 1, top - 1 - attempt // 2)
        if not (starts := counts.at_least(wanted)):
            wanted, starts = found, counts.at_least(found)
            if tries[wanted] >= min(len(starts), _WALKS_AT_THE_LARGEST_COUNT):
                return
        start, noise = starts[tries[wanted] % len(starts)], np.sin((attempt + 1) * np.arange(1, len(D) + 1) ** 2)
        tries[wanted] += 1
        ranks = np.argsort(np.argsort(-start.leader - _ROUNDING_NOISE * noise))
        search.walk(D, (ranks < wanted).astype(float), _SHORT_WALK, start.given_up, wanted)
