"""The follower's regions: one for each vertex of its dual, which does not depend on the leader.

A vertex has k basic y_j and k rows with dual values. It says which other y_j are 0 or 1, and that those rows are tight.
Every optimal response to every leader fits the pattern of some vertex. All are found by Cramer's rule, and the
permanent of the same matrix bounds each determinant's rounding, so a sign counts only where it is sure. Any other
leaves its variable free, which is also what a tie calls for.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.truth.follower import sum_noise
from bilevel_bench.instances.truth.search.compiling import compiled, entry_point
from bilevel_bench.instances.truth.search.scenarios import FREE, IN, OUT
from bilevel_bench.instances.typed_numbers import as_integers

Patterns = NDArray[np.int8]

_MOST_ROWS = 21
_MOST_BYTES = 2**27
_MOST_OPERATIONS = 10**10
_SLICE = 2 * 10**7
_MOST_UNKNOWN_SIGNS, _UNKNOWN_SIGNS_A_SLICE = 200_000, 1000
_SMALLEST_PRODUCT = 1e-280
_DONE, _PAUSED, _FULL, _SIGN_UNKNOWN = range(4)


class Regions(NamedTuple):
    """Sorted, so that a range of them shares its first columns and can be split at the next."""

    patterns: Patterns
    """OUT, IN or FREE for each y_j; IN for a tight row, and else FREE."""
    columns: Indices
    """The j of each column, or n2 + i for row i."""


class _Minors(NamedTuple):
    """Of the matrix [G; d] in the chosen columns, for each set of as many rows. A set is a bit mask, with d on top."""

    matrix: Array
    """By column."""
    chosen: Indices
    masks: Indices
    """Ordered by their size, of which `starts` has the first."""
    starts: Indices
    determinants: Array
    permanents: Array
    noise: float
    grain: float
    """No determinant but 0 is smaller."""


NO_REGIONS = Regions(np.zeros((1, 0), np.int8), np.zeros(0, np.intp))


def listing(data: Instance) -> Iterator[Regions | None]:
    """None after each slice of work, and at last the regions. It ends without them if they are too many, or if rounding
    hides whether some basis is one.
    """
    rows = np.flatnonzero(data.G.any(axis=1))
    if not data.n2 or len(rows) > _MOST_ROWS:
        return
    whole = np.array([as_integers(row) for row in (*data.G[rows], data.d)], dtype=object)
    matrix = np.vstack([data.G[rows], data.d])
    is_whole = whole.max(initial=0) < 2**20
    matrix = whole.astype(float) if is_whole else matrix / np.maximum(matrix.max(axis=1, keepdims=True), 1e-300)
    if matrix[matrix > 0].min(initial=1) ** (min(matrix.shape) + 1) < _SMALLEST_PRODUCT:
        return
    sizes = np.zeros(1, np.int8)
    for _ in matrix:
        sizes = np.append(sizes, sizes + 1)
    starts = np.array([sum(math.comb(len(matrix), size) for size in range(k)) for k in range(len(matrix) + 3)])
    noise = sum_noise(data) + 2.0**-51 * len(matrix) ** 2
    chosen, masks = np.zeros(len(matrix) + 1, np.intp), np.argsort(sizes, kind="stable")
    minors = _Minors(
        matrix.T.copy(), chosen, masks, starts, np.ones(len(sizes)), np.ones(len(sizes)), noise, float(is_whole)
    )
    patterns = np.empty((_MOST_BYTES // (data.n2 + len(rows)), data.n2 + len(rows)), np.int8)
    cursor, unknown_signs = np.zeros(5, np.intp), 0
    while (stop := _walk(minors, patterns, cursor, _SLICE)) != _DONE:
        size, place, _, _, operations = cursor
        if stop == _SIGN_UNKNOWN:
            unknown_signs += 1
            basis = whole[[i for i in range(len(rows)) if masks[place - 1] >> i & 1]][:, chosen[:size]]
            if unknown_signs > _MOST_UNKNOWN_SIGNS or not _is_singular(basis.tolist()):
                return
        if stop == _FULL or operations > _MOST_OPERATIONS:
            return
        if stop == _PAUSED or unknown_signs % _UNKNOWN_SIGNS_A_SLICE == 0:
            yield None
    yield _sorted(patterns[: cursor[3]], np.append(np.arange(data.n2), data.n2 + rows), len(rows))


def _sorted(patterns: Patterns, columns: Indices, rows: int) -> Regions:
    """The rows come first, and then the y_j that split the regions most evenly."""
    sample = patterns[:: len(patterns) // 4096 + 1]
    evenness = np.minimum((sample == OUT).mean(axis=0), (sample == IN).mean(axis=0))
    evenness[len(columns) - rows :] = 1
    order = np.argsort(-evenness, kind="stable")
    words = patterns.take(order, axis=1).view(f"V{len(order)}").ravel()
    words.sort()
    distinct = words[np.append(True, words[1:] != words[:-1])]
    return Regions(distinct.view(np.int8).reshape(-1, len(order)), columns[order])


def _is_singular(rows: list[list[int]]) -> bool:
    while rows:
        if (pivot := next((row for row in rows if row[0]), None)) is None:
            return True
        rest = [row for row in rows if row is not pivot]
        rows = [[own * pivot[0] - row[0] * other for own, other in zip(row, pivot, strict=True)][1:] for row in rest]
        rows = [[entry // (math.gcd(*row) or 1) for entry in row] for row in rows]
    return False


@entry_point
def _walk(minors: _Minors, patterns: Patterns, cursor: Indices, budget: int) -> int:
    """Depth first through the sets of columns. Where a set has no vertex, no larger one has.

    The cursor holds the set's size, the next mask, whether the set has a vertex, the patterns and the operations.
    """
    size, place, has_vertex, count, operations = cursor[0], cursor[1], cursor[2], cursor[3], cursor[4]
    (n2, height), chosen, stop, limit = minors.matrix.shape, minors.chosen, _PAUSED, operations + budget
    while stop == _PAUSED and operations < limit:
        mask = minors.masks[place]
        if mask < 1 << (height - 1):  # those with d come last
            place += 1
            determinant, error = minors.determinants[mask], minors.noise * minors.permanents[mask]
            if abs(determinant) > error:
                sign = 1.0 if determinant > 0 else -1.0
                if not _has_negative_dual(minors, mask, sign):
                    _write_pattern(minors, mask, sign, patterns[count])
                    has_vertex, count, operations = 1, count + 1, operations + n2 * height
                    stop = _FULL if count == len(patterns) else stop
            elif 2 * error > minors.grain and not (
                _has_negative_dual(minors, mask, 1.0) and _has_negative_dual(minors, mask, -1.0)
            ):
                stop = _SIGN_UNKNOWN
            continue
        if has_vertex and size < height - 1:
            chosen[size] = chosen[size - 1] if size else -1
            size += 1
        while size and chosen[size - 1] == n2 - 1:
            size -= 1
        if not size:
            stop = _DONE
            break
        chosen[size - 1] += 1
        _expand_minors(minors, size)
        place, has_vertex = minors.starts[size], 0
        operations += (minors.starts[size + 1] - place) * height
    cursor[0], cursor[1], cursor[2], cursor[3], cursor[4] = size, place, has_vertex, count, operations
    return stop


@compiled
def _laplace(minors: _Minors, mask: int, column: int) -> tuple[float, float]:
    """The determinant and the permanent with one more column."""
    determinant, permanent = 0.0, 0.0
    for i in range(minors.matrix.shape[1]):
        if mask >> i & 1:
            determinant = minors.matrix[column, i] * minors.determinants[mask ^ 1 << i] - determinant
            permanent += minors.matrix[column, i] * minors.permanents[mask ^ 1 << i]
    return determinant, permanent


@compiled
def _expand_minors(minors: _Minors, size: int) -> None:
    for place in range(minors.starts[size], minors.starts[size + 1]):
        mask = minors.masks[place]
        minors.determinants[mask], minors.permanents[mask] = _laplace(minors, mask, minors.chosen[size - 1])


@compiled
def _has_negative_dual(minors: _Minors, mask: int, sign: float) -> bool:
    """Row i's dual value has d in place of that row, over a determinant of this sign."""
    top = minors.matrix.shape[1] - 1
    for i in range(top - 1, -1, -1):
        if mask >> i & 1:
            swapped = mask ^ 1 << i | 1 << top
            if sign * minors.determinants[swapped] < -minors.noise * minors.permanents[swapped]:
                return True
            sign = -sign
    return False


@compiled
def _write_pattern(minors: _Minors, mask: int, sign: float, pattern: Patterns) -> None:
    n2, top = minors.matrix.shape[0], minors.matrix.shape[1] - 1
    for j in range(n2):
        reduced_cost, terms = _laplace(minors, mask | 1 << top, j)
        pattern[j] = FREE if abs(reduced_cost) <= minors.noise * terms else IN if sign * reduced_cost > 0 else OUT
    for i in range(top):
        swapped = mask ^ 1 << i | 1 << top
        has_positive_dual = (
            mask >> i & 1 and abs(minors.determinants[swapped]) > minors.noise * minors.permanents[swapped]
        )
        pattern[n2 + i] = IN if has_positive_dual else FREE
