"""Seeded problems of every size. Each trait is drawn by itself, so they also occur together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Model, Problem, saturation_radius
from bilevel_bench.verifying.random_choices import Dice, typed

Sizes = tuple[int, int, int, int]
"""n1, n2, K and m2."""

_LARGEST = (40, 20, 30, 20)
_LARGEST_STEERED = 64
# Which sizes are at their largest: all, each pair, each alone, and each three.
_CORNERS = (15, 5, 10, 3, 12, 6, 9, 1, 2, 4, 8, 7, 11, 13, 14)


def is_large(problem: Problem) -> bool:
    data = problem.instance
    return data.n1 > 7 or max(data.K, data.n2, data.m2) > 10


def is_tiny(problem: Problem) -> bool:
    """It is solved in a moment, even where repair has to visit every leader."""
    return problem.instance.n1 <= 4 and not is_large(problem)


def small_sizes(dice: Dice) -> Sizes:
    """Now and then the leader, the scenarios or the follower have more room."""
    n1, K = dice.pick(1, 2, 3, 3, 3, 4, 4, 4), dice.pick(1, 2, 2, 3, 3, 4, 5)
    n2, m2 = dice.pick(0, 1, 1, 2, 2, 2, 3, 3, 4), dice.pick(0, 1, 1, 1, 2, 2, 2, 3)
    roomier = [(dice.pick(5, 6, 7), n2, K, m2), (n1, n2, dice.pick(7, 10, 10), m2), (n1, 5, K, dice.pick(3, 4, 5))]
    sizes: Sizes = dice.pick(*roomier) if dice.chance(0.3) else (n1, n2, K, m2)
    return sizes


def large_sizes(dice: Dice, number: int, constants: Sequence[float]) -> Sizes:
    """Every other one is a corner of the range, until all have been. The rest lie within, or by a user's constant."""
    if number % 2 and number // 2 < len(_CORNERS):
        corner = _CORNERS[number // 2]
        sizes = [most if corner >> axis & 1 else dice.pick(3, 4, 5) for axis, most in enumerate(_LARGEST)]
    else:
        sizes = [round(3 * (most / 3) ** dice.uniform().item()) for most in _LARGEST]
        sizes[0] = max(sizes[0], dice.pick(8, 12, 16, 24))
        if (near := [int(size) for size in constants if 5 <= size < _LARGEST_STEERED]) and dice.chance(0.7):
            sizes[number // 2 % 4] = dice.pick(*near) + dice.pick(0, 1, 1)
    return sizes[0], sizes[1], sizes[2], sizes[3]


def draw(dice: Dice, sizes: Sizes) -> Problem:
    n1, n2, K, m2 = sizes
    fields = {"D": _profits(dice, K, n1), "rho": _distribution(dice, K), "q": _distribution(dice, K)}
    fields |= _follower(dice, n1, n2, m2) | _scenarios(dice, n1, n2, K)
    data = instance_of(fields | {"alpha": dice.pick(0, 0.1, 0.2, 0.25, 0.3, 0.4, 0.5, 0.5, 0.7, 0.9, 1)})
    robust = dice.chance(0.9 if K > 5 else 0.7)
    return Problem(data, Model(True, _radius(dice, data.rho), _radius(dice, data.q)) if robust else Model())


def instance_of(fields: dict[str, Any]) -> Instance:
    return Instance.from_fields({key: typed(value) for key, value in fields.items() if key != "name"})


def _profits(dice: Dice, K: int, n1: int) -> Array:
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


def _distribution(dice: Dice, K: int) -> Array:
    """In thousandths: even, uneven, with a rare scenario, or with impossible ones."""
    weights = dice.whole(1, dice.pick(1, 4, 9, 9), K) ** dice.pick(1, 1, 1, 3)
    if dice.chance(0.25):
        weights *= (dice.whole(0, 1, K) > 0) | (np.arange(K) == dice.index(K))
    grain = dice.pick(1, 10, 10, 50) if K <= 5 else 1
    shares = np.where(weights > 0, np.maximum(np.floor(weights / weights.sum() * 1000 / grain), 1), 0) * grain
    shares[shares.argmax()] += 1000 - shares.sum()
    return np.asarray(shares / 1000)


def _capacities(dice: Dice, leader: Array, follower: Array) -> Array:
    rows, totals = len(leader), leader.sum(axis=1) + follower.sum(axis=1)
    low, high = (
        dice.pick((3, 8), (3, 8), (4, 9), (5, 10), (0, 12), (10, 12)) if rows < 6 else dice.pick((5, 7), (7, 10))
    )
    return np.asarray(np.round(totals * dice.whole(low, high, rows) / 10, dice.pick(0, 0, 1)))


def _follower(dice: Dice, n1: int, n2: int, m2: int) -> dict[str, Array]:
    F, G, d = dice.weights(m2, n1), dice.weights(m2, n2), dice.weights(n2)
    h = _capacities(dice, F, G)
    if m2 and dice.chance(0.3):
        d = G[0].copy()  # every way to fill that row is a tie
        h[0] = np.round(F[0].sum() / 2 + G[0].sum() / 2)
    return {"F": F, "G": G, "h": h, "d": d}


def _scenarios(dice: Dice, n1: int, n2: int, K: int) -> dict[str, Array]:
    a, b = dice.weights(K, n1) * dice.pick(1, 1, 1, 1, 0), dice.weights(K, n2)
    return {"a": a, "b": b, "c": _capacities(dice, a, b)}


def _radius(dice: Dice, nominal: Array) -> float:
    nearly_saturated = round(saturation_radius(nominal) * dice.pick(0.5, 0.9, 1.1), 1)
    # About there, a scenario has given away all its probability.
    emptying = float(f"{np.sqrt(dice.pick(nominal[nominal > 0].min(), *nominal)) * (1 + dice.uniform()):.3g}")
    return float(dice.pick(0.01, 0.1, 0.1, 0.2, 0.5, 1, 1, 2, 1000, *[0, emptying] * 4, *[nearly_saturated] * 2))
