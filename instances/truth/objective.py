"""A leader's value, and upper bounds on it, to the value's own precision however much cancels on the way."""

from decimal import Decimal, localcontext
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.decimals import PRECISE, Decimals, as_decimals
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import ZERO, checked_scale
from bilevel_bench.instances.truth.worst_case import AmbiguitySet

# Floating point keeps 12 digits of a sum whose terms are at most this many times as large.
_MILD_CANCELLATION = 1e3
_SAME_VALUE = 1e-10


class Split(NamedTuple):
    """Matrices whose sum is at least the profits. All sums of `coarse` are exact, since it lies on a binary grid, and
    `fine` is raised so that its rounded sums are never too small. `coarse` is None where nothing huge can cancel.
    """

    fine: Array
    coarse: Array | None


class Objective:
    def __init__(self, problem: Problem) -> None:
        data = self._instance = problem.instance
        self.ambiguity = AmbiguitySet(data.rho, problem.model.beta)
        self.noise = 2.0**-52 * (data.n1**2 + 4 * data.n1 + data.K + 16)
        """Covers the rounding of any sum of a leader's profits, as a share of their sizes."""

    def value(self, x: Array) -> float:
        return self.worst_case(x)[0]

    def values(self, leaders: Array) -> Array:
        """In floating point, except for the leaders at which it would lose digits."""
        D = self._instance.D
        profits = ((leaders @ D) * leaders).sum(axis=2).T
        sizes = ((leaders @ np.abs(D)) * leaders).sum(axis=2).T if D.min() < 0 else profits
        values = self.ambiguity.least_means(profits)
        for row in np.flatnonzero(sizes.max(axis=1) > _MILD_CANCELLATION * np.abs(values)):
            values[row] = self.value(leaders[row])
        return values

    def worst_case(self, x: Array) -> tuple[float, Decimals]:
        """min p'f over H(rho, beta) with f_k = x'D[k]x, and that p."""
        chosen = np.flatnonzero(x > 0.5)
        terms = self._instance.D[:, chosen[:, None], chosen].reshape(self._instance.K, -1)
        with localcontext(PRECISE):
            value, worst = self._least_mean(as_decimals(terms.sum(axis=1)))
            if np.abs(terms).sum(axis=1).max() > _MILD_CANCELLATION * abs(value):
                value, worst = self._least_mean(as_decimals(terms).sum(axis=1))
        return value, worst

    def _least_mean(self, profits: Decimals) -> tuple[float, Decimals]:
        worst = self.ambiguity.minimiser(profits)
        return float(worst @ profits) + 0.0, worst

    @cached_property
    def by_scenario(self) -> Split:
        D = self._instance.D
        huge = _MILD_CANCELLATION * self._instance.typical_profit
        if min(D.max(), -D.min()) <= huge:
            return Split(self.raised(D), None)
        fine, coarse, large = D.copy(), np.zeros(D.shape), np.abs(D) > huge
        coarse[large], fine[large] = self._on_the_grid(as_decimals(D[large]))
        return Split(self.raised(fine), coarse)

    def expected(self, distribution: Decimals) -> Split:
        """Under a member of H, which values every leader at no less than its worst case."""
        fine, coarse = self.by_scenario
        fine = (distribution.astype(float)[:, None, None] * fine).sum(axis=0)
        if coarse is None:
            return Split(fine, None)
        mean, large = np.zeros(fine.shape), coarse.any(axis=0)
        with localcontext(PRECISE):
            exact = distribution @ np.vectorize(Decimal, otypes=[object])(coarse[:, large])
        mean[large], rest = self._on_the_grid(exact)
        fine[large] += self.raised(rest)
        return Split(fine, mean)

    def cutoff(self, value: float) -> float:
        """A search passes over leaders that are worth no more, so that rounding does not make it visit all ties."""
        near_zero = ZERO / 4 * checked_scale(self._instance.typical_profit)
        return value + max(_SAME_VALUE * abs(value), near_zero)

    def raised(self, values: Array) -> Array:
        return np.asarray(values + self.noise * np.abs(values))

    def _on_the_grid(self, values: Decimals) -> tuple[Array, Array]:
        """The nearest points of the grid, and what is left."""
        grid = 2.0 ** np.ceil(np.log2(np.abs(self._instance.D).max(axis=0).sum()) - 51)
        points = np.round(values.astype(float) / grid) * grid
        return points, np.array([PRECISE.subtract(v, Decimal(p)) for v, p in zip(values, points, strict=True)], float)
