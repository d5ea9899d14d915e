"""Solves the follower's LP in floating point for many leaders at once, with proven error bounds, for `feasibility`.

The LP is `max d'y` subject to `Gy <= rhs` and `0 <= y <= 1`, where `rhs = h - Fx`. Take any dual values `u >= 0`, with
reduced costs `r = d - G'u`. For every feasible y, the dual objective exceeds `d'y` by exactly

    sum_j |r_j| (distance of y_j from 1 if r_j > 0, and otherwise from 0)  +  sum_i u_i (slack of row i).

A basis supplies such dual values, a vertex y, and a small number `gap`. If the profit of some feasible y is within
`gap` of the dual objective, then so is the profit of every optimal y. No term of the sum above is negative, so each
distance and each slack is then at most `gap` divided by its coefficient. That bounds how far an optimal y can be from
the vertex. The basis is called "certified" for a leader once such a feasible y has been found.

This needs no trust in the LP solver: a poor basis is not certified, and `feasibility` then uses rational arithmetic.
Dual values do not depend on x, so bases are cached and tried for later leaders before any LP is solved.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.tolerance import ROUND_OFF
from bilevel_bench.instances.truth.lp import LinearProgram
from bilevel_bench.instances.truth.tableau import StartingBasis

# The cache of bases is emptied before its matrices would hold more numbers than this (64 MB).
_MAX_CACHED_NUMBERS = 2**23
# A basis's `gap` is this multiple of the objective's rounding error, so that an optimal basis is certified in spite of
# rounding. Any value is valid; a larger one widens the error bounds.
_GAP_OVER_ROUNDING_ERROR = 4
# A vertex that violates a scaled row or a bound by more than this is not certified.
_FEASIBILITY_TOLERANCE = 1e-9


def relative_sum_error(instance: Instance) -> float:
    """Returns a bound on the relative error of a row's sum: its rounding, plus the tolerance for computed numbers."""
    return 2 * ROUND_OFF + 2.0**-51 * (instance.n1 + instance.n2 + instance.m2)


@dataclass(frozen=True)
class Basis:
    """A basis of the follower's LP. The three error bounds hold for each leader for which the basis is certified.

    Attributes:
        offset: The basis's vertex is `y = offset + rhs @ slope`, with rhs from `Follower.rhs`. Shape (n2,).
        slope: See `offset`. Shape (m2, n2).
        duals: The dual values, of shape (m2,). The dual objective is `duals'rhs + dual_constant`.
        dual_constant: The sum of the positive reduced costs.
        gap: The basis is certified if a feasible y is within this of the dual objective.
        max_decrease: For each scenario k, at most how far `b[k]'y` of an optimal y lies below that of the vertex.
        max_increase: For each scenario k, at most how far it lies above.
        max_distance: At most how far any entry of an optimal y is from the vertex.
        start: The same basis, as a warm start for the exact simplex.
    """

    offset: Array
    slope: Array
    duals: Array
    dual_constant: float
    gap: float
    max_decrease: Array
    max_increase: Array
    max_distance: float
    start: StartingBasis


class Responses(NamedTuple):
    """For each of L leaders: a vertex y, its basis, and whether the basis is certified for that leader."""

    vertices: Array
    """Shape (L, n2)."""
    bases: list[Basis]
    is_certified: Mask


class Follower:
    """The follower's LP of one instance. Each row, and the objective, is scaled to a largest coefficient of 1."""

    def __init__(self, instance: Instance) -> None:
        largest_weights = instance.G.max(axis=1, initial=0)
        self._row_scales = np.where(largest_weights > 0, largest_weights, 1.0)
        self._G = instance.G / self._row_scales[:, None]
        self._b = instance.b
        self._d = instance.d / (instance.d.max(initial=0) or 1)
        self._relative_error = relative_sum_error(instance)
        # With a right-hand side this large, a row holds for every y.
        self._redundant_rhs = self._G.sum(axis=1) + 1
        # The size of the terms of each scaled row, to which its rounding error is proportional. h counts only up to
        # twice the sum of the row of F. This cap is safe: if the scaled h exceeds the resulting size, the row is
        # redundant for every leader, and `rhs` returns `_redundant_rhs`, which does not depend on h.
        self._row_sizes = np.minimum(instance.h, 2 * instance.F.sum(axis=1)) / self._row_scales + self._redundant_rhs
        self._lp = LinearProgram(self._G) if self._G.any() else None
        if self._lp:
            self._lp.set_cost(self._d)
        self._cached_bases: dict[bytes, Basis] = {}

    def rhs(self, slack: Array) -> Array:
        """Returns the scaled right-hand sides for `slack = h - Fx`, clipped to the range [0, `_redundant_rhs`]."""
        return np.clip(slack / self._row_scales, 0, self._redundant_rhs)

    def respond(self, rhs_values: Array) -> Responses:
        """Returns the responses to L leaders, whose scaled right-hand sides are `rhs_values`, of shape (L, m2)."""
        count = len(rhs_values)
        if (len(self._cached_bases) + count) * self._G.size > _MAX_CACHED_NUMBERS:
            self._cached_bases.clear()
        if self._cached_bases:
            vertices, cached_bases, is_certified = self._respond_from_cache(rhs_values)
            bases = np.array(cached_bases)
        else:
            vertices = np.empty((count, len(self._d)))
            bases = np.full(count, None)
            is_certified = np.zeros(count, dtype=bool)

        # Solve the LP of the first leader without a certified basis, and try its basis for all such leaders.
        pending = np.flatnonzero(~is_certified)
        while len(pending):
            pending_rhs = rhs_values[pending]
            basis = self._solve(pending_rhs[0])
            vertices[pending] = basis.offset + pending_rhs @ basis.slope
            bases[pending] = basis
            required_profits = pending_rhs @ basis.duals + basis.dual_constant - basis.gap
            is_certified[pending] = self._is_feasible_and_earns(vertices[pending], pending_rhs, required_profits)
            others = pending[1:]
            pending = others[~is_certified[others]]
        return Responses(vertices, bases.tolist(), is_certified)

    def _respond_from_cache(self, rhs_values: Array) -> Responses:
        """Returns the responses from the cached bases. Each leader gets the basis with the least dual objective.

        By weak duality, every dual objective is at least the optimum, so the least is the nearest to it.
        """
        cached = list(self._cached_bases.values())
        duals = np.array([basis.duals for basis in cached])
        dual_constants = np.array([basis.dual_constant for basis in cached])
        offsets = np.array([basis.offset for basis in cached])
        slopes = np.array([basis.slope for basis in cached])
        gaps = np.array([basis.gap for basis in cached])

        dual_objectives = rhs_values @ duals.T + dual_constants
        best = dual_objectives.argmin(axis=1)
        vertices = offsets[best] + np.einsum("li,lij->lj", rhs_values, slopes[best])
        is_certified = self._is_feasible_and_earns(vertices, rhs_values, dual_objectives.min(axis=1) - gaps[best])
        return Responses(vertices, np.array(cached)[best].tolist(), is_certified)

    def _is_feasible_and_earns(self, vertices: Array, rhs_values: Array, required_profits: Array) -> Mask:
        """Returns whether each vertex is nearly feasible, and earns its required profit when made surely feasible.

        No entry of G is negative, so a vertex is made feasible by scaling it towards y = 0.
        """
        y = np.where(vertices > self._relative_error, np.minimum(vertices, 1), 0)
        loads = y @ self._G.T
        lowest_rhs = np.maximum(rhs_values - self._relative_error * self._row_sizes, 0)
        factors_by_row = np.divide(lowest_rhs, loads, out=np.ones_like(loads), where=loads > lowest_rhs)
        factors = factors_by_row.min(axis=1, initial=1)
        violations = np.hstack([loads - rhs_values, np.abs(vertices - y)]).max(axis=1, initial=0)
        return np.asarray((violations <= _FEASIBILITY_TOLERANCE) & (factors * (y @ self._d) >= required_profits))

    def _solve(self, rhs: Array) -> Basis:
        """Returns an optimal basis for one right-hand side, or the slack basis if there is no LP or its solve fails."""
        if self._lp:
            self._lp.set_rows(np.full(len(rhs), -np.inf), rhs)
            try:
                y = self._lp.solve()
                if y is not None:
                    basic, tight = self._lp.basis()
                    return self._cached_basis(basic, tight, at_one=~basic & (y > 0.5))
            except (ArithmeticError, np.linalg.LinAlgError):
                pass  # any basis is safe, since a poor one is not certified
        return self._cached_basis(np.zeros(len(self._d), bool), np.zeros(len(rhs), bool), at_one=self._d > 0)

    def _cached_basis(self, basic: Mask, tight: Mask, at_one: Mask) -> Basis:
        key = basic.tobytes() + tight.tobytes() + at_one.tobytes()
        if key not in self._cached_bases:
            self._cached_bases[key] = self._new_basis(basic, tight, at_one)
        return self._cached_bases[key]

    def _new_basis(self, basic: Mask, tight: Mask, at_one: Mask) -> Basis:
        """Returns the Basis with these basic y_j, these tight rows, and these nonbasic y_j at their upper bound."""
        G = self._G
        d = self._d
        slope = np.zeros(G.shape)
        slope[tight[:, None] & basic] = np.linalg.inv(G[tight][:, basic]).T.ravel()
        duals = np.maximum(slope @ d, 0)
        reduced_costs = d - duals @ G
        gap = _GAP_OVER_ROUNDING_ERROR * self._relative_error * float(d.sum() + duals @ self._row_sizes)

        # Describe a feasible y by n2 + m2 non-negative "deviations": each y_j's distance from `at_one[j]`, and each
        # row's slack. A row of `moves` is the change of y for a unit of one deviation, so that
        # `y - vertex = deviations @ moves`. That identity holds even if `slope` is inexact.
        direction = np.where(at_one, -1.0, 1.0)
        moves = np.vstack([(np.eye(len(d)) - G.T @ slope) * direction[:, None], -slope])
        # A unit of each deviation loses at least this much of the follower's profit.
        unit_losses = np.append(-direction * reduced_costs, duals) - self._relative_error * (np.abs(moves) @ d)
        ranges = np.append(np.ones(len(d)), self._redundant_rhs)  # no deviation of a feasible y is larger
        # An optimal y loses at most the gap. It is doubled to cover the rounding of the losses.
        is_limited_by_gap = unit_losses * ranges > 2 * gap
        max_deviations = np.divide(2 * gap, unit_losses, out=ranges, where=is_limited_by_gap)[:, None]

        def largest_increase(rates: Array) -> Array:
            """Returns an upper bound on each entry of `deviations @ rates` over the optimal y.

            `rates` has one row for each deviation. A deviation's "term" is its largest value times its rate.
            The losses of the deviations that the gap limits add up to at most the gap. Their contribution is linear, so
            it is greatest when one of them takes the whole gap, and is at most their largest single term. Each other
            deviation contributes its term if that is positive.
            """
            terms = max_deviations * rates
            limited = terms[is_limited_by_gap].max(axis=0, initial=0)
            unlimited = np.maximum(terms[~is_limited_by_gap], 0).sum(axis=0)
            return np.asarray(limited + unlimited)

        vertex_error = self._relative_error * (1 + self._row_sizes @ np.abs(slope))
        scenario_rates = moves @ self._b.T
        return Basis(
            offset=at_one - (G @ at_one) @ slope,
            slope=slope,
            duals=duals,
            dual_constant=float(np.maximum(reduced_costs, 0).sum()),
            gap=gap,
            max_decrease=largest_increase(-scenario_rates) + self._b @ vertex_error,
            max_increase=largest_increase(scenario_rates) + self._b @ vertex_error,
            max_distance=float((largest_increase(np.abs(moves)) + vertex_error).max(initial=0)),
            start=StartingBasis(basic=_tableau_variables(basic, ~tight), upper=_tableau_variables(at_one, tight)),
        )


def _tableau_variables(y_mask: Mask, row_mask: Mask) -> frozenset[int]:
    """Returns the indices of these variables in the exact simplex of `tableau`: j for y_j, and n2 + i for row i."""
    return frozenset(np.flatnonzero(np.append(y_mask, row_mask)).tolist())
