"""Quick proofs that a whole leader is of no use. They only ever reject; the checker decides about the rest."""

from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.truth.search.bounds import lagrangian
from bilevel_bench.instances.truth.search.compiling import compiled
from bilevel_bench.instances.truth.search.rows import Rows
from bilevel_bench.instances.truth.search.scenarios import ENFORCED, FREE, IN, UNDECIDED, violate
from bilevel_bench.instances.truth.search.simplex import Simplex, new_simplex, reset, solve

# The follower's profits sum to 1. A loss this small may be a tie, and is left to the checker.
_TIE = 1e-9


class FollowerLp(NamedTuple):
    """The follower's LP, with work arrays."""

    lp: Simplex
    free: Indices
    by_row: Array
    reduced: Array
    rejected: Indices
    """Counts the leaders that only the follower's response has ruled out."""


def new_follower_lp(rows: Rows) -> FollowerLp:
    n2, height = rows.follower.shape
    lp = new_simplex(n2, height, 1)
    lp.cost[:n2], lp.upper[:n2] = rows.follower_profit, 1
    return FollowerLp(lp, np.full(n2, FREE, np.intp), np.zeros((2, height)), np.zeros(n2), np.zeros(1, np.intp))


@compiled
def objective_is_at_most(
    by_scenario: Array, distributions: Array, items: Indices, cutoff: float, noise: float, sums: Array
) -> bool:
    if not len(distributions):
        return False
    for k in range(len(sums)):
        sums[k] = 0.0
    for i in range(len(items)):
        for j in range(len(items) if items[i] == IN else 0):
            if items[j] == IN:
                for k in range(len(sums)):
                    sums[k] += by_scenario[i, j, k]
    K = distributions.shape[1]
    for k in range(K, len(sums)):
        sums[k - K] += sums[k] + noise * abs(sums[k])
    for number in range(len(distributions)):
        value = 0.0
        for k in range(K):
            value += distributions[number, k] * sums[k]
        if value <= cutoff:
            return True
    return False


@compiled
def respond(rows: Rows, work: FollowerLp, load: Array, afresh: bool) -> None:
    """Solves the follower's LP, with each rhs lowered a little. The rhs of every row is left in `by_row[0]`."""
    lp, rhs, most = work.lp, work.by_row[0], rows.max_response
    n2, height = rows.follower.shape
    for i in range(height):
        rhs[i] = rows.capacity[i] - load[i] if i else 0.0
        is_own = i < rows.first_scenario
        lp.upper[n2 + i] = min(max(rhs[i] - 4 * rows.noise, 0.0), most[i]) if is_own else most[i]
    if afresh:
        reset(lp, 0, rows.follower)
    solve(lp, 0, -1.0)


@compiled
def is_bilevel_infeasible(rows: Rows, work: FollowerLp, load: Array, states: Indices) -> bool:
    """Whether the follower would surely lose by keeping the scenarios that must hold."""
    lp, rhs, (n2, height) = work.lp, work.by_row[0], rows.follower.shape
    respond(rows, work, load, True)

    # Shrunk until it surely fits, this response shows what the follower can earn.
    earned, shrink = 0.0, 1.0
    for j in range(n2):
        lp.value[j] = min(lp.value[j], 1.0) if lp.value[j] > 0 else 0.0
        earned += lp.cost[j] * lp.value[j]
    for i in range(1, rows.first_scenario):
        used = 0.0
        for j in range(n2):
            used += rows.follower[j, i] * lp.value[j]
        sure = max(rhs[i] - 4 * rows.noise, 0.0)
        if used > sure:
            shrink = min(shrink, sure / used)
    least = earned * shrink - _TIE

    if _earns_less(rows, work, states, least):
        return True
    for k in range(rows.first_scenario, height):
        if states[k] == UNDECIDED and lp.value[n2 + k] > rhs[k]:
            states[k] = ENFORCED
            if not _earns_less(rows, work, states, least):
                states[k] = UNDECIDED
            elif not violate(rows, states, k) or _earns_less(rows, work, states, least):
                return True
    return False


@compiled
def _earns_less(rows: Rows, work: FollowerLp, states: Indices, least: float) -> bool:
    lp, rhs, most, duals = work.lp, work.by_row[0], rows.max_response, work.by_row[1]
    n2 = len(work.free)
    for i in range(1, len(states)):
        if states[i] == ENFORCED and rhs[i] < 0:
            return True
        lp.upper[n2 + i] = min(rhs[i], most[i]) if states[i] == ENFORCED else most[i]
    solve(lp, 0, least)
    for i in range(1, len(states)):
        duals[i] = max(lp.reduced_cost[n2 + i], 0.0) if states[i] == ENFORCED else 0.0
    return lagrangian(rows.follower, lp.cost, work.free, rhs, duals, work.reduced) < least
