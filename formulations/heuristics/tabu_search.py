"""Walks among leaders, by adding, dropping and swapping items."""

from collections.abc import Callable

import numpy as np

from bilevel_bench.formulations.heuristics.responses import Responses
from bilevel_bench.formulations.modelling.search_clock import require_time_left
from bilevel_bench.instances.arrays import Array, Indices, Mask
from bilevel_bench.instances.problem import Problem

_MOVABLE = 20
_SHORTLIST = 32
_MOST_WORK = 3e7
_FITS = 1e-10
_KEYS = 2**20 - 3
# After so many overfull steps the penalty is reset, so that the walk climbs out of its valley.
_PATIENCE = 12

OnMove = Callable[[Array | None], None]
"""With the best leader that fits among those that a move tried."""


class TabuSearch:
    """Rows may be overfilled at a penalty, which rises while they are and falls while they are not."""

    def __init__(self, problem: Problem, on_move: OnMove | None = None) -> None:
        data = self._data = problem.instance
        self._gamma, self._responses = problem.model.gamma, Responses(data)
        weights = np.vstack([data.a, data.F])
        # Loads are counted in a row's mean weights. A last item of no weight and no profit stands for "none".
        sizes = weights.mean(axis=1) + np.vstack([data.b, data.G]).sum(axis=1) / data.n1
        self._sizes = np.where(sizes > 0, sizes, 1)
        self._weights = np.vstack([weights.T / self._sizes, np.zeros(len(sizes))])
        self._limits = np.append(data.c, data.h) / self._sizes
        self._bulk = self._weights.mean(axis=1) + 0.1
        self._droppable = self._spared = self._risk(data.q, data.q) <= data.alpha
        # A leader is known by the sum of its items' keys, and none is visited twice.
        self._keys = np.append([pow(3, 50 + item, 2**40 - 87) for item in range(data.n1)], 0)
        self._visited = np.zeros(_KEYS, dtype=bool)
        self._work, self._on_move = 0, on_move
        self.x = np.zeros(data.n1)
        self.found: dict[float, Array] = {}

    def walk(self, D: Array, start: Array | None, steps: int, given_up: Mask | None = None, fewest: int = 0) -> None:
        """It may violate only scenarios of `given_up`, and keeps at least `fewest` items.

        Raises TimeoutError if the search runs out of time. The leaders found so far stay in `found`.
        """
        own, pairs = np.append(D.diagonal(), 0), np.pad(D + D.T - 2 * np.diag(D.diagonal()), (0, 1))
        self._spared, self._work, self._responses.lp.work = self._droppable if given_up is None else given_up, 0, 0
        if start is None:
            self._fill(own, pairs)
        else:
            self.x = start
        typical_gain = float(np.abs(own + pairs[:, :-1] @ self.x).mean()) or 1.0
        penalty, overfull = 3 * typical_gain, 0
        for _ in range(steps):
            require_time_left()
            if self._work + self._responses.lp.work > _MOST_WORK:
                break
            fits = self._move(own + pairs[:, :-1] @ self.x, pairs, penalty, self.x.sum() > fewest)
            penalty, overfull = (0.8 * penalty, 0) if fits else (1.5 * penalty, overfull + 1)
            if overfull > _PATIENCE:
                penalty, overfull = typical_gain, 0

    def _fill(self, own: Array, pairs: Array) -> None:
        """Starts from all items, and drops the least useful until the rest would fit without a follower."""
        self.x = np.ones(len(self.x))
        gains, excess = own + pairs[:, :-1].sum(axis=1), self._weights.sum(axis=0) - self._limits
        while self.x.any() and (self._overload(excess[None])[0] > _FITS or gains[:-1][self.x > 0].min() < 0):
            require_time_left()
            over = np.maximum(excess, 0)
            usage = self._weights[:-1] @ (over / (over.sum() or 1)) + 0.1
            item = np.where(self.x > 0, gains[:-1] / usage, np.inf).argmin()
            self.x[item], gains, excess = 0, gains - pairs[item], excess - self._weights[item]

    def _move(self, gains: Array, pairs: Array, penalty: float, may_drop: bool) -> bool:
        """Whether the new leader fits."""
        K, none = self._data.K, len(self.x)
        ranked = np.argsort(-gains[:-1] / self._bulk[:-1], kind="stable")
        enter = np.append(ranked[self.x[ranked] == 0][:_MOVABLE], none)
        leave = np.append(ranked[self.x[ranked] == 1][-_MOVABLE:], none)
        enter, leave = np.repeat(enter, len(leave)), np.tile(leave, len(enter))
        keys = self._keys[:-1] @ self.x + self._keys[enter] - self._keys[leave]
        is_tabu = self._visited[keys.astype(int) % _KEYS] | ((enter == none) & (leave != none) & (not may_drop))
        changes = gains[enter] - gains[leave] - pairs[enter, leave]
        merits = np.where(is_tabu, -np.inf, changes)
        excess = self.x @ self._weights[:-1] - self._limits + self._weights[enter] - self._weights[leave]
        rhs, forecast = np.maximum(-excess[:, K:], 0) * self._sizes[K:], excess.copy()
        forecast[:, :K] += self._responses.forecast(rhs) / self._sizes[:K]
        # Only the moves that look best get the follower's true response.
        tried = np.argsort(penalty * self._overload(forecast) - merits, kind="stable")[:_SHORTLIST]
        enter, leave, keys, changes, excess = (own[tried] for own in (enter, leave, keys, changes, excess))
        excess[:, :K] += self._responses.loads(rhs[tried]) / self._sizes[:K]
        overload = self._overload(excess)
        found = None
        if (fitting := np.flatnonzero(overload <= _FITS)).size:
            best = fitting[changes[fitting].argmax()]
            found = self.found[keys[best]] = self._moved(enter[best], leave[best])
        if self._on_move:
            self._on_move(found)
        chosen = (merits[tried] - penalty * overload).argmax()
        self.x = self._moved(enter[chosen], leave[chosen])
        self._visited[int(keys[chosen]) % _KEYS] = True
        return bool(overload[chosen] <= _FITS)

    def _moved(self, enter: Indices, leave: Indices) -> Array:
        x = np.append(self.x, 0)
        x[enter], x[leave] = 1, 0
        return x[:-1]

    def _overload(self, excess: Array) -> Array:
        """For each leader, its excess over all rows but those of the scenarios that are best given up."""
        self._work += 8 * excess.size
        q, over = self._data.q, np.maximum(excess, 0)
        spared = over[:, : len(q)][:, self._spared]
        order = np.argsort(-spared / (q[self._spared] + _FITS), axis=1)
        lost = q[self._spared][order]
        affordable = self._risk(lost.cumsum(axis=1), np.maximum.accumulate(lost, axis=1)) <= self._data.alpha
        return np.asarray(over.sum(axis=1) - (np.take_along_axis(spared, order, 1) * affordable).sum(axis=1))

    def _risk(self, total: Array, likeliest: Array) -> Array:
        """At least the worst-case probability of scenarios with that total q and that largest q."""
        giver, taker = np.sqrt(self._data.q.max()), np.sqrt(likeliest)
        return np.asarray(np.minimum(total + self._gamma * giver * taker / (giver + taker), 1))
