"""Computes worst cases over the ambiguity set without an LP: the least expected profit, and the greatest risk.

    H(p0, r) = {p >= 0 : sum p = 1, sum_k w_k |p_k - p0_k| <= r},    where w_k = 1 / sqrt(p0_k).

So moving a unit of probability from scenario j to scenario k costs `w_j + w_k`, and the radius r is the budget for such
moves. Scenarios with p0_k = 0 keep probability 0. `objective` uses H(rho, beta), and `feasibility` uses H(q, gamma).
"""

from decimal import Context, Decimal, localcontext
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.decimals import PRECISE, Decimals, as_decimals

# PRECISE is the Decimal context for sums in which huge profits may cancel and leave a small result. Square roots get
# fewer digits, because they are slow, and such a small result does not depend on their last digits.
_SQUARE_ROOT_PRECISION = Context(prec=130)


class _Transport(NamedTuple):
    """A way to move probability away from p0."""

    distribution: Decimals
    """The resulting distribution p."""
    cost: Decimal
    """The radius that the moves need."""
    mean: Decimal
    """The expected value p'f."""


class AmbiguitySet:
    """The set H(nominal, radius), where `nominal` is the distribution p0, of shape (K,)."""

    def __init__(self, nominal: Array, radius: float) -> None:
        self.nominal = nominal
        self.radius = radius
        self._square_roots = np.sqrt(nominal)
        # The scenarios with a positive probability, likeliest first.
        self._support = np.argsort(-nominal, kind="stable")[: np.count_nonzero(nominal)]

    @cached_property
    def precise_nominal(self) -> Decimals:
        """The nominal distribution as Decimal numbers."""
        return as_decimals(self.nominal)

    @cached_property
    def _precise_w(self) -> Decimals:
        probabilities = self.precise_nominal[self._support]
        return np.array([PRECISE.divide(1, probability.sqrt(_SQUARE_ROOT_PRECISION)) for probability in probabilities])

    def minimiser(self, values: Decimals) -> Decimals:
        """Returns the p in H with the least p'f, where f is `values`, of shape (K,). It works in Decimal arithmetic.

        A "transport" is a set of moves of probability, starting from p0. Relax the constraint on the radius with a
        Lagrange multiplier t. The best transport then has one target k, the scenario with the least `f_k + t w_k`. It
        moves there all the probability of each scenario j with `f_j - f_k > t (w_j + w_k)`.

        The dual function of t is concave and piecewise linear, and each transport is one of its pieces. The method
        keeps one transport within the radius and one beyond it, and replaces one of them by the best transport at the
        t where their pieces intersect. When no new piece appears, their mixture that uses the whole radius is optimal.
        """
        if self.radius == 0:
            return self.precise_nominal
        f = values[self._support]
        p0 = self.precise_nominal[self._support]
        w = self._precise_w
        [radius] = as_decimals([self.radius])

        def best_transport(multiplier: Decimal) -> _Transport:
            target = (f + multiplier * w).argmin()
            is_source = f - f[target] > multiplier * (w + w[target])
            moved = p0 * is_source
            p = p0 - moved
            p[target] += moved.sum()
            return _Transport(p, cost=moved @ (w + w[target]), mean=p @ f)

        with localcontext(PRECISE):
            within = _Transport(p0, cost=Decimal(0), mean=(p0 * f).sum())
            beyond = best_transport(Decimal(0))
            while beyond.cost > radius:
                between = best_transport((within.mean - beyond.mean) / (beyond.cost - within.cost))
                if not within.cost < between.cost < beyond.cost:
                    break
                if between.cost > radius:
                    beyond = between
                else:
                    within = between
            share = (radius - within.cost) / (beyond.cost - within.cost) if beyond.cost > radius else Decimal(1)
            worst = self.precise_nominal.copy()
            worst[self._support] = share * beyond.distribution + (1 - share) * within.distribution
        return worst

    def least_means(self, values: Array) -> Array:
        """Returns the least p'f over H for each row f of `values`, of shape (L, K).

        This is the method of `minimiser`, in floating point and for all rows at once.
        """
        f = values[:, self._support]
        p0 = self.nominal[self._support]
        w = 1 / self._square_roots[self._support]
        if self.radius == 0:
            return f @ p0

        def best_transports(multipliers: Array, f: Array) -> tuple[Array, Array]:
            """Returns the cost and the mean of each row's best transport."""
            targets = (f + multipliers[:, None] * w).argmin(axis=1)[:, None]
            unit_decreases = f - np.take_along_axis(f, targets, 1)
            unit_costs = w + w[targets]
            moved = p0 * (unit_decreases > multipliers[:, None] * unit_costs)
            return (moved * unit_costs).sum(axis=1), f @ p0 - (moved * unit_decreases).sum(axis=1)

        within_cost = np.zeros(len(f))
        within_mean = f @ p0
        beyond_cost, beyond_mean = best_transports(np.zeros(len(f)), f)
        limited = np.flatnonzero(beyond_cost > self.radius)  # the rows in which the radius binds
        rows = limited
        while len(rows):
            multipliers = (within_mean[rows] - beyond_mean[rows]) / (beyond_cost[rows] - within_cost[rows])
            cost, mean = best_transports(multipliers, f[rows])
            is_new = (within_cost[rows] < cost) & (cost < beyond_cost[rows])
            is_beyond = is_new & (cost > self.radius)
            is_within = is_new & ~is_beyond
            beyond_cost[rows[is_beyond]] = cost[is_beyond]
            beyond_mean[rows[is_beyond]] = mean[is_beyond]
            within_cost[rows[is_within]] = cost[is_within]
            within_mean[rows[is_within]] = mean[is_within]
            rows = rows[is_new]
        share = np.ones(len(f))
        share[limited] = (self.radius - within_cost[limited]) / (beyond_cost[limited] - within_cost[limited])
        return np.asarray(share * beyond_mean + (1 - share) * within_mean)

    def event_risk(self, events: Mask) -> Array:
        """Returns the greatest probability over H of each event. Each row of `events` (L, K) is a set of scenarios.

        Moves between likely scenarios are the cheapest. So probability moves to the event's likeliest scenario, from
        the scenarios outside the event, likeliest first, until the radius is used up.
        """
        nominal_risk = events @ self.nominal
        if self.radius == 0:
            return nominal_risk
        is_inside = events[:, self._support]
        square_roots = self._square_roots[self._support]
        targets = is_inside.argmax(axis=1)  # the first scenario in each event is its likeliest, as `_support` is sorted
        unit_cost = 1 / square_roots + 1 / square_roots[targets][:, None]
        cost_to_empty = ~is_inside * self.nominal[self._support] * unit_cost
        cost_of_likelier = np.pad(cost_to_empty[:, :-1], ((0, 0), (1, 0))).cumsum(axis=1)
        spent = np.clip(self.radius - cost_of_likelier, 0, cost_to_empty)
        return np.where(is_inside.any(axis=1), nominal_risk + (spent / unit_cost).sum(axis=1), 0.0)
