"""The vertices of the follower's dual, which do not depend on x.

A feasible y is optimal just if it is complementary to one of them, and that only says which y_j are 0 or 1 and which
rows are tight. So the follower's profits are used here, exactly, and need never reach a solver.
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
_Whole = NDArray[Any]

_MOST_ENTRIES = 3 * 10**7
# Bases are handled in batches with about this many tableau entries, so that the clock is read every few milliseconds.
_BATCH_ENTRIES = 20_000
# Of all bases, usually more than one in so many is a vertex.
_SPARSEST = 50
# A sum that is this share of its terms still has nine right digits.
_CANCELLATION = 1e-6
_NEARLY = 1 + 1e-7
_RANGE = 1e100


def dual_signs(data: Instance, most_bases: int) -> Signs | None:
    """For each vertex that some leader may reach, the sign of the reduced cost of each y_j and each row's slack.
    None if there are too many, or if the search runs out of time.
    """
    most_bases = min(most_bases, _MOST_ENTRIES // ((data.m2 + 1) * (data.n2 + data.m2 + 1)))
    if math.comb(data.n2 + data.m2, data.m2) > _SPARSEST * most_bases:
        return None
    try:
        signs: Signs = np.unique(np.vstack(list(_signs_of_bases(data, most_bases))), axis=0)
    except (OverflowError, TimeoutError):
        return None
    of_y, is_tight = signs[:, : data.n2], signs[:, data.n2 :] < 0
    least, most = (of_y > 0) @ data.G.T, (of_y >= 0) @ data.G.T + data.F.sum(axis=1)
    is_reached = (least <= data.h * (1 + MARGIN)) & (most * (1 + MARGIN) >= data.h * is_tight)
    return signs.compress(is_reached.all(axis=1), axis=0)


def _signs_of_bases(data: Instance, most_bases: int) -> Iterator[Signs]:
    """Breadth first through all bases with dual values lambda >= 0, along each edge to the next hyperplane.

    An inverse times [G I; d 0] is the tableau, with the reduced costs last. It is kept in whole numbers, as a multiple
    of the basis's determinant, which is its last entry.
    """
    n2, m2 = data.n2, data.m2
    columns = np.zeros((m2 + 1, n2 + m2), dtype=object)
    columns[:, :n2] = [as_integers(row) for row in (*data.G, data.d)]
    columns[range(m2), range(n2, n2 + m2)] = 1
    gains = _quotients(columns[-1], 1) * (0 if look_typed([*data.d, *data.G.ravel()]) else ROUND_OFF)
    inverses, bases = np.eye(m2 + 1, dtype=object)[None], np.arange(n2, n2 + m2)[None]
    seen = {bases.tobytes()}
    batch_size = _BATCH_ENTRIES // max(columns.size, 1) + 1
    waiting = deque([(inverses, bases)])
    while waiting:
        require_time_left()
        inverses, bases = waiting.popleft()
        tableaus = _tableaus(inverses, columns, bases)
        is_vertex = (tableaus[:, -1, n2:] <= 0).all(axis=1)
        inverses, bases, tableaus = inverses[is_vertex], bases[is_vertex], tableaus[is_vertex]
        lines, costs = tableaus[:, :-1], tableaus[:, -1:]
        yield (np.sign(costs) * (np.abs(costs) > gains[bases][:, None] @ np.abs(lines)))[:, 0].astype(np.int8)

        steps = np.divide(costs, lines, out=np.full(lines.shape, np.nan), where=lines != 0)
        ahead, behind = (way.min(axis=2, keepdims=True, initial=np.inf, where=way > 0) for way in (steps, -steps))
        source, row, entering = np.nonzero((steps <= _NEARLY * ahead) & (-steps <= _NEARLY * behind))
        bases = bases[source]
        bases[np.arange(len(bases)), row] = entering
        fresh = {key: place for place, basis in enumerate(np.sort(bases)) if (key := basis.tobytes()) not in seen}
        seen.update(fresh)
        if len(seen) > most_bases:
            raise OverflowError
        new = list(fresh.values())
        for start in range(0, len(new), batch_size):
            require_time_left()
            batch = new[start : start + batch_size]
            exchanged = _exchanged(inverses[source[batch]], row[batch], columns.T[entering[batch]])
            waiting.append((exchanged, bases[batch]))


def _tableaus(inverses: _Whole, columns: _Whole, bases: Indices) -> Array:
    """With zeros in the basic columns. Every sign is right, since what floating point leaves in doubt is redone."""
    determinants, each = inverses[:, -1, -1], np.arange(len(bases))[:, None]
    left, right = _quotients(inverses, determinants[:, None, None]), _quotients(columns, 1)
    tableaus, terms = left @ right, np.abs(left) @ right
    tableaus[each, :, bases] = terms[each, :, bases] = 0
    basis, row, column = np.nonzero(np.abs(tableaus) < _CANCELLATION * terms)
    exact = (inverses[basis, row] * columns.T[column]).sum(axis=1)
    tableaus[basis, row, column] = _quotients(exact, determinants[basis])
    return np.asarray(tableaus)


def _quotients(numerators: _Whole, denominators: _Whole | int) -> Array:
    quotients: Array = (numerators / denominators).astype(float)
    if (np.abs(quotients) > _RANGE).any() or numerators[np.abs(quotients) < 1 / _RANGE].any():
        raise OverflowError
    return quotients


def _exchanged(inverses: _Whole, rows: Indices, entering: _Whole) -> _Whole:
    """Bareiss's step, whose division leaves no remainder."""
    each = np.arange(len(rows))
    column, line = inverses @ entering[:, :, None], inverses[each, rows]
    exchanged: _Whole = (inverses * column[each, rows][:, None] - column * line[:, None]) // inverses[:, -1:, -1:]
    exchanged[each, rows] = line
    return exchanged
