"""Puts one leader exactly on, or just beyond, the capacities and the risk allowed, where rounding goes wrong."""

from dataclasses import replace

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.verifying.random_choices import Dice, typed

# So many times that decimal, divided by it, falls short of the count in floating point: 0.3 / 0.1 < 3.
_SHORT_QUOTIENTS = [
    (count, hundredths / 100)
    for count in range(3, 40)
    for hundredths in (1, 2, 5, 10, 20)
    if count * hundredths / 100 / (hundredths / 100) < count
]


def aimed(dice: Dice, problem: Problem) -> tuple[Problem, Array]:
    data, model = problem.instance, problem.model
    x = dice.subset(data.n1, max(dice.index(data.n1 + 1), dice.index(data.n1 + 1)))
    # Some scenarios are broken and some kept, so that the worst case has mass to move.
    rank = dice.pick(dice.uniform(data.K), dice.uniform(data.K), data.q, -data.q).argsort(kind="stable").argsort()
    count = min(dice.pick(1, 1 + dice.index(data.K)), data.K - dice.chance(0.8))
    broken, is_too_risky = rank < count, dice.chance(0.45 if data.K > 10 else 0.3)
    if (short := [own for own in _SHORT_QUOTIENTS if own[0] < data.K <= 1 / own[1]]) and dice.chance(0.35):
        count, step = dice.pick(*short, *[own for own in short if data.K * own[1] == 1] * 5)
        q = np.where(rank == data.K - 1, 1 - step * (data.K - 1), step)
        data, broken, is_too_risky = data.replace(q=typed(q)), rank < count, is_too_risky and data.K > 10
        model = dice.pick(model, Model(), Model(), Model())
    elif data.K > 2 and dice.chance(0.2):
        q = np.where(rank == 0, 1000 - 999 // data.K * (data.K - 1), 999 // data.K) / 1000
        data, broken, is_too_risky = data.replace(q=q), rank == 0, False  # the likeliest alone is given up
        model = replace(model, gamma=min(model.gamma, 0.1))
    all_bind = dice.chance(0.6 if data.K > 10 else 0.2)
    if (short := [own for own in _SHORT_QUOTIENTS if own[0] <= data.n1]) and dice.chance(0.12):
        count, step = dice.pick(*short)
        x, broken, all_bind = dice.subset(data.n1, count), broken & dice.chance(0.5), True
        data = data.replace(a=0 * data.a + step, F=0 * data.F + step, b=data.b * dice.chance(0.3), h=0 * data.h)
    loads, on_limit = data.F @ x, (dice.whole(0, 1, data.m2) > 0) & dice.chance(0.3)
    room = typed(loads + data.G.sum(axis=1) * dice.whole(1, 6, data.m2) / 10 * data.h.any())
    data = data.replace(h=np.where(on_limit, _beside(loads, ~on_limit), np.where(loads > data.h, room, data.h)))
    feasibility = Feasibility(Problem(data, model))
    y = feasibility.best_response(x)
    # Less room makes most responses fall. Where some rise, it is they that may count.
    if (rises := y > feasibility.best_response(0 * x) + 0.01).any() and dice.chance(0.5):
        data = data.replace(a=data.a * dice.pick(0, 0, 1), b=np.maximum(data.b, 1) * rises)
    scenario_loads = data.a @ x + data.b @ y
    is_moved = ((scenario_loads > data.c) != broken) | (dice.whole(0, 2, data.K) == 0) | all_bind
    c = np.where(is_moved, _beside(scenario_loads, broken), data.c)
    c = np.where(broken & dice.chance(0.3), typed(np.minimum(c, data.a @ x * 0.6)), c)
    risk = feasibility.ambiguity.event_risk((scenario_loads > c * (1 + 1e-11))[None])
    alpha = min(_beside(risk, np.array([is_too_risky]))[0], 1) if risk[0] else data.alpha
    h = np.where(on_limit & dice.chance(0.3), _beside(loads, on_limit), data.h)
    return Problem(data.replace(c=c, h=h, alpha=alpha), model), x


def _beside(limits: Array, is_below: Mask) -> Array:
    """The nearest number of five digits below each limit, or else on or above it. Whole numbers keep nine digits."""
    step = 10 ** (np.floor(np.log10(np.where(limits > 0, limits, 1))) - 4)
    step = np.where((limits % 1 == 0) & (limits < 1e9), np.minimum(step, 1), step)
    steps = np.ceil(np.round(limits / step, 8)) - is_below
    return typed(np.maximum(steps, 0) * step)
