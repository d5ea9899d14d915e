"""The open subtrees of one search tree, which the threads of `branch_and_bound` take and give back under its lock.

A tree has one root for each "cardinality" `sum x`. A subtree is dropped if its bound is at most the "cutoff", which is
the incumbent's value plus a small tolerance.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.truth.search.regions import Regions
from bilevel_bench.instances.truth.search.rows import Rows
from bilevel_bench.instances.truth.search.stack import END_REGION, FIRST_REGION, Stack

# Once the heap of subtrees takes this much memory (32 MB), the search goes on depth first, and the heap stops growing.
_MAX_HEAP_BYTES = 2**25
# An estimate of a Subtree's memory, apart from its `states`.
_SUBTREE_OVERHEAD_BYTES = 300


class Subtree(NamedTuple):
    """An open node, in compact form. Subtrees compare as tuples, so the least is that with the highest bound.

    Attributes:
        negated_bound: Minus `bound`, as the first sort key.
        number: Identifies the subtree, and breaks ties. Roots are numbered upwards from 0. All later subtrees are
            numbered downwards below 0, so the newest of them wins a tie.
        bound: An upper bound on the value of its feasible leaders.
        cardinality: The number of items in each of its leaders.
        states: One byte for each item (fixed at 0, fixed at 1, or free), and then one for each row (violated, enforced,
            or undecided).
        first_region: The index of its first region.
        end_region: The index after that of its last region.
    """

    negated_bound: float
    number: int
    bound: float
    cardinality: int
    states: bytes
    first_region: int
    end_region: int


class Frontier:
    """The open subtrees of one tree. Together, they hold every feasible leader that may beat the incumbent.

    Args:
        rows: The tree's rows.
        regions: The tree's regions.
        root_states: The states of the items and then of the rows, at the root of every cardinality.
        bounds_by_cardinality: An upper bound for each cardinality from 0 to n1.

    Attributes:
        nodes: The number of nodes visited in this tree. The caller keeps it up to date.
    """

    def __init__(self, rows: Rows, regions: Regions, root_states: Indices, bounds_by_cardinality: Array) -> None:
        self.rows = rows
        self.regions = regions
        self.nodes = 0
        self._numbers = itertools.count()
        states = root_states.astype(np.int8).tobytes()
        roots = [
            Subtree(-bound, next(self._numbers), bound, cardinality, states, 0, len(regions.patterns))
            for cardinality, bound in enumerate(bounds_by_cardinality.tolist())
        ]
        # The cardinalities that have not been started, with the highest bound last.
        self._roots = sorted(roots, reverse=True)
        self._heap: list[Subtree] = []
        # The subtrees that came back while the heap was full. They are taken before the heap's, newest first.
        self._overflow: list[Subtree] = []
        # The bounds of the subtrees that threads are searching, by their number.
        self._running_bounds: dict[int, float] = {}

    def take(self, cutoff: float) -> tuple[Subtree, bool] | None:
        """Returns the next subtree whose bound is above the cutoff, and whether it is the root of a cardinality.

        Roots come first, then the overflow, and then the highest bound. It returns None if no subtree is waiting.
        """
        while self._roots or self._overflow or self._heap:
            is_root = bool(self._roots)
            if is_root:
                subtree = self._roots.pop()
            elif self._overflow:
                subtree = self._overflow.pop()
            else:
                subtree = heapq.heappop(self._heap)
            if subtree.bound > cutoff:
                self._running_bounds[subtree.number] = subtree.bound
                return subtree, is_root
        return None

    def give_back(self, subtree: Subtree, stack: Stack, open_nodes: int) -> None:
        """Replaces a subtree that was taken by what is left of it: the first `open_nodes` nodes of the stack."""
        heap_is_full = len(self._heap) * (len(subtree.states) + _SUBTREE_OVERHEAD_BYTES) > _MAX_HEAP_BYTES
        n1 = stack.free_pairs.shape[1]
        for slot in range(open_nodes):
            states = np.append(stack.column_states[slot, :n1], stack.row_states[slot])
            bound = float(stack.bound[slot])
            remainder = Subtree(
                negated_bound=-bound,
                number=-next(self._numbers),
                bound=bound,
                cardinality=subtree.cardinality,
                states=states.astype(np.int8).tobytes(),
                first_region=int(stack.regions[slot, FIRST_REGION]),
                end_region=int(stack.regions[slot, END_REGION]),
            )
            if heap_is_full:
                self._overflow.append(remainder)
            else:
                heapq.heappush(self._heap, remainder)
        del self._running_bounds[subtree.number]

    def bound(self) -> float:
        """Returns the tree's dual bound: the highest bound of a waiting or running subtree, or else -inf."""
        waiting = [*self._roots[-1:], *self._heap[:1], *self._overflow]
        return max([-math.inf, *self._running_bounds.values(), *(subtree.bound for subtree in waiting)])

    def next_cardinality(self) -> int:
        """Returns the cardinality of the next root, or else of the heap's best subtree, or else 0."""
        if self._roots:
            return self._roots[-1].cardinality
        return self._heap[0].cardinality if self._heap else 0
