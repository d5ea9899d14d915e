"""The total-variation ball, for the checker.

    H(p0, r) = {p >= 0 : sum p = 1, sum_k |p_k - p0_k| / 2 <= r}

So the radius r is the amount of probability that may move, from any scenarios to any others.
"""

from decimal import Decimal

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.decimals import Decimals, as_decimals
from bilevel_bench.instances.truth.ambiguity.transport import SeparableTransportBall


class TotalVariation(SeparableTransportBall):
    """The set `total-variation`."""

    keeps_zero_probabilities = False
    has_rule_for_samples = True
    has_rule_for_reliability = True

    @staticmethod
    def sample_distances(distribution: Array, counts: Array, observations: int) -> Array:
        return np.asarray(np.abs(distribution - counts / observations).sum(axis=1) / 2)

    @staticmethod
    def radius_at_risk(risk: Decimal, violations: Decimal, K: int) -> Decimal:
        # This solves risk = violations / K + radius.
        return risk - violations / K

    def saturation_radius(self) -> float:
        """Returns the amount of probability that must move to put all of it on the least likely scenario."""
        return float(1 - self.nominal.min())

    def _precise_w(self) -> Decimals:
        return as_decimals(self._w())

    def _w(self) -> Array:
        return np.full(len(self.nominal), 0.5)  # every move costs w_j + w_k = 1

    def _event_risk(self, events: Mask) -> Array:
        return np.where(events.any(axis=1), np.minimum(events @ self.nominal + self.radius, 1), 0.0)
