"""The least expected value over a transport ball, which is the form of several ambiguity sets.

A *transport* moves probability between scenarios, starting from the nominal distribution p0. Moving a unit from
scenario j to another scenario k has a cost. The *ball* holds the distributions that some transport reaches at a total
cost of at most the radius.

The vector f holds a value for each scenario, such as one leader's profits. A move may have the cost 0 only between
scenarios with the same data, and so with the same f. Hence no transport of cost 0 is better than moving nothing.

To minimise p'f, relax the constraint on the cost with a Lagrange multiplier t. In the best transport for that t, each
scenario j sends all its probability to its *target*, the k with the least `f_k + t cost_jk`, unless that is no less
than f_j. So j is a donor and its target is a receiver, if anything moves.

The dual function of t is concave and piecewise linear, and each such transport is one of its pieces.

The method keeps one transport within the radius and one beyond it. It replaces one of them by the best transport for
the t at which their pieces intersect. When no new piece appears, their mixture that uses the whole radius is optimal.

With many scenarios, that search is slow in Decimal arithmetic. `_near_minimiser` runs it in floating point, and accepts
the result only if the dual function, which is a lower bound for every t, confirms it. Otherwise it calls the method of
the base class, which uses the Decimal search.

The floating-point code handles L vectors f at once, one for each of a batch of leaders. They are the rows of an array.
"""

import math
from abc import abstractmethod
from decimal import Decimal, localcontext
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices, Mask
from bilevel_bench.instances.decimals import PRECISE, Decimals, as_decimals
from bilevel_bench.instances.truth.ambiguity.base import AmbiguitySet, RiskFormula

# `_near_minimiser` leaves this share of the radius unused. That is over twice the relative rounding error of a
# transport's cost, so the resulting distribution is surely in the ball.
_RADIUS_MARGIN = 2.0**-48
# It accepts a mean that is within this relative distance of the dual function's lower bound.
_MAX_DUALITY_GAP = 1e-12


class _Transport(NamedTuple):
    """The result of a transport."""

    distribution: Decimals
    """The resulting distribution p."""
    cost: Decimal
    """The radius that the moves need."""
    mean: Decimal
    """The expected value p'f."""


class _Moves(NamedTuple):
    """In floating point, the best transport for each of L rows of f. Each array has the shape (L, n)."""

    targets: Indices
    is_donor: Mask
    costs: Array
    """The radius that each scenario's move needs, or 0 if it keeps its probability."""
    decreases: Array
    """By how much each scenario's move lowers the mean."""


class _Pieces(NamedTuple):
    """In floating point, one piece of the dual function for each of L rows of f. Each array has the shape (L,)."""

    multiplier: Array
    """A t for which the piece's transport is the best."""
    cost: Array
    decrease: Array
    """By how much the transport lowers the mean."""


class TransportBall(AmbiguitySet):
    """An ambiguity set that is a transport ball. A subclass supplies the costs, through the two methods for targets.

    Those methods see only the scenarios to which some distribution of the ball gives a positive probability. The mask
    `is_possible` marks them, and n below is their number.
    """

    @abstractmethod
    def _precise_targets(self, f: Decimals, multiplier: Decimal) -> tuple[Indices, Decimals]:
        """Returns each scenario's target, and the cost of moving a unit there. All three arrays have shape (n,).

        For a scenario that does best to keep its probability, any target may be returned.
        """

    @abstractmethod
    def _targets(self, f: Array, multipliers: Array) -> tuple[Indices, Array]:
        """Does the same in floating point, for each row of f, of shape (L, n), with that row's multiplier.

        The targets may have the shape (L, 1), if all scenarios of a row have the same one.
        """

    def _minimiser(self, values: Decimals) -> Decimals:
        f = values[self.is_possible]
        p0 = self.precise_nominal[self.is_possible]
        [radius] = as_decimals([self.radius])

        def best_transport(multiplier: Decimal) -> _Transport:
            targets, unit_costs = self._precise_targets(f, multiplier)
            is_donor = f - f[targets] > multiplier * unit_costs
            p = _after_moves(p0, targets, is_donor)
            return _Transport(p, cost=(p0 * is_donor) @ unit_costs, mean=(p * f).sum())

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

    def _near_minimiser(self, values: Array) -> Decimals:
        f = values[None, self.is_possible]
        radius = self.radius * (1 - _RADIUS_MARGIN)
        within, beyond = self._optimal_pieces(f, radius)
        within_moves = self._best_moves(f, within.multiplier)
        beyond_moves = self._best_moves(f, beyond.multiplier)
        # Nothing below trusts the search. The sums are taken again, with a single rounding each.
        within_cost = _rounded_sum(within_moves.costs)
        beyond_cost = _rounded_sum(beyond_moves.costs)
        within_decrease = _rounded_sum(within_moves.decreases)
        beyond_decrease = _rounded_sum(beyond_moves.decreases)
        if beyond_cost <= radius:
            share = 1.0
            multiplier = 0.0
        elif within_cost <= radius:
            share = (radius - within_cost) / (beyond_cost - within_cost)
            multiplier = max(beyond_decrease - within_decrease, 0) / (beyond_cost - within_cost)
        else:
            return super()._near_minimiser(values)

        decrease = share * beyond_decrease + (1 - share) * within_decrease
        # By weak duality, no distribution of the ball lowers the mean by more than `max_decrease`.
        dual_moves = self._best_moves(f, np.array([multiplier]))
        max_decrease = _rounded_sum(dual_moves.decreases - multiplier * dual_moves.costs) + multiplier * self.radius
        mean = float(values @ self.nominal) - decrease
        is_confirmed = max_decrease - decrease <= _MAX_DUALITY_GAP * abs(mean)  # False for NaN
        if not is_confirmed:
            return super()._near_minimiser(values)
        return self._mixture(within_moves, beyond_moves, Decimal(share))

    def _mixture(self, first: _Moves, second: _Moves, share_of_second: Decimal) -> Decimals:
        """Returns the distribution that results from a mixture of two transports, for one row of f."""
        p0 = self.precise_nominal[self.is_possible]
        with localcontext(PRECISE):
            p = _after_moves(p0, first.targets[0], first.is_donor[0])
            second_p = _after_moves(p0, second.targets[0], second.is_donor[0])
            differs = p != second_p
            p[differs] += share_of_second * (second_p[differs] - p[differs])
        distribution = self.precise_nominal.copy()
        distribution[self.is_possible] = p
        return distribution

    def _least_means(self, values: Array) -> Array:
        within, beyond = self._optimal_pieces(values[:, self.is_possible], self.radius)
        share = np.ones(len(values))
        np.divide(self.radius - within.cost, beyond.cost - within.cost, out=share, where=beyond.cost > self.radius)
        return np.asarray(values @ self.nominal - share * beyond.decrease - (1 - share) * within.decrease)

    def _optimal_pieces(self, f: Array, radius: float) -> tuple[_Pieces, _Pieces]:
        """Returns, for each row of f, the transports within and beyond the radius whose mixture is optimal.

        If the radius does not bind, the second is within the radius too, and is optimal alone.
        """

        def best_pieces(f: Array, multipliers: Array) -> _Pieces:
            moves = self._best_moves(f, multipliers)
            return _Pieces(multipliers, moves.costs.sum(axis=1), moves.decreases.sum(axis=1))

        within = _Pieces(np.full(len(f), np.inf), cost=np.zeros(len(f)), decrease=np.zeros(len(f)))
        beyond = best_pieces(f, np.zeros(len(f)))
        rows = np.flatnonzero(beyond.cost > radius)
        while len(rows):
            intersections = (beyond.decrease[rows] - within.decrease[rows]) / (beyond.cost[rows] - within.cost[rows])
            between = best_pieces(f[rows], np.maximum(intersections, 0))
            is_new = (within.cost[rows] < between.cost) & (between.cost < beyond.cost[rows])
            is_beyond = between.cost > radius
            for pieces, is_replaced in ((beyond, is_new & is_beyond), (within, is_new & ~is_beyond)):
                for old_values, new_values in zip(pieces, between, strict=True):
                    old_values[rows[is_replaced]] = new_values[is_replaced]
            rows = rows[is_new]
        return within, beyond

    def _best_moves(self, f: Array, multipliers: Array) -> _Moves:
        """Returns the best transport for each row of f, with that row's multiplier. If that is inf, nothing moves."""
        may_move = np.isfinite(multipliers)
        multipliers = np.where(may_move, multipliers, 0)
        targets, unit_costs = self._targets(f, multipliers)
        unit_decreases = f - np.take_along_axis(f, targets, 1)
        is_donor = (unit_decreases > multipliers[:, None] * unit_costs) & may_move[:, None]
        moved = self.nominal[self.is_possible] * is_donor
        return _Moves(np.broadcast_to(targets, f.shape), is_donor, moved * unit_costs, moved * unit_decreases)


def _after_moves(p0: Decimals, targets: Indices, is_donor: Mask) -> Decimals:
    """Returns the distribution after each donor has sent all its probability under p0 to its target."""
    p = np.where(is_donor, np.array(Decimal(0)), p0)
    np.add.at(p, targets[is_donor], p0[is_donor])
    return p


def _rounded_sum(terms: Array) -> float:
    """Returns the float nearest to the exact sum."""
    return math.fsum(terms[terms != 0].tolist())


class SeparableTransportBall(TransportBall):
    """A transport ball in which moving a unit from j to k costs `w_j + w_k`. All scenarios then have the same target.

    A subclass supplies w. A likelier scenario must not have a larger w. It then receives mass at least as cheaply as a
    less likely one, and so its violation is at least as risky, which `likelier_is_riskier` tells the base class.
    """

    likelier_is_riskier = True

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
        return targets, w + w[targets]

    def _risk_formula(self) -> RiskFormula:
        """Returns p0, the radius and w, from which the reference bounds the risk. An infinite w forbids any move."""
        costs = np.full(len(self.nominal), np.inf)
        costs[self.is_possible] = self._w()
        return RiskFormula(self.nominal, self.radius, costs)
