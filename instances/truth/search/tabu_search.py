"""A one-flip tabu search, by which `branch_and_bound` improves the leaders of its other heuristics.

A move adds or removes one item, which is then "tabu": it may not change again for some moves. Each move is the most
profitable one that is not tabu and keeps the leader feasible. A tabu move is allowed if it gives a new best profit.

The search only suggests a leader, and the checker then decides. Its constants affect only speed. A row's "load" is its
left-hand side. `combine(target, base, added, factor)` sets `target = base + factor * added`.
"""

import math

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.truth.search.compiling import compiled, entry_point
from bilevel_bench.instances.truth.search.leaves import FollowerLp, start_follower
from bilevel_bench.instances.truth.search.profits import Profits
from bilevel_bench.instances.truth.search.rows import Rows
from bilevel_bench.instances.truth.search.simd import combine
from bilevel_bench.instances.truth.search.violation import Trial, new_trial, violation_of

# An item stays tabu for a random number of moves. That number is at least 1, and at most n1 divided by this, plus 1.
_ITEMS_PER_TABU_MOVE = 7
_NONE = -1


def improved(rows: Rows, profits: Profits, follower: FollowerLp, start: Array, trials: int, seed: int) -> Array:
    """Returns the best apparently feasible leader that the search meets, or `start` if it meets none that is better.

    The search ends with the move in which it has tested the feasibility of `trials` leaders.
    """
    pair = profits.pair.sum(axis=0)  # axis 0 separates huge profits from the others; only bounds need that
    n1 = len(pair)
    gains = profits.single.sum(axis=0) + pair @ start
    tenures = np.random.default_rng(seed).integers(1, n1 // _ITEMS_PER_TABU_MOVE + 2, trials)
    best = start.copy()
    tabu_until = np.zeros(n1, np.intp)
    load = start @ rows.columns
    _search(rows, follower, new_trial(rows), pair, gains, load, start.copy(), tenures, best, tabu_until, np.zeros(n1))
    return best


@entry_point
def _search(
    rows: Rows,
    follower: FollowerLp,
    trial: Trial,
    pair: Array,
    gains: Array,
    load: Array,
    x: Array,
    tenures: Indices,
    best: Array,
    tabu_until: Indices,
    changes: Array,
) -> None:
    """Runs the tabu search from x, and writes each new best leader into `best`.

    Args:
        rows: The rows, with only the items as columns.
        follower: The thread's LP for the follower.
        trial: The arrays for testing a leader.
        pair: The pair profits, of shape (n1, n1).
        gains: Each item's single profit plus its pair profits with the chosen items. It is kept up to date.
        load: The chosen items' load on each row. It is kept up to date.
        x: The current leader. It is kept up to date.
        tenures: For each move, for how many moves its item is then tabu. Its length is the number of trials.
        best: A copy of x.
        tabu_until: Zeros. Each item is tabu before the move with this number.
        changes: A work array with an entry for each item.
    """
    start_follower(rows, follower)
    profit = 0.0  # relative to the start
    best_profit = 0.0
    trials_left = len(tenures)
    for move in range(len(tenures)):
        for j in range(len(x)):
            change = (1 - 2 * x[j]) * gains[j]
            is_allowed = tabu_until[j] <= move or profit + change > best_profit
            changes[j] = change if is_allowed else -math.inf
        item, trial_count = _best_feasible_move(rows, follower, trial, load, x, changes)
        trials_left -= trial_count
        if item != _NONE:
            sign = 1 - 2 * x[item]
            profit += changes[item]
            x[item] += sign
            tabu_until[item] = move + 1 + tenures[move]
            combine(load, trial.load, trial.load, 0.0)
            for j in range(len(x)):
                gains[j] += sign * pair[item, j]
        if profit > best_profit:
            best_profit = profit
            for j in range(len(x)):
                best[j] = x[j]
        if trials_left <= 0:
            return


@compiled
def _best_feasible_move(
    rows: Rows, follower: FollowerLp, trial: Trial, load: Array, x: Array, changes: Array
) -> tuple[int, int]:
    """Returns the item whose move is feasible and changes the profit most favourably, and the number of trials made.

    `changes` holds each move's change of profit, or -inf if the move is not allowed. The item is _NONE if no allowed
    move is feasible. Otherwise `trial.load` is the load after its move.
    """
    trial_count = 0
    while True:
        item = 0
        for j in range(len(x)):
            if changes[j] > changes[item]:
                item = j
        if not changes[item] > -math.inf:
            return _NONE, trial_count
        trial_count += 1
        combine(trial.load, load, rows.columns[item], 1 - 2 * x[item])
        if not violation_of(rows, follower, trial, 0.0):
            return item, trial_count
        changes[item] = -math.inf
