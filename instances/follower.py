"""The follower's optimal responses, for many leaders at once.

Dual feasibility does not depend on x. So a basis that was optimal once is optimal for every leader
at which it is primal feasible, and an LP is solved only where no known basis is.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices, Mask
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.lp import LinearProgram

_ROUNDOFF = 1e-12


def row_units(*parts: Array) -> Array:
    """The largest coefficient of each row, or 1 for a row of zeros."""
    largest: Array = np.hstack(parts).max(axis=1, initial=0)
    return np.where(largest > 0, largest, 1.0)


@dataclass(frozen=True)
class Face:
    """All optimal responses: y within bounds, with the rows that have a positive price held tight."""

    lower: Array
    upper: Array
    tight: Mask
    ties: Array
    """One row for each way to leave the vertex at no loss: the change in y over that way's whole range."""


@dataclass(frozen=True)
class Basis:
    """The vertex y = offset + room @ slope, where room = h - Fx in the follower's own row units."""

    offset: Array
    slope: Array
    prices: Array
    face: Face


class Follower:
    def __init__(self, instance: Instance) -> None:
        self.units = row_units(instance.G)
        self.G = instance.G / self.units[:, None]
        self._d = instance.d / (instance.d.max(initial=0) or 1)
        self._lp: LinearProgram | None = None
        self._bases: dict[bytes, Basis] = {}

    def room(self, spare: Array) -> Array:
        """h - Fx in row units, with an overrun within the tolerance read as none."""
        return np.maximum(spare, 0) / self.units

    def respond(self, rooms: Array) -> Iterator[tuple[Basis, Indices, Array]]:
        """Groups of leaders that share an optimal basis: the basis, their rows in `rooms`, and their y."""
        pending = np.ones(len(rooms), dtype=bool)
        if known := list(self._bases.values()):
            # By weak duality, an optimal basis is one with the least dual objective.
            prices = np.array([basis.prices for basis in known])
            likeliest = (rooms @ prices.T + np.maximum(self._d - prices @ self.G, 0).sum(axis=1)).argmin(
                axis=1
            )
            for number in np.unique(likeliest):
                rows = np.flatnonzero(likeliest == number)
                y, fits = self._vertices(known[number], rooms[rows])
                pending[rows[fits]] = False
                yield known[number], rows[fits], y[fits]
        rows = np.flatnonzero(pending)
        while len(rows):
            basis = self.optimal_basis(rooms[rows[0]])
            y, fits = self._vertices(basis, rooms[rows])
            fits[0] = True  # the LP vouches for this one, to its own tolerance
            yield basis, rows[fits], y[fits]
            rows = rows[~fits]

    def optimal_response(self, room: Array) -> Array:
        return self._vertices(self.optimal_basis(room), room[None])[0][0]  # type: ignore[no-any-return]

    def optimal_basis(self, room: Array) -> Basis:
        m2, n2 = self.G.shape
        if not self.G.any():
            basic, held, full = np.zeros(n2, dtype=bool), np.zeros(m2, dtype=bool), self._d > 0
        else:
            if self._lp is None:
                self._lp = LinearProgram(self.G)
                self._lp.set_cost(self._d)
            self._lp.set_rows(np.full(m2, -np.inf), room)
            y = self._lp.solve()
            assert y is not None, "y = 0 is feasible"
            basic, held = self._lp.basis()
            full = ~basic & (y > 0.5)
        key = basic.tobytes() + held.tobytes() + full.tobytes()
        if key not in self._bases:
            self._bases[key] = self._describe(basic, held, full)
        return self._bases[key]

    def _vertices(self, basis: Basis, rooms: Array) -> tuple[Array, Mask]:
        y = basis.offset + rooms @ basis.slope
        inside = (np.abs(y - 0.5) <= 0.5 + _ROUNDOFF).all(axis=1)
        return y, inside & (y @ self.G.T <= rooms + _ROUNDOFF).all(axis=1)

    def _describe(self, basic: Mask, held: Mask, full: Mask) -> Basis:
        G, d = self.G, self._d
        slope = np.zeros(G.shape)
        slope[held[:, None] & basic] = np.linalg.inv(G[held][:, basic]).T.ravel()
        prices = slope @ d
        used = prices @ G
        priced = np.abs(d - used) > _ROUNDOFF * (1 + np.abs(used))
        tight = held & (prices > _ROUNDOFF)
        free, loose = ~basic & ~priced, held & ~tight
        ties = np.empty((0, len(d)))
        if free.any() or loose.any():
            along_columns = (np.eye(len(d))[free] - G.T[free] @ slope) * np.where(full[free], -1, 1)[:, None]
            ties = np.vstack([along_columns, -slope[loose] * G[loose].sum(axis=1, keepdims=True)])
        face = Face(1.0 * (full & ~free), 1.0 * (full | free | basic), tight, ties)
        return Basis(full - (G @ full) @ slope, slope, prices, face)
