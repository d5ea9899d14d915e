"""The follower's optimal responses, for many leaders at once.

Dual feasibility does not depend on x. So a basis that was optimal once is optimal for every leader
at which it is primal feasible, and an LP is solved only where no known basis is.
"""

from dataclasses import dataclass

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.truth.lp import LinearProgram

_ROUNDOFF = 1e-12
_MAX_CACHED_NUMBERS = 2**23


def row_units(*parts: Array) -> Array:
    """The largest coefficient of each row, or 1 for a row of zeros."""
    largest: Array = np.hstack(parts).max(axis=1, initial=0)
    return np.where(largest > 0, largest, 1.0)


@dataclass(frozen=True)
class Face:
    """Tied optimal responses: all y within the bounds that hold the `tight` rows at equality."""

    lower: Array
    upper: Array
    tight: Mask
    relief: Array
    """For each scenario, at most how far b[k]'y can fall below its value at the vertex."""


@dataclass(frozen=True)
class _Basis:
    """The vertex y = offset + room @ slope, where room = h - Fx in the follower's own row units."""

    offset: Array
    slope: Array
    prices: Array
    face: Face | None


class Follower:
    def __init__(self, instance: Instance) -> None:
        self._units = row_units(instance.G)
        self.G = instance.G / self._units[:, None]
        self._b = instance.b
        self._d = instance.d / (instance.d.max(initial=0) or 1)
        self._lp = LinearProgram(self.G) if self.G.any() else None
        if self._lp:
            self._lp.set_cost(self._d)
        self._no_floor = np.full(instance.m2, -np.inf)
        self._bases: dict[bytes, _Basis] = {}

    def room(self, spare: Array) -> Array:
        """h - Fx in row units, with an overrun within the tolerance read as none."""
        return np.maximum(spare, 0) / self._units

    def respond(self, rooms: Array) -> tuple[Array, list[Face | None]]:
        """For each row of `rooms`, an optimal vertex, and its face where the optimum may be tied."""
        if (len(self._bases) + len(rooms)) * self.G.size > _MAX_CACHED_NUMBERS:
            self._bases.clear()
        vertices, faces = np.empty((len(rooms), len(self._d))), np.full(len(rooms), None)
        pending = np.arange(len(rooms))
        if known := list(self._bases.values()):
            # By weak duality, an optimal basis is one with the least dual objective.
            prices = np.array([basis.prices for basis in known])
            best = (rooms @ prices.T + np.maximum(self._d - prices @ self.G, 0).sum(axis=1)).argmin(axis=1)
            offsets, slopes = np.array([b.offset for b in known]), np.array([b.slope for b in known])
            vertices = offsets[best] + np.einsum("li,lij->lj", rooms, slopes[best])
            faces = np.array([basis.face for basis in known])[best]
            pending = pending[~self._feasible(vertices, rooms)]
        while len(pending):
            open_rooms = rooms[pending]
            basis = self._solve(open_rooms[0])
            y = basis.offset + open_rooms @ basis.slope
            fits = self._feasible(y, open_rooms)
            fits[0] = True  # the LP vouches for this one, to its own tolerance
            vertices[pending], faces[pending] = y, basis.face
            pending = pending[~fits]
        return vertices, faces.tolist()

    def _feasible(self, y: Array, rooms: Array) -> Mask:
        excess = np.concatenate([y @ self.G.T - rooms, -y, y - 1], axis=1)
        return np.asarray(excess.max(axis=1, initial=0) <= _ROUNDOFF)

    def _solve(self, room: Array) -> _Basis:
        if self._lp is None:
            basic, held, full = np.zeros(len(self._d), bool), np.zeros(len(room), bool), self._d > 0
        else:
            self._lp.set_rows(self._no_floor, room)
            y = self._lp.solve()
            assert y is not None, "y = 0 is feasible"
            basic, held = self._lp.basis()
            full = ~basic & (y > 0.5)
        key = basic.tobytes() + held.tobytes() + full.tobytes()
        if key not in self._bases:
            self._bases[key] = self._describe(basic, held, full)
        return self._bases[key]

    def _describe(self, basic: Mask, held: Mask, full: Mask) -> _Basis:
        G, d = self.G, self._d
        slope = np.zeros(G.shape)
        slope[held[:, None] & basic] = np.linalg.inv(G[held][:, basic]).T.ravel()
        prices = slope @ d
        used = prices @ G
        # A variable or a row with no price can leave its bound at no loss.
        free = ~basic & (np.abs(d - used) <= _ROUNDOFF * (1 + np.abs(used)))
        loose = held & (prices <= _ROUNDOFF)
        face = None
        if free.any() or loose.any():
            by_variable = (np.eye(len(d))[free] - G.T[free] @ slope) * np.where(full[free], -1, 1)[:, None]
            by_row = -slope[loose] * G[loose].sum(axis=1, keepdims=True)
            relief = np.maximum(-np.vstack([by_variable, by_row]) @ self._b.T, 0).sum(axis=0)
            face = Face(1.0 * (full & ~free), 1.0 * (full | free | basic), held & ~loose, relief)
        return _Basis(full - (G @ full) @ slope, slope, prices, face)
