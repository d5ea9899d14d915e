"""Turns a MILP into an all-integer relaxation, for CP-SAT, which has no continuous variables. cpsat.py calls it.

Each variable v is replaced by an integer X >= 0, with v = lower bound + X / steps. For a continuous variable these
values form its *grid*. The *image* of a solution of the MILP is the nearest point of the grids. A *grid variable* is
one that needs a grid: it is continuous, it is not fixed, and the formulation does not allow it to be treated as integer
(`Matrices.implied`).

All rounding relaxes the model. Each row is scaled to integers, and its coefficients are rounded so that it gets looser.
Its limit is loosened by the most that the move to the image can change the row. The objective is rounded up. So the
image of every solution is feasible and worth no less, and a dual bound or an "infeasible" for the integer model is
valid for the MILP. Rounding to the nearest would not do: the follower's complementarity conditions force equalities
that no grid point meets.

Some objectives are also rounded up to a few thousand equally spaced values, called *levels*. See `_with_levels`.

The *range* of a variable is its upper bound minus its lower bound. The objective's *whole range* is its highest value
minus its lowest within the variables' bounds, without regard to the rows. A variable's *steps per unit* are the number
of grid steps over which its value in the MILP rises by 1.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bilevel_bench.formulations.modelling.conditioning import power_of_two
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array, Indices, Mask

Integers = NDArray[np.int64]

# The steps per unit for a continuous variable of the objective. A grid this fine lets one solve close the gap. Other
# variables get a coarser grid, because a fine grid makes the coefficients large. CP-SAT derives exact conclusions from
# its LP in integer arithmetic, which has too few digits for such coefficients.
_FINE_STEPS = 2.0**26
# These margins cover the floating-point error of this module's own arithmetic. The first is added to each row's limit.
# The other two are relative: one lowers the objective's cutoff, and one enlarges `coarsest_level`.
_ROW_MARGIN = 1e-9
_CUTOFF_MARGIN = 1e-12
_LEVEL_MARGIN = 1e-9
# The number of levels. More give a tighter bound, and a harder search. The value was chosen by experiment.
_LEVELS = 4093
# However small the remaining gap is, neighbouring levels are at least this share of the objective's whole range apart.
_FINEST_LEVEL = 2.0**-20
# The levels are shifted by this arbitrary share of their spacing, so that round objective values do not equal a level.
_LEVEL_SHIFT = 0.382
# The most steps in one variable's grid. A variable with a very wide range gets fewer steps per unit.
_MAX_DOMAIN = 2.0**40
# The largest value of a row's left side. CP-SAT refuses a model in which one could exceed 2^62.
_MAX_ACTIVITY = 2.0**58
# The largest objective value. CP-SAT reports it as a double, which holds whole numbers exactly up to 2^53.
_MAX_OBJECTIVE = 2.0**52
_DOUBLE_MANTISSA_BITS = 53


@dataclass(frozen=True)
class IntegerModel:
    """The model  max objective'X  subject to  matrix X <= limits,  objective'X >= least_objective,  0 <= X <= domains.

    X has one integer for each column of the MILP. If levels are used, a last integer is the number of the level.

    Attributes:
        objective: The objective's coefficients.
        least_objective: The cutoff, in this model's units.
        matrix: The rows. A row of the MILP that has two finite limits gives two rows here.
        limits: The upper limit of each row.
        domains: The upper bound of each variable.
        origin: The MILP's value of each variable where X is 0.
        steps: For each variable, the number of grid steps in one unit of the MILP's variable.
        objective_scale: The MILP's objective is at most objective'X / objective_scale + objective_shift.
        objective_shift: See `objective_scale`.
        source_rows: For each row, the index of the MILP's row that it came from.
        counts_levels: Whether the objective was replaced by the number of the level to which it is rounded up.
        coarsest_level: The widest spacing that levels can have, in this model's units. It is the objective's whole
            range divided by the number of levels.
    """

    objective: Integers
    least_objective: int
    matrix: sparse.csr_array
    limits: Integers
    domains: Integers
    origin: Array
    steps: Array
    objective_scale: float
    objective_shift: float
    source_rows: Indices
    counts_levels: bool
    coarsest_level: float

    def values(self, integers: Array) -> Array:
        """Returns the point X in the MILP's units."""
        return self.origin + integers / self.steps


class _Grids(NamedTuple):
    """The grids of all variables. Each field has one entry for each column.

    Attributes:
        steps: The number of steps in one unit. It is 1 for a variable that is whole or fixed already.
        domains: The number of steps from the lower bound to the upper bound.
        rounding: The most by which a solution's value can differ from its image, in the MILP's units.
    """

    steps: Array
    domains: Array
    rounding: Array

    @property
    def widths(self) -> Array:
        """The range of each variable in the MILP's units, with one step to spare."""
        return (self.domains + 1) / self.steps


class _IntegerRows(NamedTuple):
    """The fields of `IntegerModel` that describe its rows."""

    matrix: sparse.csr_array
    limits: Integers
    source_rows: Indices


class _IntegerObjective(NamedTuple):
    """The MILP's objective is at most coefficients'X / scale + shift."""

    coefficients: Integers
    scale: float
    shift: float


def scale_to_integers(milp: Matrices, coarse_steps: float, objective_range: tuple[float, float]) -> IntegerModel:
    """Returns the all-integer relaxation of a MILP.

    Args:
        milp: A MILP that `condition` has rescaled, so that each variable's typical size is about 1.
        coarse_steps: The number of grid steps per unit for the continuous variables outside the objective.
        objective_range: A cutoff and a dual bound, which may be infinite. Only solutions with an objective between the
            two are sure to have a feasible image.
    """
    is_bounded = np.isfinite(milp.upper - milp.lower)
    if not is_bounded.all():
        name = milp.variable_names()[int(np.argmin(is_bounded))]
        raise ValueError(f"CP-SAT needs finite bounds on every variable, but {name} has none")
    cutoff, dual_bound = objective_range
    coarsest_level = float(np.abs(milp.objective) @ (milp.upper - milp.lower)) / _LEVELS
    counts_levels = _needs_levels(milp)
    if counts_levels:
        # The cutoff becomes a row on the original objective, which is more precise than a count of levels.
        if cutoff > -np.inf:
            milp = milp.with_floor(cutoff)
        milp = _with_levels(milp, cutoff, dual_bound)
        cutoff = -np.inf
    grids = _grids(milp, coarse_steps)
    rows = _integer_rows(milp, grids, coarse_steps)
    objective = _integer_objective(milp, grids)
    scaled_cutoff = np.clip((cutoff - objective.shift) * objective.scale, -2 * _MAX_OBJECTIVE, 2 * _MAX_OBJECTIVE)
    return IntegerModel(
        objective=objective.coefficients,
        least_objective=int(np.ceil(scaled_cutoff - abs(scaled_cutoff) * _CUTOFF_MARGIN)),
        matrix=rows.matrix,
        limits=rows.limits,
        domains=grids.domains.astype(np.int64),
        origin=milp.lower,
        steps=grids.steps,
        objective_scale=objective.scale,
        objective_shift=objective.shift,
        source_rows=rows.source_rows,
        counts_levels=counts_levels,
        coarsest_level=coarsest_level * objective.scale * (1 + _LEVEL_MARGIN),
    )


def _needs_grid(milp: Matrices) -> Mask:
    """Returns for each variable whether it is a grid variable: continuous, not fixed, and not treated as integer."""
    return ~milp.integer & ~milp.implied & (milp.upper > milp.lower)


def _grids(milp: Matrices, coarse_steps: float) -> _Grids:
    """Chooses each variable's grid.

    The usual grid has `_FINE_STEPS` per unit for a variable of the objective, and `coarse_steps` for any other. A grid
    that is sure to hold an optimal value needs no rounding. It is preferred, unless it is finer than the usual one.
    """
    ranges = milp.upper - milp.lower
    needs_grid = _needs_grid(milp)
    usual_steps = np.where(milp.objective != 0, _FINE_STEPS, coarse_steps)
    steps = np.where(needs_grid, np.minimum(usual_steps, _MAX_DOMAIN / power_of_two(ranges)), 1.0)
    exact_steps = _steps_without_rounding(milp)
    is_exact = needs_grid & (exact_steps <= steps)
    steps = np.where(is_exact, exact_steps, steps)
    rounding = np.where(needs_grid & ~is_exact, 0.5 / steps, 0.0)
    return _Grids(steps, np.round(ranges * steps), rounding)


def _integer_rows(milp: Matrices, grids: _Grids, coarse_steps: float) -> _IntegerRows:
    """Returns the rows in the variables X, with whole numbers, and so loose that every solution's image fits them."""
    has_upper = np.isfinite(milp.row_upper)
    has_lower = np.isfinite(milp.row_lower)
    rows = sparse.vstack([milp.matrix[has_upper], -milp.matrix[has_lower]], format="csr")
    limits = np.concatenate([milp.row_upper[has_upper], -milp.row_lower[has_lower]])
    limits = limits - rows @ milp.lower + abs(rows) @ grids.rounding + _ROW_MARGIN
    row_of_term = np.repeat(np.arange(len(limits)), np.diff(rows.indptr))

    # Let s be the most steps per unit among a row's variables, and at least `coarse_steps`. The row is multiplied by
    # s^2, or by less if its left side could then exceed _MAX_ACTIVITY. `power_of_two` rounds up to a power of two.
    # Rounding a coefficient then changes the row by about 1 / s, which is no more than the grid does.
    most_steps = np.full(len(limits), coarse_steps)
    np.maximum.at(most_steps, row_of_term, grids.steps[rows.indices])
    factors = np.minimum(most_steps**2, _MAX_ACTIVITY / power_of_two(abs(rows) @ grids.widths))
    # Since X >= 0, rounding a coefficient down loosens the row.
    coefficients = np.floor(rows.data * factors[row_of_term] / grids.steps[rows.indices]).astype(np.int64)
    # A limit that the row can never reach is clipped, so that it fits 64 bits. The row's meaning stays the same.
    whole_limits = np.floor(np.clip(limits * factors, -4 * _MAX_ACTIVITY, 4 * _MAX_ACTIVITY)).astype(np.int64)

    # Each row is divided by the greatest common divisor of its coefficients.
    divisors = np.zeros(len(limits), dtype=np.int64)
    np.gcd.at(divisors, row_of_term, coefficients)
    divisors = np.maximum(divisors, 1)
    return _IntegerRows(
        matrix=sparse.csr_array((coefficients // divisors[row_of_term], rows.indices, rows.indptr), shape=rows.shape),
        limits=whole_limits // divisors,
        source_rows=np.append(np.flatnonzero(has_upper), np.flatnonzero(has_lower)),
    )


def _integer_objective(milp: Matrices, grids: _Grids) -> _IntegerObjective:
    """Returns the objective in the variables X, rounded up so that no image is worth less than its solution."""
    sizes = np.abs(milp.objective)
    scale = float(_MAX_OBJECTIVE / power_of_two(sizes @ grids.widths))
    coefficients = np.ceil(milp.objective * scale / grids.steps).astype(np.int64)
    divisor = max(int(np.gcd.reduce(coefficients)), 1)
    shift = milp.value(milp.lower) + float(sizes @ grids.rounding)
    return _IntegerObjective(coefficients // divisor, scale / divisor, shift)


def _steps_without_rounding(milp: Matrices) -> Array:
    """Returns for each grid variable the fewest steps per unit that are sure to hit an optimal value, or infinity.

    Suppose that a variable shares its rows with no other grid variable. It is then optimal at one of its bounds, or
    where one of those rows is tight. If the data are whole, or multiples of a power of two, so are all those values.
    Below, the *divisor* of a quantity is a power of two of which the quantity is always a multiple.
    """
    terms = milp.matrix.tocoo()
    is_grid_term = _needs_grid(milp)[terms.col]
    coefficient_divisors = _power_of_two_divisor(terms.data)

    # The divisor of what each row leaves for its grid variable: the row's limit less its other terms.
    row_divisors = np.minimum(_power_of_two_divisor(milp.row_lower), _power_of_two_divisor(milp.row_upper))
    term_divisors = coefficient_divisors * np.minimum(_power_of_two_divisor(milp.lower), 1)[terms.col]
    np.minimum.at(row_divisors, terms.row[~is_grid_term], term_divisors[~is_grid_term])

    # For each term, the divisor of the variable's value where that row is tight. It is 0 if none is known.
    row_has_one_grid_term = np.bincount(terms.row[is_grid_term], minlength=len(milp.row_lower)) == 1
    is_power_of_two = coefficient_divisors == np.abs(terms.data)
    has_divisor = row_has_one_grid_term[terms.row] & is_power_of_two
    tight_divisors = np.where(has_divisor, row_divisors[terms.row] / np.abs(terms.data), 0)

    divisors = np.minimum(np.minimum(_power_of_two_divisor(milp.lower), _power_of_two_divisor(milp.upper)), 1)
    np.minimum.at(divisors, terms.col, tight_divisors)
    finest_step = 1 / _FINE_STEPS
    return np.where(divisors >= finest_step, 1 / np.maximum(divisors, finest_step), np.inf)


def _power_of_two_divisor(numbers: Array) -> Array:
    """Returns the largest power of two that divides each number: 4 for 12, 0.25 for 0.75, and inf for 0 and inf."""
    is_ordinary = np.isfinite(numbers) & (numbers != 0)
    fractions, exponents = np.frexp(np.where(is_ordinary, numbers, 1))
    mantissas = (fractions * 2.0**_DOUBLE_MANTISSA_BITS).astype(np.int64)
    lowest_set_bits = mantissas & -mantissas
    return np.where(is_ordinary, np.ldexp(lowest_set_bits.astype(float), exponents - _DOUBLE_MANTISSA_BITS), np.inf)


def _needs_levels(milp: Matrices) -> bool:
    """Returns whether a grid variable of the objective shares a row with another grid variable.

    That is so in the robust model. Its objective is the dual of the LP that finds the least expected profit over the
    ambiguity set.
    """
    needs_grid = _needs_grid(milp)
    pattern = (milp.matrix != 0).astype(int)
    has_several_grid_variables = pattern @ needs_grid > 1
    has_objective_grid_variable = pattern @ (needs_grid & (milp.objective != 0)) > 0
    return bool((has_several_grid_variables & has_objective_grid_variable).any())


def _with_levels(milp: Matrices, cutoff: float, dual_bound: float) -> Matrices:
    """Returns the MILP with a new last integer variable n, which counts levels and replaces the objective.

    With f for the old objective, the new one is  base + height * n,  and a new row says  f >= base + height * (n - 1).
    Here `height` is the spacing of the levels. Maximising n makes the new objective f rounded up to the next level. The
    levels run from `cutoff` to `dual_bound`, as far as the variables' bounds allow f to take those values.

    The reason is speed. Suppose that grid variables of the objective share rows. To improve a solution by one tiny
    step, CP-SAT must then find a grid point in a very thin polyhedron or prove that there is none, and it can stall on
    that. Whether a solution can be improved by a whole level is easy to decide.
    """
    terms_at_bounds = np.array([milp.objective * milp.lower, milp.objective * milp.upper])
    least_value = terms_at_bounds.min(axis=0).sum() + milp.offset
    most_value = terms_at_bounds.max(axis=0).sum() + milp.offset
    low = max(least_value, cutoff)
    high = min(most_value, dual_bound)
    height = max((high - low) / _LEVELS, (most_value - least_value) * _FINEST_LEVEL)
    base = low - _LEVEL_SHIFT * height
    with_counter = replace(
        milp,
        objective=np.append(np.zeros_like(milp.objective), height),
        offset=base,
        matrix=sparse.hstack([milp.matrix, sparse.csr_array((milp.matrix.shape[0], 1))], format="csr"),
        lower=np.append(milp.lower, 1),
        upper=np.append(milp.upper, max(np.ceil((high - base) / height), 1)),
        integer=np.append(milp.integer, True),
        implied=np.append(milp.implied, False),
    )
    row_size = np.abs(milp.objective).max()
    coefficients = np.append(milp.objective, -height) / row_size
    return with_counter.with_row(coefficients, (base - height - milp.offset) / row_size)
