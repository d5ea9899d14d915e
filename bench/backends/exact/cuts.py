"""Cuts that remove a point which is feasible only within a solver's tolerance. repair.py and recovery.py add them.

A good cut also removes the other points that violate the same row in the same way. A *no-good* cut is the weakest kind:
it only demands that at least one of some binaries changes its value.

For example, with three scenarios of probability 1/3 and alpha = 0.3333333, a solver lets one scenario be violated.
Excluding its leaders one by one could take a round for each. The cut z_1 + z_2 + z_3 <= 0 takes one round.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bilevel_bench.backends.exact.components import component_labels
from bilevel_bench.backends.exact.refinement import refine
from bilevel_bench.formulations.modelling.matrices import Matrices, no_triples
from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.tolerance import ROUND_OFF

# `_in_whole_units` restates a row's weights as whole multiples of one unit, and these two constants control that.
# A cut with larger whole coefficients could itself be violated within a solver's tolerance.
_LARGEST_DENOMINATOR = 10_000
# A weight this close below a whole multiple of the unit counts as that multiple.
_NEARLY_WHOLE = 1e-9
# An arbitrary limit on the cuts for one point, so that the MILP does not grow too fast.
_MOST_CUTS = 100


class _Cut(NamedTuple):
    """The row coefficients'v >= at_least, where v holds all of the MILP's variables."""

    coefficients: Array
    at_least: float


def with_cuts(working: Matrices, original: Matrices, values: Array, deadline: float) -> Matrices:
    """Returns `working` with cuts that every solution of `original` satisfies, and the binaries of `values` do not.

    Knapsack cuts are tried first, and no-good cuts only if there is none. If neither is found, nothing is added.

    Args:
        working: The MILP that gets the cuts. It has the columns of `original`, and may have more rows.
        original: The MILP from whose rows the cuts are derived.
        values: The solver's point, with its integer variables rounded.
        deadline: The `time.perf_counter()` value at which a `TimeoutError` is raised.
    """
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
    """Returns a relaxation without indicator rows, SOS1 sets and products, and with general integers continuous."""
    plain = milp.without_rows(milp.indicators[:, 0])
    return replace(plain, integer=milp.integer & ~milp.general, sos1=(), products=no_triples())


def _knapsack_cuts(milp: Matrices, values: Array) -> Iterator[_Cut]:
    """Yields a cut for each row that the binaries violate, whatever the other variables are within their bounds."""
    # Each row is written twice in the form `terms <= limit`, once for each of its limits.
    rows = sparse.vstack([milp.matrix, -milp.matrix], format="csr")
    limits = np.concatenate([milp.row_upper, -milp.row_lower])
    positive = rows.maximum(0)
    negative = rows.minimum(0)
    least = np.where(milp.integer, values, milp.lower)
    most = np.where(milp.integer, values, milp.upper)
    # `excess` is the least possible violation of each row, with the binaries fixed at `values`.
    excess = positive @ least + negative @ most - limits
    round_off = ROUND_OFF * (positive @ np.maximum(abs(least), 1) - negative @ np.maximum(abs(most), 1) + abs(limits))
    for row in np.flatnonzero(excess > round_off)[:_MOST_CUTS]:
        coefficients = np.where(milp.integer, rows[[row]].toarray()[0], 0)
        yield _knapsack_cut(coefficients, values, excess[row] - round_off[row])


def _knapsack_cut(coefficients: Array, values: Array, excess: float) -> _Cut:
    """Returns a cut for a row of binaries with these coefficients, which `values` violate by at least `excess`.

    It is the rounded row of `_in_whole_units` if there is one, and otherwise the cover inequality.
    """
    # Replacing v by 1 - v where the coefficient is negative gives a knapsack row: weights'v <= capacity.
    # The cover is the set of items that the point packs into this knapsack.
    is_complemented = coefficients < 0
    weights = abs(coefficients)
    cover = (weights > 0) & ((values == 1) != is_complemented)
    capacity = weights[cover].sum() - excess
    # Either kind of cut is a pair of whole coefficients and a limit. It says that units'v <= most_units.
    cover_inequality = (cover.astype(float), cover.sum() - 1)
    units, most_units = _in_whole_units(weights, cover, capacity) or cover_inequality
    return _Cut(np.where(is_complemented, units, -units), units[is_complemented].sum() - most_units)


def _in_whole_units(weights: Array, cover: Mask, capacity: float) -> tuple[Array, int] | None:
    """Returns the weights and the capacity as whole numbers of one unit, for a cut that excludes the cover.

    The numbers are rounded down. None is returned if no valid cut of this kind is found. The method succeeds where the
    cover's weights are multiples of one unit, as relative frequencies are. The cut then excludes every set with at
    least as many units as the cover, and not only the cover itself.
    """
    if not cover.any():
        return None
    total = weights[cover].sum()
    # The unit is total / denominator, for the least denominator that makes every weight of the cover whole.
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
    """Yields a no-good cut for each independent group of rows that is infeasible with the binaries fixed at `values`.

    Rows are in one group if continuous variables link them. An example is the robust chance constraint, whose rows are
    the dual of the LP that maximises the risk over the ambiguity set. Groups that contain x are skipped, because repair
    excludes that x anyway.
    """
    pattern = sparse.csr_array(milp.matrix != 0)
    continuous_pattern = pattern[:, np.flatnonzero(~milp.integer)]
    row_count = pattern.shape[0]
    # The graph has a node for each row and each continuous variable, and an edge for each coefficient.
    rows, columns = continuous_pattern.nonzero()
    labels = component_labels(sum(continuous_pattern.shape), rows, row_count + columns)
    groups = labels[:row_count]
    groups_with_x = groups[pattern[:, milp.x].sum(axis=1) > 0]
    activity = milp.matrix @ values
    violated_groups = groups[(activity > milp.row_upper) | (activity < milp.row_lower)]
    for group in np.setdiff1d(violated_groups, groups_with_x)[:_MOST_CUTS]:
        group_milp = milp.without_rows(np.flatnonzero(groups != group))
        # `refine` returns None if no values of the continuous variables satisfy the rows up to round-off.
        if refine(replace(group_milp, objective=np.zeros(len(values))), values, deadline) is None:
            is_in_group = pattern[groups == group].sum(axis=0) > 0
            yield _no_good(milp.integer & is_in_group, values)
