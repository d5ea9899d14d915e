"""Rescales a MILP by powers of two, so that absolute solver tolerances mean the same for any data."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array

_MAX_SPREAD = 2.0**20
_OBJECTIVE_SIZE = 2.0**8


@dataclass(frozen=True)
class Conditioned:
    """A variable of `milp` times its column unit, or its objective times `objective_unit`, is the true one."""

    milp: Matrices
    column_units: Array
    row_units: Array
    objective_unit: float


def power_of_two(sizes: ArrayLike) -> Array:
    """The power of two at or just above each size, and 1 for zero."""
    return np.exp2(np.ceil(np.log2(np.where(np.greater(sizes, 0), sizes, 1.0))))


def condition(milp: Matrices, leave_within: float = 1.0) -> Conditioned:
    """Rows, columns and an objective already within a factor `leave_within` of 1 are left as they are."""

    def units(sizes: ArrayLike) -> Array:
        unit = power_of_two(sizes)
        return np.where((unit <= leave_within) & (unit >= 1 / leave_within), 1.0, unit)

    columns = units(milp.unit)
    # A variable fixed at zero has no size, so it must not decide the scale of anything.
    factors = columns * ((milp.lower != 0) | (milp.upper != 0))
    matrix = milp.matrix.copy()
    matrix.data *= factors[matrix.indices]
    matrix.eliminate_zeros()
    rows = units(_row_sizes(matrix))
    matrix.data /= np.repeat(rows, np.diff(matrix.indptr))
    objective = milp.objective * factors
    objective_unit = float(units(_objective_size(objective)))
    scaled = replace(
        milp,
        objective=objective / objective_unit,
        offset=milp.offset / objective_unit,
        matrix=matrix,
        row_lower=milp.row_lower / rows,
        row_upper=milp.row_upper / rows,
        lower=milp.lower / columns,
        upper=milp.upper / columns,
        unit=milp.unit / columns,
        start={column: value / columns[column] for column, value in milp.start.items()},
        squares={column: weight / objective_unit for column, weight in milp.squares.items()},
    )
    return Conditioned(scaled, columns, rows, objective_unit)


def _row_sizes(matrix: sparse.csr_array) -> Array:
    """Each row's second largest coefficient: scaling by a big-M would hide the rest in the tolerance."""
    counts, ends = np.diff(matrix.indptr), matrix.indptr[1:]
    sizes = np.abs(matrix.data)
    ordered = np.append(sizes[np.lexsort((sizes, np.repeat(np.arange(len(counts)), counts)))], 0)
    largest = np.where(counts > 0, ordered[ends - 1], 0)
    second = np.where(counts > 1, ordered[np.maximum(ends - 2, 0)], largest)
    return np.maximum(second, largest / _MAX_SPREAD)


def _objective_size(objective: Array) -> float:
    sizes = np.abs(objective[objective != 0])
    if not sizes.size:
        return 1.0
    return float(max(np.median(sizes), sizes.max() / _MAX_SPREAD) / _OBJECTIVE_SIZE)
