"""The open subtrees of one search tree. The caller holds the lock."""

import heapq
import math
from itertools import count as numbers
from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.truth.search.regions import Regions
from bilevel_bench.instances.truth.search.rows import Rows
from bilevel_bench.instances.truth.search.stack import Stack

_MAX_WAITING_BYTES = 2**25


class Subtree(NamedTuple):
    rank: float
    number: int
    bound: float
    size: int
    """The number of items in each of its leaders."""
    decisions: bytes
    """The states of the items, and then of the rows."""
    regions: tuple[int, int]


class Frontier:
    """Its subtrees hold every feasible leader that may beat the incumbent."""

    def __init__(self, rows: Rows, regions: Regions, root: Indices, bounds_by_count: Array) -> None:
        self.rows, self.regions, self.nodes = rows, regions, 0
        self._numbers = numbers()
        whole = root.astype(np.int8).tobytes(), (0, len(regions.patterns))
        self._roots = [
            Subtree(-b, next(self._numbers), b, size, *whole) for size, b in enumerate(bounds_by_count.tolist())
        ]
        self._roots.sort(reverse=True)
        self._waiting: list[Subtree] = []
        self._urgent: list[Subtree] = []
        """When memory runs short, new subtrees are finished before any other is opened."""
        self._running: dict[int, float] = {}

    def take(self, cutoff: float) -> tuple[Subtree, bool] | None:
        """The next subtree, and whether it is the root of a count. Those come first, and then the best bound."""
        while (in_order := self._roots or self._urgent) or self._waiting:
            if (subtree := in_order.pop() if in_order else heapq.heappop(self._waiting)).bound > cutoff:
                self._running[subtree.number] = subtree.bound
                return subtree, in_order is self._roots
        return None

    def replace(self, subtree: Subtree, stack: Stack, size: int) -> None:
        """By the first `size` nodes of the stack."""
        crowded = len(self._waiting) * (len(subtree.decisions) + 300) > _MAX_WAITING_BYTES
        for slot in range(size):
            decisions = np.append(stack.items[slot, : stack.pairs.shape[1]], stack.states[slot]).astype(np.int8)
            bound, (first, end, _) = float(stack.bound[slot]), stack.regions[slot].tolist()
            left = Subtree(-bound, -next(self._numbers), bound, subtree.size, decisions.tobytes(), (first, end))
            if crowded:
                self._urgent.append(left)
            else:
                heapq.heappush(self._waiting, left)
        del self._running[subtree.number]

    def bound(self) -> float:
        waiting = [*self._roots[-1:], *self._waiting[:1], *self._urgent]
        return max([-math.inf, *self._running.values(), *(subtree.bound for subtree in waiting)])

    def top_count(self) -> int:
        """That of the next subtree."""
        return next((subtree.size for subtree in (*self._roots[-1:], *self._waiting[:1])), 0)
