"""A tabu search for good leaders. `guess` and `restarts` run it many times, and each run is called a walk.

A move adds an item, drops one, or swaps two. A move is tabu if this walk or an earlier one has already moved to the
same leader. In a walk with a *tenure*, it is also tabu to add or drop an item that one of the last moves has changed.

A walk may pass through infeasible leaders, at a penalty on their *overload*, which `overloads` defines and computes.
The penalty rises while the walk is infeasible and falls while it is feasible, which is known as strategic oscillation.

Arrays over the items have one further entry, for a dummy item without weight or profit. Adding an item is a swap in
which the dummy leaves, and dropping one is a swap in which the dummy enters.

A row's *excess* is its left side minus its capacity. The follower's *load* in scenario k is b[k]'y. An item's *marginal
profit* is the profit that it adds to the other chosen items.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bilevel_bench.formulations.ambiguity import risk_set
from bilevel_bench.formulations.heuristics.overloads import Overloads
from bilevel_bench.formulations.heuristics.responses import Responses
from bilevel_bench.formulations.modelling.search_clock import require_time_left
from bilevel_bench.instances.arrays import Array, Indices, Mask
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import ROUND_OFF

# The constants from here to the next blank line were chosen by experiment.
# A move considers this many of the best unchosen items and of the worst chosen ones, by marginal profit over weight.
_CANDIDATE_ITEMS = 20
# The follower's LP is solved for this many moves, which are those that look best under a forecast of its response.
_SHORTLIST_LENGTH = 32
# The forecast uses at most this many scenarios.
_FORECAST_SCENARIOS = 100
# Items are ranked by profit over weight. This is added to the weight, so that weightless items have a finite ratio.
_WEIGHT_OFFSET = 0.1
# The penalty on a unit of overload starts at this multiple of an item's mean marginal profit.
_INITIAL_PENALTY = 3
# After a feasible move the penalty is multiplied by the first factor, and after an infeasible one by the second.
_PENALTY_DECREASE = 0.8
_PENALTY_INCREASE = 1.5
# After more consecutive infeasible moves than this, the penalty is set to the mean marginal profit, so that the walk
# can leave that neighbourhood.
_MAX_INFEASIBLE_MOVES = 12
# By default a walk ends after this much work. One unit of work is the handling of one entry of a simplex tableau.
_MAX_WORK = 3e7
# Finding the overload in one row counts as this much work.
_WORK_PER_ROW = 8

# A leader is feasible if its overload is at most this many mean item weights.
_FEASIBILITY_TOLERANCE = 1e-10
# A leader's hash is the sum of its items' hashes, and floats hold such sums exactly. The hash of item i is
# 3^(_FIRST_HASH_EXPONENT + i) modulo the prime _HASH_MODULUS.
_HASH_MODULUS = 2**40 - 87
_FIRST_HASH_EXPONENT = 50
# The size of the table of visited leaders, which is a prime. A collision only makes one more leader tabu.
_TABU_TABLE_SIZE = 2**20 - 3

OnMove = Callable[[Array | None], None]
"""Is called at each move with the best feasible leader among those that the move tried, or with None."""


class Tenure(NamedTuple):
    """For how many moves an item stays as it is after it was added or dropped: from 0 to `longest`, at random."""

    longest: int
    random: np.random.Generator


class TabuSearch:
    """The state that all walks on one problem share.

    Args:
        problem: The instance and the model.
        on_move: A function to call at each move.
        max_work: The work after which a walk ends, even if it has moves left.

    Attributes:
        x: The current leader, which may be infeasible.
        feasible_leaders: For each move so far, the best feasible leader among those that it tried, if there was one.
            The keys are the leaders' hashes.
    """

    def __init__(self, problem: Problem, on_move: OnMove | None = None, max_work: float = _MAX_WORK) -> None:
        data = problem.instance
        self._data = data
        self._on_move = on_move
        self._responses = Responses(data)

        # The rows are the K scenarios' and then the follower's. Each is divided by its *unit*, which is the sum of its
        # weights on x and y divided by n1. Overloads in different rows can then be added.
        x_weights = np.vstack([data.a, data.F])
        row_units = x_weights.mean(axis=1) + np.vstack([data.b, data.G]).sum(axis=1) / data.n1
        self._row_units = np.where(row_units > 0, row_units, 1)
        # The shape is (n1 + 1, K + m2): the items and then the dummy, by the rows.
        self._item_weights = np.vstack([x_weights.T / self._row_units, np.zeros(len(row_units))])
        self._capacities = np.append(data.c, data.h) / self._row_units
        self._ranking_weights = self._item_weights.mean(axis=1) + _WEIGHT_OFFSET

        risk_terms = risk_set(problem).risk_terms(data.alpha)
        # In floating point, a hundred probabilities of 0.001 sum to more than 0.1. The checker allows that too.
        max_risk = data.alpha * (1 + ROUND_OFF)
        self._is_violable_alone = np.minimum(risk_terms.summed + risk_terms.largest, 1) <= max_risk
        self._overloads = Overloads(risk_terms, self._is_violable_alone, max_risk)
        hashes = [pow(3, _FIRST_HASH_EXPONENT + item, _HASH_MODULUS) for item in range(data.n1)]
        self._item_hashes = np.append(hashes, 0)
        self._is_visited = np.zeros(_TABU_TABLE_SIZE, dtype=bool)
        self._max_work = max_work
        self._work = 0
        self.x = np.zeros(data.n1)
        self.feasible_leaders: dict[float, Array] = {}

    def walk(
        self,
        D: Array,
        start: Array | None,
        moves: int,
        violable: Mask | None = None,
        min_items: int = 0,
        tenure: Tenure | None = None,
    ) -> None:
        """Searches for leaders with a large x'Dx, and adds them to `feasible_leaders`.

        Args:
            D: One n1 x n1 matrix of profits.
            start: The first leader, or None for a greedy one.
            moves: The most moves to make.
            violable: The scenarios that may be violated. By default, all whose risk alone is at most alpha.
            min_items: No item is dropped from a leader with at most this many.
            tenure: How long a changed item stays as it is. By default, the next move may change it again.

        Raises:
            TimeoutError: The formulation's time has run out. The leaders found until then are kept.
        """
        item_profits = np.append(D.diagonal(), 0)
        pair_profits = np.pad(D + D.T - 2 * np.diag(D.diagonal()), (0, 1))
        is_violable = self._is_violable_alone if violable is None else violable
        self._overloads = replace(self._overloads, is_violable=is_violable)
        self._work = 0
        self._responses.simplex.work = 0
        if start is None:
            self._start_greedily(item_profits, pair_profits)
        else:
            self.x = start

        mean_marginal_profit = float(np.abs(item_profits + pair_profits[:, :-1] @ self.x).mean()) or 1.0
        penalty = _INITIAL_PENALTY * mean_marginal_profit
        infeasible_moves = 0
        first_free_moves = np.zeros(len(item_profits))  # for each item, the first move that may change it
        for move in range(moves):
            require_time_left()
            if self._work + self._responses.simplex.work > self._max_work:
                break
            marginal_profits = item_profits + pair_profits[:, :-1] @ self.x
            previous_x = self.x
            may_drop = self.x.sum() > min_items
            is_feasible = self._move(
                marginal_profits, pair_profits, penalty, may_drop, is_fixed=first_free_moves > move
            )
            if tenure:
                for item in np.flatnonzero(self.x != previous_x):
                    first_free_moves[item] = move + 1 + tenure.random.integers(tenure.longest + 1)
            if is_feasible:
                penalty *= _PENALTY_DECREASE
                infeasible_moves = 0
            elif infeasible_moves < _MAX_INFEASIBLE_MOVES:
                penalty *= _PENALTY_INCREASE
                infeasible_moves += 1
            else:
                penalty = mean_marginal_profit
                infeasible_moves = 0

    def _start_greedily(self, item_profits: Array, pair_profits: Array) -> None:
        """Sets `x` by starting from all items and dropping the one with the least profit for its weight, repeatedly.

        It stops once the leader would be feasible for y = 0 and no chosen item lowers the profit.
        """
        self.x = np.ones(len(self.x))
        marginal_profits = item_profits + pair_profits[:, :-1].sum(axis=1)
        excess = self._item_weights.sum(axis=0) - self._capacities
        while self.x.any():
            is_overloaded = self._overloads_counting_work(self._overloads, excess[None])[0] > _FEASIBILITY_TOLERANCE
            if not is_overloaded and marginal_profits[:-1][self.x > 0].min() >= 0:
                return
            require_time_left()
            # An item's weight is here its mean weight over the rows, in which each row counts by its positive excess.
            positive_excess = np.maximum(excess, 0)
            weights = self._item_weights[:-1] @ (positive_excess / (positive_excess.sum() or 1)) + _WEIGHT_OFFSET
            item = np.where(self.x > 0, marginal_profits[:-1] / weights, np.inf).argmin()
            self.x[item] = 0
            marginal_profits = marginal_profits - pair_profits[item]
            excess = excess - self._item_weights[item]

    def _move(
        self, marginal_profits: Array, pair_profits: Array, penalty: float, may_drop: bool, is_fixed: Mask
    ) -> bool:
        """Makes the best move by profit minus penalised overload, and returns whether the new leader is feasible."""
        K = self._data.K
        dummy = len(self.x)
        entering, leaving = self._candidate_swaps(marginal_profits)
        hashes = self._item_hashes[:-1] @ self.x + self._item_hashes[entering] - self._item_hashes[leaving]
        is_tabu = self._is_visited[hashes.astype(int) % _TABU_TABLE_SIZE]
        is_tabu |= is_fixed[entering] | is_fixed[leaving]
        if not may_drop:
            is_tabu |= (entering == dummy) & (leaving != dummy)
        profit_changes = marginal_profits[entering] - marginal_profits[leaving] - pair_profits[entering, leaving]
        scores = np.where(is_tabu, -np.inf, profit_changes)

        # A cheap forecast ranks all swaps. Only the best get the follower's LP and the test of all scenarios.
        current_excess = self.x @ self._item_weights[:-1] - self._capacities
        forecast_overloads = self._forecast_overloads(current_excess, entering, leaving)
        shortlist = np.argsort(penalty * forecast_overloads - scores, kind="stable")[:_SHORTLIST_LENGTH]
        excess = current_excess + self._item_weights[entering[shortlist]] - self._item_weights[leaving[shortlist]]
        excess[:, :K] += self._responses.loads(self._follower_capacities(excess)) / self._row_units[:K]
        overloads = self._overloads_counting_work(self._overloads, excess)

        feasible_swaps = shortlist[overloads <= _FEASIBILITY_TOLERANCE]
        best_feasible_leader = None
        if feasible_swaps.size:
            best = feasible_swaps[profit_changes[feasible_swaps].argmax()]
            best_feasible_leader = self._after_swap(entering[best], leaving[best])
            self.feasible_leaders[hashes[best]] = best_feasible_leader
        if self._on_move:
            self._on_move(best_feasible_leader)

        chosen = shortlist[(scores[shortlist] - penalty * overloads).argmax()]
        self.x = self._after_swap(entering[chosen], leaving[chosen])
        self._is_visited[int(hashes[chosen]) % _TABU_TABLE_SIZE] = True
        return bool(chosen in feasible_swaps)

    def _forecast_overloads(self, current_excess: Array, entering: Indices, leaving: Indices) -> Array:
        """Returns an estimate of the overload after each swap. `current_excess` is that of `x`, for y = 0."""
        K = self._data.K
        scenarios = np.arange(K)
        overloads = self._overloads
        if len(scenarios) > _FORECAST_SCENARIOS:
            [loads] = self._responses.forecast_loads(self._follower_capacities(current_excess[None]), scenarios)
            scenario_excess = current_excess[:K] + loads / self._row_units[:K]
            scenarios, overloads = overloads.near_the_limit(scenario_excess, _FORECAST_SCENARIOS)
        rows = np.append(scenarios, K + np.arange(self._data.m2))
        weights = self._item_weights.take(rows, axis=1)
        excess = current_excess[rows] + weights[entering] - weights[leaving]
        loads = self._responses.forecast_loads(self._follower_capacities(excess), scenarios)
        excess[:, : len(scenarios)] += loads / self._row_units[scenarios]
        return self._overloads_counting_work(overloads, excess)

    def _follower_capacities(self, excess: Array) -> Array:
        """Returns h - Fx, or 0 where that is negative. The last m2 columns of `excess` are the follower's rows."""
        follower_excess = excess[:, excess.shape[1] - self._data.m2 :]
        return np.asarray(np.maximum(-follower_excess, 0) * self._row_units[self._data.K :])

    def _candidate_swaps(self, marginal_profits: Array) -> tuple[Indices, Indices]:
        """Returns the entering item and the leaving item of each swap to consider. Either may be the dummy."""
        dummy = len(self.x)
        best_first = np.argsort(-marginal_profits[:-1] / self._ranking_weights[:-1], kind="stable")
        entering = np.append(best_first[self.x[best_first] == 0][:_CANDIDATE_ITEMS], dummy)
        leaving = np.append(best_first[self.x[best_first] == 1][-_CANDIDATE_ITEMS:], dummy)
        return np.repeat(entering, len(leaving)), np.tile(leaving, len(entering))

    def _after_swap(self, entering: int, leaving: int) -> Array:
        """Returns the leader that the swap leads to."""
        x = np.append(self.x, 0)
        x[entering] = 1
        x[leaving] = 0
        return x[:-1]

    def _overloads_counting_work(self, overloads: Overloads, excess: Array) -> Array:
        """Returns `overloads(excess)`, and counts the work."""
        self._work += _WORK_PER_ROW * excess.size
        return overloads(excess)
