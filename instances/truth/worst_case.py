"""Worst cases over H(p0, r) = {p >= 0 : sum p = 1, sum |p_k - p0_k| / sqrt(p0_k) <= r}, without an LP.

H is a transport ball: moving a unit of probability from j to k costs w_j + w_k, where w = 1 / sqrt(p0).
"""

from decimal import Context, Decimal, localcontext
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.decimals import PRECISE, Decimals, as_decimals

# Roots are slow, and no small profit rests on their last digits.
_ROOTS = Context(prec=130)


class _Transport(NamedTuple):
    distribution: Decimals
    cost: Decimal
    mean: Decimal


class AmbiguitySet:
    def __init__(self, nominal: Array, radius: float) -> None:
        self.nominal = nominal
        self.radius = radius
        self._roots = np.sqrt(nominal)
        self._support = np.argsort(-nominal, kind="stable")[: np.count_nonzero(nominal)]

    @cached_property
    def precise_nominal(self) -> Decimals:
        return as_decimals(self.nominal)

    @cached_property
    def _distances(self) -> Decimals:
        return np.array([PRECISE.divide(1, mass.sqrt(_ROOTS)) for mass in self.precise_nominal[self._support]])

    def minimiser(self, values: Decimals) -> Decimals:
        """The p in H with the least p'values.

        With a Lagrange multiplier t on the radius, all mass that gains by moving goes to the scenario with the least
        f_k + t w_k. The dual function of t is concave and piecewise linear. Its top is found by intersecting a rising
        piece with a falling one, and the mixture of their two transports that spends the radius exactly is optimal.
        """
        if self.radius == 0:
            return self.precise_nominal
        f, p0, w = values[self._support], self.precise_nominal[self._support], self._distances
        [radius] = as_decimals([self.radius])

        def best_at(multiplier: Decimal) -> _Transport:
            sink = (f + multiplier * w).argmin()
            moved = p0 * (f - f[sink] > multiplier * (w + w[sink]))
            p = p0 - moved
            p[sink] += moved.sum()
            return _Transport(p, moved @ (w + w[sink]), p @ f)

        with localcontext(PRECISE):
            cheap, dear = _Transport(p0, Decimal(0), (p0 * f).sum()), best_at(Decimal(0))
            while dear.cost > radius:
                between = best_at((cheap.mean - dear.mean) / (dear.cost - cheap.cost))
                if not cheap.cost < between.cost < dear.cost:
                    break
                cheap, dear = (cheap, between) if between.cost > radius else (between, dear)
            share = (radius - cheap.cost) / (dear.cost - cheap.cost) if dear.cost > radius else Decimal(1)
            worst = self.precise_nominal.copy()
            worst[self._support] = share * dear.distribution + (1 - share) * cheap.distribution
        return worst

    def least_means(self, values: Array) -> Array:
        """min p'f over H for each row f: the method of `minimiser`, in floating point."""
        f, p0, w = values[:, self._support], self.nominal[self._support], 1 / self._roots[self._support]
        if self.radius == 0:
            return f @ p0

        def best_at(multipliers: Array, f: Array) -> Array:
            """The transports' costs, and their means."""
            sinks = (f + multipliers[:, None] * w).argmin(axis=1)[:, None]
            losses, costs = f - np.take_along_axis(f, sinks, 1), w + w[sinks]
            moved = p0 * (losses > multipliers[:, None] * costs)
            return np.array([(moved * costs).sum(axis=1), f @ p0 - (moved * losses).sum(axis=1)])

        cheap, dear = np.array([np.zeros(len(f)), f @ p0]), best_at(np.zeros(len(f)), f)
        rows = limited = np.flatnonzero(dear[0] > self.radius)
        while len(rows):
            between = best_at((cheap[1, rows] - dear[1, rows]) / (dear[0, rows] - cheap[0, rows]), f[rows])
            is_new = (cheap[0, rows] < between[0]) & (between[0] < dear[0, rows])
            rows, between = rows[is_new], between[:, is_new]
            is_dear = between[0] > self.radius
            dear[:, rows[is_dear]], cheap[:, rows[~is_dear]] = between[:, is_dear], between[:, ~is_dear]
        share = np.ones(len(f))
        share[limited] = (self.radius - cheap[0, limited]) / (dear[0, limited] - cheap[0, limited])
        return np.asarray(share * dear[1] + (1 - share) * cheap[1])

    def event_risk(self, events: Mask) -> Array:
        """max p'z over H for each row z of `events`.

        All mass goes to the event's likeliest scenario, and comes from the others, likeliest first, until the radius
        is spent.
        """
        risk = events @ self.nominal
        if self.radius == 0:
            return risk
        order = self._support
        inside, roots = events[:, order], self._roots[order]
        unit_cost = 1 / roots + 1 / roots[inside.argmax(axis=1)][:, None]
        cost = ~inside * self.nominal[order] * unit_cost
        earlier = np.pad(cost[:, :-1], ((0, 0), (1, 0))).cumsum(axis=1)
        spent = np.clip(self.radius - earlier, 0, cost)
        return np.where(inside.any(axis=1), risk + (spent / unit_cost).sum(axis=1), 0.0)
