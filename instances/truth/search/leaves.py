"""Quick tests that reject a single leader, at a leaf of `tree`. A leader that passes them goes to the exact checker.

One test bounds the leader's value. The other shows that no optimal response satisfies the chance constraint.

`load` is the leader's part of the left-hand side of each row of `Rows`, without y. A row's "capacity" is its right-hand
side. In `row_states`, a row is ENFORCED if it must hold in this leaf, and an UNDECIDED scenario may still be violated.
Row 0 is `sum x`, which does not constrain y. The follower's rows come next, and from `rows.first_scenario` on, the
scenarios. The arrays of the follower's LP have the n2 entries of y first, and the load of y on row i at index n2 + i.
"""

from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.truth.search.bounds import lagrangian
from bilevel_bench.instances.truth.search.compiling import compiled
from bilevel_bench.instances.truth.search.rows import Rows
from bilevel_bench.instances.truth.search.scenarios import ENFORCED, FREE, IN, UNDECIDED, mark_exceeded_rows, violate
from bilevel_bench.instances.truth.search.simd import combine
from bilevel_bench.instances.truth.search.simplex import Simplex, new_simplex, reset, solve

# The follower's profits are scaled to a sum of 1. A response this near the optimum may be tied with it, so the checker
# must decide.
_TIE_TOLERANCE = 1e-9
# `Rows` relaxes each row by the fraction `Rows.relative_error`. A slack is lowered by this multiple of that fraction.
# That undoes the relaxation and covers rounding, so a y that fits the lowered slack is truly feasible.
_SLACK_MARGIN = 4
# The follower's profit is never negative, so a solve with this cutoff runs to its end.
_NO_CUTOFF = -1.0
# `_add_least_response` tries to prove that each y_j is at most this far below its value in one optimal response. The
# follower's loss over this distance must exceed _TIE_TOLERANCE.
_TRIAL_DECREASE = 1e-4


class FollowerLp(NamedTuple):
    """One thread's LP of the follower, with its work arrays.

    Attributes:
        lp: The LP, which stores one basis. Its columns are the y_j, and its rows are those of a node's LP.
        y_states: FREE for each y_j, as `lagrangian` needs it.
        slack: What the current leader leaves of each row's capacity. `solve_follower` sets it.
        duals: A work array with an entry for each row.
        reduced_costs: A work array with an entry for each y_j.
        trial_limits: Another such work array.
        rejected_count: The number of leaders that `is_bilevel_infeasible` has rejected. It is an array of one entry, so
            that compiled code can change it.
    """

    lp: Simplex
    y_states: Indices
    slack: Array
    duals: Array
    reduced_costs: Array
    trial_limits: Array
    rejected_count: Indices


def new_follower_lp(rows: Rows) -> FollowerLp:
    """Returns the follower's LP, with its objective and the bounds on y set."""
    n2 = len(rows.y_columns)
    height = rows.lp_height
    lp = new_simplex(n2, height, slots=1)
    lp.cost[:n2] = rows.follower_profit
    lp.upper[:n2] = 1
    return FollowerLp(
        lp=lp,
        y_states=np.full(n2, FREE, np.intp),
        slack=np.zeros(height),
        duals=np.zeros(height),
        reduced_costs=np.zeros(n2),
        trial_limits=np.zeros(n2),
        rejected_count=np.zeros(1, np.intp),
    )


@compiled
def objective_is_at_most(
    scenario_profits: Array,
    distributions: Array,
    item_states: Indices,
    cutoff: float,
    relative_error: float,
    sums: Array,
) -> bool:
    """Returns whether the leader's expected profit is at most the cutoff under one of the distributions.

    Args:
        scenario_profits: D in shape (n1, n1, parts * K). It has one part, the "fine" one, unless there are huge profits
            of both signs. Those are then in a second, "coarse" part, whose sums are exact.
        distributions: Members of H(rho, beta), of shape (any, K). Each gives an upper bound on the leader's value.
        item_states: The leader, as IN or OUT for each item.
        cutoff: The incumbent's value plus a small tolerance.
        relative_error: The fraction of its size by which a sum of coarse profits is raised, to allow for rounding.
        sums: A work array of parts * K entries.
    """
    if not len(distributions):
        return False
    _sum_chosen_profits(scenario_profits, item_states, sums)
    K = distributions.shape[1]
    for k in range(K, len(sums)):  # add any coarse part to the fine part
        sums[k - K] += sums[k] + relative_error * abs(sums[k])
    for index in range(len(distributions)):
        expected_profit = 0.0
        for k in range(K):
            expected_profit += distributions[index, k] * sums[k]
        if expected_profit <= cutoff:
            return True
    return False


@compiled
def _sum_chosen_profits(scenario_profits: Array, item_states: Indices, sums: Array) -> None:
    """Sets `sums` to the sum of `scenario_profits[i, j]` over the chosen items i and j."""
    for k in range(len(sums)):
        sums[k] = 0.0
    for i in range(len(item_states)):
        if item_states[i] != IN:
            continue
        for j in range(len(item_states)):
            if item_states[j] == IN:
                for k in range(len(sums)):
                    sums[k] += scenario_profits[i, j, k]


@compiled
def start_follower(rows: Rows, follower: FollowerLp) -> None:
    """Gives the follower's LP a fresh basis. Each `solve_follower` then starts from the basis of the one before."""
    reset(follower.lp, 0, rows.y_columns)


@compiled
def solve_follower(rows: Rows, follower: FollowerLp, load: Array) -> None:
    """Sets `follower.slack` for this leader, and solves the follower's LP with slightly lowered right-hand sides.

    Afterwards, `follower.lp.value` holds y, and then the load of y on each row. The scenarios do not constrain y here.
    """
    lp = follower.lp
    slack = follower.slack
    n2 = len(rows.y_columns)
    for i in range(rows.lp_height):
        slack[i] = rows.capacity[i] - load[i] if i else 0.0
        if i < rows.first_scenario:
            lp.upper[n2 + i] = min(max(slack[i] - _SLACK_MARGIN * rows.relative_error, 0.0), rows.max_y_load[i])
        else:
            lp.upper[n2 + i] = rows.max_y_load[i]
    solve(lp, 0, _NO_CUTOFF)


@compiled
def is_bilevel_infeasible(rows: Rows, follower: FollowerLp, load: Array, row_states: Indices) -> bool:
    """Returns True if it can prove that no optimal response is feasible for the leader under these row states.

    The proof is that the follower earns less than its optimum once the enforced scenarios constrain it too. If that
    fails, each undecided scenario that the LP's latest y violates is enforced for a trial. If the follower then earns
    less, the scenario is marked as VIOLATED in `row_states`. That completes the proof if the risk is then above alpha,
    or if the follower earns less under the further scenarios that must then be enforced.

    Those tests use only the scenarios that the LP holds. If there are others, a first test covers all scenarios. It
    adds to `load` the least load that y has in any optimal response, and marks the scenarios that are then exceeded.
    """
    n2 = len(rows.y_columns)
    start_follower(rows, follower)
    solve_follower(rows, follower, load)
    required_profit = _attainable_profit(rows, follower) - _TIE_TOLERANCE
    if _earns_less(rows, follower, row_states, required_profit):
        return True
    if rows.lp_height < len(load):
        _add_least_response(rows, follower, load, row_states, required_profit)
        if not mark_exceeded_rows(rows, load, row_states):
            return True
    for k in range(rows.first_scenario, rows.lp_height):
        if row_states[k] == UNDECIDED and follower.lp.value[n2 + k] > follower.slack[k]:
            row_states[k] = ENFORCED  # only for the test
            if not _earns_less(rows, follower, row_states, required_profit):
                row_states[k] = UNDECIDED
            # Scenario k must be violated. `violate` marks it, and returns False if the risk is then above alpha.
            elif not violate(rows, row_states, k) or _earns_less(rows, follower, row_states, required_profit):
                return True
    return False


@compiled
def _add_least_response(
    rows: Rows, follower: FollowerLp, load: Array, row_states: Indices, required_profit: float
) -> None:
    """Adds to `load` a lower bound on the load of each y that satisfies the enforced rows and earns the profit.

    Each y_j is limited in turn to slightly less than its value in the LP's solution. If the follower then earns less
    than the required profit, y_j must be above that limit.
    """
    lp = follower.lp
    limits = follower.trial_limits
    for j in range(len(limits)):
        limits[j] = min(lp.value[j], 1.0) - _TRIAL_DECREASE
    for j in range(len(limits)):
        if limits[j] > 0:
            lp.upper[j] = limits[j]
            if _earns_less(rows, follower, row_states, required_profit):
                combine(load, load, rows.y_columns[j], limits[j])
            lp.upper[j] = 1.0


@compiled
def _attainable_profit(rows: Rows, follower: FollowerLp) -> float:
    """Returns a lower bound on the follower's optimum: the profit of the LP's y, scaled down until it is feasible."""
    lp = follower.lp
    n2 = len(rows.y_columns)
    profit = 0.0
    for j in range(n2):
        lp.value[j] = min(lp.value[j], 1.0) if lp.value[j] > 0 else 0.0
        profit += lp.cost[j] * lp.value[j]
    factor = 1.0
    for i in range(1, rows.first_scenario):
        y_load = 0.0
        for j in range(n2):
            y_load += rows.y_columns[j, i] * lp.value[j]
        safe_slack = max(follower.slack[i] - _SLACK_MARGIN * rows.relative_error, 0.0)
        if y_load > safe_slack:
            factor = min(factor, safe_slack / y_load)
    return profit * factor


@compiled
def _earns_less(rows: Rows, follower: FollowerLp, row_states: Indices, required_profit: float) -> bool:
    """Returns True if it can prove that every y that satisfies the enforced rows earns less than `required_profit`."""
    lp = follower.lp
    slack = follower.slack
    duals = follower.duals
    n2 = len(follower.y_states)
    for i in range(1, rows.lp_height):
        if row_states[i] == ENFORCED and slack[i] < 0:
            return True
        lp.upper[n2 + i] = min(slack[i], rows.max_y_load[i]) if row_states[i] == ENFORCED else rows.max_y_load[i]
    solve(lp, 0, required_profit)
    for i in range(1, rows.lp_height):
        duals[i] = max(lp.reduced_cost[n2 + i], 0.0) if row_states[i] == ENFORCED else 0.0
    bound = lagrangian(rows.y_columns, lp.cost, follower.y_states, slack, duals, follower.reduced_costs)
    for j in range(n2):  # `lagrangian` has assumed that each y_j can reach 1
        bound -= (1 - lp.upper[j]) * (1 - rows.relative_error) * max(follower.reduced_costs[j], 0.0)
    return bound < required_profit
