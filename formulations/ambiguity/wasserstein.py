"""The Wasserstein ball on the K scenarios, for the formulations.

H(p0, r) holds the distributions to which p0 can be moved at a cost of at most r. A unit of probability from a *donor* j
to a *receiver* k costs dist_jk: the L1 distance between their data, divided by the largest such distance. The data is
the symmetric part of D[k] for the set around rho, and (a[k], b[k], c[k]) for the set around q. The radius r is
positive, because the formulations use the paper's set for the radius 0.

By the duality of Kantorovich and Rubinstein, the largest p'g over H is the least value of

    p0'cover + r slope    subject to    cover_j >= g_j  and  cover_j >= cover_k - slope dist_jk  for all j and k.

So `cover` is a function on the scenarios that lies above g and has the Lipschitz constant `slope`.

The names of the MILP's blocks end in a `tag`, which is "1" for the objective and "2" for the chance constraint. An
*event* is a group of at least one scenario, and its *risk* is their largest total probability over H.
"""

from decimal import localcontext
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from bilevel_bench.formulations.ambiguity.base import AmbiguitySet, ProbabilityBounds, RiskTerms
from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.matrices import BoundsByBlock
from bilevel_bench.formulations.modelling.milp import MARGIN, Milp
from bilevel_bench.instances.arrays import Array, Indices, Mask
from bilevel_bench.instances.decimals import PRECISE, as_decimals

# `worst_distributions` tries this many scenarios as receivers: those with the lowest profits.
_RECEIVERS_TRIED = 16
# Its search cuts an interval of slopes into this many parts, and keeps the part in which the radius used crosses r.
_SLOPE_PARTS = 8
# The search makes this many such cuts.
_SLOPE_REFINEMENTS = 3
# Leaders are taken in batches whose largest array holds about this many numbers (8 MB), to limit the memory used.
_NUMBERS_PER_BATCH = 2**20
# `risk_terms` assumes that the violated scenarios hold this share of alpha, and that the worst case adds the rest.
_VIOLATED_SHARE_OF_ALPHA = 0.5


class _Moves(NamedTuple):
    """For each of some events, the result of moving as much mass into the event as the radius allows."""

    risk: Array
    """The event's probability after the moves."""
    marginal_cost: Array
    """The cost of a further unit, or inf if all mass has moved."""


class Wasserstein(AmbiguitySet):
    """The set `wasserstein`."""

    def dual(self, milp: Milp, tag: str, g: Expression, low: float, high: float) -> Expression:
        K = len(self.nominal)
        cover = milp.continuous(f"cover{tag}", K, low, high, unit=max(high, -low))
        slope = milp.continuous(f"slope{tag}", (), 0, self._max_slope(spread=high - low, gain=high - low))
        donors, receivers = np.nonzero(~np.eye(K, dtype=bool))
        milp.add(f"cover{tag}_above", cover >= g)
        milp.add(f"slope{tag}_above", cover[donors] >= cover[receivers] - self._distances[donors, receivers] * slope)
        return self.nominal @ cover + self._capped_radius * slope

    def compact_dual_bounds(self, tag: str, lows: Array, highs: Array) -> BoundsByBlock:
        """Returns tighter bounds for the variables of `dual`, given that lows[k] <= g_k <= highs[k].

        This set has no second form of its dual, so the base class's `compact_dual` is `dual` itself.
        """
        high = highs.max()
        max_slope = self._max_slope(spread=high - lows.min(), gain=self.nominal @ (high - lows))
        min_cover = (lows - max_slope * self._distances).max(axis=1)
        return {f"cover{tag}": (min_cover, high), f"slope{tag}": (0, max_slope)}

    def limit_risk(self, milp: Milp, z: Expression, may_be_violated: Mask, alpha: float) -> None:
        """Adds rows for only about alpha K donors of each scenario that may be violated.

        It uses the equivalent dual with the rows `cover_j >= z_k - slope dist_jk`, for all j and k including j = k.

        A scenario's *reach* is the least distance within which the scenarios hold more probability than alpha. If the
        scenario is violated in a feasible solution, the risk is at most alpha, so no mass moves farther than its reach.
        An optimal slope is 1 over the distance of the last mass that moves, and so at least 1 / reach. With such a
        slope, the rows of donors at that distance or beyond demand nothing.
        """
        reach = self._reach(alpha * (1 + MARGIN))
        is_needed = may_be_violated[:, None] & (self._distances < reach[:, None])
        receivers, donors = np.nonzero(is_needed)
        cover = milp.continuous("cover2", len(self.nominal), 0, is_needed.any(axis=0))
        slope = milp.continuous("slope2", (), 0, self._max_slope(spread=1, gain=alpha * (1 + MARGIN)))
        milp.add("cover2_above", cover[donors] >= z[receivers] - self._distances[receivers, donors] * slope)
        has_reach = np.flatnonzero(may_be_violated & np.isfinite(reach))
        milp.add("slope2_above", reach[has_reach] * slope >= z[has_reach])
        milp.add("risk", self.nominal @ cover + self._capped_radius * slope <= alpha)

    def single_risks(self) -> Array:
        return self._moves(self._distances, self.radius).risk

    def risk_lower_bounds(self, events: Mask) -> Array:
        """Returns the exact risk of each event, although the base class asks only for a lower bound."""
        costs = np.array([self._distances[flags].min(axis=0) for flags in events])
        return self._moves(costs.reshape(events.shape), self.radius).risk

    def least_risks(self, nominal_risks: Array) -> Array:
        """Returns, for each nominal probability, a lower bound on the risk of any event with that probability.

        No distance exceeds 1, so the mass r can move into any event, or else all the mass that lies outside it.
        """
        return np.minimum(nominal_risks + self.radius, 1)

    def risk_terms(self, alpha: float) -> RiskTerms:
        """Returns two terms for each scenario, by which the tabu search bounds the risk of an event from above.

        The bound is the sum of the event's terms `summed`, plus the largest of its terms `largest`. They are `p0'cover`
        and `r slope` in the dual for the scenario alone.

        For an event, the pointwise maximum of its scenarios' covers is feasible with the largest of their slopes. The
        sum of the covers is at least that maximum. The scenarios of an event share the radius, so each dual is solved
        for an estimate of one scenario's share.
        """
        violated_count = max(int(_VIOLATED_SHARE_OF_ALPHA * alpha * len(self.nominal)), 1)
        share = self.radius / violated_count
        risks, marginal_costs = self._moves(self._distances, share)
        # Each scenario's optimal slope is 1 over its marginal cost. The maximum only guards against round-off.
        cover_terms = np.maximum(risks - share / marginal_costs, self.nominal)
        slope_terms = self.radius / marginal_costs
        return RiskTerms(summed=cover_terms, largest=slope_terms)

    def worst_distributions(self, profits: Array) -> Array:
        """Returns, for each leader's row of `profits`, a member of H under which the mean profit is low.

        This is a heuristic, so the mean may be slightly above that of the true worst case.
        """
        numbers_per_leader = (_SLOPE_PARTS + 1) * len(self.nominal) * _RECEIVERS_TRIED
        batch_size = _NUMBERS_PER_BATCH // numbers_per_leader + 1
        batches = [profits[start : start + batch_size] for start in range(0, len(profits), batch_size)]
        return np.vstack([self._worst_in_batch(batch) for batch in batches])

    def probability_bounds(self) -> ProbabilityBounds:
        """Returns the base class's bounds on each scenario's probability, with better lower bounds than its zeros.

        A scenario loses most if the whole radius is spent on moving its mass to the nearest other scenario.
        """
        to_others = self._distances + np.diag(np.full(len(self.nominal), np.inf))
        with np.errstate(divide="ignore"):  # A copy of the scenario can take all its mass.
            largest_losses = self.radius / to_others.min(axis=1)
        return super().probability_bounds()._replace(lower=np.maximum(self.nominal - largest_losses, 0))

    def emptying_margins(self, rich: Indices, others: Indices, spread: float) -> Array | None:
        """Returns how far each `rich` scenario's profit must exceed all `others` for the worst case to empty it.

        The `rich` scenarios are those with huge profits, which the caller wants to cap. `spread` bounds the difference
        between the profits of the others. The result is None if the radius cannot empty all rich scenarios.

        Move all mass of each to the nearest of the others. An optimal slope is then at most `spread` divided by the
        radius left. It is also at most `spread` divided by the least gap between two distances from one scenario, since
        at that slope no donor gains from a farther receiver. A scenario is emptied if its excess profit is above that
        slope times the cost of its move.
        """
        costs = self._distances[np.ix_(rich, others)].min(axis=1)
        with localcontext(PRECISE):  # The moves may use exactly the whole radius.
            radius_left = as_decimals([self.radius])[0] - as_decimals(self.nominal[rich]) @ as_decimals(costs)
        if radius_left < 0:
            return None
        gaps = np.diff(np.sort(self._distances, axis=1), axis=1)
        divisor = max(float(radius_left), gaps[gaps > 0].min(initial=1))
        return np.asarray(spread / divisor * costs * (1 + MARGIN))

    @cached_property
    def _distances(self) -> Array:
        """The distance of each pair of scenarios, of shape (K, K). It is symmetric."""
        return _scaled_distances(self._scenario_data().tobytes(), len(self.nominal))

    @property
    def _capped_radius(self) -> float:
        """The radius, capped at 1, where the set holds every distribution."""
        return min(self.radius, 1)

    def _max_slope(self, spread: float, gain: float) -> float:
        """Returns an upper bound on an optimal slope.

        Args:
            spread: A bound on the difference of two entries of g. No slope beyond this over the least distance helps.
            gain: A bound on the term `r slope` of the dual objective.
        """
        least_distance = self._distances[self._distances > 0].min(initial=np.inf)
        return float(min(spread / least_distance, gain / self._capped_radius))

    def _reach(self, mass: float) -> Array:
        """Returns for each scenario the least distance within which there is over `mass`, or inf if there is none."""
        nearest_first = np.argsort(self._distances, axis=1)
        is_enough = self.nominal[nearest_first].cumsum(axis=1) > mass
        sorted_distances = np.take_along_axis(self._distances, nearest_first, 1)
        return np.asarray(np.where(is_enough, sorted_distances, np.inf).min(axis=1))

    def _moves(self, costs: Array, radius: float) -> _Moves:
        """Moves mass into L events, cheapest first. Row l of `costs` holds each scenario's distance to event l."""
        cheapest_first = np.argsort(costs, axis=1)
        costs = np.take_along_axis(costs, cheapest_first, 1)
        masses = self.nominal[cheapest_first]
        is_affordable = (masses * costs).cumsum(axis=1) <= radius
        radius_left = radius - (masses * costs * is_affordable).sum(axis=1)
        marginal_cost = np.where(is_affordable, np.inf, costs).min(axis=1)
        return _Moves((masses * is_affordable).sum(axis=1) + radius_left / marginal_cost, marginal_cost)

    def _worst_in_batch(self, profits: Array) -> Array:
        """Returns `worst_distributions` for a few leaders.

        At a given slope, each donor sends all its mass to the receiver with the least profit plus slope times distance,
        if that is below its own profit. A higher slope uses less radius. A search finds two close slopes, of which only
        the higher keeps within the radius. The result mixes their two distributions so that it uses the whole radius.
        If even the slope 0 keeps within the radius, the result is that slope's distribution.
        """
        leaders = np.arange(len(profits))
        donors = np.arange(len(self.nominal))
        receivers = np.argsort(profits, axis=1)[:, :_RECEIVERS_TRIED]
        # These two have the axes (leader, slope, receiver, donor). Their axis for the slope has length 1.
        distances = self._distances[receivers][:, None]
        savings = (profits[:, None] - np.take_along_axis(profits, receivers, 1)[:, :, None])[:, None]
        # A move at the slope s saves more than s for each unit of radius, and all moves together save at most the range
        # of the profits. So at the slope range / r, the moves stay within the radius r.
        low_slope = np.zeros(len(profits))
        high_slope = np.ptp(profits, axis=1) / self.radius
        for _ in range(_SLOPE_REFINEMENTS):
            slopes = np.linspace(low_slope, high_slope, _SLOPE_PARTS + 1, axis=1)
            net_savings = savings - slopes[:, :, None, None] * distances
            best_receivers = receivers[leaders[:, None, None], net_savings.argmax(axis=2)]
            destinations = np.where(net_savings.max(axis=2) > 0, best_receivers, donors)  # by leader, slope and donor
            radii_used = self._distances[donors, destinations] @ self.nominal
            first_within = np.clip((radii_used > self.radius).sum(axis=1), 1, _SLOPE_PARTS)
            low_slope = slopes[leaders, first_within - 1]
            high_slope = slopes[leaders, first_within]

        radius_at_low = radii_used[leaders, first_within - 1]
        radius_at_high = radii_used[leaders, first_within]
        is_mixed = (radius_at_low > self.radius) & (radius_at_low > radius_at_high)
        share_of_low = np.ones(len(profits))
        np.divide(self.radius - radius_at_high, radius_at_low - radius_at_high, out=share_of_low, where=is_mixed)
        distributions = np.zeros(profits.shape)
        for position, share in ((first_within - 1, share_of_low), (first_within, 1 - share_of_low)):
            np.add.at(distributions, (leaders[:, None], destinations[leaders, position]), share[:, None] * self.nominal)
        return distributions


@lru_cache(maxsize=2)
def _scaled_distances(scenario_data: bytes, K: int) -> Array:
    """Returns the L1 distances between K rows, divided by the largest. The rows come as bytes, which can be cached."""
    rows = np.frombuffer(scenario_data).reshape(K, -1)
    distances: Array = cdist(rows, rows, "cityblock")
    largest = distances.max()
    return distances / largest if largest > 0 else distances
