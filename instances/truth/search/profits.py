"""Turns the profits into the arrays from which `bounds` makes a node's plane. `incumbent` and `fitting` call it.

A "plane" is a linear function that is at least the profit of each of a node's leaders. All those leaders have the same
"cardinality" `sum x`.

Under one distribution in H(rho, beta), a leader's expected profit is an upper bound on its value. That profit is

    f(x) = sum_j single[j] x_j + sum_{i<j} pair[i, j] x_i x_j.

Each pair's profit is split into two shares, one for each of its items, whose sum is at least `pair[i, j]`.

The profits have one or two "parts", which add up. The "coarse" part exists only if there are huge profits of both
signs, and holds them in a form whose sums are exact. The "fine" part holds the rest. See `objective.SplitProfits`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.decimals import Decimals
from bilevel_bench.instances.truth.objective import Objective

# Which of the planes in `bounds` a node uses. BY_CHOSEN adds up the most that each chosen item can earn. BY_UNCHOSEN
# starts from all free items, and subtracts the least that each omitted item loses. BY_TANGENT is a tangent of a Concave
# function. EITHER_SIDE means BY_UNCHOSEN if fewer free items are to be left out than chosen, and otherwise BY_CHOSEN.
EITHER_SIDE, BY_CHOSEN, BY_UNCHOSEN, BY_TANGENT = range(4)
# The indices of the two parts.
FINE, COARSE = range(2)

MAX_RELATIVE_CANCELLATION = 1e-4
"""A plane other than BY_CHOSEN is used only while `Profits.cancellation_error` is below this fraction of the cutoff.

The cutoff is the bound at or below which a node is pruned.
"""


class Concave(NamedTuple):
    """A concave function `x'(matrix)x + linear'x` that is at least f(x) for every leader of one cardinality.

    The module `concave` makes it. The other fields serve only its search for a good tangent point. Below, n is the
    number of columns of a node's LP, and `height` the number of its rows.

    Attributes:
        matrix: Negative definite on the items, and padded with zeros to `padded_length(n)` in both directions.
        linear: Padded likewise.
        columns: The LP's columns, centred and normalised: `(weight - row_means) / row_norms` for an item, and
            `weight / row_norms` for a y_j. Shape (n, height).
        row_means: The mean weight of an item in each row. It is 0 for row 0, `sum x`, which is not centred.
        row_norms: The Euclidean norm of each centred row.
        step_sizes: For each column, 1 over the curvature of the augmented Lagrangian along it.
        penalty: The augmented Lagrangian's penalty parameter.
    """

    matrix: Array
    linear: Array
    columns: Array
    row_means: Array
    row_norms: Array
    step_sizes: Array
    penalty: float


# Stands in for None, since compiled code needs the same types in every call.
_NO_CONCAVE = Concave(np.zeros((0, 0)), np.zeros(0), np.zeros((0, 0)), np.zeros(0), np.zeros(0), np.zeros(0), 0.0)


class Profits(NamedTuple):
    """The expected profits under one distribution, and the choice of plane.

    Attributes:
        single: The profit of each item by itself, of shape (parts, n1).
        pair: The profit of each pair of items, of shape (parts, n1, n1). It is symmetric, with a diagonal of zeros.
        partners: Row i lists the items j other than i, sorted by i's share of the pair (i, j), largest first. Shape
            (n1, n1 - 1).
        shares: `shares[i, r]` is i's share of its pair with `partners[i, r]`, with both parts added up.
        cancellation_error: A bound on the rounding error of BY_UNCHOSEN and BY_TANGENT, which subtract profits. It is
            infinite if there is a coarse part.
        relative_error: A bound on the rounding error of a sum of profits, as a fraction of their absolute sum.
        plane: One of the four choices of plane.
        concave: The function that BY_TANGENT uses.
    """

    single: Array
    pair: Array
    partners: NDArray[np.uint16]
    shares: Array
    cancellation_error: float
    relative_error: float
    plane: int = EITHER_SIDE
    concave: Concave = _NO_CONCAVE


def scenario_profits(objective: Objective) -> Array:
    """Returns D in shape (n1, n1, parts * K). The last axis holds the K fine parts, and then any K coarse parts."""
    return np.ascontiguousarray(np.vstack(objective.by_scenario.parts()).transpose(1, 2, 0))


def profits_of(objective: Objective, distribution: Decimals) -> Profits:
    """Returns the profits under a distribution in H(rho, beta), with each pair's profit split in halves."""
    parts = np.array(objective.expected(distribution).parts())
    single = np.diagonal(parts, axis1=1, axis2=2).copy()
    pair = (parts + parts.swapaxes(1, 2)) * (1 - np.eye(single.shape[1]))
    halves = (pair[FINE] + objective.raised(pair[COARSE:]).sum(axis=0)) / 2
    partners, shares = _partners_and_sorted_shares(halves)
    error = cancellation_error_of(parts) if len(parts) == 1 else np.inf
    return Profits(single, pair, partners, shares, error, objective.relative_error)


def with_uneven_shares(profits: Profits, transfers: Array, by_unchosen: bool) -> Profits:
    """Returns the profits with item i's share of the pair (i, j) raised from a half by `transfers[i, j]`.

    `transfers` must be antisymmetric, so that the two shares keep their sum, and the profits must have no coarse part.
    `by_unchosen` is true if the shares were fitted for the plane BY_UNCHOSEN, and false if for BY_CHOSEN.
    """
    pair = profits.pair[FINE]
    partners, shares = _partners_and_sorted_shares(
        pair / 2 + transfers + profits.relative_error * (np.abs(transfers) + np.abs(pair))
    )
    return profits._replace(
        partners=partners,
        shares=shares,
        cancellation_error=cancellation_error_of(profits.single, pair, shares),
        plane=BY_UNCHOSEN if by_unchosen else BY_CHOSEN,
    )


def _partners_and_sorted_shares(shares: Array) -> tuple[NDArray[np.uint16], Array]:
    """Returns `Profits.partners` and `Profits.shares` for a square matrix of shares."""
    sort_keys = np.where(np.eye(len(shares)), np.inf, -shares)  # the item itself comes last, and is cut off
    partners = np.argsort(sort_keys, axis=1, kind="stable")[:, :-1]
    return np.ascontiguousarray(partners, np.uint16), np.take_along_axis(shares, partners, axis=1)


def cancellation_error_of(*arrays: Array) -> float:
    """Returns a bound on the rounding error of a plane that adds and subtracts the entries of these arrays.

    A sum of n terms is off by at most `n 2^-53` of their absolute sum. A plane uses each entry a few times, which the
    further factor of 32 covers.
    """
    return float(sum(2.0**-48 * array.shape[-1] * np.abs(array).sum() for array in arrays))


def bounds_by_cardinality(profits: Profits) -> Array:
    """Returns an upper bound on the profit for each cardinality s from 0 to n1. It ignores all rows.

    An item earns at most its single profit and its s - 1 largest shares. The bound adds the s largest such earnings.
    """
    coarse = profits.single[COARSE:]
    single = profits.single[FINE] + (coarse + profits.relative_error * np.abs(coarse)).sum(axis=0)
    # earnings[j, s - 1] is the most that item j earns in a leader of cardinality s.
    earnings = single[:, None] + np.pad(profits.shares.cumsum(axis=1), ((0, 0), (1, 0)))
    largest_first = -np.sort(-earnings, axis=0)
    return np.append(0, largest_first.cumsum(axis=0).diagonal())
