"""Constructs problems whose optimum needs a response strictly inside the follower's optimal face.

The follower is tied, and the scenarios' rows allow only one of its optimal responses. That response has more fractional
entries than the follower has rows, so it is no vertex. A formulation that allows only vertices, or that breaks the
follower's ties by a rule of its own, cuts it off. See `construction` for the *target*.
"""

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Problem
from bilevel_bench.verifying.construction import Construction
from bilevel_bench.verifying.drawing import Sizes
from bilevel_bench.verifying.random_choices import RandomChoices


def interior_response_problem(rng: RandomChoices, ambiguity: str) -> tuple[Problem, Array]:
    """Returns a problem in which the best leader is feasible only with one interior response, and that leader."""
    m2 = rng.pick(1, 1, 2, 3)
    n2 = m2 + rng.pick(1, 1, 2, 3, 6)
    # Scenario j limits y[j]. There may be one more scenario, which the target violates.
    K = n2 + rng.pick(0, 0, 1)
    built = Construction(rng, Sizes(rng.pick(1, 2, 3), n2, K, m2), ambiguity)
    built.tie_follower(rng)
    built.fill_follower_rows()
    # The first row's load G[0]'y is the same on the whole optimal face. So the scenarios' rows amount to y <= target,
    # even if they include that load. Any other such y leaves the first row unfilled, and is not optimal.
    b = built.arrays["b"]
    b[:n2] = np.diag(rng.integers(1, 5, n2)) + rng.pick(0, 1) * built.arrays["G"][0]
    built.set_scenario_capacities(violated=np.arange(K) >= n2)
    built.set_alpha(is_too_risky=False)
    built.add_bonuses(2 * built.x - 1)
    return built.problem(), built.x
