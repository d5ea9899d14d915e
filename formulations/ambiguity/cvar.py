"""The ambiguity set of the conditional value at risk (CVaR), for the formulations.

    H(p0, r) = {p >= 0 : sum p = 1, p_k <= (1 + r) p0_k for all k}

With u_k for the upper bound on p_k, the largest p'g over H is the least value of

    level + u'excess    subject to    excess_k >= g_k - level  and  excess_k >= 0  for each k.

This is the formula of Rockafellar and Uryasev (2000). At an optimum, `level` is the value at risk.
"""

from decimal import localcontext

import numpy as np

from bilevel_bench.formulations.ambiguity.base import AmbiguitySet, ProbabilityBounds, RiskTerms, level_bounds
from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.matrices import BoundsByBlock
from bilevel_bench.formulations.modelling.milp import MARGIN, Milp
from bilevel_bench.instances.arrays import Array, Indices, Mask
from bilevel_bench.instances.decimals import PRECISE, as_decimals


class Cvar(AmbiguitySet):
    """The set `cvar`."""

    keeps_zero_probabilities = True
    risk_follows_from_count = True

    def dual(self, milp: Milp, tag: str, g: Expression, low: float, high: float) -> Expression:
        excess = milp.continuous(f"excess{tag}", len(self.nominal), 0, high - low)
        level = milp.continuous(f"level{tag}", (), low, high)
        milp.add(f"excess{tag}_above", excess >= g - level)
        return level + self.single_risks() @ excess

    def compact_dual_bounds(self, tag: str, lows: Array, highs: Array) -> BoundsByBlock:
        min_level, max_level = level_bounds(lows, highs, self.single_risks(), total=1)
        return {f"excess{tag}": (0, np.maximum(highs - min_level, 0)), f"level{tag}": (min_level, max_level)}

    def limit_risk(self, milp: Milp, z: Expression, may_be_violated: Mask, alpha: float) -> None:
        """Limits the nominal risk to alpha / (1 + r), since the risk is 1 + r times the nominal one, but at most 1."""
        nominal_limit = alpha / (1 + self.radius) if alpha < 1 else 1
        milp.add("risk", self.nominal @ z <= nominal_limit)

    def single_risks(self) -> Array:
        """Returns u, which is each scenario's exact risk."""
        return np.minimum((1 + self.radius) * self.nominal, 1)

    def risk_lower_bounds(self, events: Mask) -> Array:
        return np.asarray(np.minimum(events @ self.single_risks(), 1))

    def least_risks(self, nominal_risks: Array) -> Array:
        return np.minimum((1 + self.radius) * nominal_risks, 1)

    def risk_terms(self, alpha: float) -> RiskTerms:
        return RiskTerms(self.single_risks(), np.zeros(len(self.nominal)))

    def worst_distributions(self, profits: Array) -> Array:
        lowest_first = np.argsort(profits, axis=1)
        filled = np.minimum(self.single_risks()[lowest_first].cumsum(axis=1), 1)
        distributions = np.empty(profits.shape)
        np.put_along_axis(distributions, lowest_first, np.diff(filled, axis=1, prepend=0), axis=1)
        return distributions

    def probability_bounds(self) -> ProbabilityBounds:
        upper = self.single_risks()
        upper_of_others = upper.sum() - upper
        return ProbabilityBounds(lower=np.maximum(1 - upper_of_others - MARGIN, 0), upper=upper, attained=upper)

    def emptying_margins(self, rich: Indices, others: Indices, spread: float) -> Array | None:
        """Returns margins of 0 if the others can take all probability, since the lowest profits get theirs first."""
        # The others can gain r times their probability. That often equals the rich scenarios' probability, so the two
        # are compared as exact decimals.
        with localcontext(PRECISE):
            largest_gain = as_decimals([self.radius])[0] * as_decimals(self.nominal[others]).sum()
            can_be_emptied = as_decimals(self.nominal[rich]).sum() <= largest_gain
        return np.zeros(len(rich)) if can_be_emptied else None
