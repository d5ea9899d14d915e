"""Constructs problems with up to some hundreds of scenarios, whose other sizes are tiny so that they stay cheap.

They find bit masks and counters that overflow, and code that handles only so many scenarios. The target (see
`construction`) violates few or most of the scenarios, and alpha is on its risk or just below it. So the answer changes
if a formulation miscounts a single one of the violated scenarios.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.verifying.construction import Construction
from bilevel_bench.verifying.drawing import Sizes, rounded_distribution
from bilevel_bench.verifying.random_choices import RandomChoices

# The numbers of bits in a machine word or a pair of words, and the numbers of values of a signed and an unsigned byte.
_WIDTHS = (32, 64, 128, 256)
# A K "above a width" exceeds it by this share, so that the count of violated scenarios can exceed the width too. The
# largest K is 320, for which a deterministic MILP still fits the free edition of CPLEX.
_SHARE_ABOVE_WIDTH = 0.25
# The share of the scenarios that are violated, if most are.
_SHARE_IF_MOST_VIOLATED = 0.9
# The values of `violates_most` and `is_too_risky` in the plans of each width.
_CASES = [(False, False), (False, True), (True, False), (True, True)]

MANY_SCENARIO_PLAN_COUNT = len(_WIDTHS) * len(_CASES)


class ManyScenarios(NamedTuple):
    """The plan for one problem."""

    K: int
    violates_most: bool
    """Whether the target violates most of the scenarios, and not just one to three of the last ones."""
    is_too_risky: bool
    """Whether alpha is just below the target's risk, and not on it."""
    is_robust: bool


def many_scenario_plans(rng: RandomChoices, count: int) -> list[ManyScenarios]:
    """Returns `count` plans, in the order of increasing K.

    Each width has one plan for each of `_CASES`, and their K is the width, one more, or well above it. The largest K
    shows the faults of all smaller widths too, so all plans of the last width have it. A count below
    `MANY_SCENARIO_PLAN_COUNT` takes a random choice of the plans.
    """
    plans = []
    for width in _WIDTHS:
        above = round(width * (1 + _SHARE_ABOVE_WIDTH))
        sizes = [above] * len(_CASES) if width == _WIDTHS[-1] else [width, width + 1, above, above]
        models = rng.shuffled([False, False, True, True])
        for K, case, is_robust in zip(sizes, rng.shuffled(_CASES), models, strict=True):
            plans.append(ManyScenarios(K, *case, is_robust))
    return sorted(rng.shuffled(plans)[:count], key=lambda plan: plan.K)


def many_scenario_problem(rng: RandomChoices, plan: ManyScenarios, ambiguity: str) -> tuple[Problem, Array]:
    """Returns a problem for the plan, and its target."""
    K = plan.K
    n2 = rng.pick(0, 1, 1)
    built = Construction(rng, Sizes(rng.pick(2, 3), n2, K, m2=n2), ambiguity)
    arrays = built.arrays
    # The radii that were drawn are kept if they are positive, so that the MILP has the rows of both worst cases.
    drawn = built.model
    robust = replace(drawn, robust=True, beta=drawn.beta or 1.0, gamma=drawn.gamma or 1.0, ambiguity=ambiguity)
    built.model = robust if plan.is_robust else Model()
    # The follower has no tie, since the checker would have to branch on hundreds of scenarios to choose a response.
    arrays["d"] += 1
    built.fill_follower_rows()

    most = rng.uniform(K) < _SHARE_IF_MOST_VIOLATED
    last_few = np.arange(K) >= K - rng.pick(1, 2, 3)
    violated = most if plan.violates_most else last_few
    # A scenario with no load could not be violated, and one with no probability would not count.
    arrays["a"][violated] += built.x
    arrays["q"] = rounded_distribution(rng.pick(np.ones(K), rng.integers(1, 4, K)))
    built.set_scenario_capacities(violated)
    # Some scenarios are violated by far, and some by no solution at all, since a presolve may treat those apart.
    is_far = rng.uniform(K) < rng.pick(0, 0.5, 1)
    total_weights = arrays["a"].sum(axis=1) + arrays["b"].sum(axis=1)
    far_capacities = np.where(violated, np.floor(arrays["a"] @ built.x / 2), total_weights)
    arrays["c"] = np.where(is_far, far_capacities, arrays["c"])
    built.set_alpha(plan.is_too_risky)
    built.add_bonuses(2 * built.x - 1)
    return built.problem(), built.x
