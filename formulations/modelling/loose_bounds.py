"""Tightens bounds such as 1e10 that a formulation's author wrote to mean "no limit".

A variable's bound has three further uses. It is the default *unit*, by which the variable is divided for scaling. It
gives the big-M of a rewritten indicator. It is also the span of the *grid*, the equally spaced values to which CP-SAT
restricts a continuous variable.

A bound that is far too large is called *loose*. After scaling, its variable's term *hides* the other terms of its rows,
which means that they fall below a solver's tolerance. The *size* of a number is its absolute value, and that of a
variable is the largest absolute value that it is expected to take.

To prevent that hiding, `Milp.matrices` calls `without_loose_bounds` on every MILP. It takes three steps:

1. Estimate each variable's size from the other terms of its rows, and so find the bounds that may be loose.
2. Derive tighter bounds for those variables by bound propagation, as a solver's presolve does.
3. Replace the bounds and the units that prove to be far too large.

To treat upper and lower bounds alike, this module uses 2n *signed variables* for the n variables v: first all v_j, and
then all -v_j. The upper bound of -v_j is minus the lower bound of v_j. Every row can then be written as a sum of
signed variables with positive weights that is at most a limit.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bilevel_bench.formulations.modelling.conditioning import power_of_two
from bilevel_bench.formulations.modelling.matrices import NO_LIMIT, Matrices
from bilevel_bench.formulations.modelling.rewrites import as_inequalities
from bilevel_bench.instances.arrays import Array, Indices, Mask

# A bound or a unit is loose if it is over this many times the size that the rows give its variable. One that is too
# large by a smaller factor is left as stated.
_LOOSE_FACTOR = 2.0**8
# A bound that cannot be tightened is treated as no bound if it is over this many times the variable's typical size.
# A sum with such a bound has lost half of the digits of a double.
_NO_BOUND_FACTOR = 2.0**26
# An allowance for round-off, as a share of the terms of a sum.
_ROUND_OFF = 2.0**-40


def without_loose_bounds(milp: Matrices, unit_is_stated: Mask) -> Matrices:
    """Returns the MILP with its loose bounds and units replaced. Every leader keeps its best objective value.

    Args:
        milp: The MILP as the formulation stated it.
        unit_is_stated: For each variable, whether the formulation gave its unit. Such a unit is never changed.
    """
    bound_sizes = np.maximum(milp.upper, -milp.lower)
    # The size of y, of a binary and of a variable fixed at 0 is certain. `implied` marks the implied binaries, and
    # `general` the integers that are not binary.
    has_known_size = (bound_sizes == 0) | milp.implied | (milp.integer & ~milp.general)
    has_known_size[milp.y] = True
    rows = _SignedRows(milp, ~has_known_size)

    sizes = rows.estimated_sizes(bound_sizes, has_known_size)
    # The size 0 means that the variable's rows have no other terms to hide. Its bound can then harm only the objective,
    # and only if it exceeds the size of every other variable.
    sizes = np.where((sizes == 0) & (bound_sizes <= sizes.max()), bound_sizes, sizes)
    may_be_loose = ~has_known_size & ((sizes != bound_sizes) | (~unit_is_stated & rows.dominates_a_row(sizes)))
    if not may_be_loose.any():
        return milp

    # Propagation starts with the loose bounds at infinity. As finite numbers in a sum, they would be so large that the
    # other terms were lost to round-off.
    signed_bounds = np.append(milp.upper, -milp.lower)
    signed_bounds = np.where(signed_bounds > np.tile(sizes, 2), np.inf, signed_bounds)
    propagated = rows.propagated(signed_bounds, may_be_loose).reshape(2, -1).max(axis=0)
    # `power_of_two` rounds up to a power of two.
    needed_sizes = np.where(propagated > 0, power_of_two(propagated), 0)
    # A variable's typical size is its propagated bound if that is finite, and otherwise a new estimate from its rows.
    new_estimates = rows.estimated_sizes(np.minimum(bound_sizes, needed_sizes), has_known_size)
    typical_sizes = np.where(np.isfinite(needed_sizes), needed_sizes, new_estimates)

    unit_is_too_large = typical_sizes < milp.unit / _LOOSE_FACTOR
    unit_is_too_small = np.isinf(bound_sizes) & (milp.unit < typical_sizes / _LOOSE_FACTOR)
    gets_new_unit = (unit_is_too_large | unit_is_too_small) & may_be_loose & ~unit_is_stated
    new_units = np.where(typical_sizes > 0, typical_sizes, 1)
    milp = replace(milp, unit=np.where(gets_new_unit, new_units, milp.unit))
    return _with_new_bounds(milp, needed_sizes, typical_sizes)


def _with_new_bounds(milp: Matrices, needed_sizes: Array, typical_sizes: Array) -> Matrices:
    """Returns the MILP with its loose finite bounds replaced. Infinite bounds stay as they are.

    Args:
        milp: The MILP with its stated bounds.
        needed_sizes: For each variable, a bound on its size that keeps an optimum, or inf if none was derived.
        typical_sizes: For each variable, an estimate of its size.
    """
    bound_sizes = np.maximum(milp.upper, -milp.lower)
    new_sizes = np.where(needed_sizes < bound_sizes / _LOOSE_FACTOR, needed_sizes, np.inf)
    # A huge bound that cannot be tightened costs a solver digits, so it is widened until solvers read it as infinite.
    # An integer variable gets inf. A continuous one gets a finite number from NO_LIMIT up, because CP-SAT needs one.
    largest_kept = np.where(np.isinf(needed_sizes) & (typical_sizes > 0), _NO_BOUND_FACTOR * typical_sizes, np.inf)
    read_as_infinite = np.where(milp.integer, np.inf, NO_LIMIT * np.maximum(power_of_two(typical_sizes), 1))

    def replaced(bounds: Array, sign: int) -> Array:
        """Returns the new lower bounds for the sign -1, and the new upper bounds for the sign 1."""
        tightened = np.clip(sign * new_sizes, milp.lower, milp.upper)
        new_bounds = np.where(sign * bounds > largest_kept, sign * read_as_infinite, tightened)
        return np.where(np.isinf(bounds), bounds, new_bounds)

    return replace(milp, lower=replaced(milp.lower, -1), upper=replaced(milp.upper, 1))


class _Switches(NamedTuple):
    """The *switch* of each inequality, which is the binary that decides whether the inequality restricts anything.

    For an indicator row it is the indicator's binary. For any other row it is the binary with the largest weight, and
    that weight is taken to be a big-M.
    """

    column: Indices
    """The binary's column, or -1 if the inequality has no binary."""
    on_value: Array
    """The value of the binary at which the inequality is tighter."""
    big_m: Array
    """By how much the inequality is tighter at that value. It is 0 for an indicator."""
    is_indicator: Mask


def _switches_of(milp: Matrices, matrix: sparse.csr_array, source_rows: Indices) -> _Switches:
    """Returns the switches of the inequalities in `matrix`, which came from these rows of the MILP."""
    count = matrix.shape[0]
    row_of_term = np.repeat(np.arange(count), np.diff(matrix.indptr))
    weights = np.abs(matrix.data)
    is_binary_term = (milp.integer & (milp.lower == 0) & (milp.upper == 1))[matrix.indices]
    big_m = np.zeros(count)
    np.maximum.at(big_m, row_of_term[is_binary_term], weights[is_binary_term])
    is_switch_term = is_binary_term & (weights == big_m[row_of_term])
    column = np.full(count, -1)
    column[row_of_term[is_switch_term]] = matrix.indices[is_switch_term]
    on_value = np.zeros(count)
    on_value[row_of_term[is_switch_term]] = matrix.data[is_switch_term] > 0

    # For each row of the MILP, its indicator's binary and value, or -1.
    conditions = np.full((len(milp.row_lower), 2), -1)
    conditions[milp.indicators[:, 0]] = milp.indicators[:, 1:]
    is_indicator = conditions[source_rows, 0] >= 0
    column[is_indicator], on_value[is_indicator] = conditions[source_rows[is_indicator]].T
    big_m[is_indicator] = 0
    return _Switches(column, on_value, big_m, is_indicator)


class _SignedRows:
    """The rows in which the examined variables appear, as `weights s <= limits` for the signed variables s.

    Args:
        milp: The MILP.
        is_examined: For each variable, whether its bounds may be loose.
    """

    def __init__(self, milp: Matrices, is_examined: Mask) -> None:
        inequalities = as_inequalities(milp)
        examined_term_counts = np.diff(inequalities.matrix[:, np.flatnonzero(is_examined)].indptr)
        rows = np.flatnonzero(examined_term_counts)
        matrix = inequalities.matrix[rows]
        self._n = len(is_examined)
        signed_columns = matrix.indices + self._n * (matrix.data < 0)
        shape = (len(rows), 2 * self._n)
        self._weights = sparse.csr_array((np.abs(matrix.data), signed_columns, matrix.indptr), shape=shape)
        self._limits = inequalities.limits[rows]
        self._switches = _switches_of(milp, matrix, inequalities.source[rows])
        self._signed_objective = np.append(milp.objective, -milp.objective)
        self._signed_is_integer = np.tile(milp.integer, 2)

        # The terms of the examined variables. Each has a row, a signed variable, a variable and a weight.
        terms = self._weights.tocoo()
        is_examined_term = is_examined[matrix.indices]
        self._term_row = terms.row[is_examined_term]
        self._term_signed = terms.col[is_examined_term]
        self._term_variable = self._term_signed % self._n
        self._term_weight = terms.data[is_examined_term]

    def estimated_sizes(self, bound_sizes: Array, has_known_size: Mask) -> Array:
        """Returns an estimate of each variable's size, or 0 where its rows give none.

        The estimates are made in rounds, starting from the variables of known size. In each round, a row *suggests* for
        a variable the value at which its term is as large as the terms that already have a size. If some row suggests
        at least the variable's bound divided by `_LOOSE_FACTOR`, the variable takes the size of its bound. Only in a
        round without any such variable do the others take their largest suggestions.
        """
        sizes = np.where(has_known_size, bound_sizes, 0)
        has_size = has_known_size.copy()
        while True:
            row_sizes = np.maximum(-self._limits, 0) + self._weights @ np.tile(sizes, 2)
            suggested = np.zeros(self._n)
            np.maximum.at(suggested, self._term_variable, row_sizes[self._term_row] / self._term_weight)
            keeps_bound = ~has_size & (bound_sizes / _LOOSE_FACTOR <= suggested)
            takes_suggestion = ~has_size & (suggested > 0)
            if keeps_bound.any():
                sizes[keeps_bound] = bound_sizes[keeps_bound]
                has_size |= keeps_bound
            elif takes_suggestion.any():
                sizes[takes_suggestion] = suggested[takes_suggestion]
                has_size |= takes_suggestion
            else:
                return sizes

    def dominates_a_row(self, sizes: Array) -> Mask:
        """Returns, for each variable, whether its term is over `_LOOSE_FACTOR` times the rest of some row.

        The rest is the row's limit and its other terms, without the big-M of its switch.
        """
        big_m = self._switches.big_m
        term_sizes = self._term_weight * sizes[self._term_variable]
        limit_sizes = np.abs(self._limits - self._switches.on_value * big_m)
        rest_sizes = (self._weights @ np.tile(sizes, 2) - big_m + limit_sizes)[self._term_row] - term_sizes
        has_other_terms = (self._weights.sign() @ np.tile(np.sign(sizes), 2))[self._term_row] > 1
        # A row such as v <= M b, for a binary b, has no further term that the term of v could hide.
        has_no_big_m = big_m[self._term_row] < term_sizes / _LOOSE_FACTOR
        has_terms_to_hide = has_other_terms & (has_no_big_m | (rest_sizes > term_sizes * _ROUND_OFF))
        term_dominates = has_terms_to_hide & (rest_sizes < term_sizes / _LOOSE_FACTOR)
        return np.bincount(self._term_variable, term_dominates, self._n) > 0

    def propagated(self, signed_bounds: Array, may_change: Mask) -> Array:
        """Returns the upper bounds of the 2n signed variables, tightened for the variables that `may_change`.

        A signed variable *helps* a row if raising the variable lowers the row's left side. Its *sufficient* value is
        one that satisfies every row which it helps, whatever values the other variables take within their bounds.

        There are two rules. A signed variable can be no larger than its rows allow. If raising it does not improve the
        objective, it also need be no larger than its sufficient value. Both rules are repeated for as long as they
        more than halve some bound.
        """
        while True:
            bounds_of_negatives = np.roll(signed_bounds, self._n)
            allowed = self._bounds_by_probing(self._largest_rest_over_weight(bounds_of_negatives, self._limits))
            # A row with a term in s is helped by the signed variable -s. The sufficient value of a signed variable is
            # at least its own lower bound.
            sufficient = -bounds_of_negatives
            negative_of_term = (self._term_signed + self._n) % (2 * self._n)
            np.maximum.at(sufficient, negative_of_term, self._largest_rest_over_weight(signed_bounds, -self._limits))
            sufficient = np.where(self._signed_objective > 0, np.inf, sufficient)

            new_bounds = np.maximum(np.minimum(allowed, sufficient), 0)
            new_bounds = np.where(self._signed_is_integer, np.ceil(new_bounds), new_bounds)
            is_halved = np.tile(may_change, 2) & (new_bounds < signed_bounds / 2)
            if not is_halved.any():
                return signed_bounds
            signed_bounds = np.where(is_halved, new_bounds, signed_bounds)

    def _largest_rest_over_weight(self, values: Array, row_constants: Array) -> Array:
        """Returns, for each examined term, its row's constant plus the row's other terms, divided by its weight.

        The other terms are taken at `values`, which has 2n entries and may hold inf. An allowance for round-off is
        added, so the result is never too small.
        """
        is_infinite = np.isinf(values)
        finite_values = np.where(is_infinite, 0, values)
        round_off = _ROUND_OFF * (np.abs(row_constants) + self._weights @ np.abs(finite_values))
        row_totals = row_constants + self._weights @ finite_values + round_off
        infinite_term_counts = self._weights.sign() @ is_infinite
        rest_is_infinite = infinite_term_counts[self._term_row] > is_infinite[self._term_signed]
        rests = row_totals[self._term_row] / self._term_weight - finite_values[self._term_signed]
        return np.where(rest_is_infinite, np.inf, rests)

    def _bounds_by_probing(self, term_bounds: Array) -> Array:
        """Returns an upper bound on each signed variable, by trying both values of each switch in its rows.

        For one value of a switch, the tightest of that switch's rows bounds the variable. The larger of the bounds for
        the values 0 and 1 holds whichever value the switch takes. So each switch gives one valid bound, and the least
        of these bounds is returned.

        Args:
            term_bounds: For each examined term, the bound that its row puts on its signed variable if the row's switch
                has the value at which the row is weaker. An indicator row is here taken to hold in any case.
        """
        switches = self._switches
        bounds_if_on = term_bounds - (1 - _ROUND_OFF) * switches.big_m[self._term_row] / self._term_weight
        bounds_if_off = np.where(switches.is_indicator[self._term_row], np.inf, term_bounds)

        # Terms are grouped by their signed variable and their switch. One number encodes each such pair.
        base = self._n + 1
        pair_codes = self._term_signed.astype(np.int64) * base + switches.column[self._term_row] + 1
        pairs, pair_of_term = np.unique(pair_codes, return_inverse=True)
        bounds_by_value = np.full((2, len(pairs)), np.inf)
        for value in (0, 1):
            is_on = switches.on_value[self._term_row] == value
            np.minimum.at(bounds_by_value[value], pair_of_term, np.where(is_on, bounds_if_on, bounds_if_off))
        bounds = np.full(2 * self._n, np.inf)
        np.minimum.at(bounds, pairs // base, bounds_by_value.max(axis=0))
        return bounds
