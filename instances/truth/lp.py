"""Solves small dense LPs with HiGHS, for `follower` and for `search.root_lp`.

Neither caller trusts the answer. Each takes it as a suggestion, and proves what it needs from the data.
"""

from typing import Any

import highspy
import numpy as np

from bilevel_bench.instances.arrays import Array, Mask

_HIGHS_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "solver": "simplex",
    # These three are the smallest values that HiGHS accepts.
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
    # No scaling by HiGHS: callers scale the rows, and the tolerances are meant for that scale.
    "simplex_scale_strategy": 0,
}
# Values of HiGHS's option `simplex_strategy`.
_DUAL_SIMPLEX = 1
_PRIMAL_SIMPLEX = 4
# The costs are scaled so that the largest absolute value is this. The dual tolerance is absolute, so with larger costs
# HiGHS can tell smaller relative differences apart.
_LARGEST_COST = 1e3


class LinearProgram:
    """The LP `max cost'v` subject to `lower <= matrix v <= upper` and `0 <= v <= 1`.

    Call `set_cost` and `set_rows` before `solve`. A solve starts from the basis at which the last solve ended.
    """

    def __init__(self, matrix: Array) -> None:
        self._highs: Any = highspy.Highs()  # its type stubs lack the calls that take arrays
        for option, value in _HIGHS_OPTIONS.items():
            self._highs.setOptionValue(option, value)
        height, width = matrix.shape
        self._rows = np.arange(height, dtype=np.int32)
        self._columns = np.arange(width, dtype=np.int32)
        self._highs.addVars(width, np.zeros(width), np.ones(width))
        # HiGHS takes the matrix in compressed sparse row form.
        rows, columns = np.nonzero(matrix)
        starts = np.searchsorted(rows, self._rows).astype(np.int32)
        zeros = np.zeros(height)
        self._highs.addRows(height, zeros, zeros, len(rows), starts, columns.astype(np.int32), matrix[rows, columns])
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)

    def set_cost(self, cost: Array) -> None:
        """Sets the objective coefficient of each variable."""
        scaled = cost / (np.abs(cost).max() or 1) * _LARGEST_COST
        self._highs.changeColsCost(len(cost), self._columns, scaled)

    def set_rows(self, lower: Array, upper: Array) -> None:
        """Sets the bounds of each row."""
        self._highs.changeRowsBounds(len(lower), self._rows, lower, upper)

    def solve(self) -> Array | None:
        """Returns an optimal vertex, or None if the LP is infeasible. Raises ArithmeticError if three attempts fail."""
        for method_after_failure in (_PRIMAL_SIMPLEX, _DUAL_SIMPLEX, _DUAL_SIMPLEX):
            if self._highs.run() == highspy.HighsStatus.kError:
                # HiGHS has one thread pool for the process, and refuses to run if another solve gave it another size.
                highspy.Highs.resetGlobalScheduler(True)
                self._highs.run()
            status = self._highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                return np.array(self._highs.getSolution().col_value)
            if status == highspy.HighsModelStatus.kInfeasible:
                return None
            # On nearly singular rows, a cold start or the other simplex method often succeeds.
            self._highs.clearSolver()
            self._highs.setOptionValue("simplex_strategy", method_after_failure)
        raise ArithmeticError(f"a linear program of the checker ended with {status.name}")

    def basis(self) -> tuple[Mask, Mask]:
        """Returns two masks for the last solve: the basic variables, and the nonbasic (so tight) rows."""
        width = len(self._columns)
        # HiGHS lists basic row i as -1 - i. Used as indices, those numbers fill the mask from its end, backwards.
        is_basic = np.zeros(width + len(self._rows), dtype=bool)
        is_basic[self._highs.getBasicVariables()[1]] = True
        is_basic_row = is_basic[width:][::-1]
        return is_basic[:width], ~is_basic_row
