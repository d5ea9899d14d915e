"""Computes a leader's value for the checker, and the profit matrices from which the reference gets upper bounds.

The value of x is `min p'f` over the p in H(rho, beta), where `f_k = x'D[k]x`. In the deterministic model, beta is 0.
Huge profits of both signs may cancel in f, and floating point then loses the small ones. So a value is computed in
Decimal arithmetic where that happens, and the matrices for bounds keep the huge profits apart (see `SplitProfits`).
A profit is "huge" if its size is more than _MILD_CANCELLATION times the instance's typical profit.
"""

from decimal import Decimal, localcontext
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.decimals import PRECISE, Decimals, as_decimals
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import ZERO, checked_scale
from bilevel_bench.instances.truth.ambiguity import profit_set

# Floating point keeps 12 digits of a sum if the absolute values of its terms add up to at most this many times the
# absolute value of the sum.
_MILD_CANCELLATION = 1e3
# Up to this K, every worst case is found in Decimal arithmetic. That takes at most a few milliseconds, and gives typed
# data the value that a reader expects, such as 3.0 and not 3.0000000000000004.
_MAX_K_FOR_DECIMALS_ALONE = 100
# A search takes values within this relative difference as tied. It is far below the tolerance for an optimum.
_RELATIVE_TIE = 1e-10
# Huge profits are rounded to a "grid": the multiples of one power of 2, the grid's step. The sum of all absolute
# profits is at most 2^_GRID_BITS steps. A float has 53 bits, so every sum of profits on the grid is exact.
_GRID_BITS = 51


class SplitProfits(NamedTuple):
    """Profit matrices as two parts of one shape, whose sum is at least the true profits.

    Attributes:
        fine: The ordinary profits, and the remainders of the huge ones. Each is raised by `Objective.raised`, so that
            a sum of them in floating point is never below the true sum.
        coarse: The huge profits, rounded to multiples of one power of 2 (the "grid"), so that their sums are exact. It
            is None unless there are huge profits of both signs.
    """

    fine: Array
    coarse: Array | None

    def parts(self) -> list[Array]:
        """Returns the fine part, followed by the coarse part if there is one."""
        return [self.fine] if self.coarse is None else [self.fine, self.coarse]


class Objective:
    """The leader's objective in one problem.

    Attributes:
        ambiguity: The ambiguity set H(rho, beta).
        relative_error: A bound on the rounding error of any sum of a leader's profits, as a fraction of the sum of
            their absolute values.
    """

    def __init__(self, problem: Problem) -> None:
        instance = problem.instance
        self._instance = instance
        self.ambiguity = profit_set(problem)
        self.relative_error = 2.0**-52 * (instance.n1**2 + 4 * instance.n1 + instance.K + 16)

    def value(self, x: Array) -> float:
        """Returns the value of one leader."""
        value, _ = self.worst_case(x)
        return value

    def values(self, leaders: Array) -> Array:
        """Returns the values of leaders of shape (L, n1), in floating point except where that would lose digits."""
        profits, absolute_sums = self._profits_and_absolute_sums(leaders)
        values = self.ambiguity.least_means(profits)
        for position in np.flatnonzero(self._may_have_lost_digits(values, absolute_sums)):
            values[position], _ = self._precise_worst_case(leaders[position])
        return values

    def worst_case(self, x: Array) -> tuple[float, Decimals]:
        """Returns the value of x, and a distribution in H(rho, beta) that attains it to about 12 digits."""
        if self._instance.K <= _MAX_K_FOR_DECIMALS_ALONE:
            return self._precise_worst_case(x)
        [profits], absolute_sums = self._profits_and_absolute_sums((x > 0.5).astype(float)[None])
        value, worst = self.ambiguity.near_minimiser(profits)
        if self._may_have_lost_digits(np.array([value]), absolute_sums)[0]:
            return self._precise_worst_case(x)
        return value + 0.0, worst  # adding 0.0 turns -0.0 into 0.0

    def _profits_and_absolute_sums(self, leaders: Array) -> tuple[Array, Array]:
        """Returns each leader's profit in each scenario, and the sum of the absolute values of that profit's terms."""
        profits = profits_by_scenario(leaders, self._instance.D)
        if self._absolute_profits is None:
            return profits, profits
        return profits, profits_by_scenario(leaders, self._absolute_profits)

    @cached_property
    def _absolute_profits(self) -> Array | None:
        """The absolute values of D, or None if no entry is negative."""
        D = self._instance.D
        return np.abs(D) if D.min() < 0 else None

    def _may_have_lost_digits(self, values: Array, absolute_sums: Array) -> Mask:
        """Returns, for each of L values from floating point, whether it may have fewer than 12 correct digits."""
        # A scenario's rounding error counts by its probability. The worst case may give any scenario a high one.
        term_sizes = absolute_sums.max(axis=1) if self.ambiguity.radius else absolute_sums @ self.ambiguity.nominal
        return np.asarray(term_sizes > _MILD_CANCELLATION * np.abs(values))

    def _precise_worst_case(self, x: Array) -> tuple[float, Decimals]:
        """Does the same as `worst_case`, and always finds the distribution in Decimal arithmetic."""
        chosen = np.flatnonzero(x > 0.5)
        terms = self._instance.D[:, chosen[:, None], chosen].reshape(self._instance.K, -1)
        with localcontext(PRECISE):  # enough digits for exact sums of the profits
            value, worst = self._least_mean(as_decimals(terms.sum(axis=1)))
            if np.abs(terms).sum(axis=1).max() > _MILD_CANCELLATION * abs(value):
                # The floating-point sums may have lost digits, so add the terms again as Decimal numbers.
                value, worst = self._least_mean(as_decimals(terms).sum(axis=1))
        return value, worst

    def _least_mean(self, profits: Decimals) -> tuple[float, Decimals]:
        worst = self.ambiguity.minimiser(profits)
        return float(worst @ profits) + 0.0, worst  # adding 0.0 turns -0.0 into 0.0

    @cached_property
    def by_scenario(self) -> SplitProfits:
        """The profits D as parts of shape (K, n1, n1)."""
        D = self._instance.D
        huge = _MILD_CANCELLATION * self._instance.typical_profit
        if min(D.max(), -D.min()) <= huge:
            return SplitProfits(self.raised(D), None)
        is_huge = np.abs(D) > huge
        fine = D.copy()
        coarse = np.zeros(D.shape)
        coarse[is_huge], fine[is_huge] = self._round_to_grid(as_decimals(D[is_huge]))
        return SplitProfits(self.raised(fine), coarse)

    def expected(self, distribution: Decimals) -> SplitProfits:
        """Returns the expected profits under a distribution, as parts of shape (n1, n1).

        If the distribution is in H(rho, beta), a leader's profit under it is an upper bound on the leader's value.
        """
        fine, coarse = self.by_scenario
        expected_fine = np.tensordot(distribution.astype(float), fine, 1)
        if coarse is None:
            return SplitProfits(expected_fine, None)
        is_huge = coarse.any(axis=0)
        with localcontext(PRECISE):
            precise_means = distribution @ np.vectorize(Decimal, otypes=[object])(coarse[:, is_huge])
        expected_coarse = np.zeros(expected_fine.shape)
        expected_coarse[is_huge], remainders = self._round_to_grid(precise_means)
        expected_fine[is_huge] += self.raised(remainders)
        return SplitProfits(expected_fine, expected_coarse)

    def cutoff(self, value: float) -> float:
        """Returns the cutoff for an incumbent of this value: a search skips leaders that are worth no more.

        The cutoff lies slightly above the value. Bounds are rounded upwards, so the bound of a leader that ties with
        the incumbent is above the value too. With the value itself as the cutoff, a search would visit every tie.
        """
        # `ZERO * checked_scale(...)` is the absolute tolerance for a value near zero that the checker has computed.
        margin_near_zero = ZERO / 4 * checked_scale(self._instance.typical_profit)
        return value + max(_RELATIVE_TIE * abs(value), margin_near_zero)

    def raised(self, values: Array) -> Array:
        """Returns each value plus `relative_error` of its size, so that rounding cannot make a sum of them too low."""
        return np.asarray(values + self.relative_error * np.abs(values))

    def _round_to_grid(self, values: Decimals) -> tuple[Array, Array]:
        """Returns the nearest multiples of the grid's step, and the remainders."""
        largest_sum = np.abs(self._instance.D).max(axis=0).sum()
        step = 2.0 ** np.ceil(np.log2(largest_sum) - _GRID_BITS)
        multiples = np.round(values.astype(float) / step) * step
        pairs = zip(values, multiples, strict=True)
        remainders = [PRECISE.subtract(value, Decimal(multiple)) for value, multiple in pairs]
        return multiples, np.array(remainders, float)


def profits_by_scenario(leaders: Array, matrices: Array) -> Array:
    """Returns `x'(matrices[k])x` for each of the leaders (L, n1) and the matrices (K, n1, n1), in shape (L, K)."""
    K, n1, _ = matrices.shape
    if n1 < K:
        # The products x_i x_j make the smaller intermediate array, and all scenarios take one matrix product.
        products = (leaders[:, :, None] * leaders[:, None, :]).reshape(len(leaders), n1 * n1)
        return np.asarray(products @ matrices.reshape(K, n1 * n1).T)
    return np.asarray(((leaders @ matrices) * leaders).sum(axis=2).T)
