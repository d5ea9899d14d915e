"""The paper's ambiguity set, for the formulations.

    H(p0, r) = {p >= 0 : sum p = 1, sum_k |p_k - p0_k| / sqrt(p0_k) <= r}

So moving a unit of probability from a *donor* j to a *receiver* k uses 1/sqrt(p0_j) + 1/sqrt(p0_k) of the radius r. A
scenario with p0_k = 0 keeps the probability 0.

By LP duality, the largest p'g over H is the least value of

    p0'g + p0'w + r phi    subject to    phi >= sqrt(p0_k) |v + w_k + g_k|  for each k,    w >= 0.

Here w, v and phi are the dual variables, and v is free. The vector g has an entry for each scenario. An *event* is a
group of scenarios, and its *risk* is their largest total probability over H.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bilevel_bench.formulations.ambiguity.base import AmbiguitySet, ProbabilityBounds, RiskTerms
from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.matrices import BoundsByBlock
from bilevel_bench.formulations.modelling.milp import MARGIN, Milp
from bilevel_bench.instances.arrays import Array, Indices, Mask

# `worst_distributions` tries so many scenarios as the receiver: those with the lowest profits. Chosen by experiment.
_RECEIVERS_TRIED = 6


class _MassMoved(NamedTuple):
    """For each scenario k, the member of H in which k is likeliest, described by how it differs from p0."""

    mass: Array
    """The probability that k gains."""
    least_donor_probability: Array
    """A lower bound on the nominal probabilities of k's donors, or inf if it has none."""


class WeightedL1(AmbiguitySet):
    """The set `paper`."""

    keeps_zero_probabilities = True
    # If all scenarios are equally likely, an event's risk depends only on how many scenarios it has.
    risk_follows_from_count = True

    def dual(self, milp: Milp, tag: str, g: Expression, low: float, high: float) -> Expression:
        """Adds the dual above, and returns its objective. Every entry of g lies between `low` and `high`.

        This is the paper's equation (13) if g is minus the profits, and (14) if g is z.
        """
        spread = high - low
        w = milp.continuous(f"w{tag}", len(self.nominal), 0, spread)
        phi = milp.continuous(f"phi{tag}", (), 0, spread)
        v = milp.continuous(f"v{tag}", (), -high, -low)  # The paper leaves v free. These bounds keep an optimum.
        deviation = np.sqrt(self.nominal) * (v + w + g)
        milp.add(f"phi{tag}_above", phi >= deviation)
        milp.add(f"phi{tag}_below", phi >= -deviation)
        return self.nominal @ g + self.nominal @ w + self._capped_radius * phi

    def compact_dual(self, milp: Milp, tag: str, g: Expression, low: float, high: float) -> Expression:
        """Substitutes `cover` = g + w and `level` = -v in `dual`. The bound w >= 0 becomes the row cover >= g."""
        cover = milp.continuous(f"cover{tag}", len(self.nominal), low, high, unit=max(high, -low))
        level = milp.continuous(f"level{tag}", (), low, high)
        phi = milp.continuous(f"phi{tag}", (), 0, high - low)
        deviation = np.sqrt(self.nominal) * (cover - level)
        milp.add(f"cover{tag}_above", cover >= g)
        milp.add(f"phi{tag}_above", phi >= deviation)
        milp.add(f"phi{tag}_below", phi >= -deviation)
        return self.nominal @ cover + self._capped_radius * phi

    def compact_dual_bounds(self, tag: str, lows: Array, highs: Array) -> BoundsByBlock:
        """Returns bounds for the variables of `compact_dual`, given that lows[k] <= g_k <= highs[k].

        It bounds phi first, and derives the other bounds from it. A huge g_k raises phi only by sqrt(p0_k) g_k.
        """
        p0 = self.nominal
        low = lows.min()
        high = highs.max()
        # The point level = 0, cover = g has phi = max sqrt(p0_k) |g_k|. It already has the least possible p0'cover, so
        # no optimum needs a larger phi.
        max_phi = min((np.sqrt(p0) * np.maximum(-lows, highs)).max(), high - low)
        # The rows of phi keep each cover_k within this distance of the level.
        max_distance = np.divide(max_phi, np.sqrt(p0), out=np.full(len(p0), np.inf), where=p0 > 0)
        # The likeliest scenario j has the least such distance, so it bounds the level best. Its cover is at least g_j,
        # and at an optimum exceeds g_j by at most r max_phi / p0_j. A larger excess would add more than r max_phi to
        # the dual objective, which is the most that a smaller phi can save.
        j = p0.argmax()
        min_level = max(lows[j] - max_distance[j], low)
        max_level = min(highs[j] + self._capped_radius * max_phi / p0[j] + max_distance[j], high)
        return {
            f"cover{tag}": (np.maximum(min_level - max_distance, lows), np.minimum(max_level + max_distance, high)),
            f"level{tag}": (min_level, max_level),
            f"phi{tag}": (0, max_phi),
        }

    def limit_risk(self, milp: Milp, z: Expression, may_be_violated: Mask, alpha: float) -> None:
        """Adds rows that limit the risk of the scenarios with z_k = 1. At least one scenario may be violated."""
        mass, least_donor_probability = self._most_mass_moved
        if self.radius > 0 and least_donor_probability[may_be_violated].min() > self.nominal[may_be_violated].max():
            # The worst case moves mass to a single violated scenario. Every donor is likelier than every scenario that
            # may be violated, so no donor is violated. The mass that k receives is then the same whatever else is
            # violated, and no dual is needed. The constraint has one row for each scenario that may receive the mass.
            milp.add("risk", self.nominal @ z + (mass * z)[may_be_violated] <= alpha)
        else:
            super().limit_risk(milp, z, may_be_violated, alpha)

    def single_risks(self) -> Array:
        return self.nominal + self._most_mass_moved.mass

    def risk_lower_bounds(self, events: Mask) -> Array:
        """Returns a lower bound on each event's risk, by one move from the likeliest scenario outside it."""
        root_inside = np.sqrt((self.nominal * events).max(axis=1))
        root_outside = np.sqrt((self.nominal * ~events).max(axis=1))
        mass_within_radius = self.radius * root_inside * root_outside / (root_inside + root_outside)
        return np.asarray(events @ self.nominal + np.minimum(mass_within_radius, root_outside**2))

    def least_risks(self, nominal_risks: Array) -> Array:
        """Returns, for each nominal probability, a lower bound on the risk of any event with that probability.

        It assumes that every move has the highest cost, which is that between two of the least likely scenarios.
        """
        moved_mass = self.radius * np.sqrt(self.nominal[self.support].min()) / 2
        risks = np.minimum(nominal_risks + moved_mass, self.nominal.sum())
        return np.where(nominal_risks > 0, risks, 0)

    def risk_terms(self, alpha: float) -> RiskTerms:
        """Returns each scenario's probability, and an upper bound on the mass that it can receive.

        An event's risk is at most the sum of its probabilities plus the largest of its bounds. It gains most if the
        donor is the likeliest scenario of all, and the receiver is the event's likeliest. Only other sets need `alpha`.
        """
        donor_root = np.sqrt(self.nominal.max())
        receiver_roots = np.sqrt(self.nominal)
        return RiskTerms(self.nominal, self.radius * donor_root * receiver_roots / (donor_root + receiver_roots))

    def worst_distributions(self, profits: Array) -> Array:
        """Returns, for each leader's row of `profits`, a member of H under which the mean profit is low.

        This is a heuristic, since it moves mass to only one receiver, while the true worst case may need two. A unit
        from the donor j to the receiver k lowers the mean by profit_j - profit_k. So for each receiver the best donors
        solve a fractional knapsack problem, and the best receiver is kept.
        """
        support = np.flatnonzero(self.nominal)
        support_profits = profits[:, support]
        inverse_roots = 1 / np.sqrt(self.nominal[support])
        leaders = np.arange(len(profits))
        receivers = np.argsort(support_profits, axis=1)[:, :_RECEIVERS_TRIED]

        # These arrays have the axes (leader, receiver, donor). `receivers` and `donors` hold positions in `support`,
        # and `donors` sorts the last axis by the loss of profit per unit of radius, with the largest first.
        loss_per_mass = support_profits[:, None] - support_profits[leaders[:, None], receivers][:, :, None]
        radius_per_mass = inverse_roots + inverse_roots[receivers][:, :, None]
        donors = np.argsort(-loss_per_mass / radius_per_mass, axis=2)
        loss_per_mass = np.take_along_axis(loss_per_mass, donors, 2)
        radius_per_mass = np.take_along_axis(radius_per_mass, donors, 2)
        # The radius that it takes to move all of a donor's mass. A donor gives none unless that lowers the mean.
        radius_to_empty = self.nominal[support][donors] * radius_per_mass * (loss_per_mass > 0)
        radius_left = self.radius - (radius_to_empty.cumsum(axis=2) - radius_to_empty)
        moved_mass = np.clip(radius_left, 0, radius_to_empty) / radius_per_mass

        best = (moved_mass * loss_per_mass).sum(axis=2).argmax(axis=1)
        distributions = np.tile(self.nominal, (len(profits), 1))
        distributions[leaders[:, None], support[donors[leaders, best]]] -= moved_mass[leaders, best]
        distributions[leaders, support[receivers[leaders, best]]] += moved_mass[leaders, best].sum(axis=1)
        return np.maximum(distributions, 0)

    def probability_bounds(self) -> ProbabilityBounds:
        """Returns bounds on each scenario's probability over H, and a high probability that H does give to it.

        They come from an exchange with the scenario's *partner*, the likeliest other scenario. No other exchange
        changes the scenario's probability more for the same radius.
        """
        p0 = self.nominal
        likeliest_first = np.argsort(-p0)
        likeliest = likeliest_first[0]
        second_likeliest = likeliest_first[:2][-1]
        partner_p0 = p0[np.where(np.arange(len(p0)) == likeliest, second_likeliest, likeliest)]
        root_sums = np.maximum(np.sqrt(p0) + np.sqrt(partner_p0), np.finfo(float).tiny)
        max_shift = self.radius * np.sqrt(p0 * partner_p0) / root_sums
        attained = np.minimum(p0 + np.minimum(max_shift, partner_p0), 1)  # a single scenario is its own partner
        return ProbabilityBounds(lower=np.maximum(p0 - max_shift, 0), upper=p0 + max_shift, attained=attained)

    def emptying_margins(self, rich: Indices, others: Indices, spread: float) -> Array | None:
        """Returns how far each `rich` scenario's profit must exceed all `others` for the worst case to empty it.

        The `rich` scenarios are those with huge profits, which the caller wants to cap. `spread` bounds the difference
        between the profits of the others. The result is None if the radius cannot empty all rich scenarios.

        Move all their mass to the likeliest of the others. The radius that is left can then lower the mean by at most
        `spread`. The least mean is convex in the radius, so the radius has a dual value of at most `spread` divided by
        what is left. A scenario is emptied if its excess profit is above that dual value times the cost of its move.
        """
        radius_per_mass = self.nominal[rich] ** -0.5 + self.nominal[others].max() ** -0.5
        usable_radius = self.radius * (1 - MARGIN)  # slightly less than the radius, to allow for round-off
        radius_left = usable_radius - self.nominal[rich] @ radius_per_mass
        return spread / radius_left * radius_per_mass if radius_left > 0 else None

    @cached_property
    def _capped_radius(self) -> float:
        """The radius, capped where the set stops growing. A larger one would only worsen the numerics."""
        probabilities = self.nominal[self.nominal > 0]
        roots = np.sqrt(probabilities)
        # For each scenario, the radius that it takes to give it all probability.
        radii_to_fill = (1 - probabilities) / roots + roots.sum() - roots
        return min(self.radius, max(0.0, float(radii_to_fill.max())))

    @cached_property
    def _most_mass_moved(self) -> _MassMoved:
        """The most mass that can move to each scenario. The likeliest scenarios are the cheapest donors."""
        p0 = self.nominal
        mass = np.zeros(len(p0))
        least_donor_probability = np.full(len(p0), np.inf)
        support = np.flatnonzero(p0)
        radius_left = np.full(len(support), float(self.radius))
        for donor in support[np.argsort(-p0[support])]:
            if not (radius_left > 0).any():
                break
            radius_per_mass = 1 / np.sqrt(p0[donor]) + 1 / np.sqrt(p0[support])
            radius_used = np.minimum(radius_left, p0[donor] * radius_per_mass) * (support != donor)
            mass[support] += radius_used / radius_per_mass
            least_donor_probability[support[radius_left > 0]] = p0[donor]
            radius_left -= radius_used
        return _MassMoved(mass, least_donor_probability)
