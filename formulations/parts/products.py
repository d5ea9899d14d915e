"""Linearisations of x'D[k]x.

Each takes a stack of matrices and returns one expression for each. The expression never exceeds
x'D[k]x and can always reach it, which is exact because both models gain from every profit.
"""

from collections.abc import Callable

import numpy as np

from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.modelling.search_clock import active_clock
from bilevel_bench.instances.arrays import Array

Products = Callable[[Milp, Array], Expression]

_POWER_STEPS = 200


def fortet(milp: Milp, D: Array) -> Expression:
    """The paper's binary psi_ij = x_i x_j for all n1^2 ordered pairs."""
    n1 = len(milp.x)
    i, j = np.indices((n1, n1))
    psi = milp.binary("psi", (n1, n1))  # (35)
    milp.add("psi_below_xi", psi <= milp.x[i])  # (32)
    milp.add("psi_below_xj", psi <= milp.x[j])  # (33)
    milp.add("psi_above_both", psi >= milp.x[j] + milp.x[i] - 1)  # (34)
    return D.reshape(len(D), -1) @ psi


def triangular(milp: Milp, D: Array, weights: Array | None = None) -> Expression:
    """Fortet for i < j only, with just the rows that the signs of a pair's profits can make binding.

    A pair that never loses is written x_i - lone_ij with lone_ij >= x_i - x_j, which takes one row.
    With `weights`, i is the lighter item of the two.
    """
    linear, pairs = split(D)
    x = milp.x
    rank = np.arange(len(x)) if weights is None else np.argsort(np.argsort(weights, kind="stable"))
    upper = rank[:, None] < rank
    gains, loses = (pairs > 0).any(axis=0) & upper, (pairs < 0).any(axis=0) & upper

    i, j = np.nonzero(gains & ~loses)
    lone = milp.implied_binary("lone", len(i))
    milp.add("lone_above", lone >= x[i] - x[j])
    sure_gains = 2 * pairs[:, i, j] @ (x[i] - lone)

    i, j = np.nonzero(loses)
    mixed = gains[i, j]
    psi = milp.implied_binary("psi", len(i))
    milp.add("psi_below_xi", psi[mixed] <= x[i[mixed]])
    milp.add("psi_below_xj", psi[mixed] <= x[j[mixed]])
    milp.add("psi_above_both", psi >= x[i] + x[j] - 1)
    return linear @ x + sure_gains + 2 * pairs[:, i, j] @ psi


def glover(milp: Milp, D: Array, most: int | None = None, tag: str = "") -> Expression:
    """Glover (1975): one variable and one row for each x_i g_i, where g_i = sum_j D_ij x_j.

    With g_i at most U_i when x_i = 1 and at least L_i when x_i = 0, the product is U_i x_i - loss_i, for
    the least loss_i >= 0 with loss_i >= U_i x_i + L_i (1 - x_i) - g_i. No more than `most` items may be
    chosen. A pair's whole profit goes to its first item, which solves faster than half to each.
    """
    n1 = len(milp.x)
    most = n1 if most is None else most
    linear, pairs = split(D)
    rows = 2 * np.triu(pairs).reshape(-1, n1)
    ascending = np.sort(rows, axis=1)
    U = np.maximum(ascending[:, ::-1][:, : max(most - 1, 0)], 0).sum(axis=1)
    L = np.minimum(ascending[:, :most], 0).sum(axis=1)
    x_i = milp.x[np.tile(np.arange(n1), len(D))]
    # One huge profit must not set the unit, or the ordinary ones would vanish in a solver's tolerance.
    typical = np.median(np.abs(rows[rows != 0])) if rows.any() else 0
    used = U > L  # an item without pairs needs no variable and no row
    spread = (U - L)[used]
    loss = milp.continuous(f"loss{tag}", len(spread), 0, spread, unit=np.minimum(spread, 64 * typical))
    milp.add(f"glover{tag}", loss >= (U * x_i + L * (1 - x_i) - rows @ milp.x)[used])
    gains: Expression = (U.reshape(-1, n1) + linear) @ milp.x
    return gains - Expression(np.flatnonzero(used) // n1, loss.columns, loss.coefficients, np.zeros(len(D)))


def quadratic(milp: Milp, D: Array) -> Expression:
    """The products as they are, for the solver or the shared rewrite to deal with."""
    linear, pairs = split(D)
    i, j = np.nonzero(np.triu(pairs.any(axis=0)))
    profits: Expression = linear @ milp.x + 2 * pairs[:, i, j] @ (milp.x[i] * milp.x[j])
    return profits


def convex(milp: Milp, D: Array) -> Expression:
    """Billionnet, Elloumi and Plateau (2009): x'Dx + u'(x - x^2) is the same on binaries, and is concave for a large
    enough u. Only an objective can use that, so several matrices stay as they are.
    """
    if len(D) == 1:
        with milp.searching():
            milp.convexify(milp.x, _tightest_concave_diagonal(D))
    return quadratic(milp, D)


def _tightest_concave_diagonal(D: Array) -> Array:
    """Nearly the u with the least maximum: the duals of the semidefinite relaxation of s'Cs, for s = (1, 2x - 1).

    Its unit vectors are found by a projected power iteration (Burer and Monteiro, 2003).
    """
    [linear], [pairs] = split(D)
    C = np.pad(pairs, (1, 0))
    C[0, 1:] = C[1:, 0] = pairs.sum(axis=1) + linear
    size = np.abs(C).max() or 1
    C /= size
    shifted = C + (1e-3 - np.linalg.eigvalsh(C)[0] / 2) * np.eye(len(C))
    vectors = np.sin(np.outer(np.arange(1, len(C) + 1), np.arange(1, 3 + np.sqrt(2 * len(C)))))
    for _ in range(_POWER_STEPS):
        vectors = shifted @ vectors
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True) + np.finfo(float).tiny
        if active_clock().seconds_left == 0:
            break  # any u gives the same profits, so a rough one only weakens the bound
    return np.asarray(size * (C @ vectors * vectors).sum(axis=1)[1:])


def centred(milp: Milp, D: Array, remainder: Products = glover, most: int | None = None) -> Expression:
    """Takes out the mean pair profit m, worth m s (s - 1) for s = sum x, and linearises only the rest.

    The binary u_s marks the count s, which is at most `most`. That solves faster than ordered binaries.
    """
    s = np.arange((len(milp.x) if most is None else most) + 1)
    u = milp.binary("u", len(s))
    milp.add("u_marks_one", u.sum() == 1)
    milp.add("u_counts_x", s @ u == milp.x.sum())
    mean, rest = centre(D)
    return remainder(milp, rest) + mean * (s * (s - 1) @ u)


def centre(D: Array) -> tuple[Array, Array]:
    """Each matrix's mean off the diagonal, and the matrix with that taken from every pair."""
    linear, pairs = split(D)
    diagonal = np.eye(D.shape[1])
    mean = pairs.sum(axis=(1, 2)) / max((1 - diagonal).sum(), 1)
    # Whole profits stay whole, which CP-SAT can then take exactly.
    mean = mean if (2 * pairs % 1).any() else np.round(2 * mean) / 2
    rest = (pairs - mean[:, None, None]) * (1 - diagonal)
    # Where all pairs are equal, only round-off would be left, and would ruin the scaling.
    rest[np.abs(rest) <= 1e-13 * np.abs(mean)[:, None, None]] = 0
    return mean, rest + linear[:, :, None] * diagonal


def split(D: Array) -> tuple[Array, Array]:
    """The diagonals, and symmetric matrices with a zero diagonal, which give the same x'D[k]x."""
    pairs = (D + D.swapaxes(1, 2)) / 2 * (1 - np.eye(D.shape[1]))
    return np.diagonal(D, axis1=1, axis2=2), pairs
