"""The exact optimum by enumeration of the leaders. It shares no code with any formulation.

Leaders are taken a block at a time: the last variables are fixed, and the first run through all
their values by matrix products. Within a block the best come first, pruned by the incumbent.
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
from bilevel_bench.instances.truth.objective import Objective
from bilevel_bench.instances.truth.search_interface import Request, SearchResult, Solution

_BLOCK_BITS = 16
_TABLE_ENTRIES = 2**22
_FIRST_BATCH, _LARGEST_BATCH = 24, 1024
_FIRST_SLICE = 2048


def enumerate_leaders(problem: Problem, request: Request) -> SearchResult:
    """Its work is the number of leaders whose follower had to be solved."""
    search = _Search(problem, time.perf_counter() + request.time_limit, request.on_incumbent)
    try:
        search.run()
    except TimeoutError:
        gains = np.tensordot(problem.instance.rho, np.maximum(problem.instance.D, 0), 1)
        return SearchResult(search.best, False, search.examined, float(gains.sum()))
    return SearchResult(search.best, True, search.examined)


def _bits(numbers: int | Indices, width: int) -> Array:
    return np.asarray((np.asarray(numbers)[..., None] >> np.arange(width)) & 1, dtype=np.float64)


class _Search:
    def __init__(self, problem: Problem, deadline: float, on_incumbent: Callable[[Solution], None]) -> None:
        data = self._instance = problem.instance
        self._deadline, self._on_incumbent = deadline, on_incumbent
        self._feasibility = Feasibility(problem)
        self._objective = Objective(problem)
        widest = int(math.log2(_TABLE_ENTRIES / (data.K + data.m2)))
        self._width = min(data.n1, _BLOCK_BITS, widest)
        # A leader's load is the sum of two entries of small tables, which stay in the processor's cache.
        self._half = self._width // 2
        self._low_bits, self._high_bits = (_bits(np.arange(2**n), n) for n in (self._half, self._width - self._half))
        weights = self._feasibility.weights
        self._low_loads = weights[:, : self._half] @ self._low_bits.T
        self._high_loads = weights[:, self._half : self._width] @ self._high_bits.T
        largest_array = max(data.K * data.n1, data.m2 * data.n2)
        self._largest_batch = int(np.clip(_TABLE_ENTRIES // largest_array, 1, _LARGEST_BATCH))
        self._distributions = [data.rho]
        self._bound_by(self._objective.ambiguity.precise_nominal)
        self.best: Solution | None = None
        self._cutoff = -math.inf
        self.examined = 0

    def run(self) -> None:
        fixed = self._instance.n1 - self._width
        # A scrambled order meets a good incumbent early; an odd stride visits every block once.
        stride = int(2**fixed * 0.618) | 1
        for step in range(2**fixed):
            self._check_clock()
            self._search_block(_bits(step * stride % 2**fixed, fixed))

    def _check_clock(self) -> None:
        if time.perf_counter() > self._deadline:
            raise TimeoutError

    def _bound_by(self, distribution: Decimals) -> None:
        self._tables = [self._table(part) for part in self._objective.expected(distribution) if part is not None]

    def _table(self, profit: Array) -> Callable[[Array], Array]:
        """Gives x'(profit)x for all leaders of the block with a given tail."""
        width, half, pairs = self._width, self._half, profit + profit.T
        low, high = slice(half), slice(half, width)
        low_values = ((self._low_bits @ profit[low, low]) * self._low_bits).sum(axis=1)
        high_values = ((self._high_bits @ profit[high, high]) * self._high_bits).sum(axis=1)
        head_values = self._high_bits @ pairs[high, low] @ self._low_bits.T + low_values + high_values[:, None]

        def values(tail: Array) -> Array:
            cross = pairs[:width, width:] @ tail
            by_high = self._high_bits @ cross[half:] + tail @ profit[width:, width:] @ tail
            return np.ravel(head_values + self._low_bits @ cross[:half] + by_high[:, None])

        return values

    def _search_block(self, tail: Array) -> None:
        feasibility = self._feasibility
        load = feasibility.weights[:, self._width :] @ tail
        hard_slack = feasibility.hard_capacity - load
        if (hard_slack < 0).any():
            return
        values = reduce(np.add, (table(tail) for table in self._tables))
        wanted = values > self._cutoff
        for low, high, slack in zip(self._low_loads, self._high_loads, hard_slack, strict=True):
            if low[-1] + high[-1] > slack:
                wanted &= (low <= (slack - high)[:, None]).ravel()
        size = _FIRST_BATCH
        for heads in self._best_first(np.flatnonzero(wanted), values):
            loads = self._low_loads.T[heads % 2**self._half] + self._high_loads.T[heads >> self._half]
            slack = feasibility.capacity - load - loads
            rows = np.flatnonzero(feasibility.possible(slack))
            while len(rows := rows[values[heads[rows]] > self._cutoff]):
                size = min(size, self._largest_batch)
                batch, rows, size = rows[:size], rows[size:], size * 3 // 2
                leaders = np.hstack([_bits(heads[batch], self._width), np.tile(tail, (len(batch), 1))])
                self._search_batch(leaders, slack[batch])

    def _best_first(self, heads: Indices, values: Array) -> Iterator[Indices]:
        """Sorted slices. The incumbent usually prunes the rest before it has to be sorted."""
        count = _FIRST_SLICE
        while len(heads := heads[values[heads] > self._cutoff]):
            parted = heads[np.argpartition(-values[heads], min(count, len(heads) - 1))]
            best, heads, count = parted[:count], parted[count:], 4 * count
            yield best[np.argsort(-values[best], kind="stable")]

    def _search_batch(self, leaders: Array, slack: Array) -> None:
        parts = [((leaders @ D) * leaders).sum(axis=2).T for D in self._objective.by_scenario if D is not None]
        profits = parts[0] + sum(map(self._objective.raised, parts[1:]))
        bounds = (profits @ np.array(self._distributions).T).min(axis=1)
        rows = np.argsort(-bounds, kind="stable")
        self.examined += int((bounds > self._cutoff).sum())
        while len(rows := rows[bounds[rows] > self._cutoff]):
            self._check_clock()
            if (found := self._feasibility.first_feasible(leaders[rows], slack[rows])) is None:
                return
            row, rows = rows[found[0]], rows[found[0] + 1 :]
            objective, worst = self._objective.worst_case(leaders[row])
            if self._objective.ambiguity.radius:
                self._distributions.append(worst.astype(float))
                bounds = np.minimum(bounds, profits @ self._distributions[-1])
            if objective > self._cutoff:
                self._accept(Solution(leaders[row], found[1], objective), worst)

    def _accept(self, leader: Solution, worst: Decimals) -> None:
        self.best, self._cutoff = leader, self._objective.cutoff(leader.objective)
        if self._objective.ambiguity.radius:
            self._bound_by(worst)
        self._on_incumbent(leader)
