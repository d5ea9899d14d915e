"""Two heuristics by which `branch_and_bound` finds incumbents: a greedy drop of items, and simulated annealing.

They only suggest leaders, and the checker then decides. So they work in plain floating point. Their constants affect
only speed, and were chosen by experiment.

A leader's "cardinality" is `sum x`. A row's "weights" are its coefficients, its "load" is its left-hand side, and its
"capacity" is its right-hand side. `combine(target, base, added, factor)` sets `target = base + factor * added`.
"""

import math
from collections.abc import Iterator

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.truth.search.compiling import entry_point
from bilevel_bench.instances.truth.search.leaves import FollowerLp, start_follower
from bilevel_bench.instances.truth.search.profits import Profits
from bilevel_bench.instances.truth.search.rows import Rows
from bilevel_bench.instances.truth.search.simd import combine
from bilevel_bench.instances.truth.search.violation import Trial, new_trial, violation_of

# The greedy drop weights each row by its relative load to this power, so that the fullest rows dominate.
_LOAD_EXPONENT = 8
# Added to a divisor that may be 0.
_TINY = 1e-9

# Temperatures and penalties are in units of `typical_change`, an estimate of the standard deviation of what one item
# adds to a random leader's profit.
_START_TEMPERATURE = 3.0
_END_TEMPERATURE = 0.3
# At each move, the penalty for a unit of violation is multiplied by this factor if the current leader is infeasible,
# and otherwise divided by the factor's fourth power.
_PENALTY_FACTOR = 1.002
_MIN_PENALTY = 0.1
_MAX_PENALTY = 10.0
# The violation assumed for the random start, so that the first swap is accepted.
_START_VIOLATION = 1e9


def greedy_leaders(rows: Rows, profits: Profits) -> Iterator[Array]:
    """Yields ever smaller leaders. From all items, each step drops the item with the least profit for its weight."""
    pair = profits.pair.sum(axis=0)  # axis 0 separates huge profits from the others; only bounds need that
    n1 = len(pair)
    weights = rows.columns[:n1, 1:]  # without the cardinality row
    x = np.ones(n1)
    contributions = profits.single.sum(axis=0) + pair.sum(axis=1)
    while x.any():
        load = x @ weights
        combined_weights = weights @ (load / (load.max() or 1)) ** _LOAD_EXPONENT + _TINY
        item = np.where(x > 0, contributions / combined_weights, np.inf).argmin()
        x[item] = 0
        contributions = contributions - pair[item]
        yield x.copy()


def annealed(
    rows: Rows, profits: Profits, follower: FollowerLp, cardinality: int, moves: int, seed: int
) -> Array | None:
    """Returns the best apparently feasible leader that simulated annealing finds in so many moves, or None.

    It starts from a random leader of this cardinality. A move swaps a chosen item with an unchosen one.
    """
    single = profits.single.sum(axis=0)
    pair = profits.pair.sum(axis=0)
    n1 = len(single)
    if not 0 < cardinality < n1:
        return None
    random = np.random.default_rng(seed)
    order = random.permutation(n1)
    chosen = order[:cardinality]
    typical_change = float(single.std() + math.sqrt(cardinality) * pair[np.triu_indices(n1, 1)].std()) or 1.0
    gains = (single + pair[chosen].sum(axis=0)) / typical_change
    load = rows.columns[chosen].sum(axis=0)
    swaps = np.column_stack([random.integers(0, cardinality, moves), random.integers(cardinality, n1, moves)])
    # Accepting a loss up to the temperature times an exponential variable is the Metropolis rule.
    accepted_losses = random.exponential(size=moves) * np.geomspace(_START_TEMPERATURE, _END_TEMPERATURE, moves)
    best = np.zeros(n1)
    scaled_pair = pair / typical_change
    _anneal(rows, follower, scaled_pair, gains, load, order, cardinality, swaps, accepted_losses, best, new_trial(rows))
    return best if best.any() else None


@entry_point
def _anneal(
    rows: Rows,
    follower: FollowerLp,
    pair: Array,
    gains: Array,
    load: Array,
    order: Indices,
    cardinality: int,
    swaps: Indices,
    accepted_losses: Array,
    best: Array,
    trial: Trial,
) -> None:
    """Runs the annealing on the profit minus a penalty for violated rows, and writes the best leader into `best`.

    Args:
        rows: The rows, with only the items as columns.
        follower: The thread's LP for the follower.
        pair: The pair profits, of shape (n1, n1).
        gains: Each item's single profit plus its pair profits with the chosen items. It is kept up to date.
        load: The chosen items' load on each row. It is kept up to date.
        order: All items, with the chosen ones first. It is kept up to date.
        cardinality: The number of chosen items.
        swaps: For each move, the positions in `order` of the item to leave and the item to enter. Shape (moves, 2).
        accepted_losses: For each move, the largest loss of penalised profit at which it is accepted.
        best: Zeros, which stay if no feasible leader is met.
        trial: The arrays for testing a leader.
    """
    start_follower(rows, follower)
    profit = 0.0  # relative to the start
    best_profit = -np.inf
    penalty = 1.0
    violation = _START_VIOLATION
    for move in range(len(swaps)):
        if violation:
            penalty = min(penalty * _PENALTY_FACTOR, _MAX_PENALTY)
        else:
            penalty = max(penalty / _PENALTY_FACTOR**4, _MIN_PENALTY)
        leaving = order[swaps[move, 0]]
        entering = order[swaps[move, 1]]
        gain = gains[entering] - gains[leaving] - pair[leaving, entering]

        max_violation = violation + (gain + accepted_losses[move]) / penalty
        if max_violation < 0:
            continue
        combine(trial.load, load, rows.columns[entering], 1.0)
        combine(trial.load, trial.load, rows.columns[leaving], -1.0)
        new_violation = violation_of(rows, follower, trial, max_violation)
        if new_violation > max_violation:
            continue

        order[swaps[move, 0]] = entering
        order[swaps[move, 1]] = leaving
        profit += gain
        violation = new_violation
        combine(load, trial.load, trial.load, 0.0)
        for j in range(len(gains)):
            gains[j] += pair[entering, j] - pair[leaving, j]
        if not violation and profit > best_profit:
            best_profit = profit
            for position in range(len(order)):
                best[order[position]] = position < cardinality
