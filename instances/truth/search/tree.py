"""The compiled core of the branch and bound: a depth-first search among the leaders of one cardinality.

`branch_and_bound` calls `descend` with one open subtree, whose leaders all have the same "cardinality" `sum x`. A node
is bounded by maximising a "plane", a linear upper bound on the profit, over its LP. `bounds` makes the three kinds of
plane: BY_CHOSEN, BY_UNCHOSEN and BY_TANGENT. If the LP does not hold all scenarios, `quantiles` gives a second bound.
Items are fixed by their reduced costs. The node then branches on its regions if it has several, otherwise on a scenario
that its LP holds and violates, and otherwise on an item.

`top` is the "slot" of the current node: its index in the Stack's arrays. An item is OUT (fixed at 0), IN (fixed at 1)
or FREE. Of the free items, `to_choose` must still be chosen to reach the cardinality, and the other `to_omit` must be
left out. A row's "load" is its left-hand side, and its "capacity" is its right-hand side. Row 0 is `sum x`. The
follower's rows come next, and then the scenarios. A row is ENFORCED (it must hold), VIOLATED (its scenario counts
towards the risk) or UNDECIDED. A "tight" row holds with equality in all the node's regions.

With n columns, the LP's arrays, such as `lp.lower`, have the columns first, and the load of row i at index n + i.

`combine(target, base, added, factor)` sets `target = base + factor * added`.
"""

import math

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.truth.search.compiling import compiled, entry_point
from bilevel_bench.instances.truth.search.leaves import FollowerLp, is_bilevel_infeasible, objective_is_at_most
from bilevel_bench.instances.truth.search.node_lp import lp_bound, set_lp_bounds, set_plane
from bilevel_bench.instances.truth.search.profits import (
    BY_CHOSEN,
    BY_TANGENT,
    BY_UNCHOSEN,
    EITHER_SIDE,
    MAX_RELATIVE_CANCELLATION,
    Profits,
)
from bilevel_bench.instances.truth.search.quantiles import apply_quantile_bound, tighten_guide_row
from bilevel_bench.instances.truth.search.regions import Regions
from bilevel_bench.instances.truth.search.rows import NO_GUIDE_ROW, Rows
from bilevel_bench.instances.truth.search.scenario_groups import BRANCHING_MASS_DIVISOR
from bilevel_bench.instances.truth.search.scenarios import (
    ENFORCED,
    FREE,
    IN,
    OUT,
    UNDECIDED,
    VIOLATED,
    is_too_risky,
    mark_exceeded_rows,
    one_if_free,
    violate,
)
from bilevel_bench.instances.truth.search.simd import combine
from bilevel_bench.instances.truth.search.stack import (
    END_REGION,
    FIRST_REGION,
    GUIDED_COSTS,
    NOT_APPLIED,
    REDUCED_COSTS,
    SPLIT_POSITION,
    Stack,
    apply_regions,
    complete_first_slot,
    fix_item,
    fixed_profit,
    push_copy,
    split_regions,
)

# An item is preferred for branching if its coefficient in the plane is above this many times |cutoff|. No bound can
# prune while such an item is free. The rule is not used for BY_TANGENT, or if the cutoff is 0.
_HUGE_COEFFICIENT_FACTOR = 100
# Added to z(1 - z) in the branching score, where z is the item's value at the point of the tangent, so that items with
# z at 0 or 1 are still ranked. Chosen by experiment.
_MIN_FRACTIONALITY = 0.02
# So many entries of y cost about as much time as a node. That extra time is deducted from the budget of nodes, so that
# a large follower does not delay the next test of the time limit.
_Y_ENTRIES_PER_NODE = 64
_NONE = -1


@entry_point
def descend(
    rows: Rows,
    regions: Regions,
    profits: Profits,
    scenario_profits: Array,
    distributions: Array,
    stack: Stack,
    follower_lp: FollowerLp,
    cardinality: int,
    open_nodes: int,
    cutoff: float,
    budget: int,
) -> tuple[int, int, bool]:
    """Searches until no node is open, the budget is used up, the stack is full, or a leader may beat the cutoff.

    Args:
        rows: The tree's rows.
        regions: The tree's regions.
        profits: The profits from which planes are made.
        scenario_profits: D, in the layout that `profits.scenario_profits` returns.
        distributions: Members of H(rho, beta), of shape (any, K), by which single leaders are bounded.
        stack: The thread's stack for this tree.
        follower_lp: The thread's LP for the follower.
        cardinality: The number of items in each leader.
        open_nodes: The number of nodes on the stack. With 0, a new subtree starts from slot 0.
        cutoff: Nodes whose bound is at most this are pruned.
        budget: The most nodes to visit.

    Returns:
        The number of nodes still open, the number of nodes visited, and whether a leader may beat the cutoff. That
        leader's slot is the returned number of open nodes, and the caller must check it.
    """
    if not open_nodes:
        complete_first_slot(rows, profits, stack)
        open_nodes = 1
    n1 = profits.single.shape[1]
    visited = 0
    while 0 < open_nodes < len(stack.bound) and visited < budget:
        top = open_nodes - 1
        if stack.bound[top] <= cutoff:
            open_nodes -= 1
            continue
        visited += 1
        budget -= (len(rows.columns) - n1) // _Y_ENTRIES_PER_NODE
        item_states = stack.column_states[top, :n1]
        to_choose = cardinality - int(stack.load[top, 0])
        free_count = 0
        for j in range(n1):
            free_count += one_if_free(item_states[j])
        if 0 < to_choose < free_count:
            open_nodes += _expand(rows, regions, profits, stack, top, to_choose, free_count - to_choose, cutoff)
            continue

        # The node holds at most one leader of this cardinality.
        open_nodes -= 1
        if not 0 <= to_choose <= free_count:
            continue
        _fix_free_items(rows, profits, stack, top, IN if to_choose else OUT)
        load = stack.load[top]
        row_states = stack.row_states[top]
        if fixed_profit(profits, stack, top) <= cutoff or not mark_exceeded_rows(rows, load, row_states):
            continue
        error = profits.relative_error
        if objective_is_at_most(scenario_profits, distributions, item_states, cutoff, error, stack.scenario_work):
            continue
        _set_load_of_items(rows, item_states, load)
        budget -= (len(rows.y_columns) // _Y_ENTRIES_PER_NODE) ** 2
        if not is_bilevel_infeasible(rows, follower_lp, load, row_states):
            return open_nodes, visited, True
        follower_lp.rejected_count[0] += 1
    return open_nodes, visited, False


@compiled
def _fix_free_items(rows: Rows, profits: Profits, stack: Stack, top: int, state: int) -> None:
    for j in range(profits.single.shape[1]):
        if stack.column_states[top, j] == FREE:
            fix_item(rows, profits, stack, top, j, state)


@compiled
def _set_load_of_items(rows: Rows, item_states: Indices, load: Array) -> None:
    """Sets `load` to that of the items alone, all of which are fixed. That removes the load of any fixed y_j."""
    combine(load, load, load, -1.0)  # sets it to zero
    for j in range(len(item_states)):
        combine(load, load, rows.columns[j], float(item_states[j]))


@compiled
def _expand(
    rows: Rows, regions: Regions, profits: Profits, stack: Stack, top: int, to_choose: int, to_omit: int, cutoff: float
) -> int:
    """Bounds the top node, fixes items in it, and branches. Returns the change in the number of open nodes.

    That is -1 if the node is pruned, and 1 if it is replaced by two children. It is 0 if the node stays open, with more
    items fixed or one more scenario enforced.
    """
    if stack.regions[top, SPLIT_POSITION] == NOT_APPLIED:
        apply_regions(rows, regions, stack, top)
    if not mark_exceeded_rows(rows, stack.load[top], stack.row_states[top]):
        return -1
    plane = _choose_plane(profits, to_choose, to_omit, cutoff)
    bound = _bound(rows, profits, stack, top, plane, to_choose, to_omit, cutoff)
    if bound <= cutoff:
        return -1
    stack.bound[top] = min(stack.bound[top], bound)

    # Fix items by their reduced costs, and find the best of the others to branch on.
    item_states = stack.column_states[top, : profits.single.shape[1]]
    reduced_costs = stack.column_work[REDUCED_COSTS]
    free_count = 0
    branching_item = _NONE
    best_score = 0.0
    for j in range(len(item_states)):
        if item_states[j] != FREE:
            continue
        state = stack.implied_states[j]
        if _bound_at_worse_value(bound, reduced_costs[j], rows.relative_error) <= cutoff:
            state = IN if reduced_costs[j] > 0 else OUT
        if state != FREE:
            fix_item(rows, profits, stack, top, j, state)
            to_choose -= state
            continue
        free_count += 1
        score = _branching_score(rows, profits, stack, top, j, plane, cutoff)
        if branching_item == _NONE or score > best_score:
            branching_item = j
            best_score = score
    if not 0 < to_choose < free_count:
        return 0
    return _branch(rows, regions, profits, stack, top, branching_item, plane, bound)


@compiled
def _bound(
    rows: Rows, profits: Profits, stack: Stack, top: int, plane: int, to_choose: int, to_omit: int, cutoff: float
) -> float:
    """Returns the top node's Lagrangian bound from its LP, or -inf if the quantile bound prunes the node.

    A quantile bound that does not prune is stored in `stack.bound`. It is not always below the LP's bound, since the
    guide row takes dual value away from the LP's valid rows.
    """
    set_lp_bounds(rows, stack, top, to_choose)
    has_guide_row = rows.guide.row != NO_GUIDE_ROW
    spare_mass = tighten_guide_row(rows, stack, top) if has_guide_row else 0.0
    plane_constant = set_plane(profits, stack, top, plane, to_choose, to_omit)
    if has_guide_row and not apply_quantile_bound(rows, stack, top, plane_constant, to_choose, spare_mass, cutoff):
        return -math.inf
    return lp_bound(rows, stack, top, plane_constant, to_choose, cutoff)


@compiled
def _choose_plane(profits: Profits, to_choose: int, to_omit: int, cutoff: float) -> int:
    """Returns BY_CHOSEN, BY_UNCHOSEN or BY_TANGENT.

    BY_UNCHOSEN and BY_TANGENT subtract profits from each other. They are used only if the rounding error of those
    subtractions is small beside the cutoff.
    """
    if not profits.cancellation_error < MAX_RELATIVE_CANCELLATION * abs(cutoff):
        return BY_CHOSEN
    if profits.plane == EITHER_SIDE:
        return BY_UNCHOSEN if to_omit < to_choose else BY_CHOSEN
    return profits.plane


@compiled
def _bound_at_worse_value(bound: float, reduced_cost: float, relative_error: float) -> float:
    """Returns the node's Lagrangian bound with one item fixed against the sign of its reduced cost.

    The bound is only as precise as its largest term, so slightly less than the reduced cost is subtracted.
    """
    return bound - (1 - relative_error) * abs(reduced_cost)


@compiled
def _branch(
    rows: Rows, regions: Regions, profits: Profits, stack: Stack, top: int, item: int, plane: int, bound: float
) -> int:
    """Branches on the regions, on a scenario, or else on `item`. Returns the number of nodes added, 1 or 0.

    One child stays in slot `top`. The other goes into the next slot, and so is searched first. `bound` is the node's
    Lagrangian bound under `plane`. No node is added if violating the chosen scenario would be too risky. The top node
    then only enforces that scenario.
    """
    push_copy(stack, top, profits.plane == BY_TANGENT)
    if stack.regions[top, END_REGION] - stack.regions[top, FIRST_REGION] > 1:
        split_regions(regions, stack, top)
        return 1

    lp_loads = stack.lp.value[len(rows.columns) :]
    row = _scenario_to_branch_on(rows, stack.row_states[top], lp_loads, stack.trial_row_states)
    if row != _NONE:
        stack.row_states[top, row] = ENFORCED
        may_be_violated = violate(rows, stack.row_states[top + 1], row)
        return 1 if may_be_violated else 0

    reduced_cost = stack.column_work[REDUCED_COSTS, item]
    lp_chooses_item = reduced_cost > 0
    if plane == BY_TANGENT:
        choose_first = stack.tangent_point[top, item] > 0.5
    else:
        choose_first = _reduced_cost_for_branching(rows, stack, item) > 0
    fix_item(rows, profits, stack, top + 1, item, IN if choose_first else OUT)
    fix_item(rows, profits, stack, top, item, OUT if choose_first else IN)
    worse_slot = top if choose_first == lp_chooses_item else top + 1
    worse_bound = _bound_at_worse_value(bound, reduced_cost, rows.relative_error)
    stack.bound[worse_slot] = min(stack.bound[worse_slot], worse_bound)
    return 1


@compiled
def _branching_score(
    rows: Rows, profits: Profits, stack: Stack, top: int, item: int, plane: int, cutoff: float
) -> float:
    """Returns a score for branching on a free item. The highest score wins."""
    if plane == BY_TANGENT:
        # The concave function lies farthest above the profit where z is fractional and the curvature is high.
        # An item's step size is 1 over its curvature, which also includes the penalty terms of the rows.
        z = stack.tangent_point[top, item]
        return float((z * (1 - z) + _MIN_FRACTIONALITY) / profits.concave.step_sizes[item] ** 2)
    if stack.lp.cost[item] > _HUGE_COEFFICIENT_FACTOR * abs(cutoff) > 0:
        return math.inf
    # Prefer the item that the LP most clearly chooses, or for BY_UNCHOSEN most clearly omits. One branch then tightens
    # the plane, and the other lowers the bound by a large reduced cost.
    reduced_cost = _reduced_cost_for_branching(rows, stack, item)
    return -reduced_cost if plane == BY_UNCHOSEN else reduced_cost


@compiled
def _reduced_cost_for_branching(rows: Rows, stack: Stack, item: int) -> float:
    """Returns the item's reduced cost in the LP with any guide row, since that row stands for all scenarios."""
    return float(stack.column_work[REDUCED_COSTS if rows.guide.row == NO_GUIDE_ROW else GUIDED_COSTS, item])


@compiled
def _scenario_to_branch_on(rows: Rows, row_states: Indices, lp_loads: Array, trial_states: Indices) -> int:
    """Returns the row of the undecided scenario with the greatest violation by the LP, weighted by its probability.

    A violation counts only if it is above the row's `min_violation`. The result is _NONE if the chance constraint
    allows all those violations together with the node's VIOLATED scenarios. It is also _NONE if each of their scenarios
    is too unlikely to branch on. `lp_loads` holds each row's load in the LP's solution. `trial_states` is a work array.
    """
    best_row = _NONE
    best_score = 0.0
    for k in range(len(row_states)):
        trial_states[k] = row_states[k]
    for k in range(rows.first_scenario, rows.lp_height):
        violation = lp_loads[k] - rows.capacity[k]
        if row_states[k] == UNDECIDED and violation > rows.min_violation[k]:
            trial_states[k] = VIOLATED
            score = violation * rows.risk.masses[k]
            if score > best_score and rows.risk.masses[k] * BRANCHING_MASS_DIVISOR > rows.risk.limit:
                best_row = k
                best_score = score
    if best_row != _NONE and is_too_risky(rows, trial_states):
        return best_row
    return _NONE
