"""The paper's ambiguity set, for the checker.

    H(p0, r) = {p >= 0 : sum p = 1, sum_k w_k |p_k - p0_k| <= r},    where w_k = 1 / sqrt(p0_k).

So moving a unit of probability from scenario j to scenario k costs `w_j + w_k`, and the radius r is the budget for such
moves. Scenarios with p0_k = 0 keep probability 0.
"""

from decimal import Context, Decimal
from functools import cached_property

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices, Mask
from bilevel_bench.instances.decimals import PRECISE, Decimals
from bilevel_bench.instances.truth.ambiguity.transport import SeparableTransportBall

# Square roots get fewer digits than other Decimal numbers, because they are slow. An error in a root changes a
# probability by the same share. Even beside the largest allowed profit, 1e100, that changes a mean by only about 1e-30.
_SQUARE_ROOT_PRECISION = Context(prec=130)
# A count of 0 in a sample is raised to this, because the distance divides by the frequency. It must not change, since
# it determines the radii of stored runs.
_SMALLEST_COUNT = 0.5


class WeightedL1(SeparableTransportBall):
    """The set `paper`."""

    keeps_zero_probabilities = True
    has_rule_for_samples = True
    has_rule_for_reliability = True

    @staticmethod
    def sample_distances(distribution: Array, counts: Array, observations: int) -> Array:
        frequencies = np.maximum(counts, _SMALLEST_COUNT) / observations
        return np.asarray((np.abs(distribution - frequencies) / np.sqrt(frequencies)).sum(axis=1))

    @staticmethod
    def radius_at_risk(risk: Decimal, violations: Decimal, K: int) -> Decimal:
        # Every move costs 2 sqrt(K) for each unit, so risk = violations / K + radius / (2 sqrt(K)).
        return 2 * Decimal(K).sqrt() * (risk - violations / K)

    def saturation_radius(self) -> float:
        """Returns the distance of the farthest distribution, which puts all probability on one scenario k.

        That distance is `(1 - p0_k) / sqrt(p0_k)`, plus the sum of `sqrt(p0_j)` over the other scenarios j.
        """
        probabilities = self.nominal[self.nominal > 0]
        roots = np.sqrt(probabilities)
        distances = (1 - probabilities) / roots + roots.sum() - roots
        return max(0.0, float(np.max(distances)))

    def _precise_w(self) -> Decimals:
        probabilities = self.precise_nominal[self.is_possible]
        # Observed scenarios are equally likely, so one root often serves all.
        w = {p: PRECISE.divide(1, p.sqrt(_SQUARE_ROOT_PRECISION)) for p in set(probabilities)}
        return np.array([w[p] for p in probabilities])

    def _w(self) -> Array:
        return 1 / np.sqrt(self.nominal[self.is_possible])

    @cached_property
    def _likeliest_first(self) -> Indices:
        """The scenarios with a positive probability, likeliest first."""
        return np.argsort(-self.nominal, kind="stable")[: np.count_nonzero(self.nominal)]

    def _event_risk(self, events: Mask) -> Array:
        # Moves between likely scenarios are the cheapest. So probability moves to the event's likeliest scenario, from
        # the scenarios outside the event, likeliest first, until the radius is used up.
        is_inside = events[:, self._likeliest_first]
        probabilities = self.nominal[self._likeliest_first]
        w = 1 / np.sqrt(probabilities)
        targets = is_inside.argmax(axis=1)
        unit_cost = w + w[targets][:, None]
        cost_to_empty = ~is_inside * probabilities * unit_cost
        cost_of_likelier = np.pad(cost_to_empty[:, :-1], ((0, 0), (1, 0))).cumsum(axis=1)
        spent = np.clip(self.radius - cost_of_likelier, 0, cost_to_empty)
        return np.where(is_inside.any(axis=1), events @ self.nominal + (spent / unit_cost).sum(axis=1), 0.0)
