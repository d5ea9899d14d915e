"""What the formulations need from an ambiguity set. Each set is a subclass of `AmbiguitySet`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.matrices import BoundsByBlock
from bilevel_bench.formulations.modelling.milp import MARGIN, Milp
from bilevel_bench.instances.arrays import Array, Indices, Mask


class RiskTerms(NamedTuple):
    """Two numbers for each scenario, which bound the risk of any group of scenarios from above.

    The bound is the sum of `summed` over those scenarios, plus the largest entry of `largest` among them.
    """

    summed: Array
    largest: Array


class ProbabilityBounds(NamedTuple):
    """For each scenario, bounds on its probability in the distributions of an ambiguity set."""

    lower: Array
    upper: Array
    attained: Array
    """A probability that some distribution of the set gives to the scenario. It should be near `upper`."""


class AmbiguitySet(ABC):
    """A convex set H of distributions on the K scenarios, which contains the nominal distribution p0.

    A subclass must implement `dual`. Every other method has a default that is valid for any set. They serve `tuned` and
    `tabu`, which become faster, or cope with worse scaling, if a subclass overrides them.

    An *event* is a group of scenarios, and its *risk* is their largest total probability over H.

    Args:
        nominal: The distribution p0, of shape (K,).
        radius: The radius. It is positive, except in the default set.
        scenario_data: Returns the scenarios' data, one row for each. Only a set that measures distances calls it.
    """

    keeps_zero_probabilities: ClassVar[bool] = False
    """Whether a scenario with p0[k] = 0 has the probability 0 in every distribution of the set."""
    risk_follows_from_count: ClassVar[bool] = False
    """Whether `least_risks` is exact if all scenarios are equally likely. Only an event's size then matters."""

    def __init__(self, nominal: Array, radius: float, scenario_data: Callable[[], Array]) -> None:
        self.nominal = nominal
        self.radius = radius
        self._scenario_data = scenario_data

    @property
    def support(self) -> Mask:
        """For each scenario, whether it can have a positive probability."""
        return self.nominal > 0 if self.keeps_zero_probabilities else np.ones(len(self.nominal), dtype=bool)

    @abstractmethod
    def dual(self, milp: Milp, tag: str, g: Expression, low: float, high: float) -> Expression:
        """Adds variables and rows, and returns an expression whose minimum over them is the largest p'g over H.

        Args:
            milp: The MILP to add to.
            tag: A suffix for the names of the new blocks.
            g: One expression for each scenario.
            low: A lower bound on every entry of `g`.
            high: An upper bound on every entry of `g`.
        """

    def compact_dual(self, milp: Milp, tag: str, g: Expression, low: float, high: float) -> Expression:
        """Does the same as `dual`, with as few copies of g as possible, since an entry of g may have many terms."""
        return self.dual(milp, tag, g, low, high)

    def compact_dual_bounds(self, tag: str, lows: Array, highs: Array) -> BoundsByBlock:
        """Returns tighter bounds for the variables of `compact_dual`, given that lows[k] <= g_k <= highs[k].

        The result maps the name of a block of variables to its lower and upper bounds. Some optimal solution of the
        dual lies within them. `parts/huge_terms.py` uses these bounds in the stages of a MILP with huge profits.
        """
        return {}

    def limit_risk(self, milp: Milp, z: Expression, may_be_violated: Mask, alpha: float) -> None:
        """Adds the tightest known rows that limit the risk of the scenarios with z_k = 1 to alpha.

        The binaries z are fixed at 0 except where `may_be_violated`, which is true for at least one scenario. The rows
        include a block `risk`. The names of new variables end in "2", as those of the robust objective end in "1".
        """
        milp.add("risk", self.dual(milp, "2", z, 0, 1) <= alpha)

    def single_risks(self) -> Array:
        """Returns a lower bound on the risk of each scenario alone."""
        return self.nominal

    def risk_lower_bounds(self, events: Mask) -> Array:
        """Returns a lower bound on the risk of each row of `events` (L, K), which flags at least one scenario."""
        return np.asarray(events @ self.nominal)

    def least_risks(self, nominal_risks: Array) -> Array:
        """Returns a lower bound on the risk of any event that is not empty, from its total nominal probability."""
        return nominal_risks

    def risk_terms(self, alpha: float) -> RiskTerms:
        """Returns the terms of an upper bound on the risk, by which the tabu search tests feasibility.

        The bound holds for all events. It should be tight for those whose risk is about alpha.
        """
        return RiskTerms(self.nominal, self.support.astype(float))

    def worst_distributions(self, profits: Array) -> Array:
        """Returns, for each row of `profits` (L, K), a member of H under which that row's mean is nearly the least."""
        return np.tile(self.nominal, (len(profits), 1))

    def probability_bounds(self) -> ProbabilityBounds:
        """Returns bounds on each scenario's probability."""
        summed, largest = self.risk_terms(alpha=0)
        return ProbabilityBounds(np.zeros(len(self.nominal)), np.minimum(summed + largest, 1), self.single_risks())

    def emptying_margins(self, rich: Indices, others: Indices, spread: float) -> Array | None:
        """Returns, for each scenario of `rich`, the profit from which the worst case gives it no probability.

        That profit is stated as a margin above the highest profit of the `others`. Any further profit in the scenario
        leaves the least expected profit unchanged. The result is None if no such margins are known, as when the
        radius is too small.

        Args:
            rich: The scenarios of the support that have huge profits, which the caller wants to cap.
            others: The rest of the support.
            spread: The highest profit of the others, minus the lowest profit of any scenario that can receive
                probability.
        """
        return None


def level_bounds(lows: Array, highs: Array, masses: Array, total: float) -> tuple[float, float]:
    """Returns bounds on a weighted quantile of g, given only that lows[k] <= g_k <= highs[k].

    The quantile is the largest v such that the scenarios with g_k >= v have `masses` that sum to at least `total`. It
    is the optimal value of the variable `level` in the duals of total variation and CVaR. `total` is moved by `MARGIN`
    in both directions, so that round-off can only widen the bounds.
    """

    def level(g: Array, least_total: float) -> float:
        highest_first = np.argsort(-g)
        position = int(np.searchsorted(masses[highest_first].cumsum(), least_total))
        return float(g[highest_first[min(position, len(g) - 1)]])

    return level(lows, total + MARGIN), level(highs, total - MARGIN)
