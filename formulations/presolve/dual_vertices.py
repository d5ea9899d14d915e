"""Lists the follower's regions, by enumerating the vertices of its dual LP.

The dual's feasible set does not depend on x. A feasible y is optimal if and only if it is complementary to some vertex,
and that depends only on the signs of the vertex's reduced costs. Those signs are worked out here in exact arithmetic,
so a MILP that uses them needs neither the follower's profits nor its dual values. `parts/regions.py` and `tuned` call
`region_signs`.

A basis is a choice of m2 columns of [G I], whose columns are those of y and of the rows' slacks. It gives a vertex of
the dual if its dual values lambda are not negative.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bilevel_bench.formulations.modelling.milp import MARGIN
from bilevel_bench.formulations.modelling.search_clock import require_time_left
from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.tolerance import ROUND_OFF
from bilevel_bench.instances.typed_numbers import as_integers, look_typed

Signs = NDArray[np.int8]
"""One row for each region, with the signs of the reduced costs of the n2 entries of y and then of the m2 slacks.

For y_j, the sign 1 demands y_j = 1 and the sign -1 demands y_j = 0. For a slack, -1 demands that its row is tight. The
sign 0 demands nothing.
"""

_Integers = NDArray[Any]
"""An array of Python integers, which have any number of digits."""

# The tableaus of all bases together may have this many entries, which limits the time and the memory.
_MAX_TABLEAU_ENTRIES = 3 * 10**7
# Bases are handled in batches with about this many tableau entries, so that the clock is read every few milliseconds.
_BATCH_ENTRIES = 20_000
# Usually, more than one in this many choices of m2 columns gives a vertex. The number of choices divided by this is
# thus a low estimate of the bases to visit. The enumeration is not started if even that estimate is over the limit.
_MAX_BASES_PER_VERTEX = 50
# A floating-point sum still has nine correct digits if it is at least this share of the total size of its terms.
_CANCELLATION_LIMIT = 1e-6
# In a ratio test, steps within this factor of the shortest count as tied, so that no neighbouring basis is lost
# to round-off.
_TIED_STEP_FACTOR = 1 + 1e-7
# Numbers must lie between this and its inverse, so that their products and ratios stay within the range of a float.
_MAX_MAGNITUDE = 1e100


def region_signs(data: Instance, max_bases: int) -> Signs | None:
    """Returns the signs of each region that may hold a leader.

    It returns None if there are over `max_bases` bases to visit, if the numbers leave the range of a float, or if the
    formulation's time runs out.
    """
    tableau_entries = (data.m2 + 1) * (data.n2 + data.m2 + 1)
    max_bases = min(max_bases, _MAX_TABLEAU_ENTRIES // tableau_entries)
    if math.comb(data.n2 + data.m2, data.m2) > _MAX_BASES_PER_VERTEX * max_bases:
        return None
    try:
        signs: Signs = np.unique(np.vstack(list(_signs_of_vertices(data, max_bases))), axis=0)
    except (OverflowError, TimeoutError):
        return None

    # A region is empty if the y_j that it fixes at 1 exceed a row's capacity, or if it makes a row tight whose left
    # side cannot reach the capacity. MARGIN is a relative allowance, so that round-off drops no region.
    y_signs = signs[:, : data.n2]
    is_tight = signs[:, data.n2 :] < 0
    min_loads = (y_signs > 0) @ data.G.T
    max_loads = (y_signs >= 0) @ data.G.T + data.F.sum(axis=1)
    row_can_hold = (min_loads <= data.h * (1 + MARGIN)) & (max_loads * (1 + MARGIN) >= data.h * is_tight)
    return signs.compress(row_can_hold.all(axis=1), axis=0)


def _signs_of_vertices(data: Instance, max_bases: int) -> Iterator[Signs]:
    """Yields the signs of all vertices in batches, by a breadth-first search from the basis of the slacks.

    For a basis with the columns B and the profits d_B, the *inverse* is that of the matrix [B 0; d_B 1]. The tableau is
    that inverse times [G I; d 0], and has the reduced costs as its last row. Each inverse is stored in integers,
    multiplied by the determinant of B. The last entry of a true inverse is 1, so that of a stored one is the
    determinant. In a batch, the first axis of each array runs over the bases.

    Raises:
        OverflowError: There are over `max_bases` bases, or a number leaves the range of a float.
        TimeoutError: The formulation's time has run out.
    """
    n2 = data.n2
    m2 = data.m2
    columns = np.zeros((m2 + 1, n2 + m2), dtype=object)
    # `as_integers` multiplies a row by the least common denominator of its decimals.
    columns[:, :n2] = [as_integers(row) for row in (*data.G, data.d)]
    columns[range(m2), range(n2, n2 + m2)] = 1
    # `look_typed` says whether all numbers have few digits. Such typed data are exact. With computed data, a reduced
    # cost within round-off of 0 is a tie.
    tie_share = 0 if look_typed([*data.d, *data.G.ravel()]) else ROUND_OFF
    profit_tolerances = _quotients(columns[-1], 1) * tie_share

    slack_basis = np.arange(n2, n2 + m2)
    seen_bases = {slack_basis.tobytes()}
    batch_size = _BATCH_ENTRIES // max(columns.size, 1) + 1
    queue = deque([(np.eye(m2 + 1, dtype=object)[None], slack_basis[None])])
    while queue:
        require_time_left()
        inverses, bases = queue.popleft()
        tableaus = _tableaus(inverses, columns, bases)
        # The reduced cost of a slack is minus its row's lambda.
        is_vertex = (tableaus[:, -1, n2:] <= 0).all(axis=1)
        inverses = inverses[is_vertex]
        bases = bases[is_vertex]
        tableaus = tableaus[is_vertex]
        yield _reduced_cost_signs(tableaus, profit_tolerances[bases])

        parents, leaving_rows, entering_columns = _pivots_to_neighbours(tableaus)
        neighbours = bases[parents]
        neighbours[np.arange(len(neighbours)), leaving_rows] = entering_columns
        unseen = _mark_as_seen(neighbours, seen_bases)
        if len(seen_bases) > max_bases:
            raise OverflowError
        for start in range(0, len(unseen), batch_size):
            require_time_left()
            batch = unseen[start : start + batch_size]
            new_inverses = _pivoted(inverses[parents[batch]], leaving_rows[batch], columns.T[entering_columns[batch]])
            queue.append((new_inverses, neighbours[batch]))


def _reduced_cost_signs(tableaus: Array, basic_profit_tolerances: Array) -> Signs:
    """Returns the signs of the reduced costs, with 0 where the round-off in the basic profits could explain one."""
    reduced_costs = tableaus[:, -1:]
    tolerances = basic_profit_tolerances[:, None] @ np.abs(tableaus[:, :-1])
    signs: Signs = (np.sign(reduced_costs) * (np.abs(reduced_costs) > tolerances))[:, 0].astype(np.int8)
    return signs


def _pivots_to_neighbours(tableaus: Array) -> tuple[Indices, ...]:
    """Returns the pivots that lead to neighbouring bases, as three arrays of indices: of tableaus, rows and columns.

    Each tableau row defines a line through the vertex in the dual space, on which the other basic columns keep the
    reduced cost 0. A ratio test in both directions along it finds the columns whose reduced costs reach 0 first.
    Columns whose reduced cost is 0 already give neighbours too.
    """
    rows = tableaus[:, :-1]
    steps = np.divide(tableaus[:, -1:], rows, out=np.full(rows.shape, np.nan), where=rows != 0)
    shortest_forward = steps.min(axis=2, keepdims=True, initial=np.inf, where=steps > 0)
    shortest_backward = (-steps).min(axis=2, keepdims=True, initial=np.inf, where=steps < 0)
    is_first = (steps <= _TIED_STEP_FACTOR * shortest_forward) & (-steps <= _TIED_STEP_FACTOR * shortest_backward)
    return np.nonzero(is_first)


def _mark_as_seen(bases: Indices, seen_bases: set[bytes]) -> list[int]:
    """Adds the bases to `seen_bases`, and returns one position in `bases` for each that was not there before."""
    position_of_new = {}
    for position, basis in enumerate(np.sort(bases)):
        key = basis.tobytes()
        if key not in seen_bases:
            position_of_new[key] = position
    seen_bases.update(position_of_new)
    return list(position_of_new.values())


def _tableaus(inverses: _Integers, columns: _Integers, bases: Indices) -> Array:
    """Returns the tableau of each basis in floats, with zeros in the basic columns.

    Every entry has the right sign, because one that has lost too many digits is computed again in integers.
    """
    determinants = inverses[:, -1, -1]
    float_inverses = _quotients(inverses, determinants[:, None, None])
    float_columns = _quotients(columns, 1)
    tableaus = float_inverses @ float_columns
    term_sizes = np.abs(float_inverses) @ float_columns
    basis_indices = np.arange(len(bases))[:, None]
    tableaus[basis_indices, :, bases] = 0
    term_sizes[basis_indices, :, bases] = 0
    basis, row, column = np.nonzero(np.abs(tableaus) < _CANCELLATION_LIMIT * term_sizes)
    exact_numerators = (inverses[basis, row] * columns.T[column]).sum(axis=1)
    tableaus[basis, row, column] = _quotients(exact_numerators, determinants[basis])
    return np.asarray(tableaus)


def _quotients(numerators: _Integers, denominators: _Integers | int) -> Array:
    """Returns the quotients as floats. Raises OverflowError if one that is not 0 is too large or too small."""
    quotients: Array = (numerators / denominators).astype(float)
    if (np.abs(quotients) > _MAX_MAGNITUDE).any() or numerators[np.abs(quotients) < 1 / _MAX_MAGNITUDE].any():
        raise OverflowError
    return quotients


def _pivoted(inverses: _Integers, rows: Indices, entering_columns: _Integers) -> _Integers:
    """Returns each inverse after a column enters its basis in a row. This is Bareiss's step, which divides exactly."""
    basis_indices = np.arange(len(rows))
    pivot_columns = inverses @ entering_columns[:, :, None]
    pivot_rows = inverses[basis_indices, rows]
    pivots = pivot_columns[basis_indices, rows][:, None]
    determinants = inverses[:, -1:, -1:]
    new_inverses: _Integers = (inverses * pivots - pivot_columns * pivot_rows[:, None]) // determinants
    new_inverses[basis_indices, rows] = pivot_rows
    return new_inverses
