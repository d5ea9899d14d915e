"""Linearisations of x'D[k]x.

Each takes a stack of matrices and returns one expression for each. The expression never exceeds
x'D[k]x and can always reach it, which is exact because both models gain from every profit.
"""

from collections.abc import Callable

import numpy as np

from bilevel_bench.formulations.expression import Expression
from bilevel_bench.formulations.milp import Milp
from bilevel_bench.instances.arrays import Array

Products = Callable[[Milp, Array], Expression]


def fortet(milp: Milp, D: Array) -> Expression:
    """The paper's binary psi_ij = x_i x_j for all n1^2 ordered pairs."""
    n1 = len(milp.x)
    i, j = np.indices((n1, n1))
    psi = milp.binary("psi", (n1, n1))  # (35)
    milp.add("psi_below_xi", psi <= milp.x[i])  # (32)
    milp.add("psi_below_xj", psi <= milp.x[j])  # (33)
    milp.add("psi_above_both", psi >= milp.x[j] + milp.x[i] - 1)  # (34)
    return D.reshape(len(D), -1) @ psi


def triangular(milp: Milp, D: Array) -> Expression:
    """Fortet for i < j only, with just the rows that the signs of a pair's profits can make binding."""
    linear, pairs = split(D)
    i, j = np.nonzero(np.triu(pairs.any(axis=0), 1))
    profit = 2 * pairs[:, i, j]
    gains, loses = (profit > 0).any(axis=0), (profit < 0).any(axis=0)
    psi = milp.continuous("psi", len(i), 0, 1)
    milp.add("psi_below_xi", psi[gains] <= milp.x[i[gains]])
    milp.add("psi_below_xj", psi[gains] <= milp.x[j[gains]])
    milp.add("psi_above_both", psi[loses] >= milp.x[i[loses]] + milp.x[j[loses]] - 1)
    return linear @ milp.x + profit @ psi


def split(D: Array) -> tuple[Array, Array]:
    """The diagonals, and symmetric matrices with a zero diagonal, which give the same x'D[k]x."""
    pairs = (D + D.swapaxes(1, 2)) / 2 * (1 - np.eye(D.shape[1]))
    return np.diagonal(D, axis1=1, axis2=2), pairs
