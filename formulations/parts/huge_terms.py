"""Profits so large that they hide all others in a solver's tolerance: penalties, bonuses, and M x_i x_j - M x_i.

They cannot be capped or made constraints, because the leader may need a penalised pair to squeeze the follower. So they
are peeled off in tiers, each of which outweighs all below it, and an integer counts each tier's net gains. The MILP is
solved in stages, the most valuable first. Where a count is fixed at 0, its huge coefficients leave the model.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import localcontext

import numpy as np
from numpy.typing import ArrayLike

from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.matrices import Stage
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.parts.ambiguity import compact_bounds
from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.decimals import PRECISE, as_decimals

# A smaller multiple of the typical profit does no harm.
HARMFUL = 100
_MOST_LOTS = 1000
_LOTS_IN_THE_SMALLEST = range(1, 13)


@dataclass(frozen=True)
class Tier:
    """Worth `lot[k] x'(counts)x + x'(terms[k])x` in scenario k. Only one of `lot` and `terms` is not zero."""

    counts: Array
    lot: Array
    terms: Array
    below: Array
    """What is left of D."""
    high: float
    """At most what that is worth."""
    least_loss: float
    """What a negative count costs."""


class _Weights:
    """Limits on what the worst case over H(rho, beta) makes of a profit that is given by scenario."""

    def __init__(self, rho: Array, beta: float) -> None:
        order = np.argsort(-rho)
        other = rho[np.where(np.arange(len(rho)) == order[0], order[:2][-1], order[0])]
        shift = beta * np.sqrt(rho * other) / np.maximum(np.sqrt(rho) + np.sqrt(other), np.finfo(float).tiny)
        self._rho, self._least, self._most = rho, np.maximum(rho - shift, 0), rho + shift
        self._attained = rho + np.minimum(shift, other)

    def at_most(self, sizes: Array) -> Array:
        return np.asarray(np.minimum(np.tensordot(self._most, sizes, 1), sizes.max(axis=0)))

    def least_gain(self, sizes: Array) -> float:
        return float(np.maximum(self._least @ sizes, sizes[self._rho > 0].min(axis=0)).min())

    def least_loss(self, sizes: Array) -> float:
        return float(np.maximum(self._rho @ sizes, (self._attained[:, None] * sizes).max(axis=0)).min())


def tiers(D: Array, rho: Array, beta: float, typical_profit: float) -> Iterator[Tier]:
    """From the largest down."""
    weights = _Weights(rho, beta)
    while tier := next(_top_tiers(D, weights, HARMFUL * typical_profit), None):
        yield tier
        D = tier.below


def _top_tiers(D: Array, weights: _Weights, harmful: float) -> Iterator[Tier]:
    sizes = weights.at_most(np.abs(D))
    ascending = np.sort(sizes[sizes > 0])
    smaller = np.append(0, ascending.cumsum()[:-1])
    for least in ascending[(ascending > 2 * smaller) & (ascending > harmful)][::-1]:
        huge = sizes >= least
        for counts, lot, terms, below in _readings(D, huge, np.unravel_index((sizes == least).argmax(), sizes.shape)):
            effects = lot[:, None] if lot.any() else np.abs(terms[:, huge])
            gain = weights.least_gain(effects) if counts.max() > 0 else np.inf
            loss = weights.least_loss(effects) if counts.min() < 0 else np.inf
            # Where nearly all entries are huge gains, so is the optimum, and nothing is hidden that matters.
            is_ordinary = counts.min() >= 0 and huge.sum() > 4 * (~huge & (sizes > 0)).sum()
            if min(gain, loss) > 2 * weights.at_most(np.abs(below)).sum() and not is_ordinary:
                yield Tier(counts, lot, terms, below, float(weights.at_most(np.maximum(below, 0)).sum()), loss)


def _readings(D: Array, huge: Mask, smallest: tuple[np.intp, ...]) -> Iterator[tuple[Array, Array, Array, Array]]:
    """The huge entries as whole lots and small change, which may cancel; or else as all losses, or all gains."""
    sample = D[:, smallest[0], smallest[1]]
    k = np.abs(sample).argmax()
    sample = np.where(sample / sample[k] > 1 / HARMFUL, np.abs(sample), 0)
    for count in _LOTS_IN_THE_SMALLEST if D[k, huge].min() < 0 < D[k, huge].max() else ():
        for lot in (np.array([float(f"{size / count:.3g}") for size in sample]), sample / count):
            counts = np.where(huge, np.round(D[k] / lot[k]), 0)
            if np.abs(counts).max() <= _MOST_LOTS and np.abs(D[k] / lot[k] - counts).sum() < 1:
                below = D.copy()
                with localcontext(PRECISE):
                    below[:, huge] = as_decimals(D[:, huge]) - np.outer(as_decimals(lot), as_decimals(counts[huge]))
                yield counts, lot, np.zeros(D.shape), below
    for sign in (-1.0, 1.0):
        terms = np.where(huge & (sign * D > 0), D, 0)
        yield np.where(huge, sign, 0), np.zeros(len(D)), terms, D - terms


def huge_profits(milp: Milp, found: list[Tier], mixtures: Array) -> Expression:
    """What the tiers add to each row of `mixtures` of the scenarios. It never exceeds that, and can always reach it."""
    profits = []
    for number, tier in enumerate(found):
        counts = _folded(tier.counts)
        i, j = np.nonzero(counts)
        counts, x = counts[i, j], milp.x
        taken, gains = milp.implied_binary(f"taken{number}", len(i)), counts > 0
        milp.add(f"taken{number}_above", taken[~gains] >= x[i[~gains]] + x[j[~gains]] - 1)
        milp.add(f"taken{number}_below_xi", taken[gains] <= x[i[gains]])
        milp.add(f"taken{number}_below_xj", taken[gains] <= x[j[gains]])
        net = milp.integer(f"net{number}", (), counts[~gains].sum(), counts[gains].sum())
        milp.add(f"net{number}_counts", net == counts @ taken)
        profits.append((mixtures @ tier.lot) * net + mixtures @ _folded(tier.terms)[:, i, j] @ taken)
    return sum(profits[1:], profits[0])


def stages(found: list[Tier], D: Array, rho: Array, beta: float) -> Iterator[Stage]:
    """A gain in the highest tier possible; or else no count but 0; or else a loss in the lowest tier possible."""

    def without(depth: int) -> dict[str, tuple[ArrayLike, ArrayLike]]:
        left = found[depth - 1].below if depth else D
        gains, losses = np.maximum(left, 0).sum(axis=(1, 2)), np.maximum(-left, 0).sum(axis=(1, 2))
        names = [f"{'net' if tier.lot.any() else 'taken'}{number}" for number, tier in enumerate(found[:depth])]
        return dict.fromkeys(names, (0, 0)) | (compact_bounds("1", -gains, losses, rho, beta) if beta else {})

    for depth, tier in enumerate(found):
        if (most := np.maximum(_folded(tier.counts), 0).sum()) > 0:
            yield Stage({**without(depth), f"net{depth}": (1, most)}, tier.high)
    for depth in range(len(found), 0, -1):
        if depth == len(found) or found[depth].counts.min() < 0:
            yield Stage(without(depth), max(tier.high - tier.least_loss for tier in found[:depth]))
    # Where one scenario dwarfs another, each needs bounds, and so a unit, of its own.
    sizes = np.abs(D).sum(axis=(1, 2))
    if beta and sizes.max() > HARMFUL * sizes[sizes > 0].min(initial=np.inf):
        yield Stage(without(0), -np.inf)


def _folded(D: Array) -> Array:
    """Upper triangular matrices with the same x'D[k]x."""
    return np.asarray(np.triu(D) + np.triu(D.swapaxes(-1, -2), 1))
