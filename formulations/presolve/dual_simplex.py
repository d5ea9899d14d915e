"""A dual simplex method that solves many small LPs at once, in NumPy arrays.

The LPs share their objective and their matrix, and differ only in their bounds:

    max costs'v    subject to    lower <= (v, matrix v) <= upper,    with all bounds finite.

`item_counts` solves one for each of the follower's regions, and the tabu search solves one for each leader that it
tries. Each row's value counts as a further variable. Since every variable has two finite bounds, any basis is dual
feasible once each nonbasic variable is at the bound that its reduced cost favours. So no first phase is needed.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bilevel_bench.formulations.modelling.search_clock import require_time_left
from bilevel_bench.instances.arrays import Array, Indices, Mask

# A bound may be violated by this much, and a tableau entry must exceed it to be a pivot. The data are about 1 in size.
_TOLERANCE = 1e-9
# The costs are perturbed by about this share. Then no reduced cost is 0, and its sign says at which bound to be.
_PERTURBATION = 1e-7
# For an infeasible LP, the dual solution moves this far along its unbounded ray. The upper bound that it gives on the
# LP's optimum is then far below zero.
_RAY_LENGTH = 1e6
# An LP is stopped after this many pivots for each of its variables and rows. The upper bound on its optimum is valid
# even then.
_PIVOTS_PER_VARIABLE = 2


def row_sizes(matrix: Array) -> Array:
    """Returns the sum of each row of weights >= 0, or 1 for a row of zeros.

    After a row is divided by that number, its value is at most 1 for variables in [0, 1].
    """
    return np.asarray(np.where(matrix.any(axis=1), matrix.sum(axis=1), 1))


class _RatioTest(NamedTuple):
    """The next pivot of each LP in a batch, and the basic solution before it."""

    values: Array
    """The values of the nonbasic variables, and then of the basic ones."""
    leaving_row: Indices
    """The tableau row of the basic variable that violates its bounds most."""
    violation: Array
    """By how much: positive above the upper bound, and negative below the lower bound."""
    entering_column: Indices
    """The tableau column of the variable that enters the basis."""
    can_remove_violation: Mask
    """Whether the nonbasic variables can remove that violation. If they cannot, the LP is infeasible."""


@dataclass
class _Batch:
    """The LPs that are still being solved. Each array has the LP as its first axis.

    Attributes:
        numbers: Each LP's position among those that `DualSimplex.solve` was given.
        tableaus: An array of shape (LPs, m + 1, n). Row i < m gives basic variable i as a linear combination of the n
            nonbasic variables. The last row gives the objective in the same way, so it holds the reduced costs.
        variables: The indices of the n nonbasic variables and then of the m basic ones, in the tableau's order. An
            index refers to the vector (v, matrix v).
        lower: The lower bounds, in that order.
        upper: The upper bounds, in that order.
    """

    numbers: Indices
    tableaus: Array
    variables: Indices
    lower: Array
    upper: Array

    def only(self, is_kept: Mask) -> Self:
        return type(self)(*(array[is_kept] for array in vars(self).values()))

    def ratio_test(self) -> _RatioTest:
        """Chooses each LP's pivot by the bound-flipping ratio test."""
        count, height, n = self.tableaus.shape
        m = height - 1
        lp_indices = np.arange(count)
        reduced_costs = self.tableaus[:, m]
        nonbasic = np.where(reduced_costs > 0, self.upper[:, :n], self.lower[:, :n])
        basic = (self.tableaus @ nonbasic[:, :, None])[:, :m, 0]
        # The objective's row keeps the violation 0, so that an LP without rows has a row to choose.
        violations = np.zeros((count, height))
        violations[:, :m] = basic - np.minimum(np.maximum(basic, self.lower[:, n:]), self.upper[:, n:])
        leaving_row = np.abs(violations).argmax(axis=1)
        violation = violations[lp_indices, leaving_row]

        # The candidates flip to their other bounds in the order of their ratios. The one whose flip would remove the
        # last of the violation enters the basis.
        slopes = self.tableaus[lp_indices, leaving_row] * np.sign(violation)[:, None]
        is_candidate = np.where(reduced_costs > 0, slopes, -slopes) > _TOLERANCE
        ratios = np.divide(reduced_costs, slopes, out=np.full(slopes.shape, np.inf), where=is_candidate)
        by_ratio = np.argsort(ratios, axis=1)
        flip_effects = np.abs(slopes) * is_candidate * (self.upper - self.lower)[:, :n]
        removed_so_far = flip_effects[lp_indices[:, None], by_ratio].cumsum(axis=1)
        is_enough = removed_so_far >= np.abs(violation)[:, None] - _TOLERANCE / 2
        # An LP without variables is never pivoted, so any column will do for it.
        entering_column = by_ratio[lp_indices, is_enough.argmax(axis=1)] if n else np.zeros(count, dtype=np.intp)
        return _RatioTest(np.hstack([nonbasic, basic]), leaving_row, violation, entering_column, is_enough.any(axis=1))

    def dual_values(self, test: _RatioTest, has_ended: Mask, is_infeasible: Mask) -> Array:
        """Returns the dual values of the LPs that have ended, in the order of `variables`.

        They are the reduced costs. For an infeasible LP, they are moved along the ray that proves it infeasible.
        """
        m = self.tableaus.shape[1] - 1
        rows = test.leaving_row[has_ended]
        signs = np.sign(test.violation[has_ended, None])
        ray_lengths = _RAY_LENGTH * is_infeasible[has_ended, None]
        nonbasic_duals = self.tableaus[has_ended, m] - ray_lengths * (self.tableaus[has_ended, rows] * signs)
        basic_duals = ray_lengths * (np.eye(m + 1, m)[rows] * signs)
        return np.hstack([nonbasic_duals, basic_duals])

    def pivot(self, rows: Indices, columns: Indices) -> None:
        """Exchanges, in each LP, the basic variable of a tableau row with the nonbasic variable of a column."""
        count, _, n = self.tableaus.shape
        lp_indices = np.arange(count)
        pivots = self.tableaus[lp_indices, rows, columns]
        pivot_columns = self.tableaus[lp_indices, :, columns]
        new_rows = -self.tableaus[lp_indices, rows] / pivots[:, None]
        new_rows[lp_indices, columns] = 1 / pivots
        self.tableaus[lp_indices, :, columns] = 0
        self.tableaus += pivot_columns[:, :, None] * new_rows[:, None]
        self.tableaus[lp_indices, rows] = new_rows
        for array in (self.variables, self.lower, self.upper):
            array[lp_indices, columns], array[lp_indices, n + rows] = (
                array[lp_indices, n + rows],
                array[lp_indices, columns],
            )


class DualSimplex:
    """Solves batches of LPs with n `costs` and an m x n `matrix`.

    A batch is the LPs of one call of `solve`. They all start from the basis in which the first LP of the call before
    ended. In the first call, the basic variables are the rows' values.

    Attributes:
        work: The number of tableau entries handled so far, as a deterministic measure of effort.
    """

    def __init__(self, costs: Array, matrix: Array) -> None:
        self._costs = costs
        self._matrix = matrix
        # The sine gives each cost a different perturbation without random numbers.
        perturbed = costs - _PERTURBATION * (np.abs(costs).max(initial=0) or 1) * (2 + np.sin(np.arange(len(costs))))
        self._start_tableau = np.vstack([matrix, perturbed])
        self._start_variables = np.arange(sum(matrix.shape))
        self.work = 0

    def solve(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Solves one LP for each row of `lower` and `upper`. Raises TimeoutError if the formulation's time runs out.

        Args:
            lower: For each LP, the lower bounds of its n variables and then of its m rows. No bound may be far above 1
                in absolute value.
            upper: The upper bounds, likewise.

        Returns:
            A nearly optimal v for each LP, and an upper bound on each LP's optimum. The bound follows from weak duality
            for the unperturbed costs, so it holds even if the simplex was inaccurate or stopped early.
        """
        points, duals = self._points_and_row_duals(lower, upper)
        # costs'v = (costs - duals'matrix) v + duals'(matrix v), and each term is largest at one of its bounds.
        slopes = np.hstack([self._costs - duals @ self._matrix, duals])
        # `_TOLERANCE` times these sizes is added to each bound, as an allowance for round-off.
        term_sizes = np.abs(duals) @ (np.abs(self._matrix).sum(axis=1) + 1) + np.abs(self._costs).sum()
        return points, np.maximum(slopes * lower, slopes * upper).sum(axis=1) + _TOLERANCE * term_sizes

    def _points_and_row_duals(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Pivots until every LP is solved, infeasible or stopped. Returns each one's v and its rows' dual values."""
        m, n = self._matrix.shape
        count = len(lower)
        values = np.zeros((count, n + m))
        duals = np.zeros((count, n + m))
        batch = _Batch(
            numbers=np.arange(count),
            tableaus=np.repeat(self._start_tableau[None], count, 0),
            variables=np.repeat(self._start_variables[None], count, 0),
            lower=lower[:, self._start_variables],
            upper=upper[:, self._start_variables],
        )
        for pivots_left in range(_PIVOTS_PER_VARIABLE * (n + m), -1, -1):
            require_time_left()
            self.work += batch.tableaus.size
            test = batch.ratio_test()
            is_solved = np.abs(test.violation) <= _TOLERANCE
            is_infeasible = ~is_solved & ~test.can_remove_violation
            has_ended = is_solved | is_infeasible | (pivots_left == 0)
            if has_ended.any():
                positions = (batch.numbers[has_ended, None], batch.variables[has_ended])
                values[positions] = test.values[has_ended]
                duals[positions] = batch.dual_values(test, has_ended, is_infeasible)
                if batch.numbers[0] == 0 and has_ended[0]:
                    self._start_tableau = batch.tableaus[0].copy()
                    self._start_variables = batch.variables[0].copy()
                if has_ended.all():
                    break
                batch = batch.only(~has_ended)
            batch.pivot(test.leaving_row[~has_ended], test.entering_column[~has_ended])
        return values[:, :n], duals[:, n:]
