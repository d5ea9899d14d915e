"""The true values of a MILP's continuous variables, once its integers are fixed.

"True" means to round-off, far below any solver's tolerance: a row of cents can be broken by one part in 1e12.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_bench.backends.highs_model import solve_subproblem
from bilevel_bench.formulations.modelling.conditioning import condition, power_of_two
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.tolerance import ROUND_OFF

_ROUND_OFF = 2.0**-46
_LP_TOLERANCE = 1e-9
_HOPELESS = 1e-6
_LOOSENING_COST = 2.0**20
_MAX_LOOSENING = 2.0**30
_MAGNIFICATIONS = (1, 2**20)


def rounded(milp: Matrices, values: Array) -> Array:
    return np.clip(np.where(milp.integer, values.round(), values), milp.lower, milp.upper)


def refine(milp: Matrices, values: Array, deadline: float, optimise: bool = False) -> Array | None:
    """A true solution with the same integers as `values`, or None if there is none. `milp` is conditioned.

    This is iterative refinement (Gleixner, Steffy and Wolter, 2016): the LP for the correction is magnified,
    and so its solver's tolerance shrinks by as much.
    """
    lp, rough = _continuous_part(milp, values)
    point = np.where(milp.integer, 0, values)
    for magnification in (*_MAGNIFICATIONS, None):
        activity = lp.matrix @ point
        sizes = rough + abs(lp.matrix) @ np.maximum(np.abs(point), 1)
        excess = np.maximum(activity - lp.row_upper, lp.row_lower - activity)
        forced = optimise and magnification == 1
        if not forced and (excess <= _ROUND_OFF * sizes).all():
            return np.where(milp.integer, values, point)
        if magnification is None or (magnification > 1 and (excess > _HOPELESS * sizes).any()):
            break
        if forced or magnification > 1 or excess.max() > _LP_TOLERANCE:
            if (step := solve_subproblem(_correction(lp, point, sizes, magnification), deadline)) is None:
                break
            point = rounded(lp, point + step[:-1] / magnification)
    return None


def _correction(lp: Matrices, point: Array, sizes: Array, magnification: float) -> Matrices:
    """A last, costly variable loosens every row. A simplex may call an LP infeasible for want of a large enough
    pivot, but it finds the least loosening.
    """
    below, above = np.isfinite(lp.row_upper), np.isfinite(lp.row_lower)
    rows = sparse.vstack([lp.matrix[below], -lp.matrix[above]], format="csr")
    slack = np.concatenate([lp.row_upper[below], -lp.row_lower[above]]) - rows @ point
    # HiGHS refuses a coefficient as large as a limit that stands for "none".
    loosening = np.minimum(np.concatenate([sizes[below], sizes[above]]), _MAX_LOOSENING)
    return replace(
        lp,
        objective=np.append(lp.objective / (np.abs(lp.objective).max() or 1), -_LOOSENING_COST),
        # HiGHS judges its duality gap against the objective, which would be near zero.
        offset=magnification * _LOOSENING_COST,
        matrix=sparse.hstack([rows, -loosening[:, None]], format="csr"),
        row_lower=np.full(len(slack), -np.inf),
        row_upper=slack * magnification,
        lower=np.append((lp.lower - point) * magnification, 0),
        upper=np.append((lp.upper - point) * magnification, np.inf),
        integer=np.append(lp.integer, False),
    )


def _continuous_part(milp: Matrices, values: Array) -> tuple[Matrices, Array]:
    """The LP that the integers leave, scaled anew, and for each row the size of the terms that were rounded."""
    taken = milp.matrix @ np.where(milp.integer, values, 0)
    lp = replace(milp, row_lower=milp.row_lower - taken, row_upper=milp.row_upper - taken, offset=0.0)
    scaled = condition(lp.with_fixed(milp.integer, 0 * values).relaxed())
    limits = np.where(np.isfinite(milp.row_upper), milp.row_upper, milp.row_lower)
    sizes = abs(milp.matrix) @ milp.integer + np.abs(limits)
    # Whole numbers, scaled by powers of two, add up exactly.
    rows = np.repeat(np.arange(len(sizes)), np.diff(milp.matrix.indptr))
    grain = power_of_two(sizes) * _ROUND_OFF
    long = np.bincount(rows, milp.integer[milp.matrix.indices] * (milp.matrix.data % grain[rows]), len(sizes))
    sizes = np.where((long > 0) | (limits % grain > 0), sizes, 0)
    # A sum of nonnegative terms is exact to a share of its limit, and the checker allows a small alpha no more.
    is_knapsack = np.isinf(milp.row_lower) & (np.bincount(rows, milp.matrix.data < 0, len(sizes)) == 0)
    is_knapsack &= abs(milp.matrix) @ (milp.lower < 0) == 0
    sizes = np.where(is_knapsack, np.minimum(sizes, np.abs(limits) * ROUND_OFF / _ROUND_OFF), sizes)
    return scaled.milp, sizes / scaled.row_units
