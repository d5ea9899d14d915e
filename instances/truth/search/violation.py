"""Measures in floating point how infeasible a leader is. `heuristics` and `tabu_search` steer by this measure.

A row's "load" is its left-hand side, and its "capacity" is its right-hand side. Its "excess" is the amount by which the
load is above the capacity. `combine(target, base, added, factor)` sets `target = base + factor * added`.
"""

from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.truth.search.compiling import compiled
from bilevel_bench.instances.truth.search.leaves import FollowerLp, solve_follower
from bilevel_bench.instances.truth.search.rows import Rows
from bilevel_bench.instances.truth.search.scenarios import ENFORCED, VIOLATED, is_too_risky
from bilevel_bench.instances.truth.search.simd import combine

# Added to a divisor that may be 0.
_TINY = 1e-9


class Trial(NamedTuple):
    """The leader whose violation is to be measured. Each array has an entry for each row.

    Attributes:
        load: The load of the leader's items, which the caller sets.
        load_with_response: A work array.
        row_states: A work array.
    """

    load: Array
    load_with_response: Array
    row_states: Indices


def new_trial(rows: Rows) -> Trial:
    """Returns the arrays for one run of a heuristic."""
    height = len(rows.capacity)
    return Trial(np.zeros(height), np.zeros(height), np.full(height, ENFORCED, np.intp))


@compiled
def violation_of(rows: Rows, follower: FollowerLp, trial: Trial, limit: float) -> float:
    """Returns the leader's violation under one optimal response, in units of about one item's weight.

    The result is 0 if the leader seems feasible. If the violation is above `limit` even with y = 0, that violation is
    returned, and the follower's LP is not solved. That LP must hold a basis; see `leaves.start_follower`.
    """
    violation = _violation_of_load(rows, trial.load, trial.row_states)
    if violation > limit or not len(rows.y_columns):
        return violation
    solve_follower(rows, follower, trial.load)
    load = trial.load_with_response
    combine(load, trial.load, trial.load, 0.0)
    for j in range(len(rows.y_columns)):
        if follower.lp.value[j] > 0:
            combine(load, load, rows.y_columns[j], follower.lp.value[j])
    for i in range(rows.first_scenario):  # y satisfies the follower's rows, but rounding might hide that
        load[i] = trial.load[i]
    return _violation_of_load(rows, load, trial.row_states)


@compiled
def _violation_of_load(rows: Rows, load: Array, row_states: Indices) -> float:
    """Returns the sum of the excesses in the follower's rows, plus a term for the chance constraint if that fails.

    The term estimates by how much every scenario's load would have to fall for the chance constraint to hold.
    """
    first = rows.first_scenario
    follower_excess = 0.0
    for i in range(1, first):  # `min_violation` is about an average item's weight
        follower_excess += max(load[i] - rows.capacity[i], 0.0) / (rows.min_violation[i] + _TINY)

    loads = load[first:]
    capacities = rows.capacity[first:]
    item_weights = rows.min_violation[first:]
    masses = rows.risk.masses[first:]
    states = row_states[first:]
    scenario_excess = 0.0
    violated_mass = 0.0
    violated_count = 0
    for k in range(len(loads)):  # without branches, so that the compiler vectorises it
        excess = loads[k] - capacities[k]
        mass = masses[k]
        states[k] = VIOLATED if excess > 0 else ENFORCED
        scenario_excess += (excess if excess > 0 else 0.0) / (item_weights[k] + _TINY)
        violated_mass += mass if excess > 0 else 0.0
        violated_count += excess > 0
    if not violated_count or not is_too_risky(rows, row_states):
        return follower_excess

    # If twice the allowed number of scenarios is violated, the load must fall by about their mean excess.
    allowed_count = min(violated_count * rows.risk.max_mass / (violated_mass + _TINY), violated_count - 1)
    mean_excess = scenario_excess / violated_count
    return follower_excess + mean_excess * (violated_count - allowed_count) / max(allowed_count, 1.0)
