"""The quantile bound, by which `tree` uses the chance constraint without branching on scenarios.

Each scenario gets its own Lagrangian bound, which holds for the node's leaders that satisfy this scenario. If that
bound is at most some level, every leader that earns more than the level violates the scenario. If all such scenarios
together are too risky, no feasible leader earns more than the level. docs/reference.md has the derivation. To save
time, only the scenarios that are most often violated get a bound. `scenario_groups` chooses them, and they come first
among the scenarios' rows.

The dual values come from the node's LP with a "guide row", which is the mean of those scenarios' rows. The guide row is
not a valid constraint. So each scenario's bound leaves it out, and gives its dual value to the scenario's own row,
multiplied by the scenario's "scale". That is the factor which gives the row the same total weight as the guide row.

The other terms are those of `tree`:

- The LP's "columns" are the n1 items, followed by the entries of y if the LP has them. `top` is the node's index in
  the Stack's arrays. All leaders of a node have the same number of items, of which `to_choose` are not yet fixed.
- The LP maximises a "plane", which is a linear upper bound on the profit in the node. Its coefficients are
  `stack.lp.cost`, and its constant is `plane_constant`.
- A row's "slack" is its capacity minus the load of the fixed columns. `row_work[RHS]` holds the slacks of the LP.
- A scenario is VIOLATED if it counts as violated in the whole node, ENFORCED if it must hold there, or else UNDECIDED.
- A scenario's "mass" is what its violation adds to the risk at least; see `rows.Risk`. The "spare mass" of a node is
  the most mass that its leaders may violate, beyond the VIOLATED scenarios.

The profits and the rows were already loosened to cover the rounding errors of sums, so a bound can be compared directly
with the cutoff. Only a subtraction from a bound needs a further margin.

The loops over the scenarios have no branches, so that the compiler vectorises them.
"""

import math

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.truth.search.compiling import compiled
from bilevel_bench.instances.truth.search.node_lp import solve_for_duals
from bilevel_bench.instances.truth.search.rows import Rows
from bilevel_bench.instances.truth.search.scenarios import (
    ENFORCED,
    FREE,
    IN,
    OUT,
    UNDECIDED,
    VIOLATED,
    accept_violations,
)
from bilevel_bench.instances.truth.search.simd import dot
from bilevel_bench.instances.truth.search.stack import (
    DUALS,
    GUIDED_COSTS,
    REDUCED_COSTS,
    RHS,
    SCENARIO_BOUNDS,
    SCENARIO_DUALS,
    SCENARIO_MASSES,
    SCENARIO_SLACKS,
    Stack,
)

# A quantile is found by so many bisections. The number affects only speed, and was chosen by experiment.
_BISECTIONS = 7
# Each scenario's bound takes the items that suit that scenario best, which acts like a little more slack. So the guide
# row's slack is multiplied by this, which was also chosen by experiment.
_GUIDE_SLACK_FACTOR = 1.02


@compiled
def tighten_guide_row(rows: Rows, stack: Stack, top: int) -> float:
    """Sets the slack of the LP's guide row to a quantile of the scenarios' scaled slacks. Returns the spare mass."""
    work = stack.quantile_work
    spare_mass = _set_masses(rows, stack.row_states[top], work[SCENARIO_MASSES])
    slacks = work[SCENARIO_SLACKS]
    capacities = rows.capacity[rows.first_scenario :]
    loads = stack.load[top, rows.first_scenario :]
    for k in range(len(slacks)):
        slacks[k] = rows.guide.scales[k] * (capacities[k] - loads[k])

    free_weight = 0.0
    for j in range(len(rows.columns)):
        if stack.column_states[top, j] == FREE:
            free_weight += rows.columns[j, rows.guide.row]
    slack = _GUIDE_SLACK_FACTOR * _quantile(slacks, work[SCENARIO_MASSES], spare_mass, 0.0, free_weight)
    stack.lp.upper[len(rows.columns) + rows.guide.row] = stack.load[top, rows.guide.row] + slack
    return spare_mass


@compiled
def apply_quantile_bound(
    rows: Rows, stack: Stack, top: int, plane_constant: float, to_choose: int, spare_mass: float, cutoff: float
) -> bool:
    """Applies the quantile bound to the top node, after `tighten_guide_row`. Returns False if the node is pruned.

    It may lower the node's bound, and mark scenarios as VIOLATED. It puts the items that can be fixed into
    `stack.implied_states`. It puts the reduced costs of the LP with the guide row into `column_work[GUIDED_COSTS]`, by
    which the caller chooses an item to branch on. The caller then also applies the LP's own bound.
    """
    guide_row = rows.guide.row
    rounding_allowance = solve_for_duals(rows, stack, top, to_choose, cutoff - plane_constant)
    constant = plane_constant + rounding_allowance
    # This capacity is above any load, so from here on the guide row constrains nothing.
    stack.lp.upper[len(rows.columns) + guide_row] = rows.capacity[guide_row]
    duals = stack.row_work[DUALS]
    guide_dual = duals[guide_row]
    duals[guide_row] = 0.0
    constant += dot(duals, stack.row_work[RHS])
    reduced_costs = stack.column_work[REDUCED_COSTS]  # without the guide row
    for j in range(len(rows.columns)):
        stack.implied_states[j] = FREE
        if stack.column_states[top, j] == FREE:
            reduced_costs[j] = stack.lp.cost[j] - dot(duals, rows.columns[j])
            stack.column_work[GUIDED_COSTS, j] = reduced_costs[j] - guide_dual * rows.columns[j, guide_row]
    if not guide_dual:
        return True  # every scenario would get the LP's own bound

    _set_scenario_bounds(rows, stack, top, constant, guide_dual)
    bounds = stack.quantile_work[SCENARIO_BOUNDS]
    masses = stack.quantile_work[SCENARIO_MASSES]
    if _mass_up_to(bounds, masses, cutoff) > spare_mass:
        return False
    stack.bound[top] = _quantile(bounds, masses, spare_mass, cutoff, stack.bound[top])
    if not _mark_violated(rows, stack.row_states[top], bounds, cutoff):
        return False
    return _set_implied_states(rows, stack, top, spare_mass, cutoff)


@compiled
def _set_masses(rows: Rows, row_states: Indices, masses: Array) -> float:
    """Fills `masses` with what a violation of each scenario would take of the spare mass. Returns the spare mass.

    That is nothing for a scenario that is already VIOLATED, and infinite for one that is ENFORCED.
    """
    states = row_states[rows.first_scenario :]
    scenario_masses = rows.risk.masses[rows.first_scenario :]
    for k in range(len(masses)):
        mass = scenario_masses[k]
        masses[k] = mass if states[k] == UNDECIDED else (math.inf if states[k] == ENFORCED else 0.0)
    violated_mass = 0.0
    for k in range(len(states)):  # also the scenarios that the bound does not use
        mass = scenario_masses[k]
        violated_mass += mass if states[k] == VIOLATED else 0.0
    return rows.risk.max_mass - violated_mass


@compiled
def _set_scenario_bounds(rows: Rows, stack: Stack, top: int, constant: float, guide_dual: float) -> None:
    """Computes each scenario's dual value and Lagrangian bound.

    `constant` is the plane's constant with an allowance for rounding, plus the dual value times the slack of each LP
    row except the guide row.
    """
    duals = stack.quantile_work[SCENARIO_DUALS]
    bounds = stack.quantile_work[SCENARIO_BOUNDS]
    capacities = rows.capacity[rows.first_scenario :]
    loads = stack.load[top, rows.first_scenario :]
    for k in range(len(bounds)):
        duals[k] = guide_dual * rows.guide.scales[k]
        bounds[k] = constant + duals[k] * (capacities[k] - loads[k])
    for j in range(len(rows.columns)):
        if stack.column_states[top, j] == FREE:
            weights = rows.columns[j, rows.first_scenario :]
            cost = stack.column_work[REDUCED_COSTS, j]
            for k in range(len(bounds)):
                reduced_cost = cost - duals[k] * weights[k]
                bounds[k] += reduced_cost if reduced_cost > 0 else 0.0


@compiled
def _mark_violated(rows: Rows, row_states: Indices, bounds: Array, cutoff: float) -> bool:
    """Marks the undecided scenarios that all leaders above the cutoff violate. Returns False if that is too risky."""
    states = row_states[rows.first_scenario :]
    count = 0
    for k in range(len(bounds)):
        is_newly_violated = (bounds[k] <= cutoff) & (states[k] == UNDECIDED)
        count += is_newly_violated
        states[k] = VIOLATED if is_newly_violated else states[k]
    # `accept_violations` tests the risk of all VIOLATED scenarios, and enforces those that can no longer be violated.
    return not count or accept_violations(rows, row_states)


@compiled
def _set_implied_states(rows: Rows, stack: Stack, top: int, spare_mass: float, cutoff: float) -> bool:
    """Finds the free items that have one value in all feasible leaders above the cutoff.

    Returns False if some item can have neither value.
    """
    n1 = stack.free_pairs.shape[1]
    for item in range(n1):
        if stack.column_states[top, item] != FREE:
            continue
        mass_if_omitted, mass_if_chosen = _violated_masses(rows, stack, item, cutoff)
        if mass_if_omitted > spare_mass and mass_if_chosen > spare_mass:
            return False
        if mass_if_omitted > spare_mass:
            stack.implied_states[item] = IN
        elif mass_if_chosen > spare_mass:
            stack.implied_states[item] = OUT
    return True


@compiled
def _violated_masses(rows: Rows, stack: Stack, item: int, cutoff: float) -> tuple[float, float]:
    """Returns the mass that all leaders above the cutoff violate if they omit a free item, and if they choose it.

    Omitting the item lowers a scenario's bound by the item's reduced cost in that scenario, if that is positive.
    Choosing it lowers the bound by the size of that reduced cost, if that is negative.
    """
    masses = stack.quantile_work[SCENARIO_MASSES]
    duals = stack.quantile_work[SCENARIO_DUALS]
    bounds = stack.quantile_work[SCENARIO_BOUNDS]
    weights = rows.columns[item, rows.first_scenario :]
    cost = stack.column_work[REDUCED_COSTS, item]
    mass_if_omitted = 0.0
    mass_if_chosen = 0.0
    for k in range(len(bounds)):
        priced_weight = duals[k] * weights[k]
        reduced_cost = cost - priced_weight
        # A bound is only as precise as its largest term, so slightly less than the reduced cost is subtracted.
        loss = abs(reduced_cost) - rows.relative_error * (abs(cost) + priced_weight)
        is_violated_anyway = bounds[k] <= cutoff
        is_violated_after_loss = bounds[k] - loss <= cutoff
        mass = masses[k]
        mass_if_omitted += mass if is_violated_anyway | (is_violated_after_loss & (reduced_cost > 0)) else 0.0
        mass_if_chosen += mass if is_violated_anyway | (is_violated_after_loss & (reduced_cost < 0)) else 0.0
    return mass_if_omitted, mass_if_chosen


@compiled
def _quantile(values: Array, masses: Array, spare_mass: float, low: float, high: float) -> float:
    """Returns a level between `low` and `high`, just above the least at which `_mass_up_to` exceeds the spare mass.

    If that least level is above `high`, it returns `high`. If it is below `low`, it returns a level just above `low`.
    """
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if _mass_up_to(values, masses, middle) > spare_mass:
            high = middle
        else:
            low = middle
    return high


@compiled
def _mass_up_to(values: Array, masses: Array, level: float) -> float:
    """Returns the mass of the scenarios whose value is at most the level."""
    total = 0.0
    for k in range(len(values)):
        mass = masses[k]
        total += mass if values[k] <= level else 0.0
    return total
