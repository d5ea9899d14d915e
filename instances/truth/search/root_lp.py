"""The LP relaxation of all leaders with one cardinality, which is the number of chosen items, `sum x`.

`fitting` and `concave` choose a linear upper bound on the profit so that its maximum over this LP is low. The LP only
guides that choice. No node is pruned by its value, so it need not be exact.
"""

from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.truth.lp import LinearProgram
from bilevel_bench.instances.truth.search.regions import Regions
from bilevel_bench.instances.truth.search.rows import Rows
from bilevel_bench.instances.truth.search.scenarios import FREE, IN

# The lower bounds of the rows are lowered by this, so that rounding does not make a tight row infeasible.
_LOWER_BOUND_MARGIN = 1e-9


class Root(NamedTuple):
    """The constraints `sum x = cardinality` and `weights v <= rhs`, with equality in the `tight` rows.

    The variables v lie in [0, 1]. They are the n1 items, and then any free y_j. The rows are those of a node's LP that
    every feasible leader must satisfy: the follower's rows, and the scenarios whose violation alone would be too risky.
    `weights` has shape (rows, variables). `rhs` is what the y_j that are fixed at 1 leave of each right-hand side.
    """

    cardinality: int
    weights: Array
    rhs: Array
    tight: Mask


def root_of(rows: Rows, n1: int, cardinality: int, regions: Regions, region: int | None) -> Root:
    """Returns the constraints within the region with this index, or with y = 0 if `region` is None.

    In the arrays of `rows`, row 0 is `sum x`. The follower's rows come next, and then the scenarios. The mask
    `rows.must_hold` selects the Root's rows from these, and does not include row 0.
    """
    n2 = len(rows.y_columns)
    y_states = np.zeros(n2)
    tight = np.zeros(len(rows.capacity), bool)
    if region is not None:
        # The pattern marks each y_j as 0, 1 (IN) or FREE, and a row as IN if it holds with equality in the region.
        # For each entry of the pattern, `regions.variables` holds j if it is for y_j, and n2 + i for follower's row i.
        pattern = regions.patterns[region]
        is_row = regions.variables >= n2
        y_states[regions.variables[~is_row]] = pattern[~is_row]
        tight[1 + regions.variables[is_row] - n2] = pattern[is_row] == IN  # the follower's rows start at row 1
    weights = np.vstack([rows.columns[:n1], rows.y_columns[y_states == FREE]]).T
    rhs = rows.capacity - (y_states == IN) @ rows.y_columns
    selected = np.flatnonzero(rows.must_hold[: rows.lp_height])
    return Root(cardinality, weights[selected], rhs[selected], tight[selected])


class RootLp:
    """Maximises linear functions of x subject to a Root's constraints."""

    def __init__(self, root: Root, n1: int) -> None:
        self._n1 = n1
        self._width = root.weights.shape[1]
        cardinality_row = np.arange(self._width) < n1
        self._lp = LinearProgram(np.vstack([cardinality_row, root.weights]))
        lower = np.where(root.tight, root.rhs, 0) - _LOWER_BOUND_MARGIN
        self._lp.set_rows(np.append(root.cardinality, lower), np.append(root.cardinality, root.rhs))

    def maximiser(self, cost: Array) -> Array:
        """Returns an x that maximises cost'x. Raises ArithmeticError if the LP is infeasible or cannot be solved."""
        self._lp.set_cost(np.append(cost, np.zeros(self._width - self._n1)))
        vertex = self._lp.solve()
        if vertex is None:
            raise ArithmeticError("so many items do not fit")
        return vertex[: self._n1]
