"""Where the follower's optimal responses must lie, in floating point and for many leaders at once.

For any dual values lam >= 0, with reduced costs r = d - G'lam, every feasible y loses exactly

    sum_j |r_j| (distance of y_j from the bound that r_j favours) + sum_i lam_i (slack of row i)

against the dual objective. So if some feasible y loses at most `gap`, then so does every optimal y, which holds its
distances and slacks near zero wherever they have a reduced cost. That needs no trust in the LP solver: a poor basis
only leaves a leader to rational arithmetic. Dual values do not depend on x, so bases are kept and tried again.
"""

from dataclasses import dataclass

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.tolerance import ROUND_OFF
from bilevel_bench.instances.truth.lp import LinearProgram
from bilevel_bench.instances.truth.tableau import StartingBasis

_MAX_CACHED_NUMBERS = 2**23
_GAP_OVER_NOISE = 4
_NEARLY_FEASIBLE = 1e-9


def row_units(*parts: Array) -> Array:
    """The largest coefficient of each row, or 1 for a row of zeros."""
    largest: Array = np.hstack(parts).max(axis=1, initial=0)
    return np.where(largest > 0, largest, 1.0)


def sum_noise(instance: Instance) -> float:
    """The share of a sum's size that covers both its rounding and what computed data is allowed."""
    return 2 * ROUND_OFF + 2.0**-51 * (instance.n1 + instance.n2 + instance.m2)


@dataclass(frozen=True)
class Basis:
    """The vertex y = offset + rhs @ slope, where rhs = h - Fx in the follower's own row units."""

    offset: Array
    slope: Array
    duals: Array
    dual_constant: float
    """The dual objective is duals'rhs + dual_constant."""
    gap: float
    """The rest holds for leaders at which the vertex is within this of the dual objective."""
    max_decrease: Array
    """For each scenario, at most how far b[k]'y of an optimal y lies below that of the vertex."""
    max_increase: Array
    """And how far above."""
    max_distance: float
    """At most how far an entry of an optimal y is from the vertex."""
    start: StartingBasis


class Follower:
    def __init__(self, instance: Instance) -> None:
        self._units = row_units(instance.G)
        self._G = instance.G / self._units[:, None]
        self._b = instance.b
        self._d = instance.d / (instance.d.max(initial=0) or 1)
        self._noise = sum_noise(instance)
        self._redundant_rhs = self._G.sum(axis=1) + 1
        # A rhs is the difference of numbers of this size, unless its row is redundant whatever the leader does.
        self._sizes = np.minimum(instance.h, 2 * instance.F.sum(axis=1)) / self._units + self._redundant_rhs
        self._lp = LinearProgram(self._G) if self._G.any() else None
        if self._lp:
            self._lp.set_cost(self._d)
        self._bases: dict[bytes, Basis] = {}

    def rhs(self, slack: Array) -> Array:
        """h - Fx in row units, cut off where more would change nothing."""
        return np.clip(slack / self._units, 0, self._redundant_rhs)

    def respond(self, rhs_values: Array) -> tuple[Array, list[Basis], Mask]:
        """For each row of `rhs_values`, a vertex, its basis, and whether the basis's limits are proved there."""
        if (len(self._bases) + len(rhs_values)) * self._G.size > _MAX_CACHED_NUMBERS:
            self._bases.clear()
        vertices, bases = np.empty((len(rhs_values), len(self._d))), np.full(len(rhs_values), None)
        proved = np.zeros(len(rhs_values), dtype=bool)
        if known := list(self._bases.values()):
            # By weak duality, an optimal basis is one with the least dual objective.
            dual_objectives = rhs_values @ np.array([basis.duals for basis in known]).T + [
                basis.dual_constant for basis in known
            ]
            best = dual_objectives.argmin(axis=1)
            offsets, slopes = np.array([b.offset for b in known]), np.array([b.slope for b in known])
            vertices, bases = offsets[best] + np.einsum("li,lij->lj", rhs_values, slopes[best]), np.array(known)[best]
            gaps = np.array([basis.gap for basis in known])
            proved = self._attains(vertices, rhs_values, dual_objectives.min(axis=1) - gaps[best])
        pending = np.flatnonzero(~proved)
        while len(pending):
            open_rhs = rhs_values[pending]
            basis = self._solve(open_rhs[0])
            vertices[pending], bases[pending] = basis.offset + open_rhs @ basis.slope, basis
            values = open_rhs @ basis.duals + basis.dual_constant - basis.gap
            proved[pending] = self._attains(vertices[pending], open_rhs, values)
            pending = pending[1:][~proved[pending[1:]]]
        return vertices, bases.tolist(), proved

    def _attains(self, vertices: Array, rhs_values: Array, values: Array) -> Mask:
        """Whether each vertex nearly fits, and still earns the value when shrunk until it surely does."""
        y = np.where(vertices > self._noise, np.minimum(vertices, 1), 0)
        sure, loads = np.maximum(rhs_values - self._noise * self._sizes, 0), y @ self._G.T
        shrink = np.divide(sure, loads, out=np.ones_like(loads), where=loads > sure).min(axis=1, initial=1)
        fits = np.hstack([loads - rhs_values, np.abs(vertices - y)]).max(axis=1, initial=0) <= _NEARLY_FEASIBLE
        return np.asarray(fits & (shrink * (y @ self._d) >= values))

    def _solve(self, rhs: Array) -> Basis:
        if self._lp:
            self._lp.set_rows(np.full(len(rhs), -np.inf), rhs)
            try:
                if (y := self._lp.solve()) is not None:
                    basic, held = self._lp.basis()
                    return self._basis(basic, held, ~basic & (y > 0.5))
            except (ArithmeticError, np.linalg.LinAlgError):
                pass  # any basis is safe
        return self._basis(np.zeros(len(self._d), bool), np.zeros(len(rhs), bool), self._d > 0)

    def _basis(self, basic: Mask, held: Mask, full: Mask) -> Basis:
        key = basic.tobytes() + held.tobytes() + full.tobytes()
        if key not in self._bases:
            self._bases[key] = self._describe(basic, held, full)
        return self._bases[key]

    def _describe(self, basic: Mask, held: Mask, full: Mask) -> Basis:
        G, d = self._G, self._d
        slope = np.zeros(G.shape)
        slope[held[:, None] & basic] = np.linalg.inv(G[held][:, basic]).T.ravel()
        duals = np.maximum(slope @ d, 0)
        reduced = d - duals @ G
        gap = _GAP_OVER_NOISE * self._noise * float(d.sum() + duals @ self._sizes)
        # Whatever the slope is, y - vertex is these moves times y's distances from `full`, and its slacks.
        direction = np.where(full, -1.0, 1.0)
        moves = np.vstack([(np.eye(len(d)) - G.T @ slope) * direction[:, None], -slope])
        losses = np.append(-direction * reduced, duals) - self._noise * (np.abs(moves) @ d)
        ranges = np.append(np.ones(len(d)), self._redundant_rhs)
        # Twice the gap covers the rounding of the losses.
        has_reduced_cost = losses * ranges > 2 * gap
        reach = np.divide(2 * gap, losses, out=ranges, where=has_reduced_cost)[:, None]

        def most(changes: Array) -> Array:
            """Moves with a reduced cost share the gap, and the others may all be made."""
            farthest = reach * changes
            return np.asarray(
                farthest[has_reduced_cost].max(axis=0, initial=0)
                + np.maximum(farthest[~has_reduced_cost], 0).sum(axis=0)
            )

        noise = self._noise * (1 + self._sizes @ np.abs(slope))
        changes = moves @ self._b.T
        return Basis(
            offset=full - (G @ full) @ slope,
            slope=slope,
            duals=duals,
            dual_constant=float(np.maximum(reduced, 0).sum()),
            gap=gap,
            max_decrease=most(-changes) + self._b @ noise,
            max_increase=most(changes) + self._b @ noise,
            max_distance=float((most(np.abs(moves)) + noise).max(initial=0)),
            start=StartingBasis(_numbers(basic, ~held), _numbers(full, held)),
        )


def _numbers(variables: Mask, rows: Mask) -> frozenset[int]:
    return frozenset(np.flatnonzero(np.append(variables, rows)).tolist())
