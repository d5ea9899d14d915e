"""The total-variation ball, for the formulations.

    H(p0, r) = {p >= 0 : sum p = 1, sum_k |p_k - p0_k| / 2 <= r}

The largest p'g over H moves the probability r from the lowest entries of g to the highest. It is the least value of

    p0'cover + r (top - level)    subject to    cover_k >= g_k,  cover_k >= level  and  top >= cover_k  for each k.

At an optimum, `top` is the highest entry of g, and the entries below `level` lose all their probability.
"""

from decimal import localcontext

import numpy as np

from bilevel_bench.formulations.ambiguity.base import AmbiguitySet, ProbabilityBounds, RiskTerms, level_bounds
from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.matrices import BoundsByBlock
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.instances.arrays import Array, Indices, Mask
from bilevel_bench.instances.decimals import PRECISE, as_decimals
from bilevel_bench.instances.tolerance import ROUND_OFF

# alpha - r has the round-off of alpha, which is large in proportion if r is near alpha. So alpha is first raised by
# this share, which stays well inside the checker's tolerance.
_ALPHA_ALLOWANCE = ROUND_OFF / 10


class TotalVariation(AmbiguitySet):
    """The set `total-variation`."""

    risk_follows_from_count = True

    def dual(self, milp: Milp, tag: str, g: Expression, low: float, high: float) -> Expression:
        cover = milp.continuous(f"cover{tag}", len(self.nominal), low, high, unit=max(high, -low))
        level = milp.continuous(f"level{tag}", (), low, high)
        top = milp.continuous(f"top{tag}", (), low, high)
        milp.add(f"cover{tag}_above", cover >= g)
        milp.add(f"level{tag}_below", level <= cover)
        milp.add(f"top{tag}_above", top >= cover)
        return self.nominal @ cover + self._moved_mass * (top - level)

    def compact_dual_bounds(self, tag: str, lows: Array, highs: Array) -> BoundsByBlock:
        min_level, max_level = level_bounds(lows, highs, self.nominal, total=1 - self._moved_mass)
        return {
            f"cover{tag}": (np.maximum(lows, min_level), np.maximum(highs, max_level)),
            f"level{tag}": (min_level, max_level),
            f"top{tag}": (lows.max(), highs.max()),
        }

    def limit_risk(self, milp: Milp, z: Expression, may_be_violated: Mask, alpha: float) -> None:
        """Limits the nominal risk to alpha - r, since any violation adds r to it."""
        nominal_limit = alpha * (1 + _ALPHA_ALLOWANCE) - self.radius
        if alpha >= 1:
            milp.add("risk", self.nominal @ z <= 1)  # No risk exceeds 1, so every violation is allowed.
        elif nominal_limit >= 0:
            milp.add("risk", self.nominal @ z <= nominal_limit)
        else:
            milp.add("risk", z.sum() <= 0)  # Even a scenario with the probability 0 is too risky.

    def single_risks(self) -> Array:
        return np.minimum(self.nominal + self.radius, 1)

    def risk_lower_bounds(self, events: Mask) -> Array:
        return self.least_risks(events @ self.nominal)

    def least_risks(self, nominal_risks: Array) -> Array:
        return np.minimum(nominal_risks + self.radius, 1)

    def risk_terms(self, alpha: float) -> RiskTerms:
        return RiskTerms(self.nominal, np.full(len(self.nominal), self._moved_mass))

    def worst_distributions(self, profits: Array) -> Array:
        leaders = np.arange(len(profits))
        highest_first = np.argsort(-profits, axis=1)
        masses = self.nominal[highest_first]
        taken = np.clip(self._moved_mass - (masses.cumsum(axis=1) - masses), 0, masses)
        distributions = np.empty(profits.shape)
        distributions[leaders[:, None], highest_first] = masses - taken
        distributions[leaders, highest_first[:, -1]] += taken.sum(axis=1)
        return distributions

    def probability_bounds(self) -> ProbabilityBounds:
        return super().probability_bounds()._replace(lower=np.maximum(self.nominal - self.radius, 0))

    def emptying_margins(self, rich: Indices, others: Indices, spread: float) -> Array | None:
        """Returns margins of 0 if the rich scenarios hold at most r, since the highest profits lose theirs first."""
        # The two sides are often equal, as 0.1 + 0.2 and 0.3 are. So they are compared as exact decimals.
        with localcontext(PRECISE):
            can_be_emptied = as_decimals(self.nominal[rich]).sum() <= as_decimals([self.radius])[0]
        return np.zeros(len(rich)) if can_be_emptied else None

    @property
    def _moved_mass(self) -> float:
        return min(self.radius, 1)
