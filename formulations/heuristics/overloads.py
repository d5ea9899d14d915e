"""Measures how far leaders are from feasible, for the tabu search.

A row's *excess* is its left side minus its capacity. A leader's *overload* is its total positive excess over the
scenarios' rows and the follower's, apart from scenarios that the chance constraint allows to be violated. Those are
chosen greedily by the ratio of excess to probability, while an upper bound on their risk is at most alpha.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bilevel_bench.formulations.ambiguity.base import RiskTerms
from bilevel_bench.instances.arrays import Array, Indices, Mask

# This is added to a probability by which an excess is divided, since the probability may be 0.
_LEAST_DIVISOR = 1e-10


@dataclass(frozen=True)
class Overloads:
    """The overload over some S scenarios and the follower's rows.

    Attributes:
        terms: The terms of the bound on the risk, for each of the S scenarios.
        is_violable: For each of them, whether it may be violated at all.
        max_risk: The most that the bound may be.
    """

    terms: RiskTerms
    is_violable: Mask
    max_risk: float

    def __call__(self, excess: Array) -> Array:
        """Returns the overload of each leader. `excess` has the shape (leaders, S + m2), with the scenarios first."""
        positive_excess = np.maximum(excess, 0)
        violable_excess = positive_excess[:, self._violable]
        count = self._allowed_count
        if count is None:
            order = np.argsort(-violable_excess / (self._violable_terms.summed + _LEAST_DIVISOR), axis=1)
            allowed_excess = np.take_along_axis(violable_excess, order, 1) * self._is_allowed(order)
        else:
            allowed_excess = np.sort(violable_excess, axis=1)[:, len(self._violable) - count :]
        return np.asarray(positive_excess.sum(axis=1) - allowed_excess.sum(axis=1))

    def near_the_limit(self, scenario_excess: Array, count: int) -> tuple[Indices, Self]:
        """Returns the `count` scenarios that most affect the overload near one leader, and the overload over those.

        With hundreds of scenarios, one move leaves most as they are: they stay far within their capacity, or
        stay among the allowed violations. Both kinds are left out, and the risk of the second kind is deducted from
        `max_risk`.

        Args:
            scenario_excess: The leader's excess in each of the S scenarios.
            count: The number of scenarios to keep.
        """
        order = np.argsort(-scenario_excess[self._violable] / (self._violable_terms.summed + _LEAST_DIVISOR))
        allowed = self._violable[order[self._is_allowed(order[None])[0]]]
        kept_allowed = allowed[-(count // 2) :]
        left_out = allowed[: -(count // 2)]
        others = np.delete(np.arange(len(scenario_excess)), allowed)
        kept_others = others[np.argsort(-scenario_excess[others])[: count - len(kept_allowed)]]
        kept = np.concatenate([kept_allowed, kept_others])
        # With `max_risk` at 1 every violation is allowed, whatever has been violated already.
        used_risk = self.terms.summed[left_out].sum() if self.max_risk < 1 else 0
        terms = RiskTerms(self.terms.summed[kept], self.terms.largest[kept])
        return kept, type(self)(terms, self.is_violable[kept], self.max_risk - used_risk)

    @cached_property
    def _violable(self) -> Indices:
        return np.flatnonzero(self.is_violable)

    @cached_property
    def _violable_terms(self) -> RiskTerms:
        return RiskTerms(self.terms.summed[self._violable], self.terms.largest[self._violable])

    @cached_property
    def _allowed_count(self) -> int | None:
        """How many scenarios may be violated if all violable ones have the same terms, and otherwise None."""
        if any(len(np.unique(terms)) > 1 for terms in self._violable_terms):
            return None
        return int(self._is_allowed(np.arange(len(self._violable))[None]).sum())

    def _is_allowed(self, order: Indices) -> Mask:
        """Returns whether the first one, two, three ... of the violable scenarios may be violated, for each order."""
        running_sums = self._violable_terms.summed[order].cumsum(axis=1)
        running_maxima = np.maximum.accumulate(self._violable_terms.largest[order], axis=1)
        return np.asarray(np.minimum(running_sums + running_maxima, 1) <= self.max_risk)
