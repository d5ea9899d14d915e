"""A dense dual simplex method for the small LPs of `tree` and `leaves`, in which every variable has finite bounds.

It uses the bound-flipping ratio test. Its callers take the dual values only as suggestions, and compute each bound from
the data by `bounds.lagrangian`. So a bad pivot can cost time, but cannot cause a wrong answer.

`combine(target, base, added, factor)` sets `target = base + factor * added`. With a factor of 0, it copies `base`.
"""

import math
from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.truth.search.compiling import compiled
from bilevel_bench.instances.truth.search.simd import LANES, combine, dot

# A variable may be outside its bounds by this much. The rows are scaled to a right-hand side of 1.
_FEASIBILITY_TOLERANCE = 1e-10
# A column may enter only if its full range changes the leaving variable by more than this.
_PIVOT_TOLERANCE = 1e-9
# The ratio of a column that cannot enter.
_INELIGIBLE = 1e300
# A solve stops after so many pivots for each row, plus one for each column, in case it cycles.
_MAX_PIVOTS_PER_ROW = 4
_NONE = -1

# The vectors in `Simplex.row_work`: the values and the bounds of the basic variables, a temporary vector, and zeros.
_BASIC_VALUE, _TEMPORARY, _ZEROS, _BASIC_LOWER, _BASIC_UPPER = range(5)
# The vectors in `Simplex.column_work`. For each nonbasic variable, they hold its reduced cost, its value, the signed
# distance to its other bound, and its ratio in the ratio test.
_REDUCED_COST, _NONBASIC_VALUE, _FLIP, _RATIO = range(4)


class Simplex(NamedTuple):
    """The LP `max cost'v` subject to `lower <= v <= upper`, with a stored basis in each of several slots.

    The variables v are the n columns, and then the left-hand side of each of the `height` rows. The search has a slot
    for each open node, so that a child starts from its parent's basis. Within a slot, the tableau states

        v[basic[i]] = table[0, i] + sum of table[c, i] * v[nonbasic[c]] over 0 < c < width.

    So a tableau is stored by columns: the first index is the column c, and the second is the row i.

    Attributes:
        table: The tableaux, of shape (slots, n + 1, height). Index 0 of the middle axis holds the constants.
        basic: The basic variables, of shape (slots, height).
        nonbasic: The nonbasic variables, of shape (slots, n + 1). Index 0 of the last axis is not used.
        width: How many of each tableau's columns are in use. It falls as variables are fixed.
        cost: Each variable's objective coefficient, which the caller sets before `solve`. Shape (n + height,).
        lower: Each variable's lower bound, which the caller also sets.
        upper: Each variable's upper bound, which the caller also sets.
        value: The solution, which `solve` fills.
        reduced_cost: `solve` fills this. For a row's variable, it is the row's dual value.
        row_work: Five work vectors, with an entry for each row.
        column_work: Four work vectors, with an entry for each column of a tableau.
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
    row_work: Array
    column_work: Array


def new_simplex(n: int, height: int, slots: int) -> Simplex:
    """Returns the arrays for an LP with n columns and `height` rows, all zero."""
    cost, lower, upper, value, reduced_cost = np.zeros((5, n + height))
    return Simplex(
        table=_aligned_zeros(slots, n + 1, height),
        basic=np.zeros((slots, height), np.intp),
        nonbasic=np.zeros((slots, n + 1), np.intp),
        width=np.zeros(slots, np.intp),
        cost=cost,
        lower=lower,
        upper=upper,
        value=value,
        reduced_cost=reduced_cost,
        row_work=_aligned_zeros(5, height),
        column_work=np.zeros((4, n + 1)),
    )


def _aligned_zeros(*shape: int) -> Array:
    """Returns zeros that start on a cache line, so that no SIMD block lies in two lines."""
    memory = np.zeros(math.prod(shape) + LANES)
    start = -memory.ctypes.data // memory.itemsize % LANES
    return memory[start : start + math.prod(shape)].reshape(shape)


@compiled
def reset(lp: Simplex, slot: int, columns: Array) -> None:
    """Puts the slack basis into the slot. `columns[j, i]` is the coefficient of column j in row i."""
    n = len(columns)
    height = lp.basic.shape[1]
    lp.width[slot] = n + 1
    for i in range(height):
        lp.basic[slot, i] = n + i
        lp.table[slot, 0, i] = 0.0
    for j in range(n):
        lp.nonbasic[slot, j + 1] = j
        for i in range(height):
            lp.table[slot, j + 1, i] = columns[j, i]


@compiled
def copy_to_next(lp: Simplex, slot: int) -> None:
    """Copies the slot's basis and tableau into the next slot."""
    lp.width[slot + 1] = lp.width[slot]
    for i in range(lp.basic.shape[1]):
        lp.basic[slot + 1, i] = lp.basic[slot, i]
    for c in range(lp.width[slot]):
        lp.nonbasic[slot + 1, c] = lp.nonbasic[slot, c]
        combine(lp.table[slot + 1, c], lp.table[slot, c], lp.table[slot, c], 0.0)


@compiled
def solve(lp: Simplex, slot: int, cutoff: float) -> None:
    """Solves the LP from the slot's basis, and fills `value` and `reduced_cost`.

    It stops early once the dual objective is below `cutoff`. If the LP is infeasible, it goes so far along the dual ray
    that the dual objective is below `cutoff`.
    """
    _drop_fixed_columns(lp, slot)
    objective = _start_dual_feasible(lp, slot)
    table = lp.table[slot]
    basic = lp.basic[slot]
    nonbasic = lp.nonbasic[slot]
    width = lp.width[slot]
    basic_values = lp.row_work[_BASIC_VALUE]
    reduced_costs = lp.column_work[_REDUCED_COST]

    # If the LP is infeasible: the basic variable that cannot reach its bounds, and its dual value along the ray.
    ray_variable = _NONE
    ray_dual = 0.0
    n = len(nonbasic) - 1
    for _ in range(_MAX_PIVOTS_PER_ROW * len(basic) + n):
        row, violation = _most_violated_row(lp)
        if row == _NONE or objective < cutoff:
            break
        sign = 1.0 if basic_values[row] > lp.row_work[_BASIC_UPPER, row] else -1.0
        entering, step, objective = _ratio_test(lp, slot, row, sign, violation, objective, cutoff)
        for c in range(1, width):
            reduced_costs[c] -= step * sign * table[c, row]
        if entering == _NONE:
            ray_variable = basic[row]
            ray_dual = step * sign
            break
        _pivot(lp, slot, row, entering, sign)
        reduced_costs[entering] = step * sign  # that column now holds the variable that has left the basis

    for i in range(len(basic)):
        lp.value[basic[i]] = basic_values[i]
        lp.reduced_cost[basic[i]] = ray_dual if basic[i] == ray_variable else 0.0
    for c in range(1, width):
        lp.value[nonbasic[c]] = lp.column_work[_NONBASIC_VALUE, c]
        lp.reduced_cost[nonbasic[c]] = reduced_costs[c]


@compiled
def _drop_fixed_columns(lp: Simplex, slot: int) -> None:
    """Moves each fixed nonbasic column into the tableau's constants. Only `reset` can make such a column free again."""
    table = lp.table[slot]
    nonbasic = lp.nonbasic[slot]
    n = len(nonbasic) - 1
    width = lp.width[slot]
    for c in range(width - 1, 0, -1):
        variable = nonbasic[c]
        if variable < n and lp.lower[variable] == lp.upper[variable]:
            combine(table[0], table[0], table[c], lp.lower[variable])
            # The last column takes its place.
            width -= 1
            nonbasic[c] = nonbasic[width]
            combine(table[c], table[width], table[width], 0.0)
    lp.width[slot] = width


@compiled
def _start_dual_feasible(lp: Simplex, slot: int) -> float:
    """Puts each nonbasic variable at its better bound, fills the work vectors, and returns the dual objective."""
    table = lp.table[slot]
    basic_values = lp.row_work[_BASIC_VALUE]
    basic_costs = lp.row_work[_TEMPORARY]
    objective = 0.0
    for i in range(len(basic_values)):
        variable = lp.basic[slot, i]
        basic_costs[i] = lp.cost[variable]
        basic_values[i] = table[0, i]
        lp.row_work[_BASIC_LOWER, i] = lp.lower[variable]
        lp.row_work[_BASIC_UPPER, i] = lp.upper[variable]
        objective += basic_costs[i] * basic_values[i]
    for c in range(1, lp.width[slot]):
        variable = lp.nonbasic[slot, c]
        lower = lp.lower[variable]
        upper = lp.upper[variable]
        reduced_cost = lp.cost[variable] + dot(table[c], basic_costs)
        value = upper if reduced_cost > 0 else lower
        lp.column_work[_REDUCED_COST, c] = reduced_cost
        lp.column_work[_NONBASIC_VALUE, c] = value
        lp.column_work[_FLIP, c] = lower + upper - 2 * value
        objective += reduced_cost * value
        combine(basic_values, basic_values, table[c], value)
    return objective


@compiled
def _most_violated_row(lp: Simplex) -> tuple[int, float]:
    """Returns the row whose basic variable is farthest outside its bounds, or _NONE, and that distance."""
    values = lp.row_work[_BASIC_VALUE]
    row = _NONE
    largest = _FEASIBILITY_TOLERANCE
    for i in range(len(values)):
        violation = max(values[i] - lp.row_work[_BASIC_UPPER, i], lp.row_work[_BASIC_LOWER, i] - values[i])
        if violation > largest:
            row = i
            largest = violation
    return row, largest


@compiled
def _ratio_test(
    lp: Simplex, slot: int, row: int, sign: float, violation: float, objective: float, cutoff: float
) -> tuple[int, float, float]:
    """Returns the entering column (_NONE if the LP is infeasible), the dual step, and the new dual objective.

    The row's basic variable is `violation` above its upper bound if `sign` is 1, and below its lower bound if it is -1.
    Columns are flipped to their other bound, by rising ratio. The first whose flip would remove the violation enters.
    """
    table = lp.table[slot]
    width = lp.width[slot]
    basic_values = lp.row_work[_BASIC_VALUE]
    flips = lp.column_work[_FLIP]
    ratios = lp.column_work[_RATIO]
    for c in range(1, width):
        ratio = abs(lp.column_work[_REDUCED_COST, c] / table[c, row])
        reduces_violation = sign * table[c, row] * flips[c] < -_PIVOT_TOLERANCE
        ratios[c] = ratio if reduces_violation else _INELIGIBLE

    # The dual objective falls along the step, at a rate equal to the remaining violation.
    step = 0.0
    while True:
        entering = _NONE
        least_ratio = _INELIGIBLE
        for c in range(1, width):
            if ratios[c] < least_ratio:
                entering = c
                least_ratio = ratios[c]
        if entering == _NONE:
            step += 2 * abs(objective - cutoff) / violation  # any step is possible, and this one passes the cutoff
            break
        objective -= violation * (least_ratio - step)
        step = least_ratio
        flip = flips[entering]
        violation -= abs(table[entering, row] * flip)
        if violation <= _FEASIBILITY_TOLERANCE:
            break
        ratios[entering] = _INELIGIBLE
        lp.column_work[_NONBASIC_VALUE, entering] += flip
        flips[entering] = -flip
        combine(basic_values, basic_values, table[entering], flip)
    return entering, step, objective


@compiled
def _pivot(lp: Simplex, slot: int, row: int, entering: int, sign: float) -> None:
    """Exchanges the row's variable with the entering column's.

    The row's variable leaves the basis at its upper bound if `sign` is 1, and at its lower bound if `sign` is -1.
    """
    table = lp.table[slot]
    basic = lp.basic[slot]
    nonbasic = lp.nonbasic[slot]
    basic_values = lp.row_work[_BASIC_VALUE]
    basic_lower = lp.row_work[_BASIC_LOWER]
    basic_upper = lp.row_work[_BASIC_UPPER]
    pivot_column = lp.row_work[_TEMPORARY]
    zeros = lp.row_work[_ZEROS]

    leaving_value = basic_upper[row] if sign > 0 else basic_lower[row]
    inverse = 1 / table[entering, row]
    entering_change = (leaving_value - basic_values[row]) * inverse
    combine(basic_values, basic_values, table[entering], entering_change)
    basic_values[row] = lp.column_work[_NONBASIC_VALUE, entering] + entering_change

    # With `1 + inverse` in the pivot row, one update turns that row's entry t into -t * inverse, and eliminates the
    # entering variable from all other rows.
    combine(pivot_column, zeros, table[entering], inverse)
    pivot_column[row] = 1 + inverse
    for c in range(lp.width[slot]):
        combine(table[c], table[c], pivot_column, -table[c, row])
    pivot_column[row] = inverse
    combine(table[entering], pivot_column, zeros, 0.0)

    basic[row], nonbasic[entering] = nonbasic[entering], basic[row]
    lp.column_work[_NONBASIC_VALUE, entering] = leaving_value
    lp.column_work[_FLIP, entering] = sign * (basic_lower[row] - basic_upper[row])
    basic_lower[row] = lp.lower[basic[row]]
    basic_upper[row] = lp.upper[basic[row]]
