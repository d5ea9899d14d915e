"""The follower's optimality without its profits: one binary for each vertex of its dual.

The dual's vertices do not depend on x. A feasible y is optimal just if it is complementary to one of them, and
that only says which y_j are 0 or 1 and which rows are tight. So the profits are used here, in exact integers,
and never reach a solver, whose tolerance could not rank 1e12 beside 1.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bilevel_bench.formulations.modelling.milp import MARGIN, Milp
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.tolerance import ROUND_OFF
from bilevel_bench.instances.typed_numbers import as_integers, look_typed

# The free CPLEX takes 1000 variables, and the search should take a second or so.
_MAX_VERTICES = 800
_MAX_BASES = 4000
_MAX_CANDIDATES = 200_000


def dual_signs(data: Instance) -> Array | None:
    """For each vertex that can be optimal, the sign of the reduced cost of each y_j and each row's slack.
    None if there are too many.
    """
    if math.comb(data.n2 + data.m2, data.m2) > _MAX_CANDIDATES:
        return None
    found = set()
    for count, signs in enumerate(_signs_of_bases(data)):
        if (data.G @ (signs[: data.n2] > 0) <= data.h * (1 + MARGIN)).all():
            found.add(tuple(signs))
        if count > _MAX_BASES or len(found) > _MAX_VERTICES:
            return None
    return np.array(sorted(found), dtype=float)


def dual_vertices(milp: Milp, data: Instance, signs: Array) -> None:
    vertex = milp.binary("vertex", len(signs))
    of_y, of_slack = signs.T[: data.n2], signs.T[data.n2 :]
    load = data.F @ milp.x + data.G @ milp.y
    milp.add("one_vertex", vertex.sum() == 1)
    milp.add("follower_primal", load <= data.h)
    milp.add("follower_tight", load >= data.h * ((of_slack < 0) @ vertex))
    milp.add("follower_takes", milp.y >= (of_y > 0) @ vertex)
    milp.add("follower_leaves", milp.y <= (of_y >= 0) @ vertex)


def _signs_of_bases(data: Instance) -> Iterator[NDArray[np.int_]]:
    """Walks by single exchanges through all bases with prices lambda >= 0.

    A tableau holds [G I] and then the reduced costs, all times the basis's determinant.
    """
    n2, m2 = data.n2, data.m2
    first = np.zeros((m2 + 1, n2 + m2), dtype=object)
    first[:, :n2] = [as_integers(row) for row in (*data.G, data.d)]
    first[range(m2), range(n2, n2 + m2)] = 1
    gains, typed = first[-1].copy(), look_typed([*data.d, *data.G.ravel()])
    stack: list[tuple[NDArray[Any], int, list[int]]] = [(first, 1, list(range(n2, n2 + m2)))]
    seen = {frozenset(stack[0][2])}
    while stack:
        tableau, determinant, basis = stack.pop()
        costs = tableau[-1]
        noise = 0 if typed else gains[basis] @ abs(tableau[:-1]) // round(1 / ROUND_OFF)
        yield 1 * (costs > noise) - 1 * (costs < -noise)
        for row, column in zip(*np.nonzero(tableau[:-1]), strict=True):
            neighbour = [*basis[:row], int(column), *basis[row + 1 :]]
            if frozenset(neighbour) in seen:
                continue
            seen.add(frozenset(neighbour))
            line = tableau[row] if tableau[row, column] > 0 else -tableau[row]
            if (costs[n2:] * line[column] <= costs[column] * line[n2:]).all():
                exchanged = (tableau * line[column] - np.outer(tableau[:, column], line)) // determinant
                exchanged[row] = line
                stack.append((exchanged, line[column], neighbour))
