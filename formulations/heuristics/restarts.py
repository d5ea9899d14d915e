"""Continues the tabu search with restarts until it stops improving, for the backend `tabu`.

The search inside `tuned` is short, since a solver follows it. Alone it can end far from the optimum, or in a local
minimum of the overload without any feasible leader. So this module makes further *walks*, which are runs of the tabu
search. Each starts from a random leader, or from a perturbed member of the *elite*: the best leaders so far.
"""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from bilevel_bench.formulations.ambiguity import profit_set
from bilevel_bench.formulations.heuristics.guess import profits_by_scenario, worst_for_all
from bilevel_bench.formulations.heuristics.tabu_search import OnMove, TabuSearch, Tenure
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Problem

# The constants from here to the next blank line were chosen by experiment.
_MOVES_PER_WALK = 100
# The number of leaders in the elite.
_ELITE_SIZE = 20
# This share of the walks starts from the elite. A perturbation flips each item with a probability of at
# most _MAX_FLIPPED_SHARE.
_ELITE_START_SHARE = 0.5
_MAX_FLIPPED_SHARE = 0.3
# Each walk draws its longest tenure from these. Short ones suit tight rows, and long ones a problem without rows.
_LONGEST_TENURES = (0, 2, 4, 8)
# The search ends after n1 times this many consecutive walks without a better leader. It tries longer to find a
# first leader.
_FRUITLESS_WALKS_PER_ITEM = 0.5
_FRUITLESS_WALKS_PER_ITEM_WITHOUT_LEADER = 2

# A value is better only by more than this share of its size, since less may be round-off.
_LEAST_IMPROVEMENT = 1e-9


class _Elite:
    """The best feasible leaders so far.

    Attributes:
        leaders: The leaders, best first.
        expected_D: The expected profits under a distribution in H(rho, beta) that is nearly the worst for the leaders.
            The walks maximise `x'(expected_D)x`, which is an upper bound on the value of x.
    """

    def __init__(self, problem: Problem) -> None:
        self._data = problem.instance
        self._ambiguity = profit_set(problem)
        self._values = np.zeros(0)
        self.leaders = np.zeros((0, self._data.n1))
        self.expected_D = np.tensordot(self._data.rho, self._data.D, 1)

    def could_admit(self, x: Array) -> bool:
        """Returns whether x is new, and its upper bound is high enough for a place among the leaders."""
        is_full = len(self.leaders) == _ELITE_SIZE
        if is_full and x @ self.expected_D @ x <= self._values[-1]:
            return False
        return not (self.leaders == x).all(axis=1).any()

    def add(self, new_leaders: Sequence[Array]) -> bool:
        """Keeps the best of the old and the new leaders, and returns whether the best value has risen."""
        if not new_leaders:
            return False
        most_promising = sorted(new_leaders, key=lambda x: -float(x @ self.expected_D @ x))[:_ELITE_SIZE]
        leaders = np.unique(np.vstack([self.leaders, *most_promising]), axis=0)
        profits = profits_by_scenario(leaders, self._data.D)
        values = (self._ambiguity.worst_distributions(profits) * profits).sum(axis=1)
        has_risen = values.max() - _LEAST_IMPROVEMENT * abs(values.max()) > self._values.max(initial=-np.inf)
        best_first = np.argsort(-values, kind="stable")[:_ELITE_SIZE]
        self.leaders = leaders[best_first]
        self._values = values[best_first]
        if self._ambiguity.radius:
            self.expected_D = np.tensordot(worst_for_all(profits[best_first], self._ambiguity), self._data.D, 1)
        return bool(has_risen)


def search_with_restarts(problem: Problem, known_leaders: Sequence[Array], seed: int, on_move: OnMove) -> None:
    """Makes walks until many in a row have found no better leader, or the active `SearchClock` has run out.

    Args:
        problem: The instance and the model.
        known_leaders: Feasible leaders from an earlier search. There may be none.
        seed: The seed of the random choices.
        on_move: A function to call at each move. It gets the move's leader only if that could enter the elite, so that
            a long search does not leave thousands of poor leaders to be checked.
    """
    n1 = problem.instance.n1
    random = np.random.default_rng(seed)
    elite = _Elite(problem)
    elite.add(known_leaders)
    new_leaders: list[Array] = []

    def collect(leader: Array | None) -> None:
        if leader is not None and elite.could_admit(leader):
            new_leaders.append(leader)
            on_move(leader)
        else:
            on_move(None)

    search = TabuSearch(problem, collect, max_work=math.inf)
    fruitless_walks = 0
    with suppress(TimeoutError):
        while fruitless_walks < _most_fruitless_walks(n1, has_leader=len(elite.leaders) > 0):
            tenure = Tenure(random.choice(_LONGEST_TENURES), random)
            search.walk(elite.expected_D, _random_start(elite.leaders, random), _MOVES_PER_WALK, tenure=tenure)
            has_improved = elite.add(new_leaders)
            fruitless_walks = 0 if has_improved else fruitless_walks + 1
            new_leaders.clear()
            search.feasible_leaders.clear()  # only the elite is needed, and the search may run for hours


def _most_fruitless_walks(n1: int, has_leader: bool) -> float:
    return n1 * (_FRUITLESS_WALKS_PER_ITEM if has_leader else _FRUITLESS_WALKS_PER_ITEM_WITHOUT_LEADER)


def _random_start(elite_leaders: Array, random: np.random.Generator) -> Array:
    """Returns a perturbed member of the elite, or a random leader in which every number of items is equally likely."""
    count, n1 = elite_leaders.shape
    if count and random.random() < _ELITE_START_SHARE:
        is_flipped = random.random(n1) < random.uniform(0, _MAX_FLIPPED_SHARE)
        return np.asarray(np.abs(elite_leaders[random.integers(count)] - is_flipped))
    chosen_share = random.random()
    return np.asarray(random.random(n1) < chosen_share, dtype=float)
