"""A bound such as 1e10 often stands for "no limit". As a unit, a big-M or a grid, it drowns its variable's rows."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_bench.formulations.modelling.conditioning import power_of_two
from bilevel_bench.formulations.modelling.matrices import NO_LIMIT, Matrices
from bilevel_bench.formulations.modelling.rewrites import upper_limits
from bilevel_bench.instances.arrays import Array, Mask

_LOOSE = 2.0**8
_FAR = 2.0**26
_ROUND_OFF = 2.0**-40


def without_loose_bounds(milp: Matrices, unit_is_stated: Mask) -> Matrices:
    """Bounds and units far beyond what the rows call for are cut down. Every leader keeps its best value."""
    reach = np.maximum(milp.upper, -milp.lower)
    sized = (reach == 0) | milp.implied | (milp.integer & ~milp.general)
    sized[milp.y] = True
    rows = _Rows(milp, ~sized)
    sizes = rows.sizes(reach, sized)
    # Rows with no other term cannot be drowned, and the objective only by a variable that dwarfs the rest.
    sizes = np.where((sizes == 0) & (reach <= sizes.max()), reach, sizes)
    doubtful = ~sized & ((sizes != reach) | (~unit_is_stated & rows.drowned_by(sizes)))
    if not doubtful.any():
        return milp
    stated = np.append(milp.upper, -milp.lower)
    # Left in a sum, a loose end would leave no digits for the other terms.
    ends = rows.narrowed(np.where(stated > np.tile(sizes, 2), np.inf, stated), doubtful).reshape(2, -1).max(axis=0)
    needed = np.where(ends > 0, power_of_two(ends), 0)
    typical = np.where(np.isfinite(needed), needed, rows.sizes(np.minimum(reach, needed), sized))
    is_off = (typical < milp.unit / _LOOSE) | (np.isinf(reach) & (milp.unit < typical / _LOOSE))
    unit = np.where(is_off & doubtful & ~unit_is_stated, np.where(typical > 0, typical, 1), milp.unit)
    limit = np.where(needed < reach / _LOOSE, needed, np.inf)
    # A far bound that no row replaces costs a solver digits, unless it reads as none. CP-SAT needs it finite.
    endless = np.where(milp.integer, np.inf, NO_LIMIT * np.maximum(power_of_two(typical), 1))
    far = np.where(np.isinf(needed) & (typical > 0), _FAR * typical, np.inf)

    def cut(bound: Array, sign: int) -> Array:
        finite = np.where(sign * bound > far, sign * endless, np.clip(sign * limit, milp.lower, milp.upper))
        return np.where(np.isinf(bound), bound, finite)

    return replace(milp, lower=cut(milp.lower, -1), upper=cut(milp.upper, 1), unit=unit)


class _Rows:
    """The rows of some variables, as positive multiples of ends within a limit. The ends are all v, then all -v."""

    def __init__(self, milp: Matrices, which: Mask) -> None:
        matrix, limits, source = upper_limits(milp)
        used = np.flatnonzero(np.diff(matrix[:, np.flatnonzero(which)].indptr))
        matrix, self._limits, source, width = matrix[used], limits[used], source[used], len(which)
        ends = matrix.indices + width * (matrix.data < 0)
        self._weights = sparse.csr_array((np.abs(matrix.data), ends, matrix.indptr), shape=(len(used), 2 * width))
        self._width, self._gains = width, np.append(milp.objective, -milp.objective)
        self._is_whole = np.tile(milp.integer, 2)
        terms = self._weights.tocoo()
        own = which[matrix.indices]
        self._row, self._end, self._weight = terms.row[own], terms.col[own], terms.data[own]
        # A row's switch is an indicator's binary, or else its heaviest one. The value tightens it by `_big_m`.
        self._switch, self._value, self._big_m = np.full(len(used), -1), np.zeros(len(used)), np.zeros(len(used))
        binary = (milp.integer & (milp.lower == 0) & (milp.upper == 1))[matrix.indices]
        np.maximum.at(self._big_m, terms.row[binary], terms.data[binary])
        heaviest = binary & (terms.data == self._big_m[terms.row])
        self._value[terms.row[heaviest]] = matrix.data[heaviest] > 0
        self._switch[terms.row[heaviest]] = matrix.indices[heaviest]
        condition = np.full((len(milp.row_lower), 2), -1)
        condition[milp.indicators[:, 0]] = milp.indicators[:, 1:]
        self._is_indicator = is_indicator = condition[source, 0] >= 0
        self._switch[is_indicator], self._value[is_indicator] = condition[source[is_indicator]].T
        self._big_m[is_indicator] = 0

    def sizes(self, reach: Array, sized: Mask) -> Array:
        """Outward from the `sized`: a variable's reach if its rows' other terms come near that, or else their size."""
        sizes, sized = np.where(sized, reach, 0), sized.copy()
        while True:
            others, found = np.maximum(-self._limits, 0) + self._weights @ np.tile(sizes, 2), np.zeros(self._width)
            np.maximum.at(found, self._end % self._width, others[self._row] / self._weight)
            if (new := ~sized & (reach / _LOOSE <= found)).any():
                found = reach
            elif not (new := ~sized & (found > 0)).any():
                return sizes
            sizes[new], sized[new] = found[new], True

    def drowned_by(self, sizes: Array) -> Mask:
        """The variables that dwarf all of some row but its big-M."""
        columns = self._end % self._width
        own = self._weight * sizes[columns]
        limits = np.abs(self._limits - self._value * self._big_m)
        others = (self._weights @ np.tile(sizes, 2) - self._big_m + limits)[self._row] - own
        has_others = (self._weights.sign() @ np.tile(np.sign(sizes), 2))[self._row] > 1
        # A row of only the variable and its big-M has nothing to lose.
        matters = has_others & ((self._big_m[self._row] < own / _LOOSE) | (others > own * _ROUND_OFF))
        return np.bincount(columns, matters & (others < own / _LOOSE), self._width) > 0

    def narrowed(self, ends: Array, which: Mask) -> Array:
        """As in presolve: an end goes no further than its rows allow, nor, if it gains nothing, than they can ask."""
        while True:
            opposite = np.roll(ends, self._width)
            allowed = self._allowed(self._rest(opposite, self._limits))
            asked = -opposite
            np.maximum.at(asked, (self._end + self._width) % len(ends), self._rest(ends, -self._limits))
            found = np.maximum(np.minimum(allowed, np.where(self._gains > 0, np.inf, asked)), 0)
            found = np.where(self._is_whole, np.ceil(found), found)
            if not (shrinks := np.tile(which, 2) & (found < ends / 2)).any():
                return ends
            ends = np.where(shrinks, found, ends)

    def _rest(self, ends: Array, constant: Array) -> Array:
        """For each term, the most that a constant and the row's other terms add up to, over its weight."""
        endless = np.isinf(ends)
        ends = np.where(endless, 0, ends)
        total = constant + self._weights @ ends + _ROUND_OFF * (np.abs(constant) + self._weights @ np.abs(ends))
        has_no_most = (self._weights.sign() @ endless)[self._row] > endless[self._end]
        return np.where(has_no_most, np.inf, total[self._row] / self._weight - ends[self._end])

    def _allowed(self, by_term: Array) -> Array:
        """Probing: an end is bounded by the worse of the two values of any switch."""
        on = by_term - (1 - _ROUND_OFF) * self._big_m[self._row] / self._weight
        off = np.where(self._is_indicator[self._row], np.inf, by_term)
        stride = self._width + 1
        pairs, pair = np.unique(self._end.astype(np.int64) * stride + self._switch[self._row] + 1, return_inverse=True)
        by_value, allowed = np.full((2, len(pairs)), np.inf), np.full(2 * self._width, np.inf)
        for value in (0, 1):
            np.minimum.at(by_value[value], pair, np.where(self._value[self._row] == value, on, off))
        np.minimum.at(allowed, pairs // stride, by_value.max(axis=0))
        return allowed
