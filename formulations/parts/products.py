"""Linearisations of the leader's quadratic profit x'D[k]x. A formulation passes one of them to `maximize_profit`.

Each takes the MILP and a stack `D` of matrices, of shape (count, n1, n1), and returns one expression for each matrix.
The expression never exceeds x'D[k]x, and the new variables can always make it equal. That is enough for exactness,
because neither model's objective falls when a profit rises.

In this module, the *pair profit* of items i and j is each item's half, (D_ij + D_ji) / 2. Choosing both earns twice it.
Numbers in parentheses, such as (32), are those of the paper's equations.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.modelling.search_clock import active_clock
from bilevel_bench.instances.arrays import Array

Products = Callable[[Milp, Array], Expression]
"""A linearisation, as this module's docstring describes it."""

# The unit of a variable is its typical size, by which backends scale it. In `glover` it is at most this many times the
# median size of the coefficients. The factor was chosen by experiment.
_MAX_GLOVER_UNIT = 64
# The number of steps of the power iteration in `convex`. It was chosen by experiment.
_POWER_STEPS = 200
# The power iteration adds this to the diagonal, so that its matrix is never zero.
_MIN_DIAGONAL_SHIFT = 1e-3
# After `centre` has subtracted the mean pair profit, a pair profit below this share of that mean is round-off.
_CENTRING_ROUND_OFF = 1e-13


class SplitProfits(NamedTuple):
    """A stack of matrices in the form x'D[k]x = linear[k]'x + x'pairs[k]x, which holds for binary x."""

    linear: Array
    """The diagonals, of shape (count, n1)."""
    pairs: Array
    """The pair profits, as symmetric matrices with a zero diagonal."""


def split_profits(D: Array) -> SplitProfits:
    """Returns the linear profits and the pair profits of a stack of matrices."""
    pairs = (D + D.swapaxes(1, 2)) / 2 * (1 - np.eye(D.shape[1]))
    return SplitProfits(np.diagonal(D, axis1=1, axis2=2), pairs)


def profit_bounds(D: Array) -> tuple[Array, Array]:
    """Returns a lower and an upper bound on each x'D[k]x: the sums of the negative and of the positive entries."""
    return np.minimum(D, 0).sum(axis=(1, 2)), np.maximum(D, 0).sum(axis=(1, 2))


def fortet(milp: Milp, D: Array) -> Expression:
    """Returns the profits in the paper's form, with a binary `psi[i, j]` = x_i x_j for each of the n1^2 ordered pairs.

    Args:
        milp: The MILP to add to.
        D: Profit matrices, of shape (count, n1, n1). The result has one entry for each.

    Example:
        >>> from bilevel_bench.formulations import Milp, fortet
        >>> data = bb.generate(n1=4, K=3)
        >>> fortet(Milp(data), data.D).shape
        (3,)
    """
    n1 = len(milp.x)
    i, j = np.indices((n1, n1))
    psi = milp.binary("psi", (n1, n1))  # (35)
    milp.add("psi_below_xi", psi <= milp.x[i])  # (32)
    milp.add("psi_below_xj", psi <= milp.x[j])  # (33)
    milp.add("psi_above_both", psi >= milp.x[j] + milp.x[i] - 1)  # (34)
    return D.reshape(len(D), -1) @ psi


def triangular(milp: Milp, D: Array, weights: Array | None = None) -> Expression:
    """Returns the profits with one variable for each unordered pair, and only those of Fortet's rows that can bind.

    If a pair's profit is negative in no matrix, x_i x_j is written as x_i - `lone`, with the one row lone >= x_i - x_j.
    So `lone` is 1 if item i is chosen without item j.

    A pair whose profit is negative in some matrix gets a variable `psi` with the row psi >= x_i + x_j - 1. It also gets
    psi <= x_i and psi <= x_j if its profit is positive in another matrix. A pair whose profit is 0 in every matrix gets
    no variable.

    Args:
        milp: The MILP to add to.
        D: Profit matrices, of shape (count, n1, n1). The result has one entry for each.
        weights: A number for each item. In each pair, i is then the item with the smaller number. By default, i < j.

    Example:
        >>> from bilevel_bench.formulations import Milp, triangular
        >>> data = bb.generate(n1=4, K=3)
        >>> triangular(Milp(data), data.D).shape
        (3,)
    """
    linear, pairs = split_profits(D)
    x = milp.x
    rank = np.arange(len(x)) if weights is None else np.argsort(np.argsort(weights, kind="stable"))
    is_in_order = rank[:, None] < rank
    is_ever_positive = (pairs > 0).any(axis=0) & is_in_order
    is_ever_negative = (pairs < 0).any(axis=0) & is_in_order

    i, j = np.nonzero(is_ever_positive & ~is_ever_negative)
    lone = milp.implied_binary("lone", len(i))
    milp.add("lone_above", lone >= x[i] - x[j])
    profits_of_positive_pairs = 2 * pairs[:, i, j] @ (x[i] - lone)

    i, j = np.nonzero(is_ever_negative)
    has_both_signs = is_ever_positive[i, j]
    psi = milp.implied_binary("psi", len(i))
    milp.add("psi_below_xi", psi[has_both_signs] <= x[i[has_both_signs]])
    milp.add("psi_below_xj", psi[has_both_signs] <= x[j[has_both_signs]])
    milp.add("psi_above_both", psi >= x[i] + x[j] - 1)
    return linear @ x + profits_of_positive_pairs + 2 * pairs[:, i, j] @ psi


def glover(milp: Milp, D: Array, most: int | None = None, tag: str = "") -> Expression:
    """Returns the profits by Glover's (1975) linearisation, with one variable and one row for each item and matrix.

    The pairs earn sum_i x_i g_i, where g_i is the sum of (D_ij + D_ji) x_j over j > i. Let g_i be at most U_i if
    x_i = 1, and at least L_i if x_i = 0. Then x_i g_i = U_i x_i - loss_i, for the least loss_i >= 0 that satisfies
    loss_i >= U_i x_i + L_i (1 - x_i) - g_i.

    Args:
        milp: The MILP to add to.
        D: Profit matrices, of shape (count, n1, n1). The result has one entry for each.
        most: An upper bound on sum x, which tightens U and L. Every feasible leader must satisfy it.
        tag: A suffix for the names of the variables `loss` and of the rows, so that one MILP can call this twice.

    Example:
        >>> from bilevel_bench.formulations import Milp, glover
        >>> data = bb.generate(n1=4, K=3)
        >>> glover(Milp(data), data.D).shape
        (3,)
    """
    n1 = len(milp.x)
    most = n1 if most is None else most
    linear, pairs = split_profits(D)
    # Row k * n1 + i holds the coefficients of g_i in matrix k. Giving a pair's whole profit to its first item solves
    # faster than giving half to each.
    g_coefficients = 2 * np.triu(pairs).reshape(-1, n1)
    ascending = np.sort(g_coefficients, axis=1)
    U = np.maximum(ascending[:, ::-1][:, : max(most - 1, 0)], 0).sum(axis=1)
    L = np.minimum(ascending[:, :most], 0).sum(axis=1)
    x_i = milp.x[np.tile(np.arange(n1), len(D))]

    # Where U_i = L_i, both are 0 and loss_i is 0 for every leader with at most `most` items.
    needs_variable = U > L
    max_loss = (U - L)[needs_variable]
    # One huge profit must not set the unit, or the ordinary profits would fall below a solver's tolerance.
    median_size = np.median(np.abs(g_coefficients[g_coefficients != 0])) if g_coefficients.any() else 0
    units = np.minimum(max_loss, _MAX_GLOVER_UNIT * median_size)
    loss = milp.continuous(f"loss{tag}", len(max_loss), 0, max_loss, unit=units)
    milp.add(f"glover{tag}", loss >= (U * x_i + L * (1 - x_i) - g_coefficients @ milp.x)[needs_variable])

    profits_before_loss: Expression = (U.reshape(-1, n1) + linear) @ milp.x
    matrix_of_loss = np.flatnonzero(needs_variable) // n1
    # This is the sum of each matrix's losses. The first argument says to which entry of the result each term belongs.
    total_losses = Expression(matrix_of_loss, loss.columns, loss.coefficients, np.zeros(len(D)))
    return profits_before_loss - total_losses


def quadratic(milp: Milp, D: Array) -> Expression:
    """Returns the profits with the products x_i x_j as they are. They are rewritten for a solver that lacks them.

    Args:
        milp: The MILP, to which nothing is added.
        D: Profit matrices, of shape (count, n1, n1). The result has one entry for each.

    Example:
        >>> from bilevel_bench.formulations import Milp, quadratic
        >>> data = bb.generate(n1=4, K=3)
        >>> quadratic(Milp(data), data.D).shape
        (3,)
    """
    linear, pairs = split_profits(D)
    i, j = np.nonzero(np.triu(pairs.any(axis=0)))
    profits: Expression = linear @ milp.x + 2 * pairs[:, i, j] @ (milp.x[i] * milp.x[j])
    return profits


def convex(milp: Milp, D: Array) -> Expression:
    """Returns the same as `quadratic`, and tells the solver how to make the objective concave.

    For binary x, x'Dx + u'(x - x^2) equals x'Dx, and it is concave if u is large enough. A semidefinite relaxation
    chooses u (Billionnet, Elloumi and Plateau, 2009). Only an objective can use u, so none is chosen if `D` has several
    matrices, whose profits go into rows.

    Args:
        milp: The MILP that receives u, through `Milp.convexify`.
        D: Profit matrices, of shape (count, n1, n1). The result has one entry for each.

    Example:
        >>> from bilevel_bench.formulations import Milp, convex
        >>> data = bb.generate("signed", n1=4, K=1)
        >>> milp = Milp(data)
        >>> milp.maximize(convex(milp, data.D))
    """
    if len(D) == 1:
        with milp.searching():
            milp.convexify(milp.x, _convexification_weights(D))
    return quadratic(milp, D)


def _convexification_weights(D: Array) -> Array:
    """Returns nearly the u that makes x'Dx + u'(x - x^2) concave with the least maximum, for a stack of one matrix.

    With s = (1, 2x - 1), whose entries are 1 or -1, the profit is s'Cs / 4 plus a constant, for the matrix C built
    below. In the semidefinite relaxation of maximising s'Cs, each s_i becomes a unit vector, and the best u are that
    relaxation's dual values. The vectors need few dimensions (Burer and Monteiro, 2003), and are found by a power
    iteration that normalises them after each step.
    """
    [linear], [pairs] = split_profits(D)
    C = np.pad(pairs, (1, 0))
    C[0, 1:] = C[1:, 0] = pairs.sum(axis=1) + linear
    scale = np.abs(C).max() or 1
    C /= scale
    # Adding to the diagonal does not change the best vectors, and keeps the iteration from oscillating.
    shifted = C + (_MIN_DIAGONAL_SHIFT - np.linalg.eigvalsh(C)[0] / 2) * np.eye(len(C))
    # Just over sqrt(2 n) dimensions suffice for n vectors. Sines give an irregular start that needs no random numbers.
    dimensions = np.arange(1, 3 + np.sqrt(2 * len(C)))
    vectors = np.sin(np.outer(np.arange(1, len(C) + 1), dimensions))
    for _ in range(_POWER_STEPS):
        vectors = shifted @ vectors
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True) + np.finfo(float).tiny
        if active_clock().seconds_left == 0:
            break  # Any u gives the same profits, so stopping early only weakens the dual bound.
    return np.asarray(scale * (C @ vectors * vectors).sum(axis=1)[1:])


def centred(milp: Milp, D: Array, remainder: Products = glover, most: int | None = None) -> Expression:
    """Returns the profits with the mean pair profit treated exactly, so that only the rest has to be linearised.

    A mean pair profit m earns m s (s - 1) for a leader with s items. A binary `u[s]` is 1 if the leader has exactly
    s items. That solves faster than binaries for "at least s items". This `u` is unrelated to the weights of `convex`.

    Args:
        milp: The MILP to add to.
        D: Profit matrices, of shape (count, n1, n1). The result has one entry for each.
        remainder: The linearisation of what is left of `D` without the mean.
        most: An upper bound on sum x. Leaders with more items become infeasible.

    Example:
        >>> from bilevel_bench.formulations import Milp, centred, triangular
        >>> data = bb.generate(n1=4, K=3)
        >>> centred(Milp(data), data.D, remainder=triangular).shape
        (3,)
    """
    s = np.arange((len(milp.x) if most is None else most) + 1)
    u = milp.binary("u", len(s))
    milp.add("u_marks_one", u.sum() == 1)
    milp.add("u_counts_x", s @ u == milp.x.sum())
    means, centred_D = centre(D)
    return remainder(milp, centred_D) + means * (s * (s - 1) @ u)


def centre(D: Array) -> tuple[Array, Array]:
    """Returns each matrix's mean pair profit, and the matrices with that mean subtracted from every pair profit."""
    linear, pairs = split_profits(D)
    diagonal = np.eye(D.shape[1])
    means = pairs.sum(axis=(1, 2)) / max((1 - diagonal).sum(), 1)
    # If every D_ij + D_ji is a whole number, the mean is rounded to keep them whole. CP-SAT then takes them exactly.
    if not (2 * pairs % 1).any():
        means = np.round(2 * means) / 2
    centred_pairs = (pairs - means[:, None, None]) * (1 - diagonal)
    # Where all pair profits are equal, only round-off is left, and it would decide the scaling of the rows.
    centred_pairs[np.abs(centred_pairs) <= _CENTRING_ROUND_OFF * np.abs(means)[:, None, None]] = 0
    return means, centred_pairs + linear[:, :, None] * diagonal
