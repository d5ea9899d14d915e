"""The small dense linear programs behind the checker and the reference."""

from typing import Any

import highspy
import numpy as np

from bilevel_bench.instances.arrays import Array, Mask

_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
    # Callers scale the rows, and the tolerances are meant for that scale.
    "simplex_scale_strategy": 0,
}
_DUAL, _PRIMAL = 1, 4


class LinearProgram:
    """max cost'v subject to row bounds on matrix v and bounds on v. Each solve starts from the last basis."""

    def __init__(self, matrix: Array) -> None:
        self._highs: Any = highspy.Highs()  # its type stubs lack the batch calls
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        height, width = matrix.shape
        self._rows, self._columns = np.arange(height, dtype=np.int32), np.arange(width, dtype=np.int32)
        rows, columns = np.nonzero(matrix)
        starts = np.searchsorted(rows, self._rows).astype(np.int32)
        self._highs.addVars(width, np.zeros(width), np.ones(width))
        zeros = np.zeros(height)
        self._highs.addRows(height, zeros, zeros, len(rows), starts, columns.astype(np.int32), matrix[rows, columns])
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)

    def set_cost(self, cost: Array) -> None:
        # The dual tolerance is absolute, so a large cost resolves smaller differences.
        scaled = cost / (np.abs(cost).max() or 1) * 1e3
        self._highs.changeColsCost(len(cost), self._columns, scaled)

    def set_rows(self, lower: Array, upper: Array) -> None:
        self._highs.changeRowsBounds(len(lower), self._rows, lower, upper)

    def solve(self) -> Array | None:
        """An optimal vertex, or None if there is no feasible point."""
        for next_method in (_PRIMAL, _DUAL, _DUAL):
            if self._highs.run() == highspy.HighsStatus.kError:
                highspy.Highs.resetGlobalScheduler(True)  # another solve may have left a pool of another size
                self._highs.run()
            status = self._highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                return np.array(self._highs.getSolution().col_value)
            if status == highspy.HighsModelStatus.kInfeasible:
                return None
            # On nearly singular rows, a cold start or the other method often succeeds.
            self._highs.clearSolver()
            self._highs.setOptionValue("simplex_strategy", next_method)
        raise ArithmeticError(f"a linear program of the checker ended with {status.name}")

    def basis(self) -> tuple[Mask, Mask]:
        """Which variables are basic, and which rows are held at a bound."""
        # Basic row i is listed as -1 - i, so it indexes the joined mask from the end.
        is_basic = np.zeros(len(self._columns) + len(self._rows), dtype=bool)
        is_basic[self._highs.getBasicVariables()[1]] = True
        return is_basic[: len(self._columns)], ~is_basic[len(self._columns) :][::-1]
