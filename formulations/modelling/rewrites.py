"""Exact rewrites of what a solver does not take natively. They only append, so every variable keeps its column."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bilevel_bench.formulations.modelling.matrices import NO_LIMIT, Block, Feature, Matrices, no_triples, unused_name
from bilevel_bench.instances.arrays import Array, Indices


class MissingBoundError(ValueError):
    def __init__(self, milp: Matrices, column: int, side: str, purpose: str) -> None:
        name = milp.variable_names()[column]
        super().__init__(f"{name} has no finite {side} bound, which rewriting {purpose} needs; declare a realistic one")


def rewritten(milp: Matrices, native: Collection[str] = ()) -> Matrices:
    """The same model with no feature but the `native` ones. Hints are left out."""
    lacking = milp.features() - set(native)
    if lacking & {Feature.QUADRATIC_OBJECTIVE, Feature.QUADRATIC_ROWS} or not _has_products(milp):
        milp = _products_as_rows(milp)
    if Feature.SOS1 in lacking:
        milp = _sets_as_indicators(milp)
    if Feature.INDICATOR not in native:
        milp = _indicators_as_big_m(milp, "an SOS1 set or an indicator" if Feature.SOS1 in lacking else "an indicator")
    if Feature.INTEGER in lacking:
        milp = _integers_as_bits(milp)
    return replace(
        milp,
        start={} if Feature.WARM_START in lacking else milp.start,
        priorities={} if Feature.PRIORITIES in lacking else milp.priorities,
        squares={} if Feature.CONVEXIFICATION in lacking or not len(milp.products) else milp.squares,
    )


def settled(milp: Matrices, values: Array) -> tuple[Matrices, Array]:
    """The plain MILP that is left once every construct is decided as in `values`, and those values made to fit it."""
    values, integer = values.copy(), milp.integer.copy()
    product, first, second = milp.products.T
    values[product], integer[product] = values[first] * values[second], True
    zero = np.zeros(len(values), dtype=bool)
    for members in milp.sos1:
        zero[np.delete(members, np.abs(values[members]).argmax())] = True
    values[zero] = 0
    rows, switches, active = milp.indicators.T
    if len(rows):
        milp = milp.without_rows(rows[values[switches] != active])
    plain = replace(milp, integer=integer, indicators=no_triples(), sos1=(), products=no_triples())
    return plain.with_fixed(zero, values), values


def _has_products(milp: Matrices) -> bool:
    return bool(milp.features() & {Feature.QUADRATIC_OBJECTIVE, Feature.QUADRATIC_ROWS})


def _products_as_rows(milp: Matrices) -> Matrices:
    """Fortet's rows, on only the sides towards which the model can push each product."""
    if not len(milp.products):
        return milp
    product, first, second = milp.products.T
    uses, gain = upper_limits(milp)[0][:, product], milp.objective[product]
    rises, falls = (gain > 0) | ((uses < 0).sum(axis=0) > 0), (gain < 0) | ((uses > 0).sum(axis=0) > 0)
    width = len(milp.objective)
    below = sparse.vstack([_picks(product, width) - _picks(factor, width) for factor in (first, second)], format="csr")
    above = _picks(first, width) + _picks(second, width) - _picks(product, width)
    milp = _with_rows(milp, "product_below", below[np.tile(rises, 2)], -np.inf, 0)
    return replace(_with_rows(milp, "product_above", above[falls], -np.inf, 1), products=no_triples())


def _sets_as_indicators(milp: Matrices) -> Matrices:
    """One binary for each member marks the one that may be nonzero."""
    members = np.concatenate(milp.sos1)
    milp, marks = _with_binaries(milp, "sos1_mark", len(members))
    width, sets = len(milp.objective), np.repeat(np.arange(len(milp.sos1)), [len(own) for own in milp.sos1])
    milp = _with_rows(milp, "sos1_one", _picks(sets, len(milp.sos1)).T @ _picks(marks, width), 1, 1)
    indicators = np.column_stack([len(milp.row_lower) + np.arange(len(members)), marks, 0 * marks])
    milp = _with_rows(milp, "sos1_zero", _picks(members, width), 0, 0)
    return replace(milp, sos1=(), indicators=np.vstack([milp.indicators, indicators]))


def _indicators_as_big_m(milp: Matrices, purpose: str) -> Matrices:
    """Each side of a row is loosened by as much as the variables' bounds let it be missed."""
    if not len(milp.indicators):
        return milp
    rows, switches, active = milp.indicators.T
    body, limits, source = upper_limits(milp, rows)
    terms = body.tocoo()
    ends = np.where(terms.data > 0, milp.upper[terms.col], milp.lower[terms.col])
    for term in np.flatnonzero(np.abs(ends) >= NO_LIMIT * milp.unit[terms.col]):
        raise MissingBoundError(milp, terms.col[term], "upper" if ends[term] > 0 else "lower", purpose)
    M = np.bincount(terms.row, terms.data * ends, len(limits)) - limits
    loosened = body + _picks(switches[source], len(milp.objective), np.where(active[source], M, -M))
    upper = limits + M * active[source]
    rest = milp.without_rows(rows)
    for name, block in milp.constraints.items():
        if (own := (block.span.start <= rows[source]) & (rows[source] < block.span.stop) & (M > 0)).any():
            rest = _with_rows(rest, name, loosened[own], -np.inf, upper[own])
    return rest


def _integers_as_bits(milp: Matrices) -> Matrices:
    columns = np.flatnonzero(milp.general)
    for side, ends in (("lower", milp.lower), ("upper", milp.upper)):
        for column in columns[np.isinf(ends[columns])]:
            raise MissingBoundError(milp, column, side, "a general integer")
    counts = [int(span).bit_length() for span in (milp.upper - milp.lower)[columns]]
    owners, powers = np.repeat(np.arange(len(columns)), counts), np.concatenate([np.arange(n) for n in counts])
    general = milp.general
    milp = replace(
        milp,
        integer=milp.integer & ~general,
        implied=milp.implied | general,
        priorities={column: level for column, level in milp.priorities.items() if not general[column]},
    )
    milp, bits = _with_binaries(milp, "bit", len(owners))
    width = len(milp.objective)
    rows = _picks(columns, width) - _picks(owners, len(columns)).T @ _picks(bits, width, 2.0**powers)
    return _with_rows(milp, "bits", rows, milp.lower[columns], milp.lower[columns])


def upper_limits(milp: Matrices, rows: Indices | slice = slice(None)) -> tuple[sparse.csr_array, Array, Indices]:
    """The rows as `matrix v <= limits`, and which of them each came from."""
    matrix, lower, upper = milp.matrix[rows], milp.row_lower[rows], milp.row_upper[rows]
    below, above = np.flatnonzero(np.isfinite(upper)), np.flatnonzero(np.isfinite(lower))
    stacked = sparse.vstack([matrix[below], -matrix[above]], format="csr")
    return stacked, np.append(upper[below], -lower[above]), np.append(below, above)


def _picks(columns: Indices, width: int, factors: ArrayLike = 1.0) -> sparse.csr_array:
    """Row i is factors[i] times variable columns[i]."""
    entries = np.broadcast_to(factors, columns.shape).astype(float)
    return sparse.csr_array((entries, (np.arange(len(columns)), columns)), shape=(len(columns), width))


def _with_binaries(milp: Matrices, name: str, count: int) -> tuple[Matrices, Indices]:
    (height, width), name = milp.matrix.shape, unused_name(name, milp.variables)
    added = {"objective": 0.0, "lower": 0.0, "upper": 1.0, "unit": 1.0, "integer": True, "implied": False}
    longer: dict[str, Any] = {key: np.append(getattr(milp, key), np.full(count, v)) for key, v in added.items()}
    wider = replace(
        milp,
        matrix=sparse.hstack([milp.matrix, sparse.csr_array((height, count))], format="csr"),
        variables=milp.variables | {name: Block(name, width, (count,))},
        **longer,
    )
    return wider, width + np.arange(count)


def _with_rows(milp: Matrices, name: str, rows: sparse.sparray, lower: ArrayLike, upper: ArrayLike) -> Matrices:
    (count, _), name = rows.shape, unused_name(name, milp.constraints)
    matrix = sparse.vstack([milp.matrix, rows], format="csr")
    matrix.eliminate_zeros()
    return replace(
        milp,
        matrix=matrix,
        row_lower=np.append(milp.row_lower, np.broadcast_to(lower, count)),
        row_upper=np.append(milp.row_upper, np.broadcast_to(upper, count)),
        constraints=milp.constraints | {name: Block(name, len(milp.row_lower), (count,))},
    )
