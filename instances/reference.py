"""The exact optimum by enumeration of the leaders. It shares no code with any formulation.

Leaders are taken a block at a time: the last variables are fixed, and the first run through all
their values by matrix products. Within a block the best come first, pruned by the incumbent.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bilevel_bench.instances.ambiguity import AmbiguitySet
from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.feasibility import Feasibility
from bilevel_bench.instances.problem import Problem

MAX_N1 = 32
_BLOCK_BITS = 14
_TABLE_ENTRIES = 2**22
_BATCHES = (64, 1024)
_SAME_VALUE = 1e-12


@dataclass(frozen=True)
class Leader:
    x: Array
    y: Array
    objective: float


@dataclass(frozen=True)
class Enumeration:
    """If `complete`, `best` is optimal, and None means infeasible."""

    best: Leader | None
    complete: bool
    examined: int
    """Leaders whose follower had to be solved."""


def enumerate_leaders(
    problem: Problem, time_limit: float = math.inf, on_leader: Callable[[Leader], None] | None = None
) -> Enumeration:
    search = _Search(problem, time.perf_counter() + time_limit, on_leader)
    try:
        search.run()
    except TimeoutError:
        return Enumeration(search.best, False, search.examined)
    return Enumeration(search.best, True, search.examined)


def _bits(numbers: int | Indices, width: int) -> Array:
    return ((np.asarray(numbers)[..., None] >> np.arange(width)) & 1).astype(np.float64)


def _subset_sums(items: Array) -> Array:
    """For each row of `items`, the sum of every subset of its entries, in binary counting order."""
    sums = np.zeros((*items.shape[:-1], 2 ** items.shape[-1]))
    for bit in range(items.shape[-1]):
        np.add(sums[..., : 2**bit], items[..., bit, None], out=sums[..., 2**bit : 2 ** (bit + 1)])
    return sums


class _Search:
    def __init__(self, problem: Problem, deadline: float, on_leader: Callable[[Leader], None] | None) -> None:
        data = self._instance = problem.instance
        self._deadline, self._on_leader = deadline, on_leader
        self._feasibility = Feasibility(problem)
        self._profits = AmbiguitySet(data.rho, problem.model.beta)
        widest = int(math.log2(_TABLE_ENTRIES / (data.K + data.m2 + data.n2)))
        self._width = min(data.n1, _BLOCK_BITS, widest)
        self._loads = _subset_sums(self._feasibility.weights[:, : self._width])
        self._distributions = [data.rho]
        self._bound_by(data.rho)
        self.best: Leader | None = None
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

    def _bound_by(self, distribution: Array) -> None:
        """Any distribution in H values a leader at no less than its worst case."""
        profit, width = np.tensordot(distribution, self._instance.D, 1), self._width
        pairs = profit + profit.T
        self._cross, self._tail = pairs[:width, width:], profit[width:, width:]
        self._head_values = np.zeros(1)
        for bit in range(width):
            with_bit = self._head_values + profit[bit, bit] + _subset_sums(pairs[bit, :bit])
            self._head_values = np.concatenate([self._head_values, with_bit])

    def _search_block(self, tail: Array) -> None:
        feasibility = self._feasibility
        load = feasibility.weights[:, self._width :] @ tail
        hard_spare = feasibility.hard_capacity - load
        if (hard_spare < 0).any():
            return
        values = self._head_values + _subset_sums(self._cross @ tail) + tail @ self._tail @ tail
        heads = np.flatnonzero(values > self._cutoff)
        for row in np.flatnonzero(hard_spare < self._loads[:, -1]):
            if not len(heads):
                return
            heads = heads[self._loads[row, heads] <= hard_spare[row]]
        spare = feasibility.capacity - load - self._loads[:, heads].T
        order = np.flatnonzero(feasibility.possible(spare))
        order = order[np.argsort(-values[heads[order]], kind="stable")]
        size = _BATCHES[0] if self.best is None else _BATCHES[1]
        while len(order := order[values[heads[order]] > self._cutoff]):
            batch, order, size = order[:size], order[size:], min(2 * size, _BATCHES[1])
            leaders = np.hstack([_bits(heads[batch], self._width), np.tile(tail, (len(batch), 1))])
            self._search_batch(leaders, spare[batch])

    def _search_batch(self, leaders: Array, spare: Array) -> None:
        profits = ((leaders @ self._instance.D) * leaders).sum(axis=2).T
        bounds = (profits @ np.array(self._distributions).T).min(axis=1)
        rows = np.argsort(-bounds, kind="stable")
        self.examined += int((bounds > self._cutoff).sum())
        while len(rows := rows[bounds[rows] > self._cutoff]):
            self._check_clock()
            if (found := self._feasibility.first_feasible(spare[rows])) is None:
                return
            row, rows = rows[found[0]], rows[found[0] + 1 :]
            worst = self._profits.maximiser(-profits[row])
            if self._profits.radius:
                self._distributions.append(worst)
                bounds = np.minimum(bounds, profits @ worst)
            if (objective := float(worst @ profits[row])) > self._cutoff:
                self._accept(Leader(leaders[row], found[1], objective), worst)

    def _accept(self, leader: Leader, worst: Array) -> None:
        self.best = leader
        self._cutoff = leader.objective + _SAME_VALUE * abs(leader.objective)
        if self._profits.radius:
            self._bound_by(worst)
        if self._on_leader:
            self._on_leader(leader)
