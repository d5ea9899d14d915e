"""The true values of a MILP's other variables, once its leader is fixed.

"True" means to round-off, far below any solver's tolerance: a row of cents can be broken by one part in 1e12.
"""

from dataclasses import replace

import numpy as np

from bilevel_bench.backends.contract import SOLVER_GAP
from bilevel_bench.backends.highs_model import solve_subproblem
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array, Mask

_ROUND_OFF = 2.0**-46
_LP_TOLERANCE = 1e-9
_MAGNIFICATION = 2.0**20


def holds(milp: Matrices, values: Array) -> bool:
    """Whether every row is met to round-off. `milp` must be conditioned, and `values` within their bounds."""
    activity = milp.matrix @ values
    return bool((np.maximum(activity - milp.row_upper, milp.row_lower - activity) <= _round_off(milp, values)).all())


def rounded(milp: Matrices, values: Array) -> Array:
    return np.clip(np.where(milp.integer, values.round(), values), milp.lower, milp.upper)


def recover(milp: Matrices, values: Array, deadline: float) -> Array | None:
    """The best true solution with the same leader as `values`, or None if there is none."""
    fixed, best = milp.with_fixed(milp.x, values), None
    while (found := solve_subproblem(fixed, deadline)) is not None:
        promised, found = milp.value(found), rounded(milp, found)
        exact = refine(milp, found, deadline)
        if exact is not None and (best is None or milp.value(exact) > milp.value(best)):
            best = exact
        if best is not None and promised - milp.value(best) <= SOLVER_GAP * max(abs(promised), 1):
            break
        fixed = excluding(fixed, milp.integer, found)
    return best


def refine(milp: Matrices, values: Array, deadline: float) -> Array | None:
    """A true solution with the same integers as `values`, or None if there is none.

    This is iterative refinement (Gleixner, Steffy and Wolter, 2016): the LP for the correction is magnified,
    and so its solver's tolerance shrinks by as much.
    """
    if holds(milp, values):
        return values
    lp = milp.with_fixed(milp.integer, values).relaxed()
    if lp.violation(values) > _LP_TOLERANCE:
        if (nearer := solve_subproblem(lp, deadline)) is None:
            return None
        if holds(lp, values := rounded(lp, nearer)):
            return values
    activity = lp.matrix @ values
    # An optimum uses up any allowance, and a tiny coefficient turns that into a large error. So it comes last.
    for allowance in (0.0, _round_off(lp, values)):
        correction = replace(
            lp,
            row_lower=(lp.row_lower - activity - allowance) * _MAGNIFICATION,
            row_upper=(lp.row_upper - activity + allowance) * _MAGNIFICATION,
            lower=(lp.lower - values) * _MAGNIFICATION,
            upper=(lp.upper - values) * _MAGNIFICATION,
        )
        if (step := solve_subproblem(correction, deadline)) is not None:
            return rounded(lp, values + step / _MAGNIFICATION)
    return None


def excluding(milp: Matrices, which: slice | Mask, values: Array) -> Matrices:
    """At least one of the chosen binaries must differ from its value in `values`."""
    signs = np.zeros(len(values))
    signs[which] = 1 - 2 * values[which]
    return milp.with_row(signs, 1 - values[which].sum())


def _round_off(milp: Matrices, values: Array) -> Array:
    return np.asarray(_ROUND_OFF * (abs(milp.matrix) @ np.maximum(np.abs(values), 1)))
