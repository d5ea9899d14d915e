"""Quick ways to good leaders. They only suggest; the checker decides."""

import math
from collections.abc import Iterator

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.truth.search.compiling import compiled, entry_point
from bilevel_bench.instances.truth.search.leaves import FollowerLp, respond
from bilevel_bench.instances.truth.search.profits import Profits
from bilevel_bench.instances.truth.search.rows import Rows
from bilevel_bench.instances.truth.search.scenarios import ENFORCED, VIOLATED, is_too_risky
from bilevel_bench.instances.truth.search.simd import combine

# Temperatures and the penalty for excess are in units of a swap's usual change in profit.
_HOT, _COLD = 3.0, 0.3
_PENALTY_STEP = 1.002
_LEAST_PENALTY, _MOST_PENALTY = 0.1, 10.0


def greedy_leaders(rows: Rows, profits: Profits) -> Iterator[Array]:
    """From all items down, dropping the least efficient."""
    pair = profits.pair.sum(axis=0)
    weights, x, gains = rows.columns[: len(pair), 1:], np.ones(len(pair)), profits.own.sum(axis=0) + pair.sum(axis=1)
    while x.any():
        load = x @ weights
        pressure = weights @ (load / (load.max() or 1)) ** 8 + 1e-9
        item = np.where(x > 0, gains / pressure, np.inf).argmin()
        x[item], gains = 0, gains - pair[item]
        yield x.copy()


def annealed(rows: Rows, profits: Profits, work: FollowerLp, count: int, moves: int, seed: int) -> Array | None:
    """The best leader of `count` items that simulated annealing finds feasible in floating point."""
    own, pair, random = profits.own.sum(axis=0), profits.pair.sum(axis=0), np.random.default_rng(seed)
    n1, height = len(own), len(rows.capacity)
    if not 0 < count < n1:
        return None
    order = random.permutation(n1)
    unit = float(own.std() + math.sqrt(count) * pair[np.triu_indices(n1, 1)].std()) or 1.0
    gains, load = (own + pair[order[:count]].sum(axis=0)) / unit, rows.columns[order[:count]].sum(axis=0)
    swaps = np.column_stack([random.integers(0, count, moves), random.integers(count, n1, moves)])
    thresholds = random.exponential(size=moves) * np.geomspace(_HOT, _COLD, moves)
    best, scratch = np.zeros(n1), (np.zeros(height), np.zeros(height, np.intp))
    _anneal(rows, work, pair / unit, gains, load, order, count, swaps, thresholds, best, *scratch)
    return best if best.any() else None


@entry_point
def _anneal(
    rows: Rows,
    work: FollowerLp,
    pair: Array,
    gains: Array,
    load: Array,
    order: Indices,
    count: int,
    swaps: Indices,
    thresholds: Array,
    best: Array,
    trial: Array,
    states: Indices,
) -> None:
    """The first `count` of `order` are chosen. Excess load has a penalty, which rises while there is any."""
    value, best_value, penalty, excess = 0.0, -np.inf, 1.0, 1e9
    for move in range(len(swaps)):
        penalty = (
            min(penalty * _PENALTY_STEP, _MOST_PENALTY) if excess else max(penalty / _PENALTY_STEP**4, _LEAST_PENALTY)
        )
        leaving, entering = order[swaps[move, 0]], order[swaps[move, 1]]
        gain = gains[entering] - gains[leaving] - pair[leaving, entering]
        allowed = excess + (gain + thresholds[move]) / penalty
        if allowed < 0:
            continue
        combine(trial, load, rows.columns[entering], 1.0)
        combine(trial, trial, rows.columns[leaving], -1.0)
        if _excess(rows, trial, trial, 0.0, states) > allowed:
            continue
        respond(rows, work, trial, move == 0)
        new_excess = _excess(rows, trial, work.lp.value[len(work.free) :], 1.0, states)
        if new_excess > allowed:
            continue
        order[swaps[move, 0]], order[swaps[move, 1]], value, excess = entering, leaving, value + gain, new_excess
        combine(load, trial, trial, 0.0)
        for j in range(len(gains)):
            gains[j] += pair[entering, j] - pair[leaving, j]
        if not excess and value > best_value:
            best_value = value
            for place in range(len(order)):
                best[order[place]] = place < count


@compiled
def _excess(rows: Rows, load: Array, response: Array, share: float, states: Indices) -> float:
    """Over the rows that must hold, in units of a typical item. The least likely scenarios are given up."""
    total, may_violate = 0.0, True
    for i in range(len(load)):
        states[i] = ENFORCED
    for i in range(len(load) - 1, 0, -1):
        over = load[i] - rows.capacity[i] + (share * response[i] if i >= rows.first_scenario else 0.0)
        if over > 0:
            if may_violate and i >= rows.first_scenario:
                states[i] = VIOLATED
                may_violate = not is_too_risky(rows, states)
                if may_violate:
                    continue
            total += over / (rows.min_violation[i] + 1e-9)
    return total
