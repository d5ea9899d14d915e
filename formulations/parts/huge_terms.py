"""Pairs that are forbidden by a huge loss, such as -1e9.

Such a loss hides all other profits in a solver's tolerance. It cannot simply be capped or made a constraint,
because the leader may have to take the pair in order to squeeze the follower. So each gets a binary of its own,
and the MILP is first solved with those fixed at 0. Only if that is infeasible are they freed, lightest first.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.parts.products import Products
from bilevel_bench.instances.arrays import Array, Mask

# A smaller multiple of the typical profit does no harm.
_HARMFUL = 100


@dataclass(frozen=True)
class Tier:
    """Without the `forbidden` pairs, each scenario's profit lies from `low` to `high`. With one, the expected
    profit is at most `rest`, which is lower still.
    """

    forbidden: Mask
    low: float
    high: float
    rest: float


def tiers(D: Array, rho: Array, typical_profit: float) -> Iterator[Tier]:
    """From the most pairs forbidden to the fewest."""
    pairs = folded(D)
    expected = np.tensordot(rho, pairs, 1)
    high = float(np.maximum(pairs, 0).sum(axis=(1, 2)).max())
    losses = np.minimum(pairs, 0).min(axis=0).ravel()
    order = np.argsort(-expected.ravel(), kind="stable")
    penalties, lighter = -expected.ravel()[order], np.append(0, losses[order].cumsum()[:-1])
    harmful = (penalties > 2 * (high - lighter)) & (penalties > _HARMFUL * typical_profit)
    for penalty, low in zip(penalties[harmful], lighter[harmful], strict=True):
        yield Tier(expected <= -penalty, float(low), high, high - float(penalty))


def penalties_apart(milp: Milp, D: Array, forbidden: Mask, products: Products) -> Expression:
    i, j = np.nonzero(forbidden)
    taken = milp.binary("penalised", len(i))
    milp.add("penalised_above", taken >= milp.x[i] + milp.x[j] - 1)
    losses: Expression = np.minimum(folded(D)[:, i, j], 0) @ taken
    return products(milp, without_penalties(D, forbidden)) + losses


def without_penalties(D: Array, forbidden: Mask) -> Array:
    pairs = folded(D)
    return np.where(forbidden, np.maximum(pairs, 0), pairs)


def folded(D: Array) -> Array:
    """Upper triangular matrices with the same x'D[k]x."""
    return np.asarray(np.triu(D) + np.triu(D.swapaxes(1, 2), 1))
