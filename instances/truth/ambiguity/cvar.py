"""The ambiguity set of the conditional value at risk (CVaR), for the checker.

    H(p0, r) = {p >= 0 : sum p = 1, p_k <= (1 + r) p0_k for all k}

The least expected value gives the lowest outcomes their largest probabilities, until the probabilities sum to 1. So it
is the mean of the worst share 1 / (1 + r) of the outcomes.
"""

from decimal import Decimal, localcontext

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices, Mask
from bilevel_bench.instances.decimals import PRECISE, Decimals, as_decimals
from bilevel_bench.instances.truth.ambiguity.base import AmbiguitySet, RiskFormula


class Cvar(AmbiguitySet):
    """The set `cvar`."""

    keeps_zero_probabilities = True
    likelier_is_riskier = True
    has_rule_for_reliability = True

    @staticmethod
    def radius_at_risk(risk: Decimal, violations: Decimal, K: int) -> Decimal:
        # This solves risk = (1 + radius) violations / K.
        return risk * K / violations - 1

    def saturation_radius(self) -> float:
        """Returns the radius at which the least likely of the possible scenarios may have probability 1."""
        # For a probability below 1e-308, the quotient is too large for a float.
        return min(1 / float(self.nominal[self.is_possible].min()) - 1, float(np.finfo(float).max))

    def _minimiser(self, values: Decimals) -> Decimals:
        return self._filled_in_order(np.argsort(values))

    def _near_minimiser(self, values: Array) -> Decimals:
        return self._filled_in_order(np.argsort(values))

    def _filled_in_order(self, scenarios: Indices) -> Decimals:
        """Returns the distribution that gives the scenarios, in this order, as much probability as each can take."""
        [radius] = as_decimals([self.radius])
        worst = np.full(len(scenarios), Decimal(0))
        with localcontext(PRECISE):
            unassigned = self.precise_nominal.sum()
            for scenario in scenarios.tolist():
                worst[scenario] = min((1 + radius) * self.precise_nominal[scenario], unassigned)
                unassigned -= worst[scenario]
                if not unassigned:
                    break
        return worst

    def _least_means(self, values: Array) -> Array:
        lowest_first = np.argsort(values, axis=1)
        largest = self._largest_probabilities()[lowest_first]
        assigned_before = np.pad(largest[:, :-1], ((0, 0), (1, 0))).cumsum(axis=1)
        worst = np.clip(1 - assigned_before, 0, largest)
        return np.asarray((worst * np.take_along_axis(values, lowest_first, 1)).sum(axis=1))

    def _event_risk(self, events: Mask) -> Array:
        return np.asarray(np.minimum(events @ self._largest_probabilities(), 1))

    def _risk_formula(self) -> RiskFormula:
        return RiskFormula(self._largest_probabilities(), 0.0, np.zeros(len(self.nominal)))

    def _largest_probabilities(self) -> Array:
        return np.minimum((1 + self.radius) * self.nominal, 1)
