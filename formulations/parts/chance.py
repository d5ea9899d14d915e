"""The leader's chance constraint."""

import numpy as np

from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.milp import MARGIN, Milp
from bilevel_bench.formulations.parts.ambiguity import worst_case
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Problem


def chance_constraint(milp: Milp, problem: Problem) -> None:
    """Scenario k may be violated where z_k = 1, and those scenarios carry a risk of at most alpha."""
    data = problem.instance
    z = milp.binary("z", data.K)
    M = data.a.sum(axis=1) + data.b.sum(axis=1) - data.c
    milp.add("scenario", data.a @ milp.x + data.b @ milp.y <= data.c + M * z)
    _limit_risk(milp, problem, z)


def tight_chance_constraint(milp: Milp, problem: Problem) -> None:
    """The same, with a smaller M_k, and with z_k = 0 where scenario k alone is too great a risk."""
    data, gamma = problem.instance, problem.model.gamma
    gain, last_donor = _gain_alone(data.q, gamma)
    droppable = data.q + gain <= data.alpha * (1 + MARGIN)
    z = milp.binary("z", data.K, upper=droppable)
    heaviest = np.sort(data.a, axis=1)[:, data.n1 - most_items(data) :].sum(axis=1)
    M = np.maximum(heaviest + data.b.sum(axis=1) - data.c, 0) * droppable
    milp.add("scenario", data.a @ milp.x + data.b @ milp.y <= data.c + M * z)
    if not droppable.any():
        return
    if gamma > 0 and last_donor[droppable].min() > data.q[droppable].max():
        # The worst case moves mass to one violated scenario, and only from those that are never violated.
        # So its gain does not depend on the rest of z, and no dual is needed.
        milp.add("risk", data.q @ z + (gain * z)[droppable] <= data.alpha)
    else:
        _limit_risk(milp, problem, z)


def most_items(data: Instance) -> int:
    """An upper bound on sum x: each row holds only so many of its lightest items."""

    def fitting(weights: Array, capacity: Array) -> Array:
        limit = capacity + MARGIN * weights.max(axis=1)
        return np.asarray((np.sort(weights, axis=1).cumsum(axis=1) <= limit[:, None]).sum(axis=1))

    counts = fitting(data.a, data.c)
    order = np.argsort(counts)
    unavoidable = counts[order][data.q[order].cumsum() > data.alpha + MARGIN]
    return int(np.concatenate([unavoidable, fitting(data.F, data.h)]).min(initial=data.n1))


def _limit_risk(milp: Milp, problem: Problem, z: Expression) -> None:
    data, model = problem.instance, problem.model
    if model.robust:
        milp.add("risk", worst_case(milp, "2", z, 0, 1, data.q, model.gamma) <= data.alpha)  # (14)
    else:
        milp.add("risk", data.q @ z <= data.alpha)  # (7)


def _gain_alone(q: Array, gamma: float) -> tuple[Array, Array]:
    """The most mass that H(q, gamma) can move to each scenario, and the least q that it is taken from.

    A unit moved from j to k costs 1/sqrt(q_j) + 1/sqrt(q_k), so the likeliest give first.
    """
    gain, last_donor = np.zeros(len(q)), np.full(len(q), np.inf)
    support = np.flatnonzero(q)
    budget = np.full(len(support), float(gamma))
    for j in support[np.argsort(-q[support])]:
        if not (budget > 0).any():
            break
        unit_cost = 1 / np.sqrt(q[j]) + 1 / np.sqrt(q[support])
        spent = np.minimum(budget, q[j] * unit_cost) * (support != j)
        gain[support] += spent / unit_cost
        last_donor[support[budget > 0]] = q[j]
        budget -= spent
    return gain, last_donor
