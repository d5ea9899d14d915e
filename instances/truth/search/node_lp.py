"""The LP of a node in `tree`, and the Lagrangian bound that its dual values give.

The LP maximises a "plane", a linear upper bound on the profit; see `bounds`. `top` is the node's index in the Stack's
arrays. Of the node's free items, `to_choose` must still be chosen, and the other `to_omit` must be left out.

A row's "load" is its left-hand side, and its "capacity" is its right-hand side. Row 0 is `sum x`. A "tight" row holds
with equality in all the node's regions. With n columns, the LP's arrays, such as `lp.lower`, have the columns first,
and the load of row i at index n + i.
"""

from bilevel_bench.instances.truth.search.bounds import lagrangian, plane_by_chosen, plane_by_tangent, plane_by_unchosen
from bilevel_bench.instances.truth.search.compiling import compiled
from bilevel_bench.instances.truth.search.concave import approach_maximum
from bilevel_bench.instances.truth.search.profits import (
    BY_CHOSEN,
    BY_UNCHOSEN,
    FINE,
    Profits,
)
from bilevel_bench.instances.truth.search.rows import MAX_ITEM_WEIGHT, Rows
from bilevel_bench.instances.truth.search.scenarios import (
    ENFORCED,
    IN,
    OUT,
)
from bilevel_bench.instances.truth.search.simplex import solve
from bilevel_bench.instances.truth.search.stack import (
    DUALS,
    GRADIENT,
    REDUCED_COSTS,
    RHS,
    TANGENT_DUALS,
    TANGENT_LOADS,
    Stack,
    fixed_profit,
)


@compiled
def lp_bound(rows: Rows, stack: Stack, top: int, plane_constant: float, to_choose: int, cutoff: float) -> float:
    """Returns an upper bound on the top node's profit, and leaves its reduced costs in `column_work[REDUCED_COSTS]`.

    It solves the LP that `set_lp_bounds` and `set_plane` have made, and computes the Lagrangian bound for its duals.
    """
    constant = plane_constant + solve_for_duals(rows, stack, top, to_choose, cutoff - plane_constant)
    rhs = stack.row_work[RHS]
    duals = stack.row_work[DUALS]
    reduced_costs = stack.column_work[REDUCED_COSTS]
    return constant + lagrangian(rows.columns, stack.lp.cost, stack.column_states[top], rhs, duals, reduced_costs)


@compiled
def solve_for_duals(rows: Rows, stack: Stack, top: int, to_choose: int, lp_cutoff: float) -> float:
    """Solves the node's LP, or stops once its value is below `lp_cutoff`. Fills `row_work[DUALS]` and `row_work[RHS]`.

    Returns the allowance for rounding that must be added to a Lagrangian bound with those dual values.
    """
    lp = stack.lp
    solve(lp, top, lp_cutoff)

    n = len(rows.columns)
    row_states = stack.row_states[top]
    load = stack.load[top]
    tight = stack.tight[top]
    rhs = stack.row_work[RHS]
    duals = stack.row_work[DUALS]
    for i in range(rows.lp_height):
        # A tight row's dual value may have either sign, an enforced row's is not negative, and any other's is 0.
        dual = lp.reduced_cost[n + i]
        duals[i] = dual if tight[i] or (row_states[i] == ENFORCED and dual > 0) else 0.0
        rhs[i] = (rows.capacity[i] if duals[i] > 0 else rows.min_tight_load[i]) - load[i]
    # The cardinality row is an equation that cannot be loosened, so it needs an allowance for rounding.
    duals[0] = lp.reduced_cost[n]
    rhs[0] = to_choose
    allowance: float = rows.relative_error * abs(duals[0]) * n
    return allowance


@compiled
def set_lp_bounds(rows: Rows, stack: Stack, top: int, to_choose: int) -> None:
    """Sets the bounds of the LP's columns and rows to those of the top node."""
    lp = stack.lp
    n = len(rows.columns)
    row_states = stack.row_states[top]
    load = stack.load[top]
    tight = stack.tight[top]
    for j in range(n):
        lp.lower[j] = stack.column_states[top, j] == IN
        lp.upper[j] = stack.column_states[top, j] != OUT
    for i in range(rows.lp_height):
        lp.lower[n + i] = max(rows.min_tight_load[i], load[i]) if tight[i] else load[i]
        if row_states[i] == ENFORCED:
            lp.upper[n + i] = rows.capacity[i]
        else:  # the simplex needs a finite bound, so take one that no load can exceed
            lp.upper[n + i] = load[i] + MAX_ITEM_WEIGHT * to_choose + rows.max_y_load[i]
    cardinality = load[0] + to_choose
    lp.lower[n] = cardinality
    lp.upper[n] = cardinality


@compiled
def set_plane(profits: Profits, stack: Stack, top: int, plane: int, to_choose: int, to_omit: int) -> float:
    """Sets the LP's objective to the plane's coefficients. Returns its constant, with the fixed items' profit."""
    lp = stack.lp
    item_states = stack.column_states[top, : profits.single.shape[1]]
    constant = fixed_profit(profits, stack, top)
    if plane == BY_CHOSEN:
        plane_by_chosen(profits, item_states, stack.gains[top], to_choose, lp.cost)
    elif plane == BY_UNCHOSEN:
        gains = stack.gains[top, FINE]
        constant += plane_by_unchosen(profits, item_states, gains, stack.free_pairs[top], to_omit, lp.cost)
        constant += profits.cancellation_error
    else:
        point = stack.tangent_point[top]
        gradient = stack.column_work[GRADIENT]
        loads = stack.row_work[TANGENT_LOADS]
        duals = stack.row_work[TANGENT_DUALS]
        approach_maximum(profits.concave, lp, point, stack.multipliers[top], loads, duals, gradient)
        constant = profits.cancellation_error + plane_by_tangent(profits.concave, item_states, point, gradient, lp.cost)
    return constant
