"""What the checker and the reference need from an ambiguity set. Each set is a subclass of `AmbiguitySet`."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable
from decimal import Decimal
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.decimals import Decimals, as_decimals


class RiskFormula(NamedTuple):
    """The numbers from which the reference's compiled search computes a lower bound on the risk of some scenarios.

    The bound is the sum of those scenarios' `masses`, plus the most mass that the other scenarios can move to them at a
    total cost of `budget`. It is capped at 1. A bound below the true risk makes the search slower, but never wrong.

    Attributes:
        masses: Each scenario's mass, of shape (K,). It is the nominal probability, unless the set multiplies that.
        budget: The most that the moves may cost. With 0, nothing is moved.
        costs: The cost of moving a unit from scenario j to scenario k. With the shape (K, K), that is `costs[j, k]`.
            It must equal `costs[k, j]`.
            With the shape (K,), it is `costs[j] + costs[k]`, and a likelier scenario must not have a higher cost.
    """

    masses: Array
    budget: float
    costs: Array


class AmbiguitySet(ABC):
    """A convex set H of distributions on the K scenarios, which contains the nominal distribution p0.

    A subclass implements the abstract methods, and may assume in those that begin with an underscore that the radius
    is positive. Two scenarios with the same data have the same profit, and are violated together. The methods may
    assume that too, of the `values` and the `events` that they are passed.

    Args:
        nominal: The distribution p0, of shape (K,).
        radius: The radius. With 0, the set holds only p0.
        scenario_data: Returns the scenarios' data, one row for each. Only a set that measures distances calls it.
    """

    keeps_zero_probabilities: ClassVar[bool]
    """Whether a scenario with p0[k] = 0 has the probability 0 in every distribution of the set."""

    likelier_is_riskier: ClassVar[bool] = False
    """Whether the risk of one scenario alone is never below that of a scenario with at most its nominal probability."""

    has_rule_for_samples: ClassVar[bool] = False
    """Whether the subclass implements `sample_distances`, so that the option `samples` can choose its radii."""

    has_rule_for_reliability: ClassVar[bool] = False
    """Whether the subclass implements `radius_at_risk`, so that the option `reliability` can choose gamma."""

    def __init__(self, nominal: Array, radius: float, scenario_data: Callable[[], Array]) -> None:
        self.nominal = nominal
        self.radius = radius
        self._scenario_data = scenario_data

    @cached_property
    def precise_nominal(self) -> Decimals:
        """The nominal distribution as Decimal numbers."""
        return as_decimals(self.nominal)

    @cached_property
    def is_possible(self) -> Mask:
        """For each scenario, whether some distribution in the set gives it a positive probability."""
        return (self.nominal > 0) | (self.radius > 0 and not self.keeps_zero_probabilities)

    def minimiser(self, values: Decimals) -> Decimals:
        """Returns the p in H with the least p'f, where f is `values`, of shape (K,). It works in Decimal arithmetic."""
        return self._minimiser(values) if self.radius else self.precise_nominal

    def near_minimiser(self, values: Array) -> tuple[float, Decimals]:
        """Returns the least p'f to about 12 digits, and a p that attains it. With a large K, `minimiser` is far slower.

        The 12 digits require that no entry of f, of shape (K,), is more than about 1,000 times the result in size.
        Whatever the rounding, p is a member of H.
        """
        if not self.radius:
            return math.fsum((self.nominal * values).tolist()), self.precise_nominal
        worst = self._near_minimiser(values)
        return math.fsum((worst.astype(float) * values).tolist()), worst

    def least_means(self, values: Array) -> Array:
        """Returns the least p'f over H for each row f of `values`, of shape (L, K). It works in floating point."""
        return self._least_means(values) if self.radius else values @ self.nominal

    def event_risk(self, events: Mask) -> Array:
        """Returns the greatest probability over H of each event. Each row of `events` (L, K) is a set of scenarios."""
        return self._event_risk(events) if self.radius else events @ self.nominal

    def is_too_risky_alone(self, max_risk: float) -> Mask:
        """Returns, for each scenario, whether the greatest probability of that scenario alone is above `max_risk`."""
        K = len(self.nominal)
        if self.radius and not self.likelier_is_riskier:
            return self.event_risk(np.eye(K, dtype=bool)) > max_risk

        def is_too_risky(scenario: int) -> bool:
            return bool(self.event_risk((np.arange(K) == scenario)[None])[0] > max_risk)

        # Bisection needs no K x K array.
        least_likely_first = np.argsort(self.nominal, kind="stable").tolist()
        first_too_risky = bisect_left(least_likely_first, True, key=is_too_risky)
        too_risky = np.zeros(K, dtype=bool)
        too_risky[least_likely_first[first_too_risky:]] = True
        return too_risky

    def risk_formula(self) -> RiskFormula:
        """Returns the numbers from which the reference's compiled search bounds `event_risk` from below."""
        return self._risk_formula() if self.radius else RiskFormula(self.nominal, 0.0, np.zeros(len(self.nominal)))

    @staticmethod
    def sample_distances(distribution: Array, counts: Array, observations: int) -> Array:
        """Returns for each of L samples the least radius at which the set around its frequencies holds `distribution`.

        `counts`, of shape (L, K), says how often each scenario occurs among the `observations` of each sample. If no
        radius is enough because a count is 0, the method uses a small positive count in its place.
        """
        raise NotImplementedError

    @staticmethod
    def radius_at_risk(risk: Decimal, violations: Decimal, K: int) -> Decimal:
        """Returns the radius at which `violations` of K equally likely scenarios have the greatest probability `risk`.

        Only a set in which that probability follows from the number of scenarios has this method. `violations` is
        positive, and may be fractional. The result is negative if `violations / K` is above `risk`. The formula must
        not change, since it determines the gamma of stored runs.
        """
        raise NotImplementedError

    @abstractmethod
    def saturation_radius(self) -> float:
        """Returns the least radius beyond which the set does not grow."""

    def _near_minimiser(self, values: Array) -> Decimals:
        """Returns the p of `near_minimiser`. A subclass may override this with a faster method."""
        return self._minimiser(as_decimals(values))

    @abstractmethod
    def _minimiser(self, values: Decimals) -> Decimals: ...

    @abstractmethod
    def _least_means(self, values: Array) -> Array: ...

    @abstractmethod
    def _event_risk(self, events: Mask) -> Array: ...

    @abstractmethod
    def _risk_formula(self) -> RiskFormula: ...
