"""An all-integer relaxation of a MILP, by rounding outward.

Each continuous variable is put on a grid, counted up from its lower bound. Each row is scaled to
integers with its coefficients rounded to the permissive side, and its limit is loosened by the most
that the grid can move it. So every true solution has an image whose objective is no lower, and a
bound or an "infeasible" for the integer model holds for the true one. Rounding to the nearest would
not do: complementarity forces equalities that no grid point meets.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bilevel_bench.formulations.modelling.conditioning import power_of_two
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array, Indices, Mask

Integers = NDArray[np.int64]

# A grid this fine lets the bound close the gap in one round. It serves only objective variables that
# binaries alone decide: with such coefficients, CP-SAT's exact LP reasoning runs out of digits.
FINE_STEPS = 2.0**26
_ROW_MARGIN = 1e-9
_ROUND_OFF = 1e-12
_LEVELS = 4093
_FINEST_LEVEL = 2.0**-20
_MAX_DOMAIN = 2.0**40
# CP-SAT refuses activities beyond 2^62, and reports its objective as a double.
_MAX_ACTIVITY = 2.0**58
_MAX_OBJECTIVE = 2.0**52


@dataclass(frozen=True)
class IntegerModel:
    """max objective'X  s.t.  matrix X <= limits,  0 <= X <= domains,  where v = origin + X / steps."""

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
    """The MILP's row that each row came from."""
    counts_levels: bool
    coarsest_level: float
    """The size of a level where nothing narrows the objective's range, in this model's units."""

    def values(self, integers: Array) -> Array:
        return self.origin + integers / self.steps


def scale_to_integers(milp: Matrices, coarse_steps: float, objective_range: tuple[float, float]) -> IntegerModel:
    """`milp` must be conditioned. `coarse_steps` is the number of grid steps in a variable's unit.

    Only solutions with an objective in `objective_range` are sure to have an image, and worse ones are cut off.
    """
    if not (bounded := np.isfinite(milp.upper - milp.lower)).all():
        name = milp.variable_names()[int(np.argmin(bounded))]
        raise ValueError(f"CP-SAT needs finite bounds on every variable, but {name} has none")
    floor, coarsest_level = objective_range[0], float(np.abs(milp.objective) @ (milp.upper - milp.lower)) / _LEVELS
    if counts_levels := _objective_is_linked(milp):
        milp, floor = _with_levels(milp.with_floor(floor) if floor > -np.inf else milp, *objective_range), -np.inf
    width, on_grid = milp.upper - milp.lower, _on_grid(milp)
    wanted = np.where(milp.objective != 0, FINE_STEPS, coarse_steps)
    steps = np.where(on_grid, np.minimum(wanted, _MAX_DOMAIN / power_of_two(width)), 1.0)
    exact = on_grid & ((needed := _exact_steps(milp)) <= steps)
    steps = np.where(exact, needed, steps)
    domains = np.round(width * steps)
    drift = np.where(on_grid & ~exact, 0.5 / steps, 0.0)

    below, above = np.isfinite(milp.row_upper), np.isfinite(milp.row_lower)
    rows = sparse.vstack([milp.matrix[below], -milp.matrix[above]], format="csr")
    limits = np.concatenate([milp.row_upper[below], -milp.row_lower[above]])
    limits = limits - rows @ milp.lower + abs(rows) @ drift + _ROW_MARGIN
    counts = np.diff(rows.indptr)
    row_of = np.repeat(np.arange(len(counts)), counts)
    finest = np.full(len(counts), coarse_steps)
    np.maximum.at(finest, row_of, steps[rows.indices])
    reach = abs(rows) @ ((domains + 1) / steps)
    scales = np.minimum(finest**2, _MAX_ACTIVITY / power_of_two(reach))
    coefficients = np.floor(rows.data * scales[row_of] / steps[rows.indices]).astype(np.int64)
    # A limit beyond every activity says the same as one just beyond, and cannot overflow.
    whole_limits = np.floor(np.clip(limits * scales, -4 * _MAX_ACTIVITY, 4 * _MAX_ACTIVITY)).astype(np.int64)
    divisors = np.zeros(len(counts), dtype=np.int64)
    np.gcd.at(divisors, row_of, coefficients)
    divisors = np.maximum(divisors, 1)
    matrix = sparse.csr_array((coefficients // divisors[row_of], rows.indices, rows.indptr), shape=rows.shape)

    gains = np.abs(milp.objective)
    objective_scale = float(_MAX_OBJECTIVE / power_of_two(gains @ ((domains + 1) / steps)))
    objective = np.ceil(milp.objective * objective_scale / steps).astype(np.int64)
    divisor = max(int(np.gcd.reduce(objective)), 1)
    objective_scale, objective_shift = objective_scale / divisor, milp.value(milp.lower) + float(gains @ drift)
    least = np.clip((floor - objective_shift) * objective_scale, -2 * _MAX_OBJECTIVE, 2 * _MAX_OBJECTIVE)
    return IntegerModel(
        objective=objective // divisor,
        least_objective=int(np.ceil(least - abs(least) * _ROUND_OFF)),
        matrix=matrix,
        limits=whole_limits // divisors,
        domains=domains.astype(np.int64),
        origin=milp.lower,
        steps=steps,
        objective_scale=objective_scale,
        objective_shift=objective_shift,
        source_rows=np.append(np.flatnonzero(below), np.flatnonzero(above)),
        counts_levels=counts_levels,
        coarsest_level=coarsest_level * objective_scale * (1 + _ROW_MARGIN),
    )


def _on_grid(milp: Matrices) -> Mask:
    return ~milp.integer & ~milp.implied & (milp.upper > milp.lower)


def _exact_steps(milp: Matrices) -> Array:
    """The coarsest grid that is sure to hold a best value of each variable, or infinity.

    A variable that shares its rows with integers alone is best at a bound or where one of those rows is tight. With
    whole data, those values are whole.
    """
    on_grid, terms = _on_grid(milp), milp.matrix.tocoo()
    own, height = on_grid[terms.col], len(milp.row_lower)
    row_grains = np.minimum(_grain(milp.row_lower), _grain(milp.row_upper))
    weights = _grain(terms.data) * np.minimum(_grain(milp.lower), 1)[terms.col]
    np.minimum.at(row_grains, terms.row[~own], weights[~own])
    alone = (np.bincount(terms.row[own], minlength=height) == 1)[terms.row] & (_grain(terms.data) == np.abs(terms.data))
    grains = np.minimum(np.minimum(_grain(milp.lower), _grain(milp.upper)), 1)
    np.minimum.at(grains, terms.col, np.where(alone, row_grains[terms.row] / np.abs(terms.data), 0))
    return np.where(grains >= 1 / FINE_STEPS, 1 / np.maximum(grains, 1 / FINE_STEPS), np.inf)


def _grain(numbers: Array) -> Array:
    """The largest power of two that each is a multiple of."""
    matters = np.isfinite(numbers) & (numbers != 0)
    fractions, exponents = np.frexp(np.where(matters, numbers, 1))
    digits = (fractions * 2.0**53).astype(np.int64)
    return np.where(matters, np.ldexp((digits & -digits).astype(float), exponents - 53), np.inf)


def _objective_is_linked(milp: Matrices) -> bool:
    """Whether a grid variable of the objective shares a row with another grid variable."""
    on_grid, pattern = _on_grid(milp), (milp.matrix != 0).astype(int)
    return bool(((pattern @ on_grid > 1) & (pattern @ (on_grid & (milp.objective != 0)) > 0)).any())


def _with_levels(milp: Matrices, floor: float, ceiling: float) -> Matrices:
    """Replaces the objective by a last variable that counts coarse levels, rounded up.

    To improve on a solution by one unit of a fine objective over linked grid variables is a lattice
    problem, on which CP-SAT can stall for ever. A whole level is either easily gained or plainly not.
    """
    ends = np.array([milp.objective * milp.lower, milp.objective * milp.upper])
    least, most = ends.min(axis=0).sum() + milp.offset, ends.max(axis=0).sum() + milp.offset
    low, high = max(least, floor), min(most, ceiling)
    level = max((high - low) / _LEVELS, (most - least) * _FINEST_LEVEL)
    # An odd start keeps round objective values away from the edge of a level.
    start = low - 0.382 * level
    size = np.abs(milp.objective).max()
    wider = replace(
        milp,
        objective=np.append(np.zeros_like(milp.objective), level),
        offset=start,
        matrix=sparse.hstack([milp.matrix, sparse.csr_array((milp.matrix.shape[0], 1))], format="csr"),
        lower=np.append(milp.lower, 1),
        upper=np.append(milp.upper, max(np.ceil((high - start) / level), 1)),
        integer=np.append(milp.integer, True),
        implied=np.append(milp.implied, False),
    )
    return wider.with_row(np.append(milp.objective, -level) / size, (start - level - milp.offset) / size)
