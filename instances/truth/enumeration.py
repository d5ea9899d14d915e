"""Finds the exact optimum by enumerating all 2^n1 leaders. `reference` calls it for small n1.

A leader is cut into a "head", its first items (up to 16), and a "tail", the rest. A "block" is the set of leaders with
one tail. NumPy handles a whole block at once, with each head written as an integer whose bit j is x_j. Within a block:

1. Leaders are dropped if they are surely infeasible even with y = 0, or if an upper bound on their value is at most the
   "cutoff", which is the incumbent's value plus a small tolerance. A set of items that is infeasible with y = 0 is not
   extended by further items.
2. The others are tested for feasibility in batches, highest bound first, so that a new incumbent prunes the rest.

An upper bound is a leader's expected profit under some distribution in H(rho, beta), such as the incumbent's worst
case. The head is cut again into its low and its high bits, the two "halves". A head's "load" on a row, which is its
contribution to the left-hand side, is then the sum of two entries of small tables, which stay in the processor's cache.
"""

import math
import time
from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.decimals import Decimals
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.objective import Objective, profits_by_scenario
from bilevel_bench.instances.truth.search_interface import Request, SearchResult, Solution

# The sizes below affect only speed and memory, and were chosen by experiment.
# A head has at most so many items.
_MAX_HEAD_ITEMS = 16
# Heads and batches are made smaller where an array would otherwise hold more numbers than this (32 MB).
_MAX_ARRAY_ENTRIES = 2**22
# A block's first batch is small, since one feasible leader often prunes the rest. Later ones grow by half each.
_FIRST_BATCH_SIZE = 24
_MAX_BATCH_SIZE = 1024
# So many of a block's best heads are sorted at first. Each further group is larger by the factor below.
_FIRST_GROUP_SIZE = 2048
_GROUP_GROWTH = 4
# Before a head is tested, its subsets without the first so many items are tested, in this order.
_OMITTED_ITEMS_OF_SUBSETS = (_MAX_HEAD_ITEMS, 4)
# A block's index is its tail, written as an integer. From one block to the next, the index rises by this fraction (the
# golden section) of the block count, modulo the block count. The first visits are then spread evenly over the blocks,
# so a good incumbent is found early.
_BLOCK_STRIDE_SHARE = 0.618


def enumerate_leaders(problem: Problem, request: Request) -> SearchResult:
    """Returns the optimum, or the best solution so far and a trivial bound if the time limit comes first.

    The trivial bound is the expected sum of all positive entries of D under rho. The result's `work` is the number of
    leaders that no bound had pruned when the test of their batch began.
    """
    enumeration = _Enumeration(problem, time.perf_counter() + request.time_limit, request.on_incumbent)
    try:
        enumeration.run()
    except TimeoutError:
        positive_profits = np.tensordot(problem.instance.rho, np.maximum(problem.instance.D, 0), 1)
        bound = float(positive_profits.sum())
        return SearchResult(enumeration.best, complete=False, work=enumeration.work, bound=bound)
    return SearchResult(enumeration.best, complete=True, work=enumeration.work)


def _bits(numbers: int | Indices, width: int) -> Array:
    """Returns the lowest `width` bits of each number along a new last axis, lowest bit first."""
    return np.asarray((np.asarray(numbers)[..., None] >> np.arange(width)) & 1, dtype=np.float64)


class _Enumeration:
    """The state of one enumeration. `run` raises TimeoutError after `deadline`, a value of `time.perf_counter()`."""

    def __init__(self, problem: Problem, deadline: float, on_incumbent: Callable[[Solution], None]) -> None:
        instance = problem.instance
        self._instance = instance
        self._deadline = deadline
        self._on_incumbent = on_incumbent
        self._feasibility = Feasibility(problem)
        self._objective = Objective(problem)

        head_size_for_memory = int(math.log2(_MAX_ARRAY_ENTRIES / (instance.K + instance.m2)))
        self._head_size = min(instance.n1, _MAX_HEAD_ITEMS, head_size_for_memory)
        self._low_size = self._head_size // 2
        high_size = self._head_size - self._low_size
        # All values of each half of the head, one in each row.
        self._low_bits = _bits(np.arange(2**self._low_size), self._low_size)
        self._high_bits = _bits(np.arange(2**high_size), high_size)
        # Their loads. Entry [i, v] is the load on row i of the half with the value v. The K scenario rows come first,
        # and then the m2 follower rows.
        weights = self._feasibility.weights
        self._low_loads = weights[:, : self._low_size] @ self._low_bits.T
        self._high_loads = weights[:, self._low_size : self._head_size] @ self._high_bits.T
        entries_per_leader = max(instance.K * instance.n1, instance.m2 * instance.n2)
        self._max_batch_size = int(np.clip(_MAX_ARRAY_ENTRIES // entries_per_leader, 1, _MAX_BATCH_SIZE))

        # rho, and the worst cases of the feasible leaders met so far. Each gives an upper bound for every leader.
        self._distributions = [instance.rho]
        self._bound_blocks_by(self._objective.ambiguity.precise_nominal)
        self._cutoff = -math.inf
        self.best: Solution | None = None
        self.work = 0

    def run(self) -> None:
        """Searches every block, and leaves the optimum in `best`."""
        tail_size = self._instance.n1 - self._head_size
        block_count = 2**tail_size
        stride = int(block_count * _BLOCK_STRIDE_SHARE) | 1  # an odd stride visits every block once
        for step in range(block_count):
            self._check_clock()
            self._search_block(_bits(step * stride % block_count, tail_size))

    def _check_clock(self) -> None:
        if time.perf_counter() > self._deadline:
            raise TimeoutError

    def _bound_blocks_by(self, distribution: Decimals) -> None:
        """Makes later blocks take their upper bounds from the expected profits under this distribution."""
        # There are one or two matrices, whose sum is at least the expected profits; see `objective.SplitProfits`.
        parts = self._objective.expected(distribution).parts()
        self._block_profit_functions = [self._block_profit_function(part) for part in parts]

    def _block_profit_function(self, matrix: Array) -> Callable[[Array], Array]:
        """Returns a function that takes a tail, and returns `x'(matrix)x` for each head with that tail."""
        low = slice(self._low_size)
        high = slice(self._low_size, self._head_size)
        head = slice(self._head_size)
        tail = slice(self._head_size, None)
        pairs = matrix + matrix.T
        low_profits = ((self._low_bits @ matrix[low, low]) * self._low_bits).sum(axis=1)
        high_profits = ((self._high_bits @ matrix[high, high]) * self._high_bits).sum(axis=1)
        # Indexed by the high half and then the low half, so that the flattened table is indexed by the head.
        head_profits = self._high_bits @ pairs[high, low] @ self._low_bits.T + low_profits + high_profits[:, None]

        def block_profits(tail_bits: Array) -> Array:
            pairs_with_tail = pairs[head, tail] @ tail_bits
            by_high_half = self._high_bits @ pairs_with_tail[high] + tail_bits @ matrix[tail, tail] @ tail_bits
            return np.ravel(head_profits + self._low_bits @ pairs_with_tail[low] + by_high_half[:, None])

        return block_profits

    def _search_block(self, tail: Array) -> None:
        """Searches the leaders that have this tail."""
        feasibility = self._feasibility
        tail_load = feasibility.weights[:, self._head_size :] @ tail
        # `hard_capacity` is the right-hand side of a row that must always hold, and is infinite for any other row.
        hard_slack = feasibility.hard_capacity - tail_load
        if (hard_slack < 0).any():
            return
        bounds = reduce(np.add, (block_profits(tail) for block_profits in self._block_profit_functions))
        is_candidate = bounds > self._cutoff
        for low_loads, high_loads, row_slack in zip(self._low_loads, self._high_loads, hard_slack, strict=True):
            load_of_all_items = low_loads[-1] + high_loads[-1]  # the last value of a half chooses all its items
            if load_of_all_items > row_slack:
                is_candidate &= (low_loads <= (row_slack - high_loads)[:, None]).ravel()

        candidates = self._without_infeasible_subset(np.flatnonzero(is_candidate), tail_load)

        batch_size = _FIRST_BATCH_SIZE
        for heads in self._sorted_groups(candidates, bounds):
            slack = self._slack(heads, tail_load)
            head_bounds = bounds[heads]
            pending = self._above_cutoff(np.flatnonzero(feasibility.possible(slack)), head_bounds)
            while len(pending):
                batch_size = min(batch_size, self._max_batch_size)
                batch = pending[:batch_size]
                leaders = np.hstack([_bits(heads[batch], self._head_size), np.tile(tail, (len(batch), 1))])
                self._search_batch(leaders, slack[batch])
                pending = self._above_cutoff(pending[batch_size:], head_bounds)
                batch_size = batch_size * 3 // 2

    def _slack(self, heads: Indices, tail_load: Array) -> Array:
        """Returns the slack at y = 0 of each of these heads with the tail, in shape (heads, K + m2)."""
        head_loads = self._low_loads.T[heads % 2**self._low_size] + self._high_loads.T[heads >> self._low_size]
        return np.asarray(self._feasibility.capacity - tail_load - head_loads)

    def _without_infeasible_subset(self, heads: Indices, tail_load: Array) -> Indices:
        """Drops the heads that are infeasible at y = 0 even without their first items. `heads` must be sorted.

        No weight is negative, so adding items to such a set cannot make it feasible. Many heads share each subset.
        """
        for omitted_count in _OMITTED_ITEMS_OF_SUBSETS:
            subsets = heads >> omitted_count << omitted_count
            starts = np.flatnonzero(np.diff(subsets, prepend=-1))  # where each run of equal subsets begins
            is_possible = self._feasibility.possible(self._slack(subsets[starts], tail_load))
            heads = heads[np.repeat(is_possible, np.diff(starts, append=len(heads)))]
        return heads

    def _above_cutoff(self, positions: Indices, bounds: Array) -> Indices:
        """Returns those of the positions whose entry in `bounds` is above the current cutoff."""
        return positions[bounds[positions] > self._cutoff]

    def _sorted_groups(self, heads: Indices, bounds: Array) -> Iterator[Indices]:
        """Yields the heads in groups, by falling bound. A new cutoff usually prunes the rest before they are sorted."""
        group_size = _FIRST_GROUP_SIZE
        heads = self._above_cutoff(heads, bounds)
        while len(heads):
            partitioned = heads[np.argpartition(-bounds[heads], min(group_size, len(heads) - 1))]
            group = partitioned[:group_size]
            yield group[np.argsort(-bounds[group], kind="stable")]
            heads = self._above_cutoff(partitioned[group_size:], bounds)
            group_size *= _GROUP_GROWTH

    def _search_batch(self, leaders: Array, slack: Array) -> None:
        """Tests L leaders, of shape (L, n1), highest bound first. `slack` is their slack in each row at y = 0."""
        # `coarse` holds any huge profits, in a form whose sums are exact. `fine` holds the rest, rounded upwards.
        fine, coarse = self._objective.by_scenario
        profits = profits_by_scenario(leaders, fine)
        if coarse is not None:
            profits = profits + self._objective.raised(profits_by_scenario(leaders, coarse))
        bounds = (profits @ np.array(self._distributions).T).min(axis=1)
        pending = self._above_cutoff(np.argsort(-bounds, kind="stable"), bounds)
        self.work += len(pending)
        while len(pending):
            self._check_clock()
            first = self._feasibility.first_feasible(leaders[pending], slack[pending])
            if first is None:
                return
            position, response = first
            leader = leaders[pending[position]]
            objective, worst_distribution = self._objective.worst_case(leader)
            if self._objective.ambiguity.radius:
                self._distributions.append(worst_distribution.astype(float))
                bounds = np.minimum(bounds, profits @ self._distributions[-1])
            if objective > self._cutoff:
                self._set_incumbent(Solution(leader, response, objective), worst_distribution)
            pending = self._above_cutoff(pending[position + 1 :], bounds)

    def _set_incumbent(self, solution: Solution, worst_distribution: Decimals) -> None:
        self.best = solution
        self._cutoff = self._objective.cutoff(solution.objective)
        if self._objective.ambiguity.radius:
            self._bound_blocks_by(worst_distribution)
        self._on_incumbent(solution)
