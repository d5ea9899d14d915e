"""The best leader so far, and the distributions that bound the others. The caller holds the lock."""

from collections.abc import Callable
from decimal import Decimal, localcontext

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.decimals import PRECISE
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.objective import Objective
from bilevel_bench.instances.truth.search.profits import profits_of
from bilevel_bench.instances.truth.search_interface import Solution

_MAX_DISTRIBUTIONS = 64
_FARTHEST_STEP = 0.7


class Incumbent:
    def __init__(self, problem: Problem, on_incumbent: Callable[[Solution], None]) -> None:
        data = self._instance = problem.instance
        self._on_incumbent = on_incumbent
        self.feasibility, self.objective = Feasibility(problem), Objective(problem)
        self.best: Solution | None = None
        # Below every leader, and finite, since an infeasible LP is shown by a bound below it.
        self.cutoff = 2 * float(np.minimum(data.D, 0).sum(axis=(1, 2)).min()) - data.typical_profit
        self.profits = profits_of(self.objective, self.objective.ambiguity.precise_nominal)
        self.distributions = np.empty((0, data.K))
        """The worst cases of the latest leaders."""

    def consider(self, x: Array) -> None:
        """The checker's exact tests decide."""
        ambiguity = self.objective.ambiguity
        value, worst = self.objective.worst_case(x)
        if ambiguity.radius:
            self.distributions = np.vstack([worst.astype(float), self.distributions[: _MAX_DISTRIBUTIONS - 1]])
        if value <= self.cutoff or (y := self.feasibility.response(x)) is None:
            return
        self.best, self.cutoff = Solution(x, y, value), self.objective.cutoff(value)
        if ambiguity.radius:
            # A distribution far from rho averages less noise away, which loosens the plane by more than it gains,
            # unless rho counts a jackpot that the worst case does not.
            rho, distance = ambiguity.nominal, np.linalg.norm(self.distributions[0] - ambiguity.nominal)
            step = min(1.0, _FARTHEST_STEP * float(np.linalg.norm(rho) / (distance or 1)))
            share = Decimal(1 if rho @ (self._instance.D @ x @ x) - value > abs(value) else step)
            with localcontext(PRECISE):
                mixed = share * worst + (1 - share) * ambiguity.precise_nominal
            self.profits = profits_of(self.objective, mixed)
        self._on_incumbent(self.best)
