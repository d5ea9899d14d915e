"""The follower's responses to many leaders at once, by a dual simplex that starts where it last ended."""

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import Instance

_TOLERANCE = 1e-9


class Responses:
    def __init__(self, data: Instance) -> None:
        self._n2, self._m2 = data.n2, data.m2
        sizes = data.G.max(axis=1, initial=0)
        self._sizes = np.where(sizes > 0, sizes, 1)
        # Rows [G I], and last the reduced costs. With every y at 1 and the slacks basic, that is dual feasible.
        self._tableau = np.block([[data.G / self._sizes[:, None], np.eye(data.m2)], [data.d, np.zeros(data.m2)]])
        self._basis = data.n2 + np.arange(data.m2)
        self._raised = np.append(data.d > 0, np.zeros(data.m2, dtype=bool))
        self.work = 0

    def to(self, rooms: Array) -> Array:
        """One y for each row of `rooms`, which holds h - Fx >= 0."""
        n2, m2, count = self._n2, self._m2, len(rooms)
        if not (n2 and m2):
            return np.tile(self._raised[:n2], (count, 1)).astype(float)
        tableau, basis, raised = (np.repeat(own[None], count, 0) for own in (self._tableau, self._basis, self._raised))
        rooms, y, live = rooms / self._sizes, np.zeros((count, n2 + m2)), np.arange(count)
        for _ in range(4 * (n2 + m2)):
            self.work += tableau.size
            each = np.arange(len(live))
            values = (tableau[:, :-1] @ np.hstack([-1.0 * raised[:, :n2], rooms[live]])[:, :, None])[:, :, 0]
            y[live] = raised
            y[live[:, None], basis] = values
            if live[0] == 0:
                self._tableau, self._basis, self._raised = tableau[0].copy(), basis[0].copy(), raised[0].copy()
            misses = np.maximum(0 - values, np.where(basis < n2, values - 1, 0))
            row = misses.argmax(axis=1)
            too_high, line = values[each, row] > 0, tableau[each, row]
            helps = line * np.where(raised == too_high[:, None], -1, 1)
            helps[each[:, None], basis] = 0
            ratios = np.where(helps > _TOLERANCE, np.abs(tableau[:, -1]) / np.maximum(helps, _TOLERANCE), np.inf)
            going = (misses[each, row] > _TOLERANCE) & np.isfinite(ratios).any(axis=1)
            if not going.any():
                break
            live, tableau, basis, raised, row, too_high, line, entering = (
                own[going] for own in (live, tableau, basis, raised, row, too_high, line, ratios.argmin(axis=1))
            )
            each = np.arange(len(live))
            line /= line[each, entering, None]
            tableau -= tableau[each, :, entering, None] * line[:, None]
            tableau[each, row] = line
            raised[each, basis[each, row]], raised[each, entering], basis[each, row] = too_high, False, entering
        return y[:, :n2]
