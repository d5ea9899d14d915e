"""The states that a node gives to its rows and columns, and the chance constraint in terms of those states.

`tree`, `stack`, `leaves` and `heuristics` call these functions. `row_states` holds a state for each row of `Rows`,
where the scenarios' rows begin at `rows.first_scenario`.

A "column" is a variable of a node's LP: an x_j or a y_j.
"""

import math

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.truth.search.compiling import compiled
from bilevel_bench.instances.truth.search.rows import Risk, Rows

# The states of a row: its scenario counts as violated, the row must hold, or neither is decided yet.
VIOLATED, ENFORCED, UNDECIDED = range(3)
# The states of a column: fixed at 0, fixed at 1, or free. The first two states are also the column's value.
OUT, IN, FREE = range(3)


@compiled
def one_if_free(column_state: int) -> int:
    """Returns 1 for FREE and 0 for the other states, by a bit shift, so that inner loops need no branch."""
    return column_state >> 1


@compiled
def is_too_risky(rows: Rows, row_states: Indices) -> bool:
    """Returns whether a lower bound on the risk of the VIOLATED scenarios exceeds alpha. `rows.Risk` defines the bound.

    False does not prove feasibility. The checker decides that for each leader that the search finds.
    """
    risk = rows.risk
    violated_mass = 0.0
    first_violated = len(row_states)
    for k in range(len(row_states)):  # without a branch, so that the compiler vectorises it
        mass = risk.masses[k]
        violated_mass += mass if row_states[k] == VIOLATED else 0.0
        first_violated = min(first_violated, k if row_states[k] == VIOLATED else len(row_states))
    if violated_mass > risk.limit:
        return True
    if first_violated == len(row_states) or not risk.budget:
        return False
    if len(risk.pair_costs):
        return _exceeds_limit_by_pair_costs(risk, row_states, first_violated, violated_mass)
    return _exceeds_limit_by_separable_costs(risk, row_states, rows.first_scenario, first_violated, violated_mass)


@compiled
def _exceeds_limit_by_separable_costs(
    risk: Risk, row_states: Indices, first_scenario: int, first_violated: int, violated_mass: float
) -> bool:
    """Moves mass to the first violated scenario from the others in their order, which is mostly that of rising cost.

    Moves in any order give a lower bound on the risk.
    """
    budget = risk.budget
    for k in range(first_scenario, len(row_states)):
        if budget <= 0 or violated_mass > risk.limit:
            break
        if row_states[k] != VIOLATED:
            unit_cost = risk.separable_costs[k] + risk.separable_costs[first_violated]
            violated_mass += min(risk.masses[k], budget / unit_cost)
            budget -= risk.masses[k] * unit_cost
    return violated_mass > risk.limit


@compiled
def _exceeds_limit_by_pair_costs(risk: Risk, row_states: Indices, first_violated: int, violated_mass: float) -> bool:
    """Moves each other scenario's mass to the violated scenario that is cheapest for it, the cheapest moves first."""
    unit_costs = risk.unit_costs
    row_count = len(row_states)
    for j in range(row_count):
        unit_costs[j] = math.inf
    for k in range(first_violated, row_count):
        if row_states[k] == VIOLATED:
            for j in range(row_count):
                unit_costs[j] = min(unit_costs[j], risk.pair_costs[k, j])
    for j in range(row_count):
        if row_states[j] == VIOLATED or not risk.masses[j]:
            unit_costs[j] = math.inf  # it has nothing to move

    budget = risk.budget
    while budget > 0 and violated_mass <= risk.limit:
        source = 0
        for j in range(row_count):
            if unit_costs[j] < unit_costs[source]:
                source = j
        if unit_costs[source] == math.inf:
            break
        # A cost of 0 gives an infinite quotient, and no error, in compiled code.
        violated_mass += min(risk.masses[source], budget / unit_costs[source])
        budget -= risk.masses[source] * unit_costs[source]
        unit_costs[source] = math.inf
    return violated_mass > risk.limit


@compiled
def enforce_implied(rows: Rows, row_states: Indices) -> None:
    """Enforces the LP's undecided scenarios whose violation, together with the VIOLATED ones, would be too risky.

    It tests them likeliest first, and stops at the first that may be violated. That one and all later ones keep their
    states. Under the set `wasserstein`, a later scenario may still be too risky. `violate` detects that if it is called
    for that scenario.
    """
    for k in range(rows.first_scenario, rows.lp_height):
        if row_states[k] == UNDECIDED:
            row_states[k] = VIOLATED  # only for the test
            if not is_too_risky(rows, row_states):
                row_states[k] = UNDECIDED
                break
            row_states[k] = ENFORCED


@compiled
def violate(rows: Rows, row_states: Indices, row: int) -> bool:
    """Marks a scenario's row as violated, and calls `enforce_implied`. Returns False if the risk exceeds alpha."""
    row_states[row] = VIOLATED
    return accept_violations(rows, row_states)


@compiled
def accept_violations(rows: Rows, row_states: Indices) -> bool:
    """Returns False if the VIOLATED scenarios are too risky. Otherwise it calls `enforce_implied`."""
    if is_too_risky(rows, row_states):
        return False
    enforce_implied(rows, row_states)
    return True


@compiled
def mark_exceeded_rows(rows: Rows, load: Array, row_states: Indices) -> bool:
    """Marks the scenarios whose capacity the load exceeds as violated.

    Returns False if the load is infeasible: an enforced row is exceeded, or the violated scenarios are too risky.
    """
    loads = load[1:]  # row 0 has no capacity
    capacities = rows.capacity[1:]
    states = row_states[1:]
    enforced_count = 0
    undecided_count = 0
    for i in range(len(loads)):
        is_exceeded = loads[i] > capacities[i]
        state = states[i]
        enforced_count += is_exceeded & (state == ENFORCED)
        undecided_count += is_exceeded & (state == UNDECIDED)
        states[i] = VIOLATED if is_exceeded else state
    if enforced_count:
        return False
    return not undecided_count or accept_violations(rows, row_states)
