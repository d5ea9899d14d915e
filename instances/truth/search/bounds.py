"""The three planes above a node's profit, and the Lagrangian bound on a plane's maximum. `tree` prunes by these.

A "plane" is a linear function `constant + cost'x` of the node's free items that is at least the profit of each of the
node's leaders. Each function writes the coefficients into `cost`, with 0 for a fixed item. `item_states` holds the
state of each of the n1 items: OUT (fixed at 0), IN (fixed at 1) or FREE. docs/reference.md has the derivations.

- An item's "gain" is its profit by itself, plus its pair profits with the items that are fixed at 1.
- The profit of each pair of items is split into two "shares", one for each item.
- The profits have one or two "parts". Any COARSE part holds huge profits, whose sums are exact. FINE holds the rest.
"""

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.truth.search.compiling import compiled
from bilevel_bench.instances.truth.search.profits import COARSE, FINE, Concave, Profits
from bilevel_bench.instances.truth.search.scenarios import FREE, IN, one_if_free
from bilevel_bench.instances.truth.search.simd import combine, dot


@compiled
def plane_by_chosen(profits: Profits, item_states: Indices, gains: Array, to_choose: int, cost: Array) -> None:
    """Makes a plane above the profit that `to_choose` free items add. Its constant is 0. `gains` has shape (parts, n1).

    A chosen item adds at most its gain and its `to_choose - 1` largest shares with other free items.
    """
    for j in range(len(item_states)):
        cost[j] = 0.0
        if item_states[j] == FREE:
            coarse_gain = gains[COARSE, j] if len(gains) > 1 else 0.0
            shares = _largest_shares(profits, item_states, j, to_choose - 1)
            cost[j] = gains[FINE, j] + shares + (coarse_gain + profits.relative_error * abs(coarse_gain))


@compiled
def plane_by_unchosen(
    profits: Profits, item_states: Indices, gains: Array, free_pairs: Array, to_omit: int, cost: Array
) -> float:
    """Makes a plane above the profit that all but `to_omit` free items add, and returns its constant.

    Start from all free items. Omitting item j loses `gains[j]`, and its pair profits with the free items,
    `free_pairs[j]`. That subtracts a pair twice if both its items are omitted, so each omitted item gets back its
    shares with the other omitted items. Those add up to at most its `to_omit - 1` largest shares with free items.
    This plane is tighter than `plane_by_chosen` if fewer items are omitted than chosen. `gains` is the FINE part only.
    """
    constant = 0.0
    for j in range(len(item_states)):
        cost[j] = 0.0
        if item_states[j] == FREE:
            regained = _largest_shares(profits, item_states, j, to_omit - 1)
            cost[j] = gains[j] + free_pairs[j] - regained
            constant += regained - free_pairs[j] / 2
    return constant


@compiled
def plane_by_tangent(concave: Concave, item_states: Indices, point: Array, gradient: Array, cost: Array) -> float:
    """Makes the concave function's tangent at `point`, and returns its constant. `gradient` is a work array.

    The function is `x'Ax + c'x`, with A = `concave.matrix` and c = `concave.linear`, and it is at least the profit.
    For every point z, `x'Ax + c'x <= (2Az + c)'x - z'Az`, since A is negative definite. Unlike the other two planes,
    this one includes the profit of the fixed items.
    """
    # `combine(target, base, added, factor)` sets `target = base + factor * added`, so this call is a copy.
    combine(gradient, concave.linear, concave.linear, 0.0)
    for j in range(len(item_states)):
        if point[j]:
            combine(gradient, gradient, concave.matrix[j], 2 * point[j])
    constant = 0.0
    for j in range(len(item_states)):
        cost[j] = gradient[j] if item_states[j] == FREE else 0.0
        fixed_value = int(item_states[j] == IN)
        constant += fixed_value * gradient[j] - point[j] * (gradient[j] - concave.linear[j]) / 2
    return constant


@compiled
def _largest_shares(profits: Profits, item_states: Indices, item: int, count: int) -> float:
    """Returns the sum of the item's `count` largest shares with free items."""
    total = 0.0
    rank = np.uint64(0)  # unsigned, so that Numba adds no test for a negative index
    while count:
        is_free = one_if_free(item_states[profits.partners[item, rank]])
        total += profits.shares[item, rank] * is_free
        count -= is_free
        rank += np.uint64(1)
    return total


@compiled
def lagrangian(
    columns: Array, cost: Array, column_states: Indices, rhs: Array, duals: Array, reduced_costs: Array
) -> float:
    """Returns an upper bound on `cost'v` subject to `sum_j v_j columns[j] <= rhs`, over the free v_j in [0, 1].

    By weak duality, for any duals >= 0 (or of either sign for an equation),

        cost'v <= duals'rhs + sum_j max(0, reduced_costs[j]),    where reduced_costs[j] = cost[j] - duals'columns[j].

    The caller must have subtracted the fixed columns from `rhs`. The function fills `reduced_costs` for the free
    columns. Fixing v_j at 0 if its reduced cost is positive, or else at 1, lowers the result by `|reduced_costs[j]|`.
    """
    bound: float = dot(duals, rhs)
    for j in range(len(column_states)):
        if column_states[j] == FREE:
            reduced_costs[j] = cost[j] - dot(duals, columns[j])
            bound += max(reduced_costs[j], 0.0)
    return bound
