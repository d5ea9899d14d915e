"""Says which kind of problem a search tries at each position. `problem_sequence` makes the problems.

The problems come in *rounds*, which here are stretches of consecutive problems. A default search is one round. A
shorter search has the same share of each kind, and a longer one repeats the round with other random choices.
"""

from enum import Enum, auto

from bilevel_bench.verifying import DEFAULT_INSTANCES
from bilevel_bench.verifying.many_scenarios import MANY_SCENARIO_PLAN_COUNT
from bilevel_bench.verifying.near_symmetries import NEAR_SYMMETRIES


class Kind(Enum):
    """How a problem is made. The first two kinds are drawn at random, and the others are *constructed*."""

    SMALL = auto()
    LARGE = auto()
    NEAR_SYMMETRY = auto()
    INTERIOR_RESPONSE = auto()
    MANY_SCENARIOS = auto()

    @property
    def is_constructed(self) -> bool:
        """Whether the problem is built so that its target decides the answer (see `construction`)."""
        return self not in (Kind.SMALL, Kind.LARGE)


# How many problems of each kind a default search has. All others are of the kind SMALL.
_DEFAULT_COUNTS = {
    Kind.NEAR_SYMMETRY: 2 * len(NEAR_SYMMETRIES),  # Each plan gives a problem and its mirror image.
    Kind.INTERIOR_RESPONSE: 20,
    Kind.LARGE: 30,
    Kind.MANY_SCENARIOS: MANY_SCENARIO_PLAN_COUNT,
}
# These kinds end a round, in this order, so that a fault which also shows on a small problem is found there first.
_LAST_KINDS = (Kind.LARGE, Kind.MANY_SCENARIOS)


def round_of_kinds(count: int) -> list[Kind]:
    """Returns the kind of each problem in one round of a search of `count` problems."""
    length = min(count, DEFAULT_INSTANCES)
    counts = {kind: round(default * length / DEFAULT_INSTANCES) for kind, default in _DEFAULT_COUNTS.items()}
    counts = {Kind.SMALL: length - sum(counts.values())} | counts
    last = [kind for kind in _LAST_KINDS for _ in range(counts.pop(kind))]
    # Each of the other kinds is spread evenly over the rest of the round.
    positions = [(number / total, kind) for kind, total in counts.items() for number in range(total)]
    return [kind for _, kind in sorted(positions, key=lambda pair: pair[0])] + last
