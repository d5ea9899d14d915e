"""What the follower adds to the scenarios' loads: for many leaders at once, and as a linear forecast."""

import numpy as np

from bilevel_bench.formulations.presolve.dual_simplex import DualSimplex, row_sizes
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import Instance

_TIE_BREAK = 1e-5


class Responses:
    """A row of `rhs` holds one leader's h - Fx >= 0."""

    def __init__(self, data: Instance) -> None:
        self._b, self._sizes, self._units = data.b, row_sizes(data.G), row_sizes(data.F) / data.n1
        loads = data.q @ (data.b / row_sizes(data.b)[:, None])
        self.lp = DualSimplex(data.d / (data.d.max(initial=0) or 1) - _TIE_BREAK * loads, data.G / self._sizes[:, None])
        self._intercept, self._slope = np.zeros(data.K), np.zeros((data.m2, data.K))

    def to(self, rhs: Array) -> Array:
        n2 = self._b.shape[1]
        upper = np.hstack([np.ones((len(rhs), n2)), np.minimum(rhs / self._sizes, 2)])
        lower = np.zeros(upper.shape)
        lower[:, n2:] = -1
        return self.lp.solve(lower, upper)[0]

    def loads(self, rhs: Array) -> Array:
        """The forecast learns from them, by ridge regression. With a large follower, nearly every move changes its
        basis, so the derivative in one basis would forecast little.
        """
        loads, points = self.to(rhs) @ self._b.T, rhs / self._units
        offsets = points - points.mean(axis=0)
        errors = loads - points @ self._slope
        self._slope += np.linalg.solve(offsets.T @ offsets + np.eye(len(self._units)), offsets.T @ errors)
        self._intercept = (loads - points @ self._slope).mean(axis=0)
        return np.asarray(loads)

    def forecast(self, rhs: Array) -> Array:
        return np.asarray(np.maximum(self._intercept + rhs / self._units @ self._slope, 0))


def follower_load(data: Instance) -> float:
    """How many items' weight the follower adds to the mean scenario, for a leader that takes one share of each item.

    That share lies midway between the largest that fits without the follower, and the largest that fits with it.
    """
    shares, weights = np.linspace(0, 1, 65)[:, None], data.q / row_sizes(data.a)
    rhs, slack = data.h - shares * data.F.sum(axis=1), (data.c - shares * data.a.sum(axis=1)) @ weights
    loads = Responses(data).loads(np.maximum(rhs, 0)) @ weights
    largest = [np.flatnonzero((rhs >= 0).all(axis=1) & (left >= 0)).max(initial=0) for left in (slack, slack - loads)]
    return float(data.n1 * loads[sum(largest) // 2])
