"""Upper planes cost'x + constant, and the Lagrangian bound. All pruning rests on these; see docs/reference.md."""

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.truth.search.compiling import compiled
from bilevel_bench.instances.truth.search.profits import Concave, Profits
from bilevel_bench.instances.truth.search.scenarios import FREE, IN
from bilevel_bench.instances.truth.search.simd import combine, dot


@compiled
def plane_by_chosen(profits: Profits, items: Indices, gains: Array, wanted: int, cost: Array) -> None:
    """With `wanted` items still to pick, a free one adds at most its gain and its best shares with the rest."""
    for j in range(len(items)):
        cost[j] = 0.0
        if items[j] == FREE:
            coarse = gains[1, j] if len(gains) > 1 else 0.0
            cost[j] = gains[0, j] + _best_shares(profits, items, j, wanted - 1) + (coarse + profits.noise * abs(coarse))


@compiled
def plane_by_unchosen(
    profits: Profits, items: Indices, gains: Array, pairs: Array, unwanted: int, cost: Array
) -> float:
    """The same from the other end, which is tighter when fewer are left out than picked. Returns a constant term.

    Start from all free items. Leaving one out loses its gain and its `pairs` with the free ones, and that counts
    twice each pair that is left out altogether, so its best shares come back.
    """
    constant = 0.0
    for j in range(len(items)):
        cost[j] = 0.0
        if items[j] == FREE:
            regained = _best_shares(profits, items, j, unwanted - 1)
            cost[j] = gains[j] + pairs[j] - regained
            constant += regained - pairs[j] / 2
    return constant


@compiled
def plane_by_tangent(concave: Concave, items: Indices, point: Array, gradient: Array, cost: Array) -> float:
    """x'Ax + c'x <= (2Az + c)'x - z'Az for any point z, since A is negative definite. Returns the constant term."""
    combine(gradient, concave.linear, concave.linear, 0.0)
    for j in range(len(items)):
        if point[j]:
            combine(gradient, gradient, concave.matrix[j], 2 * point[j])
    constant = 0.0
    for j in range(len(items)):
        cost[j] = gradient[j] if items[j] == FREE else 0.0
        constant += (items[j] == IN) * gradient[j] - point[j] * (gradient[j] - concave.linear[j]) / 2
    return constant


@compiled
def _best_shares(profits: Profits, items: Indices, item: int, count: int) -> float:
    total, place = 0.0, np.uint64(0)
    while count:
        is_free = items[profits.partners[item, place]] >> 1
        total += profits.shares[item, place] * is_free
        count -= is_free
        place += np.uint64(1)
    return total


@compiled
def lagrangian(weights: Array, cost: Array, items: Indices, rhs: Array, duals: Array, reduced: Array) -> float:
    """At least max cost'v over free 0 <= v <= 1 with weights'v <= rhs: by weak duality, for any duals >= 0,

        cost'v <= duals'rhs + sum_j max(0, reduced[j]),    where reduced[j] = cost[j] - duals'weights[j].

    An equation may have a dual value of either sign. Moving v_j off its better end lowers the bound by |reduced[j]|.
    """
    bound: float = dot(duals, rhs)
    for j in range(len(items)):
        if items[j] == FREE:
            reduced[j] = cost[j] - dot(duals, weights[j])
            bound += max(reduced[j], 0.0)
    return bound
