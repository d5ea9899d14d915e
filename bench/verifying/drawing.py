"""Small seeded problems of every awkward kind. Each trait is drawn by itself, so they also occur together."""

import math
import random
from typing import Any

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Model, Problem, saturation_radius
from bilevel_bench.instances.truth.feasibility import Feasibility

# One problem in so many is larger, for faults that need room.
_MEDIUM_EVERY, _LARGE_EVERY = 8, 50


def typed(values: Any) -> Array:
    """Without the round-off of sums and products, so that the checker reads them as exact decimals."""
    return np.asarray(np.vectorize(lambda value: float(f"{value:.10g}"), otypes=[float])(values))


def draw(seed: int, number: int) -> Problem:
    dice = _Dice(f"{seed}/{number}")
    n1, n2, K, m2 = _sizes(dice, number + 1)
    fields = {"D": _profits(dice, K, n1), "rho": _distribution(dice, K), "q": _distribution(dice, K)}
    fields |= _follower(dice, n1, n2, m2) | _scenarios(dice, n1, n2, K)
    if dice.chance(0.2):
        _make_two_items_alike(dice, fields)
    if dice.chance(0.25):
        _make_an_item_only_squeeze(dice, fields)
    if dice.chance(0.25):
        _change_units(dice, fields)
    alpha = dice.pick(0, 0.1, 0.2, 0.25, 0.3, 0.4, 0.5, 0.5, 0.7, 0.9, 1)
    data = Instance.from_fields({key: typed(value) for key, value in fields.items()} | {"alpha": alpha})
    robust = dice.chance(0.7)
    problem = Problem(data, Model(True, _radius(dice, data.rho), _radius(dice, data.q)) if robust else Model())
    return _on_the_limits(dice, problem) if dice.chance(0.6) else problem


class _Dice:
    """Only `random()` is promised to repeat in every version of Python, so all else is made from it."""

    def __init__(self, seed: str) -> None:
        self._uniform = random.Random(seed).random

    def chance(self, probability: float) -> bool:
        return self._uniform() < probability

    def pick(self, *options: Any) -> Any:
        return options[int(self._uniform() * len(options))]

    def whole(self, low: int, high: int, *shape: int) -> Array:
        drawn = [low + int(self._uniform() * (high - low + 1)) for _ in range(math.prod(shape))]
        return np.array(drawn, dtype=float).reshape(shape)

    def weights(self, *shape: int) -> Array:
        """Few values make ties. Now and then some are zero, fractions, or far larger than the rest."""
        values = self.whole(1, self.pick(1, 3, 5, 9, 9), *shape)
        values *= self.whole(1, 100, *shape) > self.pick(0, 0, 20, 50)
        if self.chance(0.2):
            values += self.whole(0, 99, *shape) / 100 * (values > 0)
        return values * (self.pick(10, 100) ** (self.whole(0, 3, *shape) == 0) if self.chance(0.15) else 1)


def _sizes(dice: _Dice, count: int) -> tuple[int, int, int, int]:
    if count % _LARGE_EVERY == 0:
        return dice.pick(10, 12, 14), dice.pick(2, 3), dice.pick(2, 3), dice.pick(1, 2)
    if count % _MEDIUM_EVERY == 0:
        return dice.pick(5, 6, 7), dice.pick(2, 4, 7, 11), dice.pick(3, 6, 8, 12), dice.pick(2, 4, 6)
    n2, m2 = dice.pick(0, 1, 1, 2, 2, 2, 3, 3, 4), dice.pick(0, 1, 1, 1, 2, 2, 2, 3)
    return dice.pick(1, 2, 3, 3, 3, 4, 4, 4), n2, dice.pick(1, 2, 2, 3, 3, 4, 5), m2


def _profits(dice: _Dice, K: int, n1: int) -> Array:
    """With only gains the optimal leader is often full, and with only losses empty."""
    D = dice.weights(K, n1, n1)
    losses = dice.pick(0, 0, 0, 15, 50, 50, 85, 100)
    D *= np.where(dice.whole(1, 100, dice.pick(1, K), n1, n1) <= losses, -1, 1)
    shape = dice.pick("any", "any", "any", "symmetric", "symmetric", "upper", "lower", "opposed", "linear", "pairs")
    upper, diagonal = np.triu(D, 1), D * np.eye(n1)
    return {
        "symmetric": diagonal + upper + upper.swapaxes(1, 2),
        "opposed": diagonal + upper - upper.swapaxes(1, 2),
        "upper": np.triu(D),
        "lower": np.tril(D),
        "linear": diagonal,
        "pairs": D - diagonal,
    }.get(shape, D)


def _distribution(dice: _Dice, K: int) -> Array:
    """In thousandths: even, uneven, with a rare scenario, or with impossible ones."""
    weights = dice.whole(1, dice.pick(1, 4, 9, 9), K) ** dice.pick(1, 1, 1, 3)
    if dice.chance(0.25):
        weights *= (dice.whole(0, 1, K) > 0) | (np.arange(K) == dice.pick(*range(K)))
    grain = dice.pick(1, 10, 10, 50) if K <= 5 else 1
    shares = np.where(weights > 0, np.maximum(np.floor(weights / weights.sum() * 1000 / grain), 1), 0) * grain
    shares[shares.argmax()] += 1000 - shares.sum()
    return np.asarray(shares / 1000)


def _capacities(dice: _Dice, leader: Array, follower: Array) -> Array:
    rows, totals = len(leader), leader.sum(axis=1) + follower.sum(axis=1)
    low, high = dice.pick((3, 8), (3, 8), (4, 9), (5, 10), (0, 12), (10, 12))
    return np.asarray(np.round(totals * dice.whole(low, high, rows) / 10, dice.pick(0, 0, 1)))


def _follower(dice: _Dice, n1: int, n2: int, m2: int) -> dict[str, Array]:
    F, G, d = dice.weights(m2, n1), dice.weights(m2, n2), dice.weights(n2)
    h = _capacities(dice, F, G)
    if m2 and dice.chance(0.3):
        d = G[0].copy()  # every way to fill that row is a tie
        h[0] = np.round(F[0].sum() / 2 + G[0].sum() / 2)
    if m2 > 1 and dice.chance(0.1):
        F[1], G[1], h[1] = F[0], G[0], h[0]
    return {"F": F, "G": G, "h": h, "d": d}


def _scenarios(dice: _Dice, n1: int, n2: int, K: int) -> dict[str, Array]:
    a, b = dice.weights(K, n1) * dice.pick(1, 1, 1, 1, 0), dice.weights(K, n2)
    return {"a": a, "b": b, "c": _capacities(dice, a, b)}


def _make_two_items_alike(dice: _Dice, fields: dict[str, Array]) -> None:
    """In some respects only, which is where rules of symmetry and dominance go wrong."""
    for key in ("a", "F"):
        if dice.chance(0.7):
            fields[key][:, -1] = fields[key][:, 0]
    if dice.chance(0.7):
        fields["D"][:, -1] = fields["D"][:, 0]
        fields["D"][:, :, -1] = fields["D"][:, :, 0]


def _make_an_item_only_squeeze(dice: _Dice, fields: dict[str, Array]) -> None:
    item, loss = dice.pick(*range(fields["a"].shape[1])), dice.pick(0, 0, 1, 50)
    fields["D"][:, item] = fields["D"][:, :, item] = -loss
    fields["a"][:, item] = 0
    fields["F"][:, item] = np.floor(fields["h"] * dice.pick(0.5, 0.8, 1))
    fields["b"] *= 2


def _change_units(dice: _Dice, fields: dict[str, Array]) -> None:
    """No answer changes but by a factor, so this finds constants that assume a scale."""
    for keys in (("a", "b", "c"), ("F", "G", "h"), ("d",), ("D",)):
        units = 10 ** dice.whole(-4, 4, dice.pick(1, len(fields[keys[0]])) if len(keys) > 1 else 1)
        for key in keys:
            fields[key] = (fields[key].T * units).T


def _radius(dice: _Dice, nominal: Array) -> float:
    nearly_saturated = round(saturation_radius(nominal) * dice.pick(0.5, 0.9, 1.1), 1)
    return float(dice.pick(0, 0, 0.01, 0.1, 0.2, 0.3, 0.5, 0.5, 1, 1, 2, nearly_saturated, nearly_saturated, 1000))


def _on_the_limits(dice: _Dice, problem: Problem) -> Problem:
    """Puts one leader exactly on, or just beyond, some capacities and the risk allowed."""
    data, x = problem.instance, dice.whole(0, 1, problem.instance.n1)

    def beside(limits: Array, is_below: Mask) -> Array:
        """The nearest number of five digits below each limit, or else on or above it."""
        step = 10 ** (np.floor(np.log10(np.where(limits > 0, limits, 1))) - 4)
        steps = np.ceil(np.round(limits / step, 6)) - is_below
        return typed(np.maximum(steps, 0) * step)

    if dice.chance(0.3):
        data = data.replace(
            h=np.where(dice.whole(0, 1, data.m2), beside(data.F @ x, dice.whole(0, 2, data.m2) == 0), data.h)
        )
    feasibility = Feasibility(Problem(data, problem.model))
    while feasibility.violated_by_leader(x)[data.K :].any():
        x[x.argmax()] = 0
    loads = data.a @ x + data.b @ feasibility.best_response(x)
    # Some scenarios are broken and some kept, so that the worst case has mass to move.
    broken = (dice.whole(0, 2, data.K) == 0) | (np.arange(data.K) == dice.pick(*range(data.K)))
    broken[dice.pick(*range(data.K))] &= dice.chance(0.2)
    c = np.where(((loads > data.c) != broken) | (dice.whole(0, 2, data.K) == 0), beside(loads, broken), data.c)
    risk = feasibility.ambiguity.event_risk((loads > c * (1 + 1e-9))[None])
    alpha = min(beside(risk, dice.whole(0, 1, 1) == 0)[0], 1) if risk[0] else data.alpha
    return Problem(data.replace(c=c, alpha=alpha), problem.model)
