"""How `verify` uses HiGHS for its own questions about a MILP: in `probing`, `confirming` and `explaining`.

Those modules call HiGHS directly, so no backend repairs its answers. They change bounds and costs many times in one
loaded model. They need the points that the MILP itself allows, whether or not those are solutions of the problem.
"""

from collections.abc import Mapping

import highspy
import numpy as np

from bilevel_bench.backends.highs_model import INFEASIBLE, load, run
from bilevel_bench.backends.interface import Parameter
from bilevel_bench.formulations.modelling.conditioning import Conditioned, condition
from bilevel_bench.formulations.modelling.matrices import Feature, Matrices
from bilevel_bench.formulations.modelling.rewrites import rewritten
from bilevel_bench.instances.arrays import Array

# The limits on time and nodes below were chosen by experiment.

FIXED_LEADER_OPTIONS: dict[str, Parameter] = {
    "mip_rel_gap": 1e-8,
    "mip_abs_gap": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "time_limit": 5.0,
}
"""For a MILP whose x is fixed. It is so easy that HiGHS's heuristics would only cost time."""

PROBE_OPTIONS: dict[str, Parameter] = FIXED_LEADER_OPTIONS | {"mip_max_nodes": 30, "time_limit": 0.5}
"""The same with tight limits, since a search makes thousands of probes and can do without any one of them."""

NODE_LP_OPTIONS: dict[str, Parameter] = {
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "time_limit": 20.0,
}
"""For the LPs of the branch and bound in `confirming`, which needs accurate dual values and dual rays."""


def linear_and_scaled(milp: Matrices) -> Conditioned:
    """Returns the MILP with only linear rows and integers, scaled for HiGHS's tolerances. x and y keep their columns.

    The result's field `milp` is the scaled MILP, and its other fields are the factors that undo the scaling.
    Raises ValueError if some feature of the MILP cannot be rewritten as linear rows.
    """
    return condition(rewritten(milp, [Feature.INTEGER]))


class HighsModel:
    """A scaled MILP or LP that is loaded into HiGHS. All numbers that go in and out are in its scaled units."""

    def __init__(self, milp: Matrices, options: Mapping[str, Parameter]) -> None:
        """Loads the model. Raises ValueError if HiGHS refuses its coefficients."""
        self._highs = load(milp, options)
        self._columns = np.arange(len(milp.objective))

    def set_costs(self, columns: slice, costs: Array) -> None:
        """Changes the objective's coefficients of these variables."""
        self._highs.changeColsCost(len(costs), self._columns[columns], costs)

    def set_bounds(self, columns: slice, lower: Array, upper: Array) -> None:
        """Changes the bounds of these variables."""
        self._highs.changeColsBounds(len(lower), self._columns[columns], lower, upper)

    def set_row_bounds(self, row: int, lower: float, upper: float) -> None:
        """Changes both sides of one row."""
        self._highs.changeRowBounds(row, lower, upper)

    def solve(self) -> None:
        """Solves the model as it now stands. The properties below describe the result, until the model is changed."""
        run(self._highs)

    @property
    def is_infeasible(self) -> bool:
        """Whether HiGHS found that the model has no point."""
        return self._highs.getModelStatus() in INFEASIBLE

    @property
    def is_optimal(self) -> bool:
        """Whether HiGHS proved its point optimal."""
        return self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal

    @property
    def timed_out(self) -> bool:
        """Whether HiGHS stopped at its time limit."""
        return self._highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit

    @property
    def has_point(self) -> bool:
        """Whether `point` means anything."""
        return self._highs.getSolution().value_valid

    @property
    def point(self) -> Array:
        """The value of each variable."""
        return np.array(self._highs.getSolution().col_value)

    @property
    def row_duals(self) -> Array:
        """The dual value of each row of an LP."""
        return np.array(self._highs.getSolution().row_dual)

    def dual_ray(self) -> Array | None:
        """Returns multipliers of the rows that show an LP to be infeasible, or None if HiGHS has none."""
        _, has_ray, ray = self._highs.getDualRay()  # type: ignore[attr-defined]
        return np.asarray(ray) if has_ray else None
