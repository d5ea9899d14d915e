"""Rewrites products, SOS1 sets, indicator rows and general integers as linear rows and binaries.

Backends, `export` and `verify` call `rewritten` with the features that their solver takes natively. Each rewrite is
exact, and appends its new variables, so every original variable keeps its column. Repair also calls `settled`, which
turns the MILP into a purely linear one that agrees with a solver's point.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bilevel_bench.formulations.modelling.matrices import NO_LIMIT, Block, Feature, Matrices, no_triples, unused_name
from bilevel_bench.instances.arrays import Array, Indices

_QUADRATIC_FEATURES = {Feature.QUADRATIC_OBJECTIVE, Feature.QUADRATIC_ROWS}


class MissingBoundError(ValueError):
    """A rewrite needs a finite bound that a variable lacks.

    `side` is "lower" or "upper", and `purpose` names what was being rewritten, such as "an indicator".
    """

    def __init__(self, milp: Matrices, column: int, side: str, purpose: str) -> None:
        name = milp.variable_names()[column]
        super().__init__(f"{name} has no finite {side} bound, which rewriting {purpose} needs; declare a realistic one")


class Inequalities(NamedTuple):
    """Rows of a MILP in the form `matrix v <= limits`. An equation gives two inequalities."""

    matrix: sparse.csr_array
    limits: Array
    source: Indices
    """For each inequality, the position of its row in the argument `rows` of `as_inequalities`."""


def as_inequalities(milp: Matrices, rows: Indices | slice = slice(None)) -> Inequalities:
    """Returns these rows, by default all, as `<=` inequalities."""
    matrix = milp.matrix[rows]
    lower = milp.row_lower[rows]
    upper = milp.row_upper[rows]
    with_upper = np.flatnonzero(np.isfinite(upper))
    with_lower = np.flatnonzero(np.isfinite(lower))
    return Inequalities(
        matrix=sparse.vstack([matrix[with_upper], -matrix[with_lower]], format="csr"),
        limits=np.append(upper[with_upper], -lower[with_lower]),
        source=np.append(with_upper, with_lower),
    )


def rewritten(milp: Matrices, native: Collection[str] = ()) -> Matrices:
    """Returns an equivalent MILP that has no features but the `native` ones.

    A warm start, priorities and a convexification are only hints, so they are dropped unless they are native.
    """
    features = milp.features()
    unsupported = features - set(native)
    # Products can be listed and yet appear nowhere, if their coefficients cancel. The rewrite then clears the list.
    if unsupported & _QUADRATIC_FEATURES or not features & _QUADRATIC_FEATURES:
        milp = _products_as_rows(milp)
    if Feature.SOS1 in unsupported:
        milp = _sos1_as_indicators(milp)
    if Feature.INDICATOR not in native:
        purpose = "an SOS1 set or an indicator" if Feature.SOS1 in unsupported else "an indicator"
        milp = _indicators_as_big_m(milp, purpose)
    if Feature.INTEGER in unsupported:
        milp = _integers_as_bits(milp)
    return replace(
        milp,
        start={} if Feature.WARM_START in unsupported else milp.start,
        priorities={} if Feature.PRIORITIES in unsupported else milp.priorities,
        squares={} if Feature.CONVEXIFICATION in unsupported or not len(milp.products) else milp.squares,
    )


def settled(milp: Matrices, values: Array) -> tuple[Matrices, Array]:
    """Returns the linear MILP that is left once a solver's point has decided each product, SOS1 set and indicator.

    Each product is marked as an integer and gets the product of its factors as its value. In each SOS1 set, all members
    but the one with the largest absolute value are fixed at 0. Each indicator row becomes an ordinary row if its
    condition holds, and is dropped otherwise.

    Args:
        milp: The MILP.
        values: A value for each variable, with the binaries rounded.

    Returns:
        The linear MILP, and a copy of `values` with those changes to the products and the members of SOS1 sets.
    """
    values = values.copy()
    integer = milp.integer.copy()
    product, first_factor, second_factor = milp.products.T
    values[product] = values[first_factor] * values[second_factor]
    integer[product] = True

    is_zero = np.zeros(len(values), dtype=bool)
    for members in milp.sos1:
        is_zero[np.delete(members, np.abs(values[members]).argmax())] = True
    values[is_zero] = 0

    rows, binaries, active_values = milp.indicators.T
    if len(rows):
        milp = milp.without_rows(rows[values[binaries] != active_values])
    linear = replace(milp, integer=integer, indicators=no_triples(), sos1=(), products=no_triples())
    return linear.with_fixed(is_zero, values), values


def _products_as_rows(milp: Matrices) -> Matrices:
    """Returns the MILP with Fortet's rows for each product p = a b: p <= a, p <= b and p >= a + b - 1.

    The first two are added only if a larger p raises the objective or makes some row easier to satisfy. The third is
    added only if a smaller p does so.
    """
    if not len(milp.products):
        return milp
    product, first_factor, second_factor = milp.products.T
    row_coefficients = as_inequalities(milp).matrix[:, product]
    objective_coefficients = milp.objective[product]
    larger_helps = (objective_coefficients > 0) | ((row_coefficients < 0).sum(axis=0) > 0)
    smaller_helps = (objective_coefficients < 0) | ((row_coefficients > 0).sum(axis=0) > 0)

    width = len(milp.objective)
    p = _selection_matrix(product, width)
    a = _selection_matrix(first_factor, width)
    b = _selection_matrix(second_factor, width)
    below_factors = sparse.vstack([p - a, p - b], format="csr")
    milp = _with_rows(milp, "product_below", below_factors[np.tile(larger_helps, 2)], -np.inf, 0)
    milp = _with_rows(milp, "product_above", (a + b - p)[smaller_helps], -np.inf, 1)
    return replace(milp, products=no_triples())


def _sos1_as_indicators(milp: Matrices) -> Matrices:
    """Returns the MILP with indicator rows in place of its SOS1 sets.

    Each member of a set gets a binary, its *mark*. Exactly one mark in each set is 1, and an indicator row fixes a
    member at 0 if its mark is 0.
    """
    members = np.concatenate(milp.sos1)
    set_count = len(milp.sos1)
    set_of_member = np.repeat(np.arange(set_count), [len(columns) for columns in milp.sos1])
    milp, marks = _with_binaries(milp, "sos1_mark", len(members))
    width = len(milp.objective)
    marks_by_set = _selection_matrix(set_of_member, set_count).T @ _selection_matrix(marks, width)
    milp = _with_rows(milp, "sos1_one", marks_by_set, 1, 1)

    zero_rows = len(milp.row_lower) + np.arange(len(members))
    milp = _with_rows(milp, "sos1_zero", _selection_matrix(members, width), 0, 0)
    indicators = np.column_stack([zero_rows, marks, np.zeros_like(marks)])
    return replace(milp, sos1=(), indicators=np.vstack([milp.indicators, indicators]))


def _indicators_as_big_m(milp: Matrices, purpose: str) -> Matrices:
    """Returns the MILP with big-M rows in place of its indicator rows.

    An inequality r'v <= limit that holds if b = 1 becomes r'v + M b <= limit + M. One that holds if b = 0 becomes
    r'v - M b <= limit. M is the largest violation that the variables' bounds allow, and an inequality that cannot be
    violated is dropped. `purpose` is for the `MissingBoundError` that is raised if M is infinite.
    """
    if not len(milp.indicators):
        return milp
    inequalities = as_inequalities(milp, milp.indicators[:, 0])
    rows, binaries, active_values = milp.indicators[inequalities.source].T
    terms = inequalities.matrix.tocoo()
    most_violating_values = np.where(terms.data > 0, milp.upper[terms.col], milp.lower[terms.col])
    # Solvers read a bound of NO_LIMIT or more as infinite, and they see each bound divided by its variable's unit.
    unbounded_terms = np.flatnonzero(np.abs(most_violating_values) >= NO_LIMIT * milp.unit[terms.col])
    if unbounded_terms.size:
        term = unbounded_terms[0]
        raise MissingBoundError(milp, terms.col[term], "upper" if most_violating_values[term] > 0 else "lower", purpose)

    M = np.bincount(terms.row, terms.data * most_violating_values, len(inequalities.limits)) - inequalities.limits
    big_m_terms = _selection_matrix(binaries, len(milp.objective), np.where(active_values, M, -M))
    big_m_rows = inequalities.matrix + big_m_terms
    big_m_limits = inequalities.limits + M * active_values

    result = milp.without_rows(milp.indicators[:, 0])
    for name, block in milp.constraints.items():
        is_needed_in_block = (block.span.start <= rows) & (rows < block.span.stop) & (M > 0)
        if is_needed_in_block.any():
            result = _with_rows(result, name, big_m_rows[is_needed_in_block], -np.inf, big_m_limits[is_needed_in_block])
    return result


def _integers_as_bits(milp: Matrices) -> Matrices:
    """Returns the MILP with each general integer v made continuous, and with the row v = lower + sum_k 2^k bit_k."""
    is_general = milp.general
    columns = np.flatnonzero(is_general)
    for side, bounds in (("lower", milp.lower), ("upper", milp.upper)):
        unbounded = columns[np.isinf(bounds[columns])]
        if unbounded.size:
            raise MissingBoundError(milp, unbounded[0], side, "a general integer")
    bit_counts = [int(span).bit_length() for span in (milp.upper - milp.lower)[columns]]
    integer_of_bit = np.repeat(np.arange(len(columns)), bit_counts)
    exponents = np.concatenate([np.arange(count) for count in bit_counts])
    milp = replace(
        milp,
        integer=milp.integer & ~is_general,
        implied=milp.implied | is_general,
        priorities={column: level for column, level in milp.priorities.items() if not is_general[column]},
    )
    milp, bits = _with_binaries(milp, "bit", len(integer_of_bit))
    width = len(milp.objective)
    bit_sums = _selection_matrix(integer_of_bit, len(columns)).T @ _selection_matrix(bits, width, 2.0**exponents)
    rows = _selection_matrix(columns, width) - bit_sums
    return _with_rows(milp, "bits", rows, milp.lower[columns], milp.lower[columns])


def _selection_matrix(columns: Indices, width: int, factors: ArrayLike = 1.0) -> sparse.csr_array:
    """Returns a matrix with `width` columns, whose row i has the single entry factors[i] in the column columns[i]."""
    entries = np.broadcast_to(factors, columns.shape).astype(float)
    return sparse.csr_array((entries, (np.arange(len(columns)), columns)), shape=(len(columns), width))


def _with_binaries(milp: Matrices, name: str, count: int) -> tuple[Matrices, Indices]:
    """Returns the MILP with a further block of `count` binaries, and their columns."""
    height, width = milp.matrix.shape
    name = unused_name(name, milp.variables)
    wider = replace(
        milp,
        matrix=sparse.hstack([milp.matrix, sparse.csr_array((height, count))], format="csr"),
        variables=milp.variables | {name: Block(name, width, (count,))},
        objective=np.append(milp.objective, np.zeros(count)),
        lower=np.append(milp.lower, np.zeros(count)),
        upper=np.append(milp.upper, np.ones(count)),
        unit=np.append(milp.unit, np.ones(count)),
        integer=np.append(milp.integer, np.full(count, True)),
        implied=np.append(milp.implied, np.full(count, False)),
    )
    return wider, width + np.arange(count)


def _with_rows(milp: Matrices, name: str, rows: sparse.sparray, lower: ArrayLike, upper: ArrayLike) -> Matrices:
    """Returns the MILP with the further block `lower <= rows v <= upper`."""
    count = rows.shape[0]
    name = unused_name(name, milp.constraints)
    matrix = sparse.vstack([milp.matrix, rows], format="csr")
    matrix.eliminate_zeros()
    return replace(
        milp,
        matrix=matrix,
        row_lower=np.append(milp.row_lower, np.broadcast_to(lower, count)),
        row_upper=np.append(milp.row_upper, np.broadcast_to(upper, count)),
        constraints=milp.constraints | {name: Block(name, len(milp.row_lower), (count,))},
    )
