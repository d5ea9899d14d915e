"""Many small LPs at once: max costs'v, where v and the rows `matrix v` have finite bounds that differ by LP."""

import numpy as np

from bilevel_bench.formulations.modelling.search_clock import require_time_left
from bilevel_bench.instances.arrays import Array

_TOLERANCE = 1e-9
_PERTURBATION = 1e-7
_LONG_RAY = 1e6


def row_sizes(matrix: Array) -> Array:
    """Divided by these, no row of weights >= 0 exceeds 1."""
    return np.asarray(np.where(matrix.any(axis=1), matrix.sum(axis=1), 1))


class DualSimplex:
    """With bound flipping. Each call starts from the basis in which the first LP of the last call ended."""

    def __init__(self, costs: Array, matrix: Array) -> None:
        self._costs, self._matrix = costs, matrix
        # Without ties, a reduced cost's sign says at which bound its variable is.
        perturbed = costs - _PERTURBATION * (np.abs(costs).max(initial=0) or 1) * (2 + np.sin(np.arange(len(costs))))
        # The basic variables, and last the objective, in terms of the nonbasic ones.
        self._tableau = np.vstack([matrix, perturbed])
        self._order = np.arange(sum(matrix.shape))
        self.work = 0

    def solve(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Nearly optimal points, and upper bounds that hold whatever the simplex did.

        Each row of `lower` and `upper` is an LP: first its variables, then its rows. None is far above 1 in size.
        Raises TimeoutError if the search runs out of time.
        """
        points, duals = self._points_and_duals(lower, upper)
        # costs'v = (costs - duals'matrix) v + duals'(matrix v), and each term is largest at a bound.
        slopes = np.hstack([self._costs - duals @ self._matrix, duals])
        terms = np.abs(duals) @ (np.abs(self._matrix).sum(axis=1) + 1) + np.abs(self._costs).sum()
        return points, np.maximum(slopes * lower, slopes * upper).sum(axis=1) + _TOLERANCE * terms

    def _points_and_duals(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        (m, n), count = self._matrix.shape, len(lower)
        tableau, order = np.repeat(self._tableau[None], count, 0), np.repeat(self._order[None], count, 0)
        values, duals, live = np.zeros((count, n + m)), np.zeros((count, n + m)), np.arange(count)
        low, high = lower[:, self._order], upper[:, self._order]
        for pivots_left in range(2 * (n + m), -1, -1):
            require_time_left()
            self.work += tableau.size
            each, costs = np.arange(len(live)), tableau[:, m]
            nonbasic = np.where(costs > 0, high[:, :n], low[:, :n])
            basic = (tableau @ nonbasic[:, :, None])[:, :, 0]
            misses = np.zeros(basic.shape)
            basic = basic[:, :m]
            misses[:, :m] = basic - np.minimum(np.maximum(basic, low[:, n:]), high[:, n:])
            row = np.abs(misses).argmax(axis=1)
            miss = misses[each, row]
            line = tableau[each, row] * np.sign(miss)[:, None]
            helps = np.where(costs > 0, line, -line) > _TOLERANCE
            ratios = np.divide(costs, line, out=np.full(line.shape, np.inf), where=helps)
            by_ratio = np.argsort(ratios, axis=1)
            mended = (np.abs(line) * helps * (high - low)[:, :n])[each[:, None], by_ratio].cumsum(axis=1)
            enough = mended >= np.abs(miss)[:, None] - _TOLERANCE / 2
            is_solved, is_infeasible = np.abs(miss) <= _TOLERANCE, ~enough.any(axis=1)
            if (ends := is_solved | is_infeasible | (pivots_left == 0)).any():
                ray, places = _LONG_RAY * (is_infeasible & ~is_solved)[ends], (live[ends, None], order[ends])
                values[places] = np.hstack([nonbasic, basic])[ends]
                of_basic = np.eye(m + 1, m)[row[ends]] * np.sign(miss[ends, None])
                duals[places] = np.hstack([costs[ends] - ray[:, None] * line[ends], ray[:, None] * of_basic])
                if live[0] == 0 and ends[0]:
                    self._tableau, self._order = tableau[0].copy(), order[0].copy()
                if ends.all():
                    break
                live, tableau, order, low, high, row, by_ratio, enough = (
                    own[~ends] for own in (live, tableau, order, low, high, row, by_ratio, enough)
                )
                each = np.arange(len(live))
            entering = by_ratio[each, enough.argmax(axis=1)]
            pivot, column = tableau[each, row, entering], tableau[each, :, entering]
            line = -tableau[each, row] / pivot[:, None]
            line[each, entering] = 1 / pivot
            tableau[each, :, entering] = 0
            tableau += column[:, :, None] * line[:, None]
            tableau[each, row] = line
            for own in (order, low, high):
                own[each, entering], own[each, n + row] = own[each, n + row], own[each, entering]
        return values[:, :n], duals[:, n:]
