"""Which rows must hold at a node, and which scenarios it has given up."""

import math

from bilevel_bench.instances.arrays import Indices
from bilevel_bench.instances.truth.search.compiling import compiled
from bilevel_bench.instances.truth.search.relaxation import Rows

# The states of a row, and of an item.
LOST, HELD, OPEN = 0, 1, 2
OUT, IN, FREE = 0, 1, 2


@compiled
def is_too_risky(rows: Rows, states: Indices) -> bool:
    """Of the lost scenarios. The worst case moves mass to the likeliest of them, from the likeliest others."""
    q, risk, likeliest = rows.probability, 0.0, 0.0
    for k in range(rows.first_scenario, len(q)):
        if states[k] == LOST:
            risk, likeliest = risk + q[k], max(likeliest, q[k])
    left = rows.radius if likeliest else 0.0
    for k in range(rows.first_scenario, len(q)):
        if left <= 0 or risk > rows.most_risk:
            break
        if states[k] != LOST and q[k]:
            price = 1 / math.sqrt(q[k]) + 1 / math.sqrt(likeliest)
            risk += min(q[k], left / price)
            left -= q[k] * price
    return risk > rows.most_risk


@compiled
def hold_the_rest(rows: Rows, states: Indices) -> None:
    """Holds the likeliest open scenarios, for as long as they could not be lost as well."""
    for k in range(rows.first_scenario, len(states)):
        if states[k] == OPEN:
            states[k] = LOST
            states[k] = HELD if is_too_risky(rows, states) else OPEN
            if states[k] == OPEN:
                break


@compiled
def lose(rows: Rows, states: Indices, scenario: int) -> bool:
    """False if the risk is then too great."""
    states[scenario] = LOST
    hold_the_rest(rows, states)
    return not is_too_risky(rows, states)
