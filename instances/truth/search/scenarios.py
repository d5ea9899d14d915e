"""The states that a node gives to its rows and columns, and the chance constraint in terms of those states.

`tree`, `stack`, `leaves` and `heuristics` call these functions. `row_states` holds a state for each row of `Rows`,
where the scenarios are sorted with the likeliest first. A "column" is a variable of a node's LP: an x_j or a y_j.
"""

import math

from bilevel_bench.instances.arrays import Indices
from bilevel_bench.instances.truth.search.compiling import compiled
from bilevel_bench.instances.truth.search.rows import Rows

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
    """Returns whether the worst-case probability of the VIOLATED scenarios exceeds alpha.

    As in `AmbiguitySet.event_risk`, the worst case moves probability to the likeliest violated scenario, from the other
    scenarios, likeliest first. A unit moved from j to k uses `1/sqrt(q_j) + 1/sqrt(q_k)` of the radius.
    """
    q = rows.probability
    risk = 0.0
    largest_violated_q = 0.0
    for k in range(rows.first_scenario, len(q)):
        if row_states[k] == VIOLATED:
            risk += q[k]
            largest_violated_q = max(largest_violated_q, q[k])
    radius_left = rows.radius if largest_violated_q else 0.0
    for k in range(rows.first_scenario, len(q)):
        if radius_left <= 0 or risk > rows.max_risk:
            break
        if row_states[k] != VIOLATED and q[k]:
            unit_cost = 1 / math.sqrt(q[k]) + 1 / math.sqrt(largest_violated_q)
            risk += min(q[k], radius_left / unit_cost)
            radius_left -= q[k] * unit_cost
    return risk > rows.max_risk


@compiled
def enforce_implied(rows: Rows, row_states: Indices) -> None:
    """Enforces undecided scenarios whose violation, together with the VIOLATED scenarios, would be too risky.

    It tests them likeliest first, and stops at the first that may be violated. That one and all later ones keep their
    states.
    """
    for k in range(rows.first_scenario, len(row_states)):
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
    enforce_implied(rows, row_states)
    return not is_too_risky(rows, row_states)
