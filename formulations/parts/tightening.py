"""Coefficient tightening: the same problem in numbers that a solver can tell apart."""

from fractions import Fraction

import numpy as np

from bilevel_bench.formulations.modelling.milp import MARGIN
from bilevel_bench.formulations.parts.huge_terms import HARMFUL
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.tolerance import ROUND_OFF
from bilevel_bench.instances.typed_numbers import look_typed

_MOST_LOTS = 20
_SMALL_CHANGE = 1e-3


def tightened(data: Instance, beta: float) -> Instance:
    """Every leader keeps its value, its feasibility and the follower's responses."""
    a, c = _tightened_rows(data.a, data.b, data.c)
    F, h = _tightened_rows(data.F, data.G, data.h)
    binds = (F.sum(axis=1) + data.G.sum(axis=1)) * (1 + MARGIN) > h
    changes = {"a": a, "c": c, "F": F[binds], "G": data.G[binds], "h": h[binds]}
    changes["D"] = _without_jackpots(data.D * (data.rho > 0)[:, None, None], data.rho, beta, data.typical_profit)
    same = all(np.array_equal(value, getattr(data, key)) for key, value in changes.items())
    return data if same else data.replace(**changes)


def _without_jackpots(D: Array, rho: Array, beta: float, typical_profit: float) -> Array:
    """Where the radius can empty the richest scenarios, it does so once their profit passes a cap.

    With w = 1 / sqrt(rho), moving their mass to the likeliest other scenario j costs sum rho_k (w_k + w_j). The price
    t of the radius is then at most high - low over what is left of beta, and the cap is high + t (w_k + w_j). Where
    several are rich, one of them may hold the low.
    """
    highs, lows = np.maximum(D, 0).sum(axis=(1, 2)), np.minimum(D, 0).sum(axis=(1, 2))
    order = np.flatnonzero(rho)[np.argsort(-highs[rho > 0])]
    for count in np.flatnonzero(highs[order[:-1]] > HARMFUL * highs[order[1:]])[::-1] + 1:
        rich, others = order[:count], order[count:]
        distances, high = rho[rich] ** -0.5 + rho[others].max() ** -0.5, highs[others].max()
        if (left := beta * (1 - MARGIN) - rho[rich] @ distances) > 0:
            caps = high + (high - lows[order if count > 1 else others].min()) / left * distances - lows[rich]
            D[rich] = np.minimum(D[rich], np.maximum(caps, typical_profit)[:, None, None])
            break
    return D


def _tightened_rows(weights: Array, responses: Array, capacity: Array) -> tuple[Array, Array]:
    """Twice a row's capacity says "never" as well as a greater weight does, and twice its sum "no limit"."""
    most_response = responses.sum(axis=1)
    capacity = np.minimum(capacity, 2 * (weights.sum(axis=1) + most_response))
    weights = np.minimum(weights, np.where(capacity > 0, 2 * capacity, np.inf)[:, None])
    for count in range(1, _MOST_LOTS + 1):
        lots = weights.max(axis=1, keepdims=True) / count
        change = np.abs(weights - lots * np.round(weights / np.where(lots > 0, lots, 1)))
        small = change.sum(axis=1) + most_response
        for i in np.flatnonzero((small < _SMALL_CHANGE * lots[:, 0]) & (small > ROUND_OFF * lots[:, 0])):
            weights[i], capacity[i] = _with_smaller_lot(weights[i], capacity[i], lots[i, 0], most_response[i])
    return weights, capacity


def _with_smaller_lot(weights: Array, capacity: float, size: float, most_response: float) -> tuple[Array, float]:
    """Weights such as 1e9 + 1 and 2e9 + 3 are whole lots and small change.

    Where all the change and the follower together are less than a lot, any lot that is larger than they are
    gives the same row. Round-off is no small change: the checker forgives it, and here it would be magnified.
    """
    lot = Fraction(f"{size:.12g}")
    numbers = [Fraction(repr(float(number))) for number in (*weights, capacity)]
    counts = [round(number / lot) for number in numbers]
    change = [number - count * lot for number, count in zip(numbers, counts, strict=True)]
    reach = 2 * (sum(map(abs, change[:-1])) + Fraction(most_response))
    if not reach or not look_typed([*weights, capacity]):
        return weights, capacity
    change[-1] = max(-reach, min(change[-1], reach))
    smaller = np.array([float(2 * reach * count + rest) for count, rest in zip(counts, change, strict=True)])
    return smaller[:-1], smaller[-1]
