"""The incumbent of the branch and bound, and the distributions by which other leaders are bounded.

A leader's expected profit under any one distribution in H(rho, beta) is an upper bound on its value. From the profits
under one such distribution, each node makes a "plane": a linear function that is at least the profit of its leaders.

The threads of `branch_and_bound` share one Incumbent, and call `consider` under its lock.
"""

from collections.abc import Callable
from decimal import Decimal, localcontext

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.decimals import PRECISE, Decimals
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.objective import Objective
from bilevel_bench.instances.truth.search.profits import profits_of
from bilevel_bench.instances.truth.search_interface import Solution

# Both constants affect only speed, and were chosen by experiment.
# The worst cases of so many recent leaders are kept. Each costs K multiplications at a leaf.
_MAX_DISTRIBUTIONS = 64
# The planes' distribution is at most this far from rho, in the Euclidean norm and relative to the norm of rho.
# `_distribution_for_planes` describes the one exception.
_MAX_RELATIVE_DISTANCE = 0.7


class Incumbent:
    """The best solution so far, and what the search derives from it.

    Attributes:
        feasibility: The checker's test of feasibility.
        objective: The checker's objective.
        best: The best solution, or None before the first.
        cutoff: Nodes whose bound is at most this are pruned.
        profits: The profits from which planes are made, under one distribution in H(rho, beta).
        distributions: The worst-case distributions of the latest leaders given to `consider`, whether or not they
            became the incumbent. The newest is first, and the shape is (any, K). There are none if beta is 0.
    """

    def __init__(self, problem: Problem, on_incumbent: Callable[[Solution], None]) -> None:
        instance = problem.instance
        self._instance = instance
        self._on_incumbent = on_incumbent
        self.feasibility = Feasibility(problem)
        self.objective = Objective(problem)
        self.best: Solution | None = None
        # The first cutoff is below every leader's value. It must be finite, since a node with an infeasible LP is
        # pruned by a bound below the cutoff.
        lowest_profit = float(np.minimum(instance.D, 0).sum(axis=(1, 2)).min())
        self.cutoff = 2 * lowest_profit - instance.typical_profit
        self.profits = profits_of(self.objective, self.objective.ambiguity.precise_nominal)
        self.distributions = np.empty((0, instance.K))

    def consider(self, x: Array) -> None:
        """Makes x the incumbent if the checker's exact tests find it feasible and worth more than the cutoff."""
        is_robust = self.objective.ambiguity.radius > 0
        value, worst = self.objective.worst_case(x)
        if is_robust:
            self.distributions = np.vstack([worst.astype(float), self.distributions[: _MAX_DISTRIBUTIONS - 1]])
        if value <= self.cutoff:
            return
        y = self.feasibility.response(x)
        if y is None:
            return
        self.best = Solution(x, y, value)
        self.cutoff = self.objective.cutoff(value)
        if is_robust:
            self.profits = profits_of(self.objective, self._distribution_for_planes(x, value, worst))
        self._on_incumbent(self.best)

    def _distribution_for_planes(self, x: Array, value: float, worst: Decimals) -> Decimals:
        """Returns a mixture of rho and `worst`, the worst case of the incumbent x. It lies in H, since H is convex.

        For leaders near x, `worst` gives the expected profit nearest to their value. But a distribution far from rho
        averages over fewer scenarios, so the pair profits vary more, and the bounds become looser overall. So the
        mixture stays near rho. The exception is where the expected profit of x under rho is above `value + |value|`,
        as when one scenario has a huge profit. Then `worst` itself is returned.
        """
        ambiguity = self.objective.ambiguity
        rho = ambiguity.nominal
        nominal_profit = rho @ (self._instance.D @ x @ x)
        if nominal_profit - value > abs(value):
            share = Decimal(1)
        else:
            distance = np.linalg.norm(worst.astype(float) - rho)
            share = Decimal(min(1.0, _MAX_RELATIVE_DISTANCE * float(np.linalg.norm(rho) / (distance or 1))))
        with localcontext(PRECISE):
            mixture: Decimals = share * worst + (1 - share) * ambiguity.precise_nominal
        return mixture
