"""The Wasserstein ball on the K scenarios, for the checker.

H(p0, r) holds the distributions to which p0 can be moved at a cost of at most r. Moving a unit of probability from
scenario j to scenario k costs their *distance*. That is the L1 distance between the two scenarios' data, divided by the
largest such distance. It is computed in floating point.

For values f and a multiplier t, the *total* of a move from the donor j to the receiver k is `f_k + t distance_jk`. Each
donor chooses the move with the least total, or keeps its probability, which has the total f_j.
"""

from decimal import Decimal
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial.distance import pdist, squareform

from bilevel_bench.instances.arrays import Array, Indices, Mask
from bilevel_bench.instances.decimals import Decimals
from bilevel_bench.instances.truth.ambiguity.base import RiskFormula
from bilevel_bench.instances.truth.ambiguity.transport import TransportBall

# Rows are taken in batches whose largest array holds about so many numbers (8 MB), to limit the memory used.
_NUMBERS_PER_BATCH = 2**20
# Donors are taken in groups with about so many totals (512 kB), which stay in the processor's cache.
_NUMBERS_IN_CACHE = 2**16
# A bound on the relative error of `f_k + t distance` in floating point, where f_k >= 0 and t are rounded Decimals.
_ROUNDING = 2.0**-50


class Wasserstein(TransportBall):
    """The set `wasserstein`."""

    keeps_zero_probabilities = False

    @cached_property
    def _distances(self) -> Array:
        """The distance of each pair of scenarios, of shape (K, K)."""
        return _distances_between_rows(self._scenario_data().tobytes(), len(self.nominal))

    @cached_property
    def _nearest_distances(self) -> Array:
        """Each scenario's distance from the nearest one that has other data, or 1 if there is none."""
        return np.asarray(np.where(self._distances > 0, self._distances, 1).min(axis=1))

    def saturation_radius(self) -> float:
        """Returns the largest cost of moving all probability to one scenario."""
        return float((self.nominal @ self._distances).max())

    def _precise_targets(self, f: Decimals, multiplier: Decimal) -> tuple[Indices, Decimals]:
        K = len(f)
        if multiplier == 0:
            targets = np.full(K, f.argmin())
        else:
            # K^2 operations on Decimals would be slow. So floating point first drops the targets that are surely worse.
            rough_f = (f - f.min()).astype(float)
            receivers = self._possible_receivers(rough_f[None], np.array([float(multiplier)]))
            rough_totals = rough_f[receivers] + float(multiplier) * self._distances[receivers].T
            may_be_best = rough_totals <= rough_totals.min(axis=1, keepdims=True) * (1 + 2 * _ROUNDING)
            targets = receivers[may_be_best.argmax(axis=1)]
            for donor in np.flatnonzero(may_be_best.sum(axis=1) > 1):
                candidates = receivers[may_be_best[donor]]
                totals = f[candidates] + multiplier * _as_exact_decimals(self._distances[donor, candidates])
                targets[donor] = candidates[totals.argmin()]
        return targets, _as_exact_decimals(self._distances[np.arange(K), targets])

    def _targets(self, f: Array, multipliers: Array) -> tuple[Indices, Array]:
        targets = np.empty(f.shape, dtype=np.intp)
        batch_size = _NUMBERS_PER_BATCH // self._distances.size + 1
        for start in range(0, len(f), batch_size):
            batch = slice(start, start + batch_size)
            receivers = self._possible_receivers(f[batch] - f[batch].min(axis=1, keepdims=True), multipliers[batch])
            donors_at_once = _NUMBERS_IN_CACHE // (len(f[batch]) * len(receivers)) + 1
            for first_donor in range(0, f.shape[1], donors_at_once):
                donors = slice(first_donor, first_donor + donors_at_once)
                # The axes are the row of f, the donor and the receiver.
                totals = multipliers[batch, None, None] * self._distances[donors].take(receivers, axis=1)
                totals += f[batch, None, receivers]
                targets[batch, donors] = receivers[totals.argmin(axis=2)]
        return targets, self._distances[np.arange(f.shape[1]), targets]

    def _possible_receivers(self, f: Array, multipliers: Array) -> Indices:
        """Returns the scenarios to which another may send its probability, for some row of f, of shape (L, K).

        The least entry of each row must be 0. A donor can keep its probability, or send it to the scenario with that
        entry. A receiver is left out if, for every donor, one of those two choices is better. The receiver's distance
        from its own nearest neighbour serves as a lower bound on its distance from any donor.
        """
        t = multipliers[:, None]
        highest_totals = np.minimum(f, t * self._distances[f.argmin(axis=1)]).max(axis=1, keepdims=True)
        may_receive = f + t * self._nearest_distances <= highest_totals * (1 + 2 * _ROUNDING)
        return np.flatnonzero((may_receive | (f == 0)).any(axis=0))

    def _event_risk(self, events: Mask) -> Array:
        # Each scenario's probability moves to the nearest scenario of the event, in the order of that distance, until
        # the radius is used up.
        risks = np.zeros(len(events))
        is_nonempty = events.any(axis=1)
        events = events[is_nonempty]
        unit_costs = np.full(events.shape, np.inf)  # by event and donor
        for receiver in np.flatnonzero(events.any(axis=0)):
            has_receiver = events[:, receiver]
            unit_costs[has_receiver] = np.minimum(unit_costs[has_receiver], self._distances[receiver])
        cheapest_first = np.argsort(unit_costs, axis=1)
        unit_costs = np.take_along_axis(unit_costs, cheapest_first, 1)
        probabilities = self.nominal[cheapest_first]
        cost_of_cheaper = np.pad((probabilities * unit_costs)[:, :-1], ((0, 0), (1, 0))).cumsum(axis=1)
        with np.errstate(divide="ignore", over="ignore"):  # any amount can move at no cost
            affordable = (self.radius - cost_of_cheaper) / unit_costs
        risks[is_nonempty] = np.clip(affordable, 0, probabilities).sum(axis=1)
        return risks

    def _risk_formula(self) -> RiskFormula:
        return RiskFormula(self.nominal, self.radius, self._distances)


@lru_cache(maxsize=2)
def _distances_between_rows(data: bytes, row_count: int) -> Array:
    """Returns the L1 distances between the rows of a matrix, divided by the largest. They are 0 if all rows are equal.

    The matrix is given as bytes, so that the result can be cached for a problem's two sets.
    """
    distances: Array = squareform(pdist(np.frombuffer(data).reshape(row_count, -1), "cityblock"))
    return distances / (distances.max() or 1)


def _as_exact_decimals(values: Array) -> Decimals:
    """Returns the exact binary values, which are those that the floating-point screening has used."""
    return np.array([Decimal(value) for value in values.tolist()])
