"""Loosens a MILP slightly before it is written to a file, so that a solver in exact arithmetic loses no true solution.

A formulation computes coefficients in floating point, and a file may hold only 15 digits of each. Some rows have no
slack in any solution, such as the row of strong duality. Round-off in the wrong direction then cuts off true solutions.
A floating-point solver hides that with its tolerances, but an exact solver proves a wrong optimum.

So each limit that round-off can affect is moved outward by more than that round-off. A number counts as free of
round-off if it has few digits, as a number that a person typed has. A row of only such numbers stays as it is.
"""

from dataclasses import replace

import numpy as np

from bilevel_bench.backends.highs_model import SMALLEST_COEFFICIENT
from bilevel_bench.formulations.modelling.matrices import NO_LIMIT, Matrices
from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.tolerance import ROUND_OFF
from bilevel_bench.instances.typed_numbers import look_typed

# A limit moves by this share of its row's size. Half of it covers the checker's tolerance for computed data. The other
# half covers the formulation's arithmetic, and rounding to 15 digits, which costs at most 5e-15.
_RELATIVE_MARGIN = 2 * ROUND_OFF
# From here on, even a whole number may have more digits than a file holds.
_LEAST_ROUNDED_INTEGER = 1e15


def rounded_outward(milp: Matrices) -> Matrices:
    """Returns a relaxation of the MILP that keeps all its true solutions, even after rounding to 15 digits.

    An equation that has round-off becomes a narrow range. The MILP's rows must all be plain linear ones. A
    solution can still be lost if a variable without a bound is far larger than its typical size.
    """
    variable_sizes = _variable_sizes(milp)
    terms = milp.matrix.tocoo()
    row_count = len(milp.row_lower)
    term_sizes = np.abs(terms.data) * variable_sizes[terms.col]
    row_sizes = np.bincount(terms.row, term_sizes, row_count)
    has_round_off = np.bincount(terms.row, _has_round_off(terms.data), row_count) > 0
    has_round_off |= _has_round_off(milp.row_lower) | _has_round_off(milp.row_upper)
    # HiGHS leaves tiny coefficients out of the file, so the limits must make room for their whole terms.
    omitted_sizes = np.bincount(terms.row, term_sizes * (np.abs(terms.data) <= SMALLEST_COEFFICIENT), row_count)

    def row_margins(limits: Array) -> Array:
        return np.asarray(has_round_off * _RELATIVE_MARGIN * (row_sizes + _finite_size(limits)) + omitted_sizes)

    def bound_margins(bounds: Array) -> Array:
        return np.asarray((_has_round_off(bounds) & ~milp.integer) * _RELATIVE_MARGIN * variable_sizes)

    return replace(
        milp,
        row_lower=milp.row_lower - row_margins(milp.row_lower),
        row_upper=milp.row_upper + row_margins(milp.row_upper),
        lower=milp.lower - bound_margins(milp.lower),
        upper=milp.upper + bound_margins(milp.upper),
    )


def _variable_sizes(milp: Matrices) -> Array:
    """Returns each variable's largest absolute value. One without a bound is taken to stay near its typical size."""
    sizes = np.maximum(_finite_size(milp.lower), _finite_size(milp.upper))
    is_unbounded = (milp.lower <= -NO_LIMIT) | (milp.upper >= NO_LIMIT)
    return np.where(is_unbounded, np.maximum(sizes, milp.unit), sizes)


def _finite_size(limits: Array) -> Array:
    """Returns the absolute values, with 0 for a limit that solvers read as infinite."""
    return np.where(np.abs(limits) < NO_LIMIT, np.abs(limits), 0.0)


def _has_round_off(numbers: Array) -> Mask:
    """Returns for each number whether it may differ from its true value, now or once it is written."""
    distinct, positions = np.unique(_finite_size(numbers), return_inverse=True)
    is_exact = [size < _LEAST_ROUNDED_INTEGER and look_typed([size]) for size in distinct.tolist()]
    return ~np.array(is_exact, dtype=bool)[positions]
