"""A dense dual simplex with bound flipping, for small LPs in which every variable is boxed.

It only suggests multipliers. Every bound is recomputed from the data, so a bad pivot costs only time.
"""

import math
from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.truth.search.compiling import compiled
from bilevel_bench.instances.truth.search.simd import LANES, combine, dot

_FEASIBLE = 1e-10
_PIVOT = 1e-9
_NEVER = 1e300


class Simplex(NamedTuple):
    """max cost'v within `lower` and `upper`. The variables are the n columns, and then each row's activity.

    Each slot holds a basis: variable basic[i] is table[0, i] + sum of table[c, i] * nonbasic[c] over 0 < c < width.
    """

    table: Array
    basic: Indices
    nonbasic: Indices
    width: Indices
    cost: Array
    lower: Array
    upper: Array
    value: Array
    reduced_cost: Array
    by_row: Array
    by_column: Array


def _aligned(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no block of lanes straddles two."""
    memory = np.zeros(math.prod(shape) + LANES)
    start = -memory.ctypes.data // memory.itemsize % LANES
    return memory[start : start + math.prod(shape)].reshape(shape)


def new_simplex(n: int, rows: int, slots: int) -> Simplex:
    cost, lower, upper, value, reduced_cost = np.zeros((5, n + rows))
    return Simplex(
        _aligned(slots, n + 1, rows),
        np.zeros((slots, rows), np.intp),
        np.zeros((slots, n + 1), np.intp),
        np.zeros(slots, np.intp),
        cost,
        lower,
        upper,
        value,
        reduced_cost,
        _aligned(5, rows),
        np.zeros((4, n + 1)),
    )


@compiled
def reset(lp: Simplex, slot: int, weights: Array) -> None:
    n, rows = weights.shape
    lp.width[slot] = n + 1
    for i in range(rows):
        lp.basic[slot, i], lp.table[slot, 0, i] = n + i, 0.0
    for j in range(n):
        lp.nonbasic[slot, j + 1] = j
        for i in range(rows):
            lp.table[slot, j + 1, i] = weights[j, i]


@compiled
def copy_to_next(lp: Simplex, slot: int) -> None:
    rows = lp.basic.shape[1]
    lp.width[slot + 1] = lp.width[slot]
    for i in range(rows):
        lp.basic[slot + 1, i] = lp.basic[slot, i]
    for c in range(lp.width[slot]):
        lp.nonbasic[slot + 1, c] = lp.nonbasic[slot, c]
        combine(lp.table[slot + 1, c], lp.table[slot, c], lp.table[slot, c], 0.0)


@compiled
def solve(lp: Simplex, slot: int, cutoff: float) -> None:
    """Fills `value` and `reduced_cost`, which for a row is its dual value. Stops once the bound is below `cutoff`."""
    table, basic, nonbasic, lower, upper = lp.table[slot], lp.basic[slot], lp.nonbasic[slot], lp.lower, lp.upper
    level, column, zeros, floor, ceiling = lp.by_row[0], lp.by_row[1], lp.by_row[2], lp.by_row[3], lp.by_row[4]
    reduced, at, flips, ratios = lp.by_column[0], lp.by_column[1], lp.by_column[2], lp.by_column[3]
    rows, n, width = len(basic), len(nonbasic) - 1, lp.width[slot]

    # A fixed column stays fixed in this slot, so it joins the constant.
    for c in range(width - 1, 0, -1):
        v = nonbasic[c]
        if v < n and lower[v] == upper[v]:
            width -= 1
            nonbasic[c] = nonbasic[width]
            combine(table[0], table[0], table[c], lower[v])
            combine(table[c], table[width], table[width], 0.0)
    lp.width[slot] = width

    objective = 0.0
    for i in range(rows):
        v = basic[i]
        column[i], level[i], floor[i], ceiling[i] = lp.cost[v], table[0, i], lower[v], upper[v]
        objective += column[i] * level[i]
    for c in range(1, width):
        v = nonbasic[c]
        gain = lp.cost[v] + dot(table[c], column)
        rest = upper[v] if gain > 0 else lower[v]
        reduced[c], at[c], flips[c] = gain, rest, lower[v] + upper[v] - 2 * rest
        objective += gain * rest
        combine(level, level, table[c], rest)

    leaving, leaving_cost = -1, 0.0
    for _ in range(4 * rows + n):
        row, slope = -1, _FEASIBLE
        for i in range(rows):
            excess = max(level[i] - ceiling[i], floor[i] - level[i])
            if excess > slope:
                row, slope = i, excess
        if row < 0 or objective < cutoff:
            break
        sign, target = (1.0, ceiling[row]) if level[row] > ceiling[row] else (-1.0, floor[row])
        for c in range(1, width):
            ratio = abs(reduced[c] / table[c, row])
            ratios[c] = ratio if sign * table[c, row] * flips[c] < -_PIVOT else _NEVER

        step = 0.0
        while True:
            entering, least = 0, _NEVER
            for c in range(1, width):
                if ratios[c] < least:
                    entering, least = c, ratios[c]
            if not entering:
                step += 2 * abs(objective - cutoff) / slope  # infeasible: any step is possible
                break
            objective -= slope * (least - step)
            step, flip = least, flips[entering]
            slope -= abs(table[entering, row] * flip)
            if slope <= _FEASIBLE:
                break
            ratios[entering], at[entering], flips[entering] = _NEVER, at[entering] + flip, -flip
            combine(level, level, table[entering], flip)
        for c in range(1, width):
            reduced[c] -= step * sign * table[c, row]
        if not entering:
            leaving, leaving_cost = basic[row], step * sign
            break

        inverse = 1 / table[entering, row]
        move = (target - level[row]) * inverse
        combine(level, level, table[entering], move)
        combine(column, zeros, table[entering], inverse)
        level[row], column[row] = at[entering] + move, 1 + inverse
        for c in range(width):
            combine(table[c], table[c], column, -table[c, row])
        column[row] = inverse
        combine(table[entering], column, zeros, 0.0)
        basic[row], nonbasic[entering] = nonbasic[entering], basic[row]
        reduced[entering], at[entering], flips[entering] = step * sign, target, sign * (floor[row] - ceiling[row])
        floor[row], ceiling[row] = lower[basic[row]], upper[basic[row]]

    for i in range(rows):
        lp.value[basic[i]], lp.reduced_cost[basic[i]] = level[i], leaving_cost if basic[i] == leaving else 0.0
    for c in range(1, width):
        lp.value[nonbasic[c]], lp.reduced_cost[nonbasic[c]] = at[c], reduced[c]
