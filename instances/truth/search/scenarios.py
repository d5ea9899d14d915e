"""Which rows must hold at a node, and which scenarios it may violate."""

import math

from bilevel_bench.instances.arrays import Indices
from bilevel_bench.instances.truth.search.compiling import compiled
from bilevel_bench.instances.truth.search.rows import Rows

# The states of a row, and of an item.
VIOLATED, ENFORCED, UNDECIDED = 0, 1, 2
OUT, IN, FREE = 0, 1, 2


@compiled
def is_too_risky(rows: Rows, states: Indices) -> bool:
    """Of the violated scenarios. The worst case moves mass to the likeliest of them, from the likeliest others."""
    q, risk, likeliest = rows.probability, 0.0, 0.0
    for k in range(rows.first_scenario, len(q)):
        if states[k] == VIOLATED:
            risk, likeliest = risk + q[k], max(likeliest, q[k])
    left = rows.radius if likeliest else 0.0
    for k in range(rows.first_scenario, len(q)):
        if left <= 0 or risk > rows.max_risk:
            break
        if states[k] != VIOLATED and q[k]:
            unit_cost = 1 / math.sqrt(q[k]) + 1 / math.sqrt(likeliest)
            risk += min(q[k], left / unit_cost)
            left -= q[k] * unit_cost
    return risk > rows.max_risk


@compiled
def enforce_the_rest(rows: Rows, states: Indices) -> None:
    """Enforces the likeliest undecided scenarios, for as long as they could not be violated as well."""
    for k in range(rows.first_scenario, len(states)):
        if states[k] == UNDECIDED:
            states[k] = VIOLATED
            states[k] = ENFORCED if is_too_risky(rows, states) else UNDECIDED
            if states[k] == UNDECIDED:
                break


@compiled
def violate(rows: Rows, states: Indices, scenario: int) -> bool:
    """False if the risk is then too great."""
    states[scenario] = VIOLATED
    enforce_the_rest(rows, states)
    return not is_too_risky(rows, states)
