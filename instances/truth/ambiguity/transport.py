"""The least expected value over a transport ball, which is the form of several ambiguity sets.

A *transport* moves probability between scenarios, starting from the nominal distribution p0. Moving a unit from
scenario j to another scenario k has a cost, which may be 0 only if the two have the same data. The *ball* holds the
distributions that some transport reaches at a total cost of at most the radius.

To minimise p'f, relax the constraint on the cost with a Lagrange multiplier t. In the best transport for that t, each
scenario j sends all its probability to its *target*, the k with the least `f_k + t cost_jk`, unless that is no less
than f_j. So j is a donor and its target is a receiver, if anything moves.

The dual function of t is concave and piecewise linear, and each such transport is one of its pieces.

The method keeps one transport within the radius and one beyond it. It replaces one of them by the best transport for
the t at which their pieces intersect. When no new piece appears, their mixture that uses the whole radius is optimal.
"""

from abc import abstractmethod
from decimal import Decimal, localcontext
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.decimals import PRECISE, Decimals, as_decimals
from bilevel_bench.instances.truth.ambiguity.base import AmbiguitySet, RiskFormula


class _Transport(NamedTuple):
    """The result of a transport."""

    distribution: Decimals
    """The resulting distribution p."""
    cost: Decimal
    """The radius that the moves need."""
    mean: Decimal
    """The expected value p'f."""


class TransportBall(AmbiguitySet):
    """An ambiguity set that is a transport ball. A subclass supplies the costs, through the two methods for targets.

    Those methods see only the scenarios for which `is_possible` is true. Below, n is the number of those scenarios.
    """

    @abstractmethod
    def _precise_targets(self, f: Decimals, multiplier: Decimal) -> tuple[Indices, Decimals]:
        """Returns each scenario's target, and the cost of moving a unit there. All three arrays have shape (n,).

        For a scenario that does best to keep its probability, any target may be returned.
        """

    @abstractmethod
    def _targets(self, f: Array, multipliers: Array) -> tuple[Indices, Array]:
        """Does the same in floating point, for each row of f, of shape (L, n), with that row's multiplier."""

    def _minimiser(self, values: Decimals) -> Decimals:
        f = values[self.is_possible]
        p0 = self.precise_nominal[self.is_possible]
        [radius] = as_decimals([self.radius])

        def best_transport(multiplier: Decimal) -> _Transport:
            targets, unit_costs = self._precise_targets(f, multiplier)
            is_donor = f - f[targets] > multiplier * unit_costs
            moved = p0 * is_donor
            p = p0 - moved
            np.add.at(p, targets[is_donor], moved[is_donor])
            return _Transport(p, cost=moved @ unit_costs, mean=p @ f)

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
            worst[self.is_possible] = share * beyond.distribution + (1 - share) * within.distribution
        return worst

    def _least_means(self, values: Array) -> Array:
        f = values[:, self.is_possible]
        p0 = self.nominal[self.is_possible]

        def best_transports(multipliers: Array, f: Array) -> tuple[Array, Array]:
            """Returns the cost and the mean of each row's best transport."""
            targets, unit_costs = self._targets(f, multipliers)
            unit_decreases = f - np.take_along_axis(f, targets, 1)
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


class SeparableTransportBall(TransportBall):
    """A transport ball in which moving a unit from j to k costs `w_j + w_k`. All scenarios then have the same target.

    A subclass supplies w. A likelier scenario must not have a larger w.
    """

    @abstractmethod
    def _precise_w(self) -> Decimals:
        """Returns w for the scenarios for which `is_possible` is true."""

    @abstractmethod
    def _w(self) -> Array:
        """Returns the same in floating point."""

    @cached_property
    def _cached_precise_w(self) -> Decimals:
        return self._precise_w()

    def _precise_targets(self, f: Decimals, multiplier: Decimal) -> tuple[Indices, Decimals]:
        w = self._cached_precise_w
        target = (f + multiplier * w).argmin()
        return np.full(len(f), target), w + w[target]

    def _targets(self, f: Array, multipliers: Array) -> tuple[Indices, Array]:
        w = self._w()
        targets = (f + multipliers[:, None] * w).argmin(axis=1)[:, None]
        return np.broadcast_to(targets, f.shape), w + w[targets]

    def _risk_formula(self) -> RiskFormula:
        costs = np.full(len(self.nominal), np.inf)
        costs[self.is_possible] = self._w()
        return RiskFormula(self.nominal, self.radius, costs)
