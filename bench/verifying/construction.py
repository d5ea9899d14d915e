"""Builds a problem around a chosen solution, the *target*, so that the target decides the problem's answer.

A random problem seldom has an optimum that depends on one particular feature, such as the only difference between two
items. `near_symmetries`, `tied_responses` and `many_scenarios` each put such a feature into a `Construction`. They then
set its capacities, alpha and profits so that the target is optimal, or would be if its risk were a little lower.

A row's *load* is its left-hand side at the target.
"""

from dataclasses import replace

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.instance import AXES
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.ambiguity import risk_set
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.verifying.drawing import Sizes, draw, typed_instance
from bilevel_bench.verifying.random_choices import RandomChoices, as_typed
from bilevel_bench.verifying.tightening_limits import limit_near, target_risk

# A risk of 1 does not depend on which scenarios are violated. So gamma is divided by _GAMMA_DIVISOR until the worst
# case has used at most this share of the distance from the nominal risk to 1.
_MOST_SHARE_OF_RISK_RANGE = 0.5
_GAMMA_DIVISOR = 5
# A smaller gamma is replaced by 0, since its effect on the risk would be lost when alpha is rounded.
_LEAST_GAMMA = 1e-4


class Construction:
    """A problem whose arrays may be changed in place, together with its target.

    Attributes:
        arrays: The instance's arrays by name.
        sizes: The sizes with which it was drawn.
        alpha: The limit on the risk.
        model: The model.
        x: The target's leader.
        y: The target's response. At first, each entry is a random number of tenths strictly between 0 and 1.
    """

    def __init__(self, rng: RandomChoices, sizes: Sizes, ambiguity: str) -> None:
        """Starts from a random problem, and a leader that chooses at least one item."""
        drawn = draw(rng, sizes, ambiguity)
        self.arrays: dict[str, Array] = {name: getattr(drawn.instance, name).copy() for name in AXES}
        self.sizes = sizes
        self.alpha = 0.0
        self.model = drawn.model
        self.x = rng.leader(sizes.n1, 1 + rng.index(max(sizes.n1 - 1, 1)))
        self.y = rng.integers(1, 9, sizes.n2) / 10

    def problem(self) -> Problem:
        """Returns the problem as it now stands."""
        return Problem(typed_instance(self.arrays | {"alpha": self.alpha}), self.model)

    def tie_follower(self, rng: RandomChoices) -> None:
        """Sets d to lambda'G for a random lambda >= 0, so that every y that fills the follower's rows is optimal."""
        G = self.arrays["G"]
        # Every variable gets a weight and a dual value in the first row, so that its profit is positive.
        G[0] = np.maximum(G[0], 1)
        dual_values = rng.integers(0, 2, len(G))
        dual_values[0] = 1
        self.arrays["d"] = dual_values @ G

    def fill_follower_rows(self) -> None:
        """Sets h to the target's loads. If y is then not an optimal response, it is replaced by one."""
        self.arrays["h"] = self.arrays["F"] @ self.x + self.arrays["G"] @ self.y
        feasibility = Feasibility(Problem(self.problem().instance, Model()))
        if not feasibility.is_near_optimal(self.x, self.y):
            self.y = feasibility.best_response(self.x)

    def scenario_loads(self) -> Array:
        """Returns the load of each scenario's row."""
        return as_typed(self.arrays["a"] @ self.x + self.arrays["b"] @ self.y)

    def set_scenario_capacities(self, violated: Mask) -> None:
        """Sets c so that the target just violates these scenarios, unless their load is 0, and just meets the rest."""
        self.arrays["c"] = limit_near(self.scenario_loads(), violated)

    def set_alpha(self, is_too_risky: bool) -> None:
        """Sets alpha to the target's risk, or with `is_too_risky` just below it. It may first reduce gamma."""
        problem = self.problem()
        nominal_risk = target_risk(Problem(problem.instance, Model()), self.x, self.y)
        most_risk = nominal_risk + _MOST_SHARE_OF_RISK_RANGE * (1 - nominal_risk)
        risk = target_risk(problem, self.x, self.y)
        while risk > most_risk and self.model.gamma > 0:
            reduced = min(self.model.gamma, risk_set(problem).saturation_radius()) / _GAMMA_DIVISOR
            self.model = replace(self.model, gamma=float(f"{reduced:.2g}") if reduced >= _LEAST_GAMMA else 0.0)
            risk = target_risk(Problem(problem.instance, self.model), self.x, self.y)
        self.alpha = min(limit_near(np.array([risk]), is_too_risky)[0], 1)

    def add_bonuses(self, multiples: Array) -> None:
        """Adds to each item's own profit this multiple of a bonus, which outweighs all other profits of any item.

        With the multiples 1 for the target's items and -1 for the others, the target is the most profitable leader.
        """
        D = self.arrays["D"]
        most_at_stake = (np.abs(D).sum(axis=1) + np.abs(D).sum(axis=2)).max()
        self.arrays["D"] = D + np.ceil(most_at_stake + 1) * np.diag(multiples)
