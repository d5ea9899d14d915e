"""Separates profits that are so large that a solver's tolerance would hide all the others. `tuned` uses this.

Examples are a penalty of -1e9 on a forbidden pair, a huge bonus, and -M x_i + M x_i x_j for "item i needs item j". Such
terms cannot be capped or turned into constraints. The leader may have to choose a penalised pair, because only that
pair leaves the follower so little capacity that the scenarios hold.

So the huge entries of D are split off in *tiers*. Each tier outweighs all smaller entries together, and has an integer
variable, its *net count*: the number of its gains that the leader collects, minus the number of its losses. If the
tier's entries are multiples of a common unit, each counts as its multiple and not as 1.

The MILP is then solved in *stages*, which each restrict the net counts, from the most valuable case to the least. The
first feasible stage holds the optimum. In a stage that fixes a net count at 0, that tier's huge coefficients drop out.
Without the tiers, solvers gave a wrong answer in 34 of 252 runs on the badly scaled test instances.

`find_tiers` analyses D, `tier_profits` adds the tiers to the MILP, and `solving_stages` lists the stages.

A *gain* is a positive huge entry, and a *loss* is a negative one. The leader *collects* the entry D_ij if it chooses
both items i and j. Entries that are not huge are *ordinary*. The *size* of an entry is its absolute value.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import localcontext
from itertools import chain
from typing import NamedTuple

import numpy as np

from bilevel_bench.formulations.ambiguity.base import AmbiguitySet
from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.matrices import BoundsByBlock, Stage
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.decimals import PRECISE, as_decimals

HUGE_FACTOR = 100
"""A profit can be huge only if it is over this many times the typical profit. Solvers cope with smaller ratios."""

# A change of 1 in a tier's net count must be worth over this many times the total size of all smaller entries. Those
# can raise one leader's value and lower another's.
_DOMINANCE_FACTOR = 2
# A *common unit* of a tier is a number of which all its entries are nearly whole multiples. The candidates are its
# smallest entry divided by each of these numbers. Their upper limit is arbitrary.
_UNIT_DIVISORS = range(1, 13)
# No entry may be a larger multiple of that unit, so that the row which defines the net count is well scaled.
_MAX_MULTIPLE = 1000
# Huge gains that outnumber the other nonzero entries by over this factor form no tier. The optimum is then huge as
# well, so the small entries are within the relative tolerance anyway.
_MAJORITY_FACTOR = 4


class _Split(NamedTuple):
    """D written as huge terms plus a remainder: D[k] = unit[k] * counts + terms[k] + remainder[k].

    If the huge entries are near multiples of a common unit, so that they can cancel, `terms` is zero. Otherwise they
    all have one sign, `unit` is zero, and `terms` holds them.
    """

    counts: Array
    """What each entry adds to the net count, of shape (n1, n1): its multiple of the unit, or else its sign."""
    unit: Array
    """The common unit in each of the K scenarios."""
    terms: Array
    """The huge entries, in the shape of D."""
    remainder: Array
    """What is left of D for the lower tiers and the ordinary profits."""


@dataclass(frozen=True)
class Tier:
    """A group of huge entries of D that outweighs all smaller entries.

    Attributes:
        split: The huge entries, and what is left of D without them.
        max_remainder_value: An upper bound on what the remainder adds to the objective.
        min_loss: A lower bound on what a negative net count takes from the objective, or inf if there can be none.
    """

    split: _Split
    max_remainder_value: float
    min_loss: float


class _ObjectiveEffects:
    """Bounds on how much a profit changes the objective, which is the least expectation over H(rho, beta).

    Each method takes `sizes` >= 0 whose first axis is the scenario, and whose other axes list several profits.
    """

    def __init__(self, ambiguity: AmbiguitySet) -> None:
        self._rho = ambiguity.nominal
        self._support = ambiguity.support
        self._min_probability, self._max_probability, self._attained_probability = ambiguity.probability_bounds()

    def upper_bounds(self, sizes: Array) -> Array:
        """Returns, for each profit, an upper bound on its expectation under any member of H."""
        return np.asarray(np.minimum(np.tensordot(self._max_probability, sizes, 1), sizes.max(axis=0)))

    def min_gain(self, sizes: Array) -> float:
        """Returns a lower bound on the worst-case value of gaining any one of the profits."""
        return float(np.maximum(self._min_probability @ sizes, sizes[self._support].min(axis=0)).min())

    def min_loss(self, sizes: Array) -> float:
        """Returns a lower bound on the worst-case cost of losing any one of the profits."""
        in_one_scenario = (self._attained_probability[:, None] * sizes).max(axis=0)
        return float(np.maximum(self._rho @ sizes, in_one_scenario).min())


def find_tiers(D: Array, ambiguity: AmbiguitySet, typical_profit: float) -> list[Tier]:
    """Returns the tiers of D, from the largest down. For ordinary data the list is empty."""
    effects = _ObjectiveEffects(ambiguity)
    tiers = []
    while tier := _top_tier(D, effects, HUGE_FACTOR * typical_profit):
        tiers.append(tier)
        D = tier.split.remainder
    return tiers


def _top_tier(D: Array, effects: _ObjectiveEffects, huge_above: float) -> Tier | None:
    """Returns the smallest group of D's largest entries that outweighs the rest as a tier, or None if there is none.

    Entries are compared by their largest possible effect on the objective. That effect must exceed `huge_above` for
    every entry of a tier.
    """
    sizes = effects.upper_bounds(np.abs(D))
    ascending = np.sort(sizes[sizes > 0])
    sums_of_smaller = np.append(0, ascending.cumsum()[:-1])
    may_start_tier = (ascending > _DOMINANCE_FACTOR * sums_of_smaller) & (ascending > huge_above)
    for threshold in ascending[may_start_tier][::-1]:
        is_huge = sizes >= threshold
        is_majority = is_huge.sum() > _MAJORITY_FACTOR * (~is_huge & (sizes > 0)).sum()
        i, j = np.unravel_index((sizes == threshold).argmax(), sizes.shape)
        for split in chain(_splits_by_common_unit(D, is_huge, D[:, i, j]), _splits_by_sign(D, is_huge)):
            has_gains = split.counts.max() > 0
            has_losses = split.counts.min() < 0
            if is_majority and not has_losses:
                continue
            # The amounts, in each scenario, by which the profit can change when the net count changes by 1.
            steps = split.unit[:, None] if split.unit.any() else np.abs(split.terms[:, is_huge])
            min_gain = effects.min_gain(steps) if has_gains else np.inf
            min_loss = effects.min_loss(steps) if has_losses else np.inf
            if min(min_gain, min_loss) > _DOMINANCE_FACTOR * effects.upper_bounds(np.abs(split.remainder)).sum():
                max_remainder_value = float(effects.upper_bounds(np.maximum(split.remainder, 0)).sum())
                return Tier(split, max_remainder_value, min_loss)
    return None


def _splits_by_common_unit(D: Array, is_huge: Mask, smallest_huge: Array) -> Iterator[_Split]:
    """Yields the ways to write huge entries of both signs as whole multiples of a unit, with small remainders.

    Args:
        D: The profits.
        is_huge: Which entries are huge, of shape (n1, n1).
        smallest_huge: The smallest huge entry in each of the K scenarios. The unit is a fraction of it.
    """
    # The multiples are read from the scenario k in which that entry is largest.
    k = np.abs(smallest_huge).argmax()
    if not D[k, is_huge].min() < 0 < D[k, is_huge].max():
        return
    # A scenario in which the entry is far smaller, or has the other sign, gets the unit 0.
    sizes = np.where(smallest_huge / smallest_huge[k] > 1 / HUGE_FACTOR, np.abs(smallest_huge), 0)
    for divisor in _UNIT_DIVISORS:
        # The entry may be a round penalty plus an ordinary profit, as in -1e9 + 7. So the unit is first tried rounded
        # to three significant digits.
        rounded_unit = np.array([float(f"{size / divisor:.3g}") for size in sizes])
        for unit in (rounded_unit, sizes / divisor):
            counts = np.where(is_huge, np.round(D[k] / unit[k]), 0)
            if np.abs(counts).max() <= _MAX_MULTIPLE and np.abs(D[k] / unit[k] - counts).sum() < 1:
                remainder = D.copy()
                # The difference of two huge numbers is taken in decimals, because floats would lose its digits.
                # PRECISE sets so many digits that the difference is exact.
                with localcontext(PRECISE):
                    multiples = np.outer(as_decimals(unit), as_decimals(counts[is_huge]))
                    remainder[:, is_huge] = as_decimals(D[:, is_huge]) - multiples
                yield _Split(counts, unit, np.zeros(D.shape), remainder)


def _splits_by_sign(D: Array, is_huge: Mask) -> Iterator[_Split]:
    """Yields the split that takes the huge entries as losses, and then the one that takes them as gains."""
    for sign in (-1.0, 1.0):
        terms = np.where(is_huge & (sign * D > 0), D, 0)
        yield _Split(np.where(is_huge, sign, 0), np.zeros(len(D)), terms, D - terms)


def tier_profits(milp: Milp, tiers: list[Tier], distributions: Array) -> Expression:
    """Adds the variables of the tiers, and returns the tiers' expected profit under each row of `distributions`.

    Like a linearisation, the result never exceeds the true value and can always reach it. For tier number t, the
    variables `taken{t}` stand for the products x_i x_j of its entries, and `net{t}` is its net count.
    """
    x = milp.x
    profits = []
    for number, tier in enumerate(tiers):
        count_matrix = _upper_triangular(tier.split.counts)
        i, j = np.nonzero(count_matrix)
        counts = count_matrix[i, j]
        is_gain = counts > 0
        taken = milp.implied_binary(f"taken{number}", len(i))
        milp.add(f"taken{number}_above", taken[~is_gain] >= x[i[~is_gain]] + x[j[~is_gain]] - 1)
        milp.add(f"taken{number}_below_xi", taken[is_gain] <= x[i[is_gain]])
        milp.add(f"taken{number}_below_xj", taken[is_gain] <= x[j[is_gain]])
        net = milp.integer(f"net{number}", (), counts[~is_gain].sum(), counts[is_gain].sum())
        milp.add(f"net{number}_counts", net == counts @ taken)
        terms = _upper_triangular(tier.split.terms)[:, i, j]
        profits.append((distributions @ tier.split.unit) * net + distributions @ terms @ taken)
    return sum(profits[1:], profits[0])


def solving_stages(tiers: list[Tier], D: Array, ambiguity: AmbiguitySet) -> list[Stage]:
    """Returns the stages in which to solve the MILP, from the most valuable to the least.

    The first stages ask for a net gain in one tier, from the highest tier down, with the tiers above it at 0. The next
    fixes all tiers at 0. The last ones free the tiers again from the lowest up, and so allow ever larger losses. The
    highest tier is never freed here, because a backend solves the whole MILP if no stage is feasible.
    """
    stages = []
    for number, tier in enumerate(tiers):
        max_net_count = np.maximum(_upper_triangular(tier.split.counts), 0).sum()
        if max_net_count > 0:
            bounds = _bounds_without(tiers[:number], D, ambiguity) | {f"net{number}": (1, max_net_count)}
            stages.append(Stage(bounds, tier.max_remainder_value))

    for fixed_count in range(len(tiers), 0, -1):
        # Freeing a tier that has no losses would admit no new solution.
        if fixed_count == len(tiers) or tiers[fixed_count].split.counts.min() < 0:
            fixed_tiers = tiers[:fixed_count]
            best_with_a_loss = max(tier.max_remainder_value - tier.min_loss for tier in fixed_tiers)
            stages.append(Stage(_bounds_without(fixed_tiers, D, ambiguity), best_with_a_loss))

    # If one scenario's profits are far larger than another's, the dual variables of the robust objective need separate
    # bounds for each scenario, because a backend scales each variable by its bounds. A last stage gives them those
    # bounds, and excludes no leader.
    scenario_sizes = np.abs(D).sum(axis=(1, 2))
    smallest_size = scenario_sizes[scenario_sizes > 0].min(initial=np.inf)
    if ambiguity.radius and scenario_sizes.max() > HUGE_FACTOR * smallest_size:
        stages.append(Stage(_bounds_without([], D, ambiguity), -np.inf))
    return stages


def _bounds_without(top_tiers: list[Tier], D: Array, ambiguity: AmbiguitySet) -> BoundsByBlock:
    """Returns bounds that fix the net counts of `top_tiers` at 0.

    If beta is positive, the robust objective's dual variables also get bounds, derived from D without those tiers.
    """
    bounds: BoundsByBlock = {}
    for number, tier in enumerate(top_tiers):
        # The block to fix is the one that carries the tier's huge coefficients.
        name = f"net{number}" if tier.split.unit.any() else f"taken{number}"
        bounds[name] = (0, 0)
    if ambiguity.radius:
        remainder = top_tiers[-1].split.remainder if top_tiers else D
        max_gains = np.maximum(remainder, 0).sum(axis=(1, 2))
        max_losses = np.maximum(-remainder, 0).sum(axis=(1, 2))
        # `maximize_profit` takes the worst case of minus the profits, and ends the names of its variables in "1".
        bounds |= ambiguity.compact_dual_bounds("1", -max_gains, max_losses)
    return bounds


def _upper_triangular(D: Array) -> Array:
    """Returns upper triangular matrices with the same x'Dx, for one matrix or for a stack."""
    return np.asarray(np.triu(D) + np.triu(D.swapaxes(-1, -2), 1))
