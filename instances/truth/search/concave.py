"""Replaces the profit by a concave function, each of whose tangent planes is a linear upper bound on the profit.

This is the quadratic convex reformulation of Billionnet, Elloumi and Plateau (2009). For any vector u, subtracting
`sum_j u_j (x_j^2 - x_j)` changes nothing on binary x. Nor does replacing `sum x` by the "cardinality", the number of
chosen items, which is fixed in each subtree. With a large enough u, the result is concave. `fitting` calls
`with_concave_bound` to choose u, and `tree` calls `approach_maximum` at each node to find a good point for the tangent.

The "root" is the LP relaxation of all leaders of one cardinality. A "tight" row must hold with equality. A row's "load"
is its left-hand side. `combine(target, base, added, factor)` sets `target = base + factor * added`.
"""

from collections.abc import Callable

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.truth.search.compiling import compiled
from bilevel_bench.instances.truth.search.profits import BY_TANGENT, FINE, Concave, Profits, cancellation_error_of
from bilevel_bench.instances.truth.search.root_lp import Root
from bilevel_bench.instances.truth.search.simd import combine, dot, padded_length
from bilevel_bench.instances.truth.search.simplex import Simplex

# The matrix must stay negative definite when this share of its absolute trace is added to its diagonal. The backward
# error of the Cholesky factorisation that tests this is far smaller.
_DEFINITENESS_MARGIN = 1e-10

# The remaining constants affect only how tight the bound is, and were chosen by experiment.
# The matrix's eigenvalue for the vector of ones is set to minus the median |u_j| divided by this. It would otherwise be
# 0, and the function would not be strictly concave.
_ONES_CURVATURE_DIVISOR = 100
# The barrier parameter is divided by _BARRIER_REDUCTION whenever the Newton decrement is below _CENTRED_DECREMENT. The
# method ends once the parameter is below _FINAL_BARRIER times the median dual variable.
_BARRIER_REDUCTION = 4
_CENTRED_DECREMENT = 1.0
_FINAL_BARRIER = 0.02
_MAX_NEWTON_STEPS = 200
# The augmented Lagrangian's penalty, as a multiple of the median |u_j|.
_PENALTY_WITHOUT_TIGHT_ROWS = 5
_PENALTY_WITH_TIGHT_ROWS = 30
# Sweeps of coordinate ascent at each node. More sweeps prune more nodes, but not enough to make up for their time.
_SWEEPS = 4


def with_concave_bound(profits: Profits, columns: Array, root: Root, is_late: Callable[[], bool]) -> Profits | None:
    """Returns the profits, set up to bound nodes by tangents, or None if the function's concavity cannot be proved.

    Args:
        profits: The profits of items and of pairs. They must have only the part FINE, so no separate huge profits.
        columns: The coefficients of a node's LP, by variable and then by row. Row 0 is `sum x = cardinality`.
        root: The function is valid for all leaders of this cardinality, and is fitted to these constraints.
        is_late: Returns whether the time limit has passed, which ends the fit early.
    """
    single = profits.single[FINE]
    halves = profits.pair[FINE] / 2
    n1 = len(single)
    try:
        u = _diagonal(single, halves, root, is_late)
        shifted = halves - np.diag(u)
        # Project the matrix on `sum x = 0`, by subtracting its row and column means.
        means = shifted.mean(axis=1)
        typical_u = float(np.median(np.abs(u)))
        offset = means.mean() - typical_u / _ONES_CURVATURE_DIVISOR / n1
        matrix = shifted - np.add.outer(means, means) + offset
        np.linalg.cholesky(-matrix + np.eye(n1) * _DEFINITENESS_MARGIN * np.trace(matrix))
    except np.linalg.LinAlgError:
        return None
    # The difference `x'(halves - matrix)x` is linear in x, since x_j^2 = x_j and `sum x` is the cardinality.
    linear = single + u + root.cardinality * (2 * means - offset)
    concave = _new_concave(matrix, linear, columns, typical_u, has_tight_rows=bool(root.tight.any()))
    error = cancellation_error_of(shifted, concave.matrix, concave.linear)
    return profits._replace(cancellation_error=error, plane=BY_TANGENT, concave=concave)


def _new_concave(matrix: Array, linear: Array, columns: Array, typical_u: float, has_tight_rows: bool) -> Concave:
    """Returns the function `x'(matrix)x + linear'x`, padded and with the data that `approach_maximum` needs."""
    n1 = len(linear)
    n = len(columns)
    # From each row after row 0, subtract the multiple of row 0, `sum x`, that gives its item weights a mean of 0.
    row_means = np.append(0, columns[:n1, 1:].mean(axis=0))
    centred = columns - np.outer(columns[:, 0], row_means)
    row_norms = np.maximum(np.linalg.norm(centred, axis=0), 1e-6)  # never 0, since it divides
    normalised = centred / row_norms
    padding = padded_length(n) - n1
    padded_matrix = np.pad(matrix, (0, padding))
    penalty = (_PENALTY_WITH_TIGHT_ROWS if has_tight_rows else _PENALTY_WITHOUT_TIGHT_ROWS) * typical_u
    curvature = penalty * (normalised**2).sum(axis=1) - 2 * padded_matrix.diagonal()[:n]
    return Concave(
        matrix=padded_matrix,
        linear=np.pad(linear, (0, padding)),
        columns=normalised,
        row_means=row_means,
        row_norms=row_norms,
        step_sizes=1 / np.maximum(curvature, typical_u / 1e6),  # a column of zeros has no curvature
        penalty=penalty,
    )


def _diagonal(single: Array, halves: Array, root: Root, is_late: Callable[[], bool]) -> Array:
    """Returns a u for which the concave function's maximum over the root is nearly the least possible.

    That u solves the dual of the semidefinite relaxation. In terms of `s = (1, 2x - 1, 2y - 1)`, the profit is `s'Cs`
    plus a constant, and the slack of row i is `g_i @ s`. The dual problem has a variable in v for each entry of s, and
    one in `duals` for each row. It is to minimise `sum v` such that

        s'(diag(v) - C)s - s_0 sum_i duals_i (g_i @ s)

    is positive for all s with the right cardinality. A row that is not tight needs `duals_i > 0`. The problem is solved
    by a barrier method with damped Newton steps, and u is the items' part of v, scaled back from s to x.
    """
    n1 = len(single)
    size = 1 + root.weights.shape[1]
    items = slice(1, n1 + 1)
    C = np.zeros((size, size))
    C[items, items] = halves / 4
    C[0, items] = C[items, 0] = (halves.sum(axis=1) + single) / 4

    # The cardinality constraint is `cardinality_row @ s = 0`. Work in an orthonormal basis of that subspace.
    cardinality_row = np.concatenate([[n1 - 2 * root.cardinality], np.ones(n1), np.zeros(size - n1 - 1)])
    basis = np.linalg.qr(cardinality_row[:, None], mode="complete").Q[:, 1:]
    C = basis.T @ C @ basis
    scale = np.linalg.norm(C, 2) or 1.0
    g = np.column_stack([root.rhs - root.weights.sum(axis=1) / 2, -root.weights / 2]) @ basis
    g /= np.maximum(np.linalg.norm(g, axis=1, keepdims=True), 1e-9)  # a row of zeros stays as it is

    # This start is strictly feasible, since `C / scale` and each g_i have a norm of at most 1.
    v = np.full(size, 2.0 + len(g))
    duals = np.ones(len(g))
    is_inequality = ~root.tight
    barrier = 1.0
    for _ in range(_MAX_NEWTON_STEPS):
        # The barrier function is `sum v / barrier - log det M - sum log duals_i`, where M is the matrix of the
        # docstring's quadratic form, in the subspace. W is the inverse of M, mapped back to the coordinates of s.
        dual_terms = np.outer(basis[0], duals @ g) / 2
        inverse = np.linalg.inv((basis.T * v) @ basis - C / scale - dual_terms - dual_terms.T)
        W = basis @ inverse @ basis.T
        Wg = basis @ inverse @ g.T
        reciprocal_duals = is_inequality / np.where(is_inequality, duals, 1)  # 0 for a tight row
        gradient = np.append(1 / barrier - W.diagonal(), Wg[0] - reciprocal_duals)
        hessian_mixed = -W[:, :1] * Wg
        hessian_duals = (W[0, 0] * g @ inverse @ g.T + np.outer(Wg[0], Wg[0])) / 2
        hessian_duals += np.diag(reciprocal_duals**2 + 1e-12)  # the small term keeps it invertible
        step = np.linalg.solve(np.block([[W**2, hessian_mixed], [hessian_mixed.T, hessian_duals]]), gradient)

        decrement = np.sqrt(abs(gradient @ step))
        v = v - step[:size] / (1 + decrement)
        duals = duals - step[size:] / (1 + decrement)
        is_centred = decrement < _CENTRED_DECREMENT
        if is_late() or (is_centred and barrier < _FINAL_BARRIER * np.median(np.abs(v))):
            break
        if is_centred:
            barrier /= _BARRIER_REDUCTION
    return np.asarray(4 * scale * v[items])


@compiled
def approach_maximum(
    concave: Concave, lp: Simplex, point: Array, multipliers: Array, loads: Array, duals: Array, gradient: Array
) -> None:
    """Moves `point` towards the concave function's maximum over a node's LP. Any point gives a valid tangent.

    The method is coordinate ascent on an augmented Lagrangian.

    Args:
        concave: The function, and the LP's normalised columns.
        lp: The node's LP. Only its bounds are read: those of the n columns, and at index n + i those of row i's load.
        point: A value for each column. It starts as the parent node's, and is updated.
        multipliers: The Lagrange multiplier of each row. They start as the parent node's, and are updated.
        loads: A work array, for the point's load on each normalised row.
        duals: A work array, for the derivative of the multiplier and penalty terms by each load.
        gradient: A work array, for the function's gradient at the point.
    """
    n, height = concave.columns.shape
    penalty = concave.penalty
    combine(gradient, concave.linear, concave.linear, 0.0)
    for i in range(height):
        loads[i] = 0.0
    for j in range(n):
        point[j] = min(point[j], lp.upper[j]) if point[j] > lp.lower[j] else lp.lower[j]
        if point[j]:
            combine(gradient, gradient, concave.matrix[j], 2 * point[j])
            combine(loads, loads, concave.columns[j], point[j])
    for _ in range(_SWEEPS):
        for i in range(height):
            shift = concave.row_means[i] * lp.lower[n]  # `lp.lower[n]` is the cardinality
            shifted_load = loads[i] + multipliers[i] / penalty
            norm = concave.row_norms[i]
            nearest_load = min(max(shifted_load, (lp.lower[n + i] - shift) / norm), (lp.upper[n + i] - shift) / norm)
            multipliers[i] = penalty * (shifted_load - nearest_load)
            duals[i] = multipliers[i] + penalty * (loads[i] - nearest_load)
        for j in range(n):
            if lp.lower[j] < lp.upper[j]:
                slope = gradient[j] - dot(duals, concave.columns[j])
                new_value = min(max(point[j] + slope * concave.step_sizes[j], 0.0), 1.0)
                change = new_value - point[j]
                if change:
                    point[j] = new_value
                    combine(gradient, gradient, concave.matrix[j], 2 * change)
                    combine(loads, loads, concave.columns[j], change)
                    combine(duals, duals, concave.columns[j], penalty * change)
