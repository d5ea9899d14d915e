"""An all-integer relaxation of a MILP, by rounding outward.

Each continuous variable is put on a grid, counted up from its lower bound. Each row is scaled to
integers with its coefficients rounded to the permissive side, and its limit is loosened by the most
that the grid can move it. So every true solution has an image whose objective is no lower, and a
bound or an "infeasible" for the integer model holds for the true one. Rounding to the nearest would
not do: complementarity forces equalities that no grid point meets.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bilevel_bench.formulations.conditioning import power_of_two
from bilevel_bench.formulations.matrices import Matrices
from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.tolerance import FEASIBILITY

Integers = NDArray[np.int64]

# Variables that the objective depends on need a fine grid, or the bound could not close the gap.
FINE_STEPS = 2.0**26
_MAX_DOMAIN = 2.0**40
# CP-SAT refuses activities beyond 2^62, and reports its objective as a double.
_MAX_ACTIVITY = 2.0**58
_MAX_OBJECTIVE = 2.0**52


@dataclass(frozen=True)
class IntegerModel:
    """max objective'X  s.t.  matrix X <= limits,  0 <= X <= domains,  where v = origin + X / steps."""

    objective: Integers
    matrix: sparse.csr_array
    limits: Integers
    domains: Integers
    origin: Array
    steps: Array
    objective_scale: float
    objective_shift: float

    def values(self, integers: Array) -> Array:
        return self.origin + integers / self.steps

    def bound(self, integer_bound: float) -> float:
        """A bound on the true objective, from one on the integer objective."""
        return integer_bound / self.objective_scale + self.objective_shift


def scale_to_integers(milp: Matrices, coarse_steps: float) -> IntegerModel:
    """`milp` must be conditioned. `coarse_steps` is the grid for variables that only decide feasibility."""
    width = milp.upper - milp.lower
    if not np.isfinite(width).all():
        name = milp.variable_names()[int(np.argmin(np.isfinite(width)))]
        raise ValueError(f"CP-SAT needs finite bounds on every variable, but {name} has none")
    on_grid = ~milp.integer & ~milp.implied & (width > 0)
    wanted = np.where(_reaches_objective(milp, on_grid), max(FINE_STEPS, coarse_steps), coarse_steps)
    steps = np.where(on_grid, np.minimum(wanted, _MAX_DOMAIN / power_of_two(width)), 1.0)
    domains = np.round(width * steps)
    drift = np.where(on_grid, 0.5 / steps, 0.0)

    below, above = np.isfinite(milp.row_upper), np.isfinite(milp.row_lower)
    rows = sparse.vstack([milp.matrix[below], -milp.matrix[above]], format="csr")
    limits = np.concatenate([milp.row_upper[below], -milp.row_lower[above]])
    limits = limits - rows @ milp.lower + abs(rows) @ drift + FEASIBILITY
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
    return IntegerModel(
        objective=np.ceil(milp.objective * objective_scale / steps).astype(np.int64),
        matrix=matrix,
        limits=whole_limits // divisors,
        domains=domains.astype(np.int64),
        origin=milp.lower,
        steps=steps,
        objective_scale=objective_scale,
        objective_shift=milp.value(milp.lower) + float(gains @ drift),
    )


def _reaches_objective(milp: Matrices, on_grid: Mask) -> Mask:
    """Grid variables in the objective, or linked to one by rows through other grid variables."""
    pattern = abs(milp.matrix[:, on_grid])
    _, groups = connected_components(sparse.block_array([[None, pattern.T], [pattern, None]]), directed=False)
    groups = groups[: pattern.shape[1]]
    reaches = np.zeros_like(on_grid)
    reaches[on_grid] = np.isin(groups, groups[milp.objective[on_grid] != 0])
    return reaches
