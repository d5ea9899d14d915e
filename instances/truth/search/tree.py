"""Depth-first search among the leaders with a given number of items."""

import math

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.truth.search.bounds import lagrangian, plane_by_chosen, plane_by_tangent, plane_by_unchosen
from bilevel_bench.instances.truth.search.compiling import compiled, entry_point
from bilevel_bench.instances.truth.search.concave import approach_maximum
from bilevel_bench.instances.truth.search.leaves import FollowerLp, is_bilevel_infeasible, objective_is_at_most
from bilevel_bench.instances.truth.search.profits import (
    BY_CHOSEN,
    BY_TANGENT,
    BY_UNCHOSEN,
    EITHER_SIDE,
    HARMLESS,
    Profits,
)
from bilevel_bench.instances.truth.search.regions import Regions
from bilevel_bench.instances.truth.search.rows import Rows
from bilevel_bench.instances.truth.search.scenarios import (
    ENFORCED,
    FREE,
    IN,
    OUT,
    UNDECIDED,
    VIOLATED,
    is_too_risky,
    violate,
)
from bilevel_bench.instances.truth.search.simd import combine
from bilevel_bench.instances.truth.search.simplex import solve
from bilevel_bench.instances.truth.search.stack import (
    Stack,
    decide,
    enter_regions,
    fixed_profit,
    prepare_first,
    push_copy,
    split_regions,
)

# Where more scenarios than this may be violated, there are too many sets of them to branch on.
_MOST_VIOLATED = 10
_HUGE = 100
# A larger follower costs more than a node, and must not keep a slice from the clock.
_SMALL_N2 = 64


@entry_point
def descend(
    rows: Rows,
    regions: Regions,
    profits: Profits,
    by_scenario: Array,
    distributions: Array,
    stack: Stack,
    follower_lp: FollowerLp,
    count: int,
    size: int,
    cutoff: float,
    budget: int,
) -> tuple[int, int, bool]:
    """Works on the `size` open nodes; a size of 0 starts from the decisions and the bound in slot 0.

    Returns the nodes still open, the nodes visited, and whether slot `size` holds a leader that may beat `cutoff`.
    """
    if not size:
        prepare_first(rows, profits, stack)
        size = 1
    visited = 0
    while 0 < size < len(stack.bound) and visited < budget:
        top = size - 1
        if stack.bound[top] <= cutoff:
            size -= 1
            continue
        visited += 1
        budget -= (len(rows.columns) - profits.own.shape[1]) // _SMALL_N2
        items, wanted, free = stack.items[top, : profits.own.shape[1]], count - int(stack.load[top, 0]), 0
        for j in range(len(items)):
            free += items[j] >> 1
        if not 0 <= wanted <= free:
            size -= 1
        elif 0 < wanted < free:
            size += _expand(rows, regions, profits, stack, top, wanted, free - wanted, cutoff)
        else:
            size -= 1
            load = stack.load[top]
            for j in range(len(items)):
                if items[j] == FREE:
                    decide(rows, profits, stack, top, j, IN if wanted else OUT)
            if fixed_profit(profits, stack, top) <= cutoff or not _fits(rows, load, stack.states[top]):
                continue
            if objective_is_at_most(by_scenario, distributions, items, cutoff, profits.noise, stack.by_scenario):
                continue
            combine(load, load, load, -1.0)  # it may hold some of y
            for j in range(len(items)):
                combine(load, load, rows.columns[j], 1.0 * items[j])
            budget -= (len(rows.follower) // _SMALL_N2) ** 2
            if not is_bilevel_infeasible(rows, follower_lp, load, stack.states[top]):
                return size, visited, True
            follower_lp.rejected[0] += 1
    return size, visited, False


@compiled
def _fits(rows: Rows, load: Array, states: Indices) -> bool:
    """Gives up the scenarios that the chosen items overfill. False if one of those rows must hold."""
    for i in range(1, len(load)):
        if (
            load[i] > rows.capacity[i]
            and states[i] != VIOLATED
            and (states[i] == ENFORCED or not violate(rows, states, i))
        ):
            return False
    return True


@compiled
def _expand(
    rows: Rows, regions: Regions, profits: Profits, stack: Stack, top: int, wanted: int, unwanted: int, cutoff: float
) -> int:
    """Prunes the top node, narrows it or splits it. Returns the change in the number of open nodes."""
    if stack.regions[top, 2] < 0:
        enter_regions(rows, regions, stack, top)
    items, states, reduced = stack.items[top, : profits.own.shape[1]], stack.states[top], stack.by_column[0]
    if not _fits(rows, stack.load[top], states):
        return -1
    plane = profits.plane if profits.cancellation < HARMLESS * abs(cutoff) else BY_CHOSEN
    if plane == EITHER_SIDE:
        plane = BY_UNCHOSEN if unwanted < wanted else BY_CHOSEN
    bound = _bound(rows, profits, stack, top, plane, wanted, unwanted, cutoff)
    if bound <= cutoff:
        return -1
    stack.bound[top] = min(stack.bound[top], bound)

    # The bound is only as precise as its largest term, so a term that is taken out leaves its allowance behind.
    sure = 1 - rows.noise
    item, free, best = -1, 0, 0.0
    for j in range(len(items)):
        if items[j] == FREE:
            if bound - sure * abs(reduced[j]) <= cutoff:
                decide(rows, profits, stack, top, j, IN if reduced[j] > 0 else OUT)
                wanted -= items[j]
                continue
            free += 1
            score = _branching_score(profits, stack, top, j, plane, cutoff)
            if item < 0 or score > best:
                item, best = j, score
    if not 0 < wanted < free:
        return 0

    push_copy(stack, top, profits.plane == BY_TANGENT)
    if stack.regions[top, 1] - stack.regions[top, 0] > 1:
        split_regions(regions, stack, top)
        return 1
    scenario = _scenario_to_decide(rows, states, stack.lp.value[len(rows.columns) :], stack.trial)
    if scenario:
        states[scenario] = ENFORCED
        return int(violate(rows, stack.states[top + 1], scenario))
    better = IN if (stack.point[top, item] > 0.5 if plane == BY_TANGENT else reduced[item] > 0) else OUT
    decide(rows, profits, stack, top + 1, item, better)
    decide(rows, profits, stack, top, item, 1 - better)
    worse = top if better == (reduced[item] > 0) else top + 1
    stack.bound[worse] = min(stack.bound[worse], bound - sure * abs(reduced[item]))
    return 1


@compiled
def _branching_score(profits: Profits, stack: Stack, top: int, item: int, plane: int, cutoff: float) -> float:
    if plane == BY_TANGENT:
        # Where the concave bound lies farthest above the profit, and bends most.
        z = stack.point[top, item]
        return float((z * (1 - z) + 0.02) / profits.concave.steps[item] ** 2)
    if stack.lp.cost[item] > _HUGE * abs(cutoff) > 0:
        return math.inf  # no bound is of any use until a bonus is decided
    # The surest item on the plane's side: one branch tightens the plane, and the other lowers the bound.
    return float(stack.by_column[0, item] * (-1 if plane == BY_UNCHOSEN else 1))


@compiled
def _bound(
    rows: Rows, profits: Profits, stack: Stack, top: int, plane: int, wanted: int, unwanted: int, cutoff: float
) -> float:
    """Solves the node's LP for a plane above the profit. The reduced costs are left in `by_column[0]`."""
    lp, states, load, tight = stack.lp, stack.states[top], stack.load[top], stack.tight[top]
    (n, height), items = rows.columns.shape, stack.items[top, : profits.own.shape[1]]
    for j in range(n):
        lp.lower[j], lp.upper[j] = stack.items[top, j] == IN, stack.items[top, j] != OUT
    for i in range(height):
        lp.lower[n + i] = max(rows.floor[i], load[i]) if tight[i] else load[i]
        lp.upper[n + i] = rows.capacity[i] if states[i] == ENFORCED else load[i] + 2 * wanted + rows.max_response[i]
    lp.lower[n] = lp.upper[n] = load[0] + wanted

    constant = fixed_profit(profits, stack, top)
    if plane == BY_CHOSEN:
        plane_by_chosen(profits, items, stack.gains[top], wanted, lp.cost)
    elif plane == BY_UNCHOSEN:
        constant += plane_by_unchosen(profits, items, stack.gains[top, 0], stack.pairs[top], unwanted, lp.cost)
        constant += profits.cancellation
    else:
        point, gradient = stack.point[top], stack.by_column[1]
        approach_maximum(profits.concave, lp, point, stack.multipliers[top], stack.by_row, gradient)
        constant = profits.cancellation + plane_by_tangent(profits.concave, items, point, gradient, lp.cost)
    solve(lp, top, cutoff - constant)

    rhs, duals = stack.by_row[0], stack.by_row[1]
    for i in range(height):
        duals[i] = lp.reduced_cost[n + i] if tight[i] or (states[i] == ENFORCED and lp.reduced_cost[n + i] > 0) else 0.0
        rhs[i] = (rows.capacity[i] if duals[i] > 0 else rows.floor[i]) - load[i]
    duals[0], rhs[0] = lp.reduced_cost[n], wanted
    constant += rows.noise * abs(duals[0]) * n  # the count's row is exact, so its rounding is allowed for here
    bound: float = constant + lagrangian(rows.columns, lp.cost, stack.items[top], rhs, duals, stack.by_column[0])
    return bound


@compiled
def _scenario_to_decide(rows: Rows, states: Indices, activity: Array, trial: Indices) -> int:
    """The undecided scenario that the LP violates most, or 0 if it may violate all that it clearly does."""
    chosen, worst = 0, 0.0
    for k in range(rows.first_scenario, len(states)):
        trial[k], excess = states[k], activity[k] - rows.capacity[k]
        if states[k] == UNDECIDED and excess > rows.min_violation[k]:
            trial[k] = VIOLATED
            if excess * rows.probability[k] > worst and rows.probability[k] * _MOST_VIOLATED > rows.max_risk:
                chosen, worst = k, excess * rows.probability[k]
    return chosen if chosen and is_too_risky(rows, trial) else 0
