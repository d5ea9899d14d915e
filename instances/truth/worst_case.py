"""Worst cases over H(p0, r) = {p >= 0 : sum p = 1, sum |p_k - p0_k| / sqrt(p0_k) <= r}, from the primal side."""

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.truth.lp import LinearProgram


class AmbiguitySet:
    def __init__(self, nominal: Array, radius: float) -> None:
        self.nominal = nominal
        self.radius = radius
        self._roots = np.sqrt(nominal)
        self._lp: LinearProgram | None = None

    def maximiser(self, values: Array) -> Array:
        """The p in H with the largest p'values.

        The LP writes p = p0 + sqrt(p0) (up - down), so a scenario with p0_k = 0 keeps probability 0.
        """
        if self.radius == 0:
            return self.nominal
        roots, K = self._roots, len(self.nominal)
        if self._lp is None:
            self._lp = LinearProgram(np.array([np.ones(2 * K), np.concatenate([roots, -roots])]))
            self._lp.set_rows(np.zeros(2), np.array([self.radius, 0.0]))
            self._lp.set_bounds(np.zeros(2 * K), np.concatenate([np.where(roots > 0, np.inf, 0), roots]))
        gain = roots * (values - self.nominal @ values)
        self._lp.set_cost(np.concatenate([gain, -gain]))
        moves = self._lp.solve()
        assert moves is not None, "p0 itself is feasible"
        return self.nominal + roots * (moves[:K] - moves[K:])

    def event_risk(self, events: Mask) -> Array:
        """max p'z over H for each row z of `events`, without an LP.

        Moving mass from k to l costs 1/sqrt(p0_k) + 1/sqrt(p0_l) a unit. So it all goes to the event's
        likeliest scenario, and comes from the others, likeliest first, until the radius is spent.
        """
        risk = events @ self.nominal
        if self.radius == 0:
            return risk
        order = np.argsort(-self.nominal)[: np.count_nonzero(self.nominal)]
        inside, roots = events[:, order], self._roots[order]
        price = 1 / roots + 1 / roots[inside.argmax(axis=1)][:, None]
        cost = ~inside * self.nominal[order] * price
        spent = np.clip(self.radius - (cost.cumsum(axis=1) - cost), 0, cost)
        return np.where(inside.any(axis=1), risk + (spent / price).sum(axis=1), 0.0)
