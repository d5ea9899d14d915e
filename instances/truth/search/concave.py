"""A concave function above the profit (Billionnet, Elloumi and Plateau, 2009), and a point near its maximum."""

from collections.abc import Callable

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.truth.search.compiling import compiled
from bilevel_bench.instances.truth.search.lanes import combine, dot, padded_length
from bilevel_bench.instances.truth.search.profits import BY_TANGENT, Concave, Profits, cancellation_in
from bilevel_bench.instances.truth.search.simplex import Simplex

_LAST_BARRIER = 2e-3
# The augmented Lagrangian's penalty, as a multiple of the mean diagonal. More sweeps prune more, but not enough more.
_PENALTY, _SWEEPS = 3, 4
_MOST_NEWTON_STEPS = 100


def with_concave_bound(profits: Profits, columns: Array, count: int, is_late: Callable[[], bool]) -> Profits | None:
    """For leaders of `count` items. None if its concavity cannot be proved."""
    own, halves = profits.own[0], profits.pair[0] / 2
    n1, n = len(own), len(columns)
    try:
        diagonal = _diagonal(own, halves, count, is_late)
        # On binaries x_j^2 = x_j, and where the count holds, terms in sum x are linear.
        shifted = halves - np.diag(diagonal)
        means, size = shifted.mean(axis=1), float(np.abs(diagonal).mean())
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
    matrix, linear, penalty = np.pad(matrix, (0, padding)), np.pad(linear, (0, padding)), _PENALTY * size
    curvature = penalty * ((rows / norms) ** 2).sum(axis=1) - 2 * matrix.diagonal()[:n]
    concave = Concave(matrix, linear, rows / norms, centres, norms, 1 / np.maximum(curvature, size / 1e6), penalty)
    return profits._replace(cancellation=cancellation_in(shifted, matrix, linear), plane=BY_TANGENT, concave=concave)


def _diagonal(own: Array, halves: Array, count: int, is_late: Callable[[], bool]) -> Array:
    """Nearly the u with the least maximum, by Newton's method on the dual of the semidefinite relaxation.

    With s = (1, 2x - 1) the profit is s'Cs, and that dual is min sum y with diag(y) - C positive where the count holds.
    """
    n1 = len(own)
    border = (halves.sum(axis=1) + own)[:, None] / 4
    C = np.block([[np.zeros((1, 1)), border.T], [border, halves / 4]])
    basis = np.linalg.qr(np.append(n1 - 2 * count, np.ones(n1))[:, None], mode="complete")[0][:, 1:]
    scale = np.linalg.norm(basis.T @ C @ basis, 2) or 1.0
    y, barrier = np.full(n1 + 1, 2.0), 1.0
    for _ in range(_MOST_NEWTON_STEPS):
        inverse = basis @ np.linalg.solve(basis.T @ (np.diag(y) - C / scale) @ basis, basis.T)
        gradient = 1 / barrier - inverse.diagonal()
        step = np.linalg.solve(inverse**2, gradient)
        decrement = np.sqrt(abs(gradient @ step))
        y -= step / (1 + decrement)
        if is_late():
            break
        if decrement < 0.7:
            if barrier < _LAST_BARRIER * np.abs(y[1:]).mean():
                break
            barrier /= 3
    return np.asarray(4 * scale * y[1:])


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
