"""Lists the follower's regions: one for each vertex of its dual LP. `branch_and_bound` builds its second tree on them.

The dual's vertices do not depend on x. By complementary slackness, a vertex prescribes a "pattern" for every optimal
response to the leaders in its region: y_j is 1 or 0 where its reduced cost is positive or negative, and a row is tight
where its dual value is positive.

In a pattern, OUT means that y_j is 0, IN that y_j is 1 or that the row is tight, and FREE that nothing is prescribed.

A basis consists of k columns and k rows of G, and is a vertex if no dual value is negative. All bases are enumerated.
By Cramer's rule, their dual values and reduced costs are ratios of minors of the matrix [G; d]. That matrix has no
negative entry, so a minor's rounding error is at most a small share of its permanent (the determinant's sum with all
signs positive). A sign is used only where it is certain. Otherwise the pattern leaves the variable free, as for a tie.

[G; d] is G with d appended as its last row, and its "height" is its number of rows. A set of its rows is written as a
bit mask, in which bit i stands for row i. So d has the highest bit.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.truth.follower import relative_sum_error
from bilevel_bench.instances.truth.search.compiling import compiled, entry_point
from bilevel_bench.instances.truth.search.scenarios import FREE, IN, OUT
from bilevel_bench.instances.truth.tableau import Exact
from bilevel_bench.instances.typed_numbers import as_integers

Patterns = NDArray[np.int8]

# The listing is abandoned beyond any of these limits on its memory and time.
_MAX_ROWS = 21  # a minor is stored for every set of rows
_MAX_PATTERN_BYTES = 2**27
_MAX_OPERATIONS = 10**10
_MAX_UNKNOWN_SIGNS = 200_000  # each such basis needs a test in integer arithmetic
# The listing pauses after so many operations or unknown signs, so that its caller can look at the clock.
_OPERATIONS_PER_PAUSE = 2 * 10**7
_UNKNOWN_SIGNS_PER_PAUSE = 1000
# If a product of entries could be smaller than this, it might underflow, and the error bounds would not hold.
_SMALLEST_SAFE_PRODUCT = 1e-280
# The rows of [G; d] are scaled to integers if all of those are below this. Every minor is then an integer, so a minor
# whose absolute value is below 1 is 0.
_MAX_INTEGER_ENTRY = 2**20
# About so many patterns are sampled to choose the order of their positions.
_SAMPLE_SIZE = 4096

# Why `_walk` has returned: all bases are done; its budget is used up; the array of patterns is full; or rounding hides
# the sign of a basis's determinant.
_DONE, _PAUSED, _FULL, _SIGN_UNKNOWN = range(4)
# The entries of the cursor, from which `_walk` resumes: the number of chosen columns, the index in `_Minors.masks` of
# the next set of rows, whether the chosen columns have formed a vertex with some earlier set of rows, the number of
# patterns written, and the number of operations so far.
_BASIS_SIZE, _NEXT_MASK, _HAS_VERTEX, _PATTERN_COUNT, _OPERATIONS = range(5)


class Regions(NamedTuple):
    """The distinct patterns, in lexicographic order, so that consecutive ones can be split where they first differ.

    Attributes:
        patterns: One row for each region. The entry for a y_j is OUT, IN or FREE. The entry for a follower's row is IN
            if the row is tight, and otherwise FREE.
        variables: What each position of a pattern stands for: j for y_j, and n2 + i for the follower's row i.
    """

    patterns: Patterns
    variables: Indices


NO_REGIONS = Regions(np.zeros((1, 0), np.int8), np.zeros(0, np.intp))
"""A single empty pattern, for the search tree that sets y = 0 and so does not branch on regions."""


class _Minors(NamedTuple):
    """The minors of [G; d] in the columns that the enumeration has currently chosen.

    Attributes:
        columns: The columns of [G; d], of shape (n2, height). Rows of G that are all zero are left out.
        chosen: The indices of the chosen columns, in rising order.
        masks: All sets of rows, ordered by their size, and within one size by their mask.
        size_starts: For each size k, the index in `masks` of the first set of k rows.
        determinants: By mask, the determinant of those k rows and the first k chosen columns.
        permanents: By mask, the permanent of the same submatrix.
        relative_error: A determinant's rounding error is at most this share of its permanent.
        least_nonzero: No determinant other than 0 is smaller in size. It is 1 for integer entries, and otherwise 0.
    """

    columns: Array
    chosen: Indices
    masks: Indices
    size_starts: Indices
    determinants: Array
    permanents: Array
    relative_error: float
    least_nonzero: float


def listing(instance: Instance) -> Iterator[Regions | None]:
    """Yields None after each portion of work, and finally the complete list of regions.

    It ends without that list if a limit is exceeded, or if rounding hides whether some basis is a vertex.
    """
    rows = np.flatnonzero(instance.G.any(axis=1))
    if not instance.n2 or len(rows) > _MAX_ROWS:
        return
    matrix = np.vstack([instance.G[rows], instance.d])
    integer_matrix = np.array([as_integers(row) for row in matrix], dtype=object)
    minors = _new_minors(matrix, integer_matrix, relative_sum_error(instance))
    if minors is None:
        return
    pattern_length = instance.n2 + len(rows)
    patterns = np.empty((_MAX_PATTERN_BYTES // pattern_length, pattern_length), np.int8)
    cursor = np.zeros(5, np.intp)
    unknown_signs = 0
    while True:
        status = _walk(minors, patterns, cursor, _OPERATIONS_PER_PAUSE)
        if status == _DONE:
            break
        if status == _SIGN_UNKNOWN:
            # A singular matrix is no basis, so it can be skipped. Any other might be a vertex that the list would miss.
            unknown_signs += 1
            mask = minors.masks[cursor[_NEXT_MASK] - 1]
            basis_rows = [i for i in range(len(rows)) if mask & (1 << i)]
            basis = integer_matrix[basis_rows][:, minors.chosen[: cursor[_BASIS_SIZE]]]
            if unknown_signs > _MAX_UNKNOWN_SIGNS or not _is_singular(basis.tolist()):
                return
        if status == _FULL or cursor[_OPERATIONS] > _MAX_OPERATIONS:
            return
        if status == _PAUSED or unknown_signs % _UNKNOWN_SIGNS_PER_PAUSE == 0:
            yield None
    variables = np.append(np.arange(instance.n2), instance.n2 + rows)
    yield _sorted_regions(patterns[: cursor[_PATTERN_COUNT]], variables, instance.n2)


def _new_minors(matrix: Array, integer_matrix: Exact, data_error: float) -> _Minors | None:
    """Returns the minors with no column chosen, or None if a minor could underflow.

    `matrix` is [G; d], `integer_matrix` is the same with each row scaled to integers, and `data_error` is the relative
    error that is allowed for the data.
    """
    height = len(matrix)
    has_small_integers = integer_matrix.max(initial=0) < _MAX_INTEGER_ENTRY
    if has_small_integers:
        scaled = integer_matrix.astype(float)
    else:
        scaled = matrix / np.maximum(matrix.max(axis=1, keepdims=True), 1e-300)  # d may be all zero
    if scaled[scaled > 0].min(initial=1) ** (min(scaled.shape) + 1) < _SMALLEST_SAFE_PRODUCT:
        return None
    set_sizes = np.bitwise_count(np.arange(2**height))
    return _Minors(
        columns=scaled.T.copy(),
        chosen=np.zeros(height + 1, np.intp),
        masks=np.argsort(set_sizes, kind="stable"),
        size_starts=np.cumsum([0, *(math.comb(height, size) for size in range(height + 2))]),
        determinants=np.ones(2**height),
        permanents=np.ones(2**height),
        relative_error=data_error + 2.0**-51 * height**2,
        least_nonzero=1.0 if has_small_integers else 0.0,
    )


def _sorted_regions(patterns: Patterns, variables: Indices, n2: int) -> Regions:
    """Returns the distinct patterns, sorted, with their positions in the order in which the tree branches on them.

    The follower's rows come first. The y_j follow, starting with the one that splits the regions most evenly. A y_j's
    evenness is the share of sampled patterns in which it is 0, or the share in which it is 1, whichever is smaller.
    """
    sample = patterns[:: len(patterns) // _SAMPLE_SIZE + 1]
    evenness = np.minimum((sample == OUT).mean(axis=0), (sample == IN).mean(axis=0))
    evenness[n2:] = 1
    order = np.argsort(-evenness, kind="stable")
    # View each pattern as one string of bytes, which NumPy sorts lexicographically.
    strings = patterns.take(order, axis=1).view(f"V{len(order)}").ravel()
    strings.sort()
    distinct = strings[np.append(True, strings[1:] != strings[:-1])]
    return Regions(distinct.view(np.int8).reshape(-1, len(order)), variables[order])


def _is_singular(rows: list[list[int]]) -> bool:
    """Returns whether a square integer matrix is singular, by exact Gaussian elimination."""
    while rows:
        pivot_row = next((row for row in rows if row[0]), None)
        if pivot_row is None:
            return True
        rows = [_eliminate_first_entry(row, pivot_row) for row in rows if row is not pivot_row]
    return False


def _eliminate_first_entry(row: list[int], pivot_row: list[int]) -> list[int]:
    """Returns the combination of the two rows whose first entry is 0, without that entry and in lowest terms."""
    pairs = zip(row[1:], pivot_row[1:], strict=True)
    combination = [entry * pivot_row[0] - row[0] * pivot_entry for entry, pivot_entry in pairs]
    divisor = math.gcd(*combination) or 1
    return [entry // divisor for entry in combination]


@entry_point
def _walk(minors: _Minors, patterns: Patterns, cursor: Indices, budget: int) -> int:
    """Enumerates bases from the cursor on, for about `budget` operations, and appends the pattern of each vertex.

    Sets of columns are taken depth first, and each is tried with every set of as many rows. A set of columns without a
    vertex is not extended, since no larger set has one. Returns _DONE, _PAUSED, _FULL or _SIGN_UNKNOWN.
    """
    size = cursor[_BASIS_SIZE]
    next_mask = cursor[_NEXT_MASK]
    has_vertex = cursor[_HAS_VERTEX]
    pattern_count = cursor[_PATTERN_COUNT]
    operations = cursor[_OPERATIONS]
    n2, height = minors.columns.shape
    d_bit = 1 << (height - 1)
    limit = operations + budget
    status = _PAUSED
    while status == _PAUSED and operations < limit:
        mask = minors.masks[next_mask]
        if mask < d_bit:
            next_mask += 1
            determinant = minors.determinants[mask]
            error = minors.relative_error * minors.permanents[mask]
            if abs(determinant) > error:
                sign = 1.0 if determinant > 0 else -1.0
                if not _has_negative_dual(minors, mask, sign):
                    _write_pattern(minors, mask, sign, patterns[pattern_count])
                    has_vertex = 1
                    pattern_count += 1
                    operations += n2 * height
                    if pattern_count == len(patterns):
                        status = _FULL
            elif _may_be_vertex(minors, mask, error):
                status = _SIGN_UNKNOWN
            continue

        # Within one size, the sets with d come last. So all sets of rows of G are done, and the columns change.
        size = _choose_next_columns(minors.chosen, size, n2, has_vertex and size < height - 1)
        if not size:
            status = _DONE
            break
        _update_minors(minors, size)
        next_mask = minors.size_starts[size]
        has_vertex = 0
        operations += (minors.size_starts[size + 1] - next_mask) * height
    cursor[_BASIS_SIZE] = size
    cursor[_NEXT_MASK] = next_mask
    cursor[_HAS_VERTEX] = has_vertex
    cursor[_PATTERN_COUNT] = pattern_count
    cursor[_OPERATIONS] = operations
    return status


@compiled
def _choose_next_columns(chosen: Indices, size: int, n2: int, may_extend: int) -> int:
    """Turns `chosen[:size]` into the next set of columns in depth-first order. Returns its size, or 0 at the end.

    Unless `may_extend` is true, the sets that start with `chosen[:size]` are skipped.
    """
    if may_extend:
        chosen[size] = chosen[size - 1] if size else -1  # it is advanced below
        size += 1
    while size and chosen[size - 1] == n2 - 1:
        size -= 1
    if size:
        chosen[size - 1] += 1
    return size


@compiled
def _may_be_vertex(minors: _Minors, mask: int, error: float) -> bool:
    """Returns whether a basis could be a vertex although its computed determinant is within `error` of 0."""
    if 2 * error <= minors.least_nonzero:
        return False  # the true determinant is 0
    return not (_has_negative_dual(minors, mask, 1.0) and _has_negative_dual(minors, mask, -1.0))


@compiled
def _laplace(minors: _Minors, mask: int, column: int) -> tuple[float, float]:
    """Returns the determinant and the permanent of k rows, in the first k - 1 chosen columns followed by `column`.

    It uses Laplace's expansion along that last column.
    """
    determinant = 0.0
    permanent = 0.0
    for i in range(minors.columns.shape[1]):
        if (mask >> i) & 1:
            other_rows = mask ^ (1 << i)
            # Subtracting the sum so far makes the signs of the terms alternate.
            determinant = minors.columns[column, i] * minors.determinants[other_rows] - determinant
            permanent += minors.columns[column, i] * minors.permanents[other_rows]
    return determinant, permanent


@compiled
def _update_minors(minors: _Minors, size: int) -> None:
    """Computes the minors of every set of `size` rows, after the last of the `size` chosen columns has changed."""
    for index in range(minors.size_starts[size], minors.size_starts[size + 1]):
        mask = minors.masks[index]
        minors.determinants[mask], minors.permanents[mask] = _laplace(minors, mask, minors.chosen[size - 1])


@compiled
def _has_negative_dual(minors: _Minors, mask: int, sign: float) -> bool:
    """Returns whether some dual value of the basis is certainly negative, if the basis's determinant has this sign.

    By Cramer's rule, the numerator of row i's dual value is the minor with d in place of row i. The stored minor has d
    as its last row, so its sign flips for each row of the basis after row i.
    """
    d_row = minors.columns.shape[1] - 1
    for i in range(d_row - 1, -1, -1):
        if (mask >> i) & 1:
            with_d = (mask ^ (1 << i)) | (1 << d_row)
            if sign * minors.determinants[with_d] < -minors.relative_error * minors.permanents[with_d]:
                return True
            sign = -sign
    return False


@compiled
def _write_pattern(minors: _Minors, mask: int, sign: float, pattern: Patterns) -> None:
    """Writes the pattern of a vertex whose determinant has this sign: first the y_j, and then the rows."""
    n2, height = minors.columns.shape
    d_row = height - 1
    for j in range(n2):
        # The numerator of y_j's reduced cost is the basis's determinant, bordered by the row d and the column j.
        numerator, permanent = _laplace(minors, mask | (1 << d_row), j)
        if abs(numerator) <= minors.relative_error * permanent:
            pattern[j] = FREE
        else:
            pattern[j] = IN if sign * numerator > 0 else OUT
    for i in range(d_row):
        pattern[n2 + i] = FREE
        if (mask >> i) & 1:
            with_d = (mask ^ (1 << i)) | (1 << d_row)
            if abs(minors.determinants[with_d]) > minors.relative_error * minors.permanents[with_d]:
                pattern[n2 + i] = IN
