"""A good leader, by adding, dropping and swapping items. Its effort is counted, not timed, so it repeats exactly."""

from dataclasses import dataclass

import numpy as np

from bilevel_bench.formulations.guessing.distributions import bad_distributions, worst_for_all
from bilevel_bench.formulations.guessing.responses import Responses
from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.problem import Problem

_MOVABLE = 20
_SHORTLIST = 48
_PHASES = 3
_LEAST_STEPS, _MOST_STEPS = 9, 450
_MOST_WORK = 1e8
_FITS = 1e-10


@dataclass(frozen=True)
class Guess:
    leader: Array | None
    distribution: Array
    """In H(rho, beta), and bad for all good leaders."""


def is_worthwhile(problem: Problem) -> bool:
    """On the robust model, an optimal start always saves CP-SAT a second search."""
    return _steps(problem) >= _LEAST_STEPS or (problem.backend == "cpsat" and problem.model.beta > 0)


def _steps(problem: Problem) -> int:
    data = problem.instance
    return min(data.n1**3 * (data.n1 + data.K) // (4500 if problem.model.beta else 9000), _MOST_STEPS)


def guess(problem: Problem) -> Guess:
    data, beta = problem.instance, problem.model.beta
    search, pi, leader = _Search(problem), data.rho, None
    steps = max(_steps(problem), _LEAST_STEPS) // _PHASES
    for phase in range(1, _PHASES + 1):
        search.walk(np.tensordot(pi, data.D, 1), steps, phase / _PHASES * _MOST_WORK)
        leaders = np.array([*search.found.values()] or [search.x])
        profits = np.einsum("kli,li->lk", leaders @ data.D, leaders)
        worth = (bad_distributions(profits, data.rho, beta) * profits).sum(axis=1)
        leader = leaders[worth.argmax()] if search.found else None
        pi = worst_for_all(profits, data.rho, beta) if beta else pi
    return Guess(leader, pi)


class _Search:
    """Rows may be overfilled at a price, which rises while they are and falls while they are not."""

    def __init__(self, problem: Problem) -> None:
        data = self._data = problem.instance
        self._gamma, self._responses = problem.model.gamma, Responses(data)
        weights = np.vstack([data.a, data.F])
        # Loads are counted in a row's mean weights. A last item of no weight and no profit stands for "none".
        sizes = weights.mean(axis=1) + np.vstack([data.b, data.G]).sum(axis=1) / data.n1
        self._sizes = np.where(sizes > 0, sizes, 1)
        self._weights = np.vstack([weights.T / self._sizes, np.zeros(len(sizes))])
        self._limits = np.append(data.c, data.h) / self._sizes
        self._bulk = self._weights.mean(axis=1) + 0.1
        self._droppable = self._risk(data.q, data.q) <= data.alpha
        # A leader is known by the sum of its items' keys, and none is visited twice.
        self._keys = np.append([pow(3, 50 + item, 2**40 - 87) for item in range(data.n1)], 0)
        self._visited: list[float] = []
        self._work = 0
        self._price: float | None = None
        self.x = np.zeros(data.n1)
        self.found: dict[float, Array] = {}

    def walk(self, D: Array, steps: int, most_work: float) -> None:
        own, pairs = np.append(D.diagonal(), 0), np.pad(D + D.T - 2 * np.diag(D.diagonal()), (0, 1))
        if self._price is None:
            self._fill(own, pairs)
            self._price = float(np.abs(own + pairs[:, :-1] @ self.x).mean()) or 1.0
        for _ in range(steps):
            if self._work + self._responses.work > most_work:
                break
            self._move(own + pairs[:, :-1] @ self.x, pairs, self._price)

    def _fill(self, own: Array, pairs: Array) -> None:
        """Starts from all items, and drops the least useful until the rest would fit without a follower."""
        self.x[:] = 1
        gains, excess = own + pairs[:, :-1].sum(axis=1), self._weights.sum(axis=0) - self._limits
        while self.x.any() and (self._overload(excess[None])[0] > _FITS or gains[:-1][self.x > 0].min() < 0):
            over = np.maximum(excess, 0)
            relief = self._weights[:-1] @ (over / (over.sum() or 1)) + 0.1
            item = np.where(self.x > 0, gains[:-1] / relief, np.inf).argmin()
            self.x[item], gains, excess = 0, gains - pairs[item], excess - self._weights[item]

    def _move(self, gains: Array, pairs: Array, price: float) -> None:
        data, none = self._data, len(self.x)
        ranked = np.argsort(-gains[:-1] / self._bulk[:-1], kind="stable")
        enter = np.append(ranked[self.x[ranked] == 0][:_MOVABLE], none)
        leave = np.append(ranked[self.x[ranked] == 1][-_MOVABLE:], none)
        enter, leave = np.repeat(enter, len(leave)), np.tile(leave, len(enter))
        keys = self._keys[:-1] @ self.x + self._keys[enter] - self._keys[leave]
        changes = np.where(np.isin(keys, self._visited), -np.inf, gains[enter] - gains[leave] - pairs[enter, leave])
        excess = self.x @ self._weights[:-1] - self._limits + self._weights[enter] - self._weights[leave]
        # Only the moves that look best without the follower get its response.
        tried = np.argsort(price * self._overload(excess) - changes, kind="stable")[:_SHORTLIST]
        enter, leave, keys, changes, excess = (own[tried] for own in (enter, leave, keys, changes, excess))
        y = self._responses.to(np.maximum(-excess[:, data.K :], 0) * self._sizes[data.K :])
        excess[:, : data.K] += y @ data.b.T / self._sizes[: data.K]
        overload = self._overload(excess)
        if (fitting := np.flatnonzero(overload <= _FITS)).size:
            best = fitting[changes[fitting].argmax()]
            self.found[keys[best]] = self._moved(enter[best], leave[best])
        chosen = (changes - price * overload).argmax()
        self.x = self._moved(enter[chosen], leave[chosen])
        self._visited.append(keys[chosen])
        self._price = price * (1.5 if overload[chosen] > _FITS else 0.8)

    def _moved(self, enter: Indices, leave: Indices) -> Array:
        x = np.append(self.x, 0)
        x[enter], x[leave] = 1, 0
        return x[:-1]

    def _overload(self, excess: Array) -> Array:
        """For each leader, its excess over all rows but those of the scenarios that are best given up."""
        self._work += 8 * excess.size
        q, over = self._data.q, np.maximum(excess, 0)
        spared = over[:, : len(q)][:, self._droppable]
        order = np.argsort(-spared / (q[self._droppable] + _FITS), axis=1)
        lost = q[self._droppable][order]
        affordable = self._risk(lost.cumsum(axis=1), np.maximum.accumulate(lost, axis=1)) <= self._data.alpha
        return np.asarray(over.sum(axis=1) - (np.take_along_axis(spared, order, 1) * affordable).sum(axis=1))

    def _risk(self, total: Array, likeliest: Array) -> Array:
        """At least the worst-case probability of scenarios with that total q and that largest q."""
        giver, taker = np.sqrt(self._data.q.max()), np.sqrt(likeliest)
        return np.asarray(np.minimum(total + self._gamma * giver * taker / (giver + taker), 1))
