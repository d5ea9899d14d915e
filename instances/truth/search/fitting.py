"""Chooses the plane for each number of items, and fits it at the root. Nothing is pruned on a bound found here."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.truth.lp import LinearProgram
from bilevel_bench.instances.truth.search.concave import with_concave_bound
from bilevel_bench.instances.truth.search.frontier import Subtree
from bilevel_bench.instances.truth.search.profits import HARMLESS, Profits, with_uneven_shares
from bilevel_bench.instances.truth.search.regions import Regions
from bilevel_bench.instances.truth.search.rows import Rows
from bilevel_bench.instances.truth.search.root_lp import Root, root_of

# When a fit is due, in slices of nodes: soon where the last one paid, and ever later where none does. It costs about
# a slice up to so many items, and beyond that grows with their cube.
_FIRST_FIT, _AFTER_SUCCESS, _RENEWAL, _CHEAP_N1 = 3.0, 0.25, 4.0, 80
# A fit must take this share off the root's bound, or leave only this share of its gap. A smaller gain is lost again
# deeper down, where the rows decide.
_SHARE = 0.15
_STEPS, _TRIAL_STEPS, _PATIENCE, _MOMENTUM = 300, 30, 12, 0.6

_Key = tuple[int, int | None]
"""A count, and a region if there is just one."""


class Fits:
    """A count gets its fit only when it has taken about as much work as that costs."""

    def __init__(self, rows: Rows, regions: Regions, slice_nodes: int, is_late: Callable[[], bool]) -> None:
        self._rows, self._regions, self._slice, self._is_late = rows, regions, slice_nodes, is_late
        self._nodes, self._due = Counter[_Key](), _FIRST_FIT
        self._fits: dict[_Key, tuple[float, Profits | None]] = {}

    def _key(self, subtree: Subtree) -> _Key:
        first, end = subtree.regions
        return subtree.size, first if end == first + 1 and self._regions.columns.size else None

    def charge(self, subtree: Subtree, nodes: int) -> None:
        self._nodes[self._key(subtree)] += nodes

    def profits(self, plain: Profits, subtree: Subtree, cutoff: float) -> Profits:
        """A fit stays valid. With a new incumbent, and so a new distribution, it is renewed, but more slowly."""
        count, region = key = self._key(subtree)
        n1, (cutoff_then, fit) = plain.own.shape[1], self._fits.get(key, (None, None))
        due = (
            self._slice * (self._due if cutoff_then is None else max(self._due, _RENEWAL)) * max(n1 / _CHEAP_N1, 1) ** 3
        )
        is_possible = 0 < count < n1 and plain.cancellation < HARMLESS * abs(cutoff)
        if self._nodes[key] >= due and cutoff != cutoff_then and is_possible:
            self._nodes[key] = 0
            with suppress(ArithmeticError):
                fit = self._fitted(plain, root_of(self._rows, n1, count, self._regions, region), cutoff)
            self._fits[key], self._due = (cutoff, fit), _AFTER_SUCCESS if fit else 2 * self._due
        return fit or plain

    def _fitted(self, plain: Profits, root: Root, cutoff: float) -> Profits | None:
        lp, count = _RootLp(root, plain.own.shape[1]), root.size
        concave = with_concave_bound(plain, self._rows.columns, root, self._is_late)
        steps = _subgradient_steps(plain, lp, count, cutoff)
        first, moved = next(steps)
        wanted = max(first - _SHARE * abs(first), cutoff + _SHARE * (first - cutoff))
        rival = _maximum(concave, lp) if concave else math.inf
        target, bound = min(wanted, rival), first
        for step, (bound, moved) in enumerate(steps if rival > cutoff else ()):  # noqa: B007
            if self._is_late() or (step == _TRIAL_STEPS and first - bound < 0.7 * (first - target)):
                break
        if bound < target:
            return with_uneven_shares(plain, moved, _is_by_unchosen(plain, count))
        return concave if rival < wanted else None


class _RootLp:
    def __init__(self, root: Root, n1: int) -> None:
        self._n1, self._width = n1, root.weights.shape[1]
        self._lp = LinearProgram(np.vstack([np.arange(self._width) < n1, root.weights]))
        self._lp.set_rows(np.append(root.size, root.rhs * root.tight - 1e-9), np.append(root.size, root.rhs))

    def maximiser(self, cost: Array) -> Array:
        self._lp.set_cost(np.append(cost, np.zeros(self._width - self._n1)))
        if (x := self._lp.solve()) is None:
            raise ArithmeticError("so many items do not fit")
        return x[: self._n1]


def _maximum(profits: Profits, lp: _RootLp) -> float:
    """Of the concave bound, roughly, by the method of Frank and Wolfe."""
    n1 = profits.own.shape[1]
    matrix, linear = profits.concave.matrix[:n1, :n1], profits.concave.linear[:n1]
    x = lp.maximiser(linear)
    for _ in range(_TRIAL_STEPS):
        gradient = 2 * matrix @ x + linear
        way = lp.maximiser(gradient) - x
        x += way * min(1.0, float(gradient @ way / (-2 * way @ matrix @ way or 1)))
    return float(x @ matrix @ x + linear @ x)


def _is_by_unchosen(profits: Profits, count: int) -> bool:
    return bool(2 * count > profits.own.shape[1])


def _subgradient_steps(profits: Profits, lp: _RootLp, count: int, cutoff: float) -> Iterator[tuple[float, Array]]:
    """They move profit between the two items of each pair (Caprara, Pisinger and Toth, 1999).

    Yields the least bound so far, with what was moved for it.
    """
    own, pair, by_unchosen = profits.own[0], profits.pair[0], _is_by_unchosen(profits, count)
    n1, items = len(own), np.arange(len(own))[:, None]
    others = (n1 - count if by_unchosen else count) - 1
    halves = np.where(np.eye(n1), -np.inf, pair / 2)
    moved = way = np.zeros((n1, n1))
    best, length, stalled = (math.inf, moved), 1.0, 0
    for _ in range(_STEPS):
        shares = halves + moved
        partners = np.argpartition(shares, -others, axis=1)[:, n1 - others :]
        most = shares[items, partners].sum(axis=1)
        x = lp.maximiser(cost := own + (pair.sum(axis=1) - most if by_unchosen else most))
        bound = float(cost @ x + (most.sum() - pair.sum() / 2) * by_unchosen)
        best, stalled = ((bound, moved), 0) if bound < best[0] else (best, stalled + 1)
        yield best
        used = np.zeros((n1, n1))
        used[items, partners] = (1 - x if by_unchosen else x)[:, None]
        way = used - used.T + _MOMENTUM * way
        if stalled and stalled % _PATIENCE == 0:
            length /= 2
        if best[0] <= cutoff or not way.any() or length < 0.01:
            return
        moved = moved - length * (bound - max(cutoff, best[0] - abs(best[0]) / 2)) / (way * way).sum() * way
