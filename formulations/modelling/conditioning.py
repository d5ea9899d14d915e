"""Scales a MILP's rows, columns and objective, so that a solver's absolute tolerances mean the same for any data.

Backends, `export` and `verify` call `condition` before they hand a MILP to a solver. Every factor is a power of two, so
the scaling adds no round-off. The *unit* of a row or of the objective is the number that it is divided by. The unit of
a column is the number that its variable's values are divided by, so its coefficients are multiplied by that number.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array

# No coefficient of a scaled row exceeds this, because solvers handle larger ones badly. No coefficient of the scaled
# objective exceeds this times `_SCALED_MEDIAN_COST`.
_MAX_COEFFICIENT_RATIO = 2.0**20
# The median objective coefficient is scaled to about this size, which is far above a solver's absolute tolerances.
_SCALED_MEDIAN_COST = 2.0**8


@dataclass(frozen=True)
class Conditioned:
    """A scaled MILP, and the units that lead back to the original one.

    Attributes:
        milp: The scaled MILP.
        column_units: For each variable, its original value divided by its scaled value.
        row_units: For each row, the number that it was divided by.
        objective_unit: The original objective value divided by the scaled one.
    """

    milp: Matrices
    column_units: Array
    row_units: Array
    objective_unit: float


def power_of_two(sizes: ArrayLike) -> Array:
    """Returns the least power of two at or above each size, and 1 for a size of zero."""
    return np.exp2(np.ceil(np.log2(np.where(np.greater(sizes, 0), sizes, 1.0))))


def condition(milp: Matrices, leave_within: float = 1.0) -> Conditioned:
    """Returns the MILP with each variable in units of its typical size, and then each row and the objective scaled.

    Args:
        milp: The MILP to scale.
        leave_within: A row, a column or the objective stays as it is if its unit would be within this factor of 1.
    """

    def units_for(sizes: ArrayLike) -> Array:
        unit = power_of_two(sizes)
        is_near_one = (unit <= leave_within) & (unit >= 1 / leave_within)
        return np.where(is_near_one, 1.0, unit)

    # `milp.unit` holds each variable's typical size, which is the absolute value that it is expected to have.
    column_units = units_for(milp.unit)
    # The coefficients of a variable that is fixed at zero are dropped, so that they do not decide the unit of a row.
    can_be_nonzero = (milp.lower != 0) | (milp.upper != 0)
    column_factors = column_units * can_be_nonzero

    matrix = milp.matrix.copy()
    matrix.data *= column_factors[matrix.indices]
    matrix.eliminate_zeros()
    row_units = units_for(_row_sizes(matrix))
    matrix.data /= np.repeat(row_units, np.diff(matrix.indptr))

    objective = milp.objective * column_factors
    objective_unit = float(units_for(_objective_size(objective)))
    scaled = replace(
        milp,
        objective=objective / objective_unit,
        offset=milp.offset / objective_unit,
        matrix=matrix,
        row_lower=milp.row_lower / row_units,
        row_upper=milp.row_upper / row_units,
        lower=milp.lower / column_units,
        upper=milp.upper / column_units,
        unit=milp.unit / column_units,
        start={column: value / column_units[column] for column, value in milp.start.items()},
        # `squares` holds the weights of the terms v - v^2 that make a quadratic objective concave.
        squares={column: weight / objective_unit for column, weight in milp.squares.items()},
    )
    return Conditioned(scaled, column_units, row_units, objective_unit)


def _row_sizes(matrix: sparse.csr_array) -> Array:
    """Returns the number to divide each row by, which is normally the size of its second largest coefficient.

    The largest may be a big-M, and dividing by that would push the other coefficients below a solver's tolerance. The
    result is raised where the largest would otherwise exceed `_MAX_COEFFICIENT_RATIO`. A row with one term gets that
    term's size, and an empty row gets 0.
    """
    term_counts = np.diff(matrix.indptr)
    row_ends = matrix.indptr[1:]
    sizes = np.abs(matrix.data)
    row_of_term = np.repeat(np.arange(len(term_counts)), term_counts)
    # Sorted within each row. The last 0 gives a matrix without any term an entry to index.
    ascending = np.append(sizes[np.lexsort((sizes, row_of_term))], 0)
    largest = np.where(term_counts > 0, ascending[row_ends - 1], 0)
    second_largest = np.where(term_counts > 1, ascending[np.maximum(row_ends - 2, 0)], largest)
    return np.maximum(second_largest, largest / _MAX_COEFFICIENT_RATIO)


def _objective_size(objective: Array) -> float:
    """Returns the number to divide the objective by, which normally brings its median to `_SCALED_MEDIAN_COST`."""
    sizes = np.abs(objective[objective != 0])
    if not sizes.size:
        return 1.0
    return float(max(np.median(sizes), sizes.max() / _MAX_COEFFICIENT_RATIO) / _SCALED_MEDIAN_COST)
