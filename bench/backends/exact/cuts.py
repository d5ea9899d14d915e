"""Rows that cut off a solver's point which is feasible only within its tolerance, and all points with the same flaw.

For example, with three scenarios of probability 1/3 and alpha = 0.3333333, a solver lets one scenario be violated.
Excluding its leaders one by one could take a round for each. The cut z_1 + z_2 + z_3 <= 0 takes one round.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bilevel_bench.backends.exact.refinement import refine
from bilevel_bench.formulations.modelling.matrices import Matrices, no_triples
from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.tolerance import ROUND_OFF

# A cut with larger whole coefficients could itself be violated within a solver's tolerance.
_LARGEST_DENOMINATOR = 10_000
# A weight this close below a whole multiple of the unit counts as that multiple.
_NEARLY_WHOLE = 1e-9
_MOST_ROWS_CUT = 100


class _Cut(NamedTuple):
    """coefficients'v >= at_least."""

    coefficients: Array
    at_least: float


def with_cuts(working: Matrices, original: Matrices, values: Array, deadline: float) -> Matrices:
    """Returns `working` with cuts that every solution of `original` satisfies, and the binaries of `values` do not."""
    plain = _unconditional_rows(original)
    cuts = list(_knapsack_cuts(plain, values)) or list(_no_good_cuts(plain, values, deadline))
    for cut in cuts:
        working = working.with_row(*cut)
    return working


def excluding(milp: Matrices, which: slice | Mask, values: Array) -> Matrices:
    """Returns the MILP with a row that makes at least one of the chosen binaries differ from its value in `values`."""
    return milp.with_row(*_no_good(which, values))


def _no_good(which: slice | Mask, values: Array) -> _Cut:
    signs = np.zeros(len(values))
    signs[which] = 1 - 2 * values[which]
    return _Cut(signs, 1 - values[which].sum())


def _unconditional_rows(milp: Matrices) -> Matrices:
    """Returns a relaxation with plain rows only, whose only integers are binaries."""
    plain = milp.without_rows(milp.indicators[:, 0])
    return replace(plain, integer=milp.integer & ~milp.general, sos1=(), products=no_triples())


def _knapsack_cuts(milp: Matrices, values: Array) -> Iterator[_Cut]:
    """Yields a cut for each row that the binaries violate, whatever the other variables are within their bounds."""
    rows = sparse.vstack([milp.matrix, -milp.matrix], format="csr")
    limits = np.concatenate([milp.row_upper, -milp.row_lower])
    positive = rows.maximum(0)
    negative = rows.minimum(0)
    least = np.where(milp.integer, values, milp.lower)
    most = np.where(milp.integer, values, milp.upper)
    excess = positive @ least + negative @ most - limits
    round_off = ROUND_OFF * (positive @ np.maximum(abs(least), 1) - negative @ np.maximum(abs(most), 1) + abs(limits))
    for row in np.flatnonzero(excess > round_off)[:_MOST_ROWS_CUT]:
        coefficients = np.where(milp.integer, rows[[row]].toarray()[0], 0)
        yield _knapsack_cut(coefficients, values, excess[row] - round_off[row])


def _knapsack_cut(coefficients: Array, values: Array, excess: float) -> _Cut:
    """Returns a cut for a row of binaries with these coefficients, which `values` violate by at least `excess`."""
    # Replacing v by 1 - v where the coefficient is negative gives a knapsack row: weights'packed <= capacity.
    is_complemented = coefficients < 0
    weights = abs(coefficients)
    cover = (weights > 0) & ((values == 1) != is_complemented)
    capacity = weights[cover].sum() - excess
    units, most_units = _in_whole_units(weights, cover, capacity) or (cover.astype(float), cover.sum() - 1)
    return _Cut(np.where(is_complemented, units, -units), units[is_complemented].sum() - most_units)


def _in_whole_units(weights: Array, cover: Mask, capacity: float) -> tuple[Array, int] | None:
    """Returns the knapsack row rounded down to whole numbers, if that still excludes the cover.

    This succeeds where the cover's weights are multiples of one unit, as probabilities from counts are. The cut then
    excludes every set of that total weight, and not only the cover.
    """
    if not cover.any():
        return None
    total = weights[cover].sum()
    denominators = np.arange(1, _LARGEST_DENOMINATOR + 1)
    for weight in np.unique(weights[cover]):
        multiples = denominators * weight / total
        denominators = denominators[abs(multiples - multiples.round()) <= _NEARLY_WHOLE]
    if not denominators.size:
        return None
    denominator = int(denominators[0])
    units = np.minimum(np.floor(weights * denominator / total + _NEARLY_WHOLE), denominator)
    # The cut is valid if every set with `denominator` units exceeds the capacity.
    least_weight_per_unit = (weights[units > 0] / units[units > 0]).min()
    is_valid = denominator * least_weight_per_unit > capacity
    return (units, denominator - 1) if is_valid and units[cover].sum() >= denominator else None


def _no_good_cuts(milp: Matrices, values: Array, deadline: float) -> Iterator[_Cut]:
    """Yields a cut for each independent group of rows that is infeasible with the binaries fixed at `values`.

    Rows are in one group if continuous variables link them. The dual of the worst-case risk is such a group.
    Groups that hold x are passed over, because repair excludes that x anyway.
    """
    pattern = sparse.csr_array(milp.matrix != 0)
    links = pattern[:, np.flatnonzero(~milp.integer)]
    row_count = pattern.shape[0]
    _, labels = connected_components(sparse.block_array([[None, links], [links.T, None]]), directed=False)
    groups = labels[:row_count]
    with_leader = groups[pattern[:, milp.x].sum(axis=1) > 0]
    activity = milp.matrix @ values
    violated = groups[(activity > milp.row_upper) | (activity < milp.row_lower)]
    for group in np.setdiff1d(violated, with_leader)[:_MOST_ROWS_CUT]:
        part = milp.without_rows(np.flatnonzero(groups != group))
        if refine(replace(part, objective=np.zeros(len(values))), values, deadline) is None:
            yield _no_good(milp.integer & (pattern[groups == group].sum(axis=0) > 0), values)
