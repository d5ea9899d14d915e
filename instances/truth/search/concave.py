"""A concave function above the profit (Billionnet, Elloumi and Plateau, 2009), and a point near its maximum."""

from collections.abc import Callable

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.truth.search.compiling import compiled
from bilevel_bench.instances.truth.search.profits import BY_TANGENT, Concave, Profits, cancellation_in
from bilevel_bench.instances.truth.search.root_lp import Root
from bilevel_bench.instances.truth.search.simd import combine, dot, padded_length
from bilevel_bench.instances.truth.search.simplex import Simplex

_LAST_BARRIER, _CENTRED = 0.02, 1.0
# The augmented Lagrangian's penalty, as a multiple of the median diagonal: without tight rows, and with them.
_PENALTIES = 5, 30
# More prune more, but not enough more.
_SWEEPS = 4
_MOST_NEWTON_STEPS = 200


def with_concave_bound(profits: Profits, columns: Array, root: Root, is_late: Callable[[], bool]) -> Profits | None:
    """For all leaders with the root's count, and fitted to its rows. None if its concavity cannot be proved."""
    own, halves = profits.own[0], profits.pair[0] / 2
    n1, n, count = len(own), len(columns), root.size
    try:
        diagonal = _diagonal(own, halves, root, is_late)
        # On binaries x_j^2 = x_j, and where the count holds, terms in sum x are linear.
        shifted = halves - np.diag(diagonal)
        means, size = shifted.mean(axis=1), float(np.median(np.abs(diagonal)))
        constant = means.mean() - size / 100 / n1
        matrix = shifted - np.add.outer(means, means) + constant
        # Cholesky's backward error is far below this margin.
        np.linalg.cholesky(-matrix + np.eye(n1) * 1e-10 * np.trace(matrix))
    except np.linalg.LinAlgError:
        return None
    linear = own + diagonal + count * (2 * means - constant)
    centres = np.append(0, columns[:n1, 1:].mean(axis=0))
    rows = columns - np.outer(columns[:, 0], centres)
    norms = np.maximum(np.linalg.norm(rows, axis=0), 1e-6)
    padding = padded_length(n) - n1
    matrix, linear, penalty = (
        np.pad(matrix, (0, padding)),
        np.pad(linear, (0, padding)),
        _PENALTIES[bool(root.tight.any())] * size,
    )
    curvature = penalty * ((rows / norms) ** 2).sum(axis=1) - 2 * matrix.diagonal()[:n]
    concave = Concave(matrix, linear, rows / norms, centres, norms, 1 / np.maximum(curvature, size / 1e6), penalty)
    return profits._replace(cancellation=cancellation_in(shifted, matrix, linear), plane=BY_TANGENT, concave=concave)


def _diagonal(own: Array, halves: Array, root: Root, is_late: Callable[[], bool]) -> Array:
    """Nearly the u with the least maximum, by Newton's method on the dual of the semidefinite relaxation.

    With s = (1, 2x - 1, 2y - 1) the profit is s'Cs and a row's slack is g's. The dual is min sum v, such that
    s'(diag(v) - C)s - s_0 sum_i dual_i g_i's is positive where the count holds.
    """
    n1, size = len(own), 1 + root.weights.shape[1]
    C = np.zeros((size, size))
    C[1 : n1 + 1, 1 : n1 + 1] = halves / 4
    C[0, 1 : n1 + 1] = C[1 : n1 + 1, 0] = (halves.sum(axis=1) + own) / 4
    counting = np.concatenate([[n1 - 2 * root.size], np.ones(n1), np.zeros(size - n1 - 1)])
    basis = np.linalg.qr(counting[:, None], mode="complete")[0][:, 1:]
    C = basis.T @ C @ basis
    scale = np.linalg.norm(C, 2) or 1.0
    g = np.column_stack([root.rhs - root.weights.sum(axis=1) / 2, -root.weights / 2]) @ basis
    g /= np.maximum(np.linalg.norm(g, axis=1, keepdims=True), 1e-9)
    v, duals, signed, barrier = np.full(size, 2.0 + len(g)), np.ones(len(g)), ~root.tight, 1.0
    for _ in range(_MOST_NEWTON_STEPS):
        dual_terms = np.outer(basis[0], duals @ g) / 2
        inverse = np.linalg.inv((basis.T * v) @ basis - C / scale - dual_terms - dual_terms.T)
        W, Wg = basis @ inverse @ basis.T, basis @ inverse @ g.T
        walls, mixed = signed / np.where(signed, duals, 1), -W[:, :1] * Wg
        by_duals = (W[0, 0] * g @ inverse @ g.T + np.outer(Wg[0], Wg[0])) / 2 + np.diag(walls**2 + 1e-12)
        gradient = np.append(1 / barrier - W.diagonal(), Wg[0] - walls)
        step = np.linalg.solve(np.block([[W**2, mixed], [mixed.T, by_duals]]), gradient)
        decrement = np.sqrt(abs(gradient @ step))
        v, duals = v - step[:size] / (1 + decrement), duals - step[size:] / (1 + decrement)
        if is_late() or (decrement < _CENTRED and barrier < _LAST_BARRIER * np.median(np.abs(v))):
            break
        if decrement < _CENTRED:
            barrier /= 4
    return np.asarray(4 * scale * v[1 : n1 + 1])


@compiled
def approach_maximum(
    concave: Concave, lp: Simplex, point: Array, multipliers: Array, work: Array, gradient: Array
) -> None:
    """Coordinate ascent on an augmented Lagrangian, within the LP's bounds. Any point gives a valid plane."""
    n, height = concave.rows.shape
    activity, duals, penalty = work[2], work[3], concave.penalty
    combine(gradient, concave.linear, concave.linear, 0.0)
    combine(duals, multipliers, multipliers, 0.0)
    for i in range(height):
        activity[i] = 0.0
    for j in range(n):
        point[j] = min(point[j], lp.upper[j]) if point[j] > lp.lower[j] else lp.lower[j]
        if point[j]:
            combine(gradient, gradient, concave.matrix[j], 2 * point[j])
            combine(activity, activity, concave.rows[j], point[j])
    for _ in range(_SWEEPS):
        for i in range(height):
            shift, wanted = concave.means[i] * lp.lower[n], activity[i] + multipliers[i] / penalty
            norm = concave.norms[i]
            nearest = min(max(wanted, (lp.lower[n + i] - shift) / norm), (lp.upper[n + i] - shift) / norm)
            multipliers[i] = penalty * (wanted - nearest)
            duals[i] = multipliers[i] + penalty * (activity[i] - nearest)
        for j in range(n):
            if lp.lower[j] < lp.upper[j]:
                moved = min(max(point[j] + (gradient[j] - dot(duals, concave.rows[j])) * concave.steps[j], 0.0), 1.0)
                change = moved - point[j]
                if change:
                    point[j] = moved
                    combine(gradient, gradient, concave.matrix[j], 2 * change)
                    combine(activity, activity, concave.rows[j], change)
                    combine(duals, duals, concave.rows[j], penalty * change)
