"""Finds exact values for a MILP's continuous variables, once its integer variables are fixed.

"Exact" means that every row holds up to round-off. A solver's tolerance is not enough: a budget of billions that is
stated in cents can be exceeded by one part in 1e12. repair.py, recovery.py and cuts.py all call `refine`.

The method is iterative refinement (Gleixner, Steffy and Wolter, 2016). If the point p slightly violates A v <= b, an LP
finds a step s with A s <= m (b - A p), for a large *magnification* m. The new point is p + s / m. The LP solver's error
in s is thereby divided by m.

The *size* of a row is the scale of its round-off. It adds up the absolute values of the row's limit and of its terms,
with each variable counted as at least 1. `_constant_sizes` gives the exceptions.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_bench.backends.highs_model import EXACT_LP_TOLERANCE, solve_subproblem
from bilevel_bench.formulations.modelling.conditioning import condition, power_of_two
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array, Indices, Mask
from bilevel_bench.instances.tolerance import ROUND_OFF

# A row counts as satisfied if it is violated by at most this share of its size: 64 times the precision of a double.
_ALLOWED_VIOLATION = 2.0**-46
# If the unmagnified LP leaves a violation above this share of a row's size, the rows are taken to be infeasible.
# The share is a thousand times that LP's tolerance.
_INFEASIBLE_VIOLATION = 1e-6
# Dividing a step by this number reduces its error from the LP's tolerance of 1e-9 to about 1e-15, which is below
# _ALLOWED_VIOLATION.
_MAGNIFICATION = 2**20
# The cost of the *elastic variable*, with which `_step_lp` lets all rows be violated at a penalty. The cost only has to
# be far above the other costs, which are at most 1.
_ELASTIC_COST = 2.0**20
# A row whose huge limit stands for "no limit" has a huge size, which HiGHS would refuse as a coefficient.
_LARGEST_ELASTIC_COEFFICIENT = 2.0**30


def rounded(milp: Matrices, values: Array) -> Array:
    """Returns `values` with the integer variables rounded, and with every variable moved within its bounds."""
    return np.clip(np.where(milp.integer, values.round(), values), milp.lower, milp.upper)


def refine(milp: Matrices, values: Array, deadline: float, optimise: bool = False) -> Array | None:
    """Returns an exact solution with the same integer values as `values`, or None if there is none.

    It solves at most two LPs, one unmagnified and one magnified, and stops as soon as the point is exact.

    Args:
        milp: A MILP with linear rows only. `condition` must have rescaled it, so that its numbers are near 1.
        values: One value for each column. Those of the integer variables must be whole.
        deadline: The `time.perf_counter()` value at which a `TimeoutError` is raised.
        optimise: Whether to optimise the continuous variables even if `values` is exact already.
    """
    lp, constant_sizes = _lp_with_integers_fixed(milp, values)
    point = np.where(milp.integer, 0, values)
    for magnification in (1, _MAGNIFICATION):
        is_magnified = magnification > 1
        must_solve = optimise and not is_magnified
        violations, sizes = _violations_and_sizes(lp, point, constant_sizes)
        if not must_solve and (violations <= _ALLOWED_VIOLATION * sizes).all():
            return np.where(milp.integer, values, point)
        if is_magnified and (violations > _INFEASIBLE_VIOLATION * sizes).any():
            return None
        # An unmagnified LP cannot remove a violation that is within its own tolerance.
        if must_solve or is_magnified or violations.max() > EXACT_LP_TOLERANCE:
            step = solve_subproblem(_step_lp(lp, point, sizes, magnification), deadline)
            if step is None:
                return None
            point = rounded(lp, point + step[:-1] / magnification)
    violations, sizes = _violations_and_sizes(lp, point, constant_sizes)
    is_exact = (violations <= _ALLOWED_VIOLATION * sizes).all()
    return np.where(milp.integer, values, point) if is_exact else None


def _violations_and_sizes(lp: Matrices, point: Array, constant_sizes: Array) -> tuple[Array, Array]:
    """Returns by how much the point violates each row, and each row's size, to which its round-off is proportional."""
    activity = lp.matrix @ point
    violations = np.maximum(activity - lp.row_upper, lp.row_lower - activity)
    sizes = constant_sizes + abs(lp.matrix) @ np.maximum(np.abs(point), 1)
    return violations, sizes


def _step_lp(lp: Matrices, point: Array, sizes: Array, magnification: float) -> Matrices:
    """Returns the LP for the magnified step from `point`. Its columns are the step's, and last one elastic variable.

    The elastic variable loosens every row in proportion to the row's size, at a high cost. Without it, the simplex
    method may call a feasible LP infeasible because the pivot that it needs is too small.
    """
    has_upper = np.isfinite(lp.row_upper)
    has_lower = np.isfinite(lp.row_lower)
    rows = sparse.vstack([lp.matrix[has_upper], -lp.matrix[has_lower]], format="csr")
    slack = np.concatenate([lp.row_upper[has_upper], -lp.row_lower[has_lower]]) - rows @ point
    elastic_column = np.minimum(np.concatenate([sizes[has_upper], sizes[has_lower]]), _LARGEST_ELASTIC_COEFFICIENT)
    return replace(
        lp,
        objective=np.append(lp.objective / (np.abs(lp.objective).max() or 1), -_ELASTIC_COST),
        # HiGHS tests its duality gap relative to the objective value, which would be near zero without this constant.
        offset=magnification * _ELASTIC_COST,
        matrix=sparse.hstack([rows, -elastic_column[:, None]], format="csr"),
        row_lower=np.full(len(slack), -np.inf),
        row_upper=slack * magnification,
        lower=np.append((lp.lower - point) * magnification, 0),
        upper=np.append((lp.upper - point) * magnification, np.inf),
        integer=np.append(lp.integer, False),
    )


def _lp_with_integers_fixed(milp: Matrices, values: Array) -> tuple[Matrices, Array]:
    """Returns the LP in the continuous variables with its rows rescaled, and `_constant_sizes` in those rows' units.

    The terms of the integer variables move into the rows' limits. Their columns remain, fixed at 0.
    """
    integer_terms = milp.matrix @ np.where(milp.integer, values, 0)
    lp = replace(milp, row_lower=milp.row_lower - integer_terms, row_upper=milp.row_upper - integer_terms, offset=0.0)
    scaled = condition(lp.with_fixed(milp.integer, 0 * values).relaxed())
    return scaled.milp, _constant_sizes(milp) / scaled.row_units


def _constant_sizes(milp: Matrices) -> Array:
    """Returns for each row the size of its constant part, which is its limit and the terms of its integer variables.

    The row may be violated by `_ALLOWED_VIOLATION` times this size, for the round-off in that part. The size is 0 where
    the part has no round-off.
    """
    limits = np.where(np.isfinite(milp.row_upper), milp.row_upper, milp.row_lower)
    sizes = abs(milp.matrix) @ milp.integer + np.abs(limits)

    # Multiples of one power of two add up without round-off, if their sum is less than 2^53 times that power. `powers`
    # holds such a power for each row. So a row's constant part is exact if the limit and each integer variable's
    # coefficient are multiples of it. `power_of_two` rounds up to the next power of two.
    powers = power_of_two(sizes) * _ALLOWED_VIOLATION
    row_of_term = np.repeat(np.arange(len(sizes)), np.diff(milp.matrix.indptr))
    is_integer_term = milp.integer[milp.matrix.indices]
    remainders = np.where(is_integer_term, milp.matrix.data % powers[row_of_term], 0)
    has_round_off = (np.bincount(row_of_term, remainders, len(sizes)) > 0) | (limits % powers > 0)
    sizes = np.where(has_round_off, sizes, 0)

    # In a knapsack row no terms cancel, so the round-off is a share of the limit, however large the coefficients are.
    # The chance constraint is such a row, and the checker lets the risk exceed alpha by only ROUND_OFF * alpha.
    # So the size of such a row is capped, to make its allowed violation at most ROUND_OFF times its limit.
    knapsack_sizes = np.minimum(sizes, np.abs(limits) * ROUND_OFF / _ALLOWED_VIOLATION)
    return np.where(_is_knapsack_row(milp, row_of_term), knapsack_sizes, sizes)


def _is_knapsack_row(milp: Matrices, row_of_term: Indices) -> Mask:
    """Returns for each row whether it is an upper limit on a sum of terms that cannot be negative."""
    has_negative_coefficient = np.bincount(row_of_term, milp.matrix.data < 0, len(milp.row_lower)) > 0
    has_only_nonnegative_variables = abs(milp.matrix) @ (milp.lower < 0) == 0
    return np.asarray(np.isinf(milp.row_lower) & ~has_negative_coefficient & has_only_nonnegative_variables)
