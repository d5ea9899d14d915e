"""The rows as the arrays that compiled code reads.

Every capacity is raised, and every weight lowered, by a share `noise` of its size. A floating-point sum of them is then
never less favourable than the true one, in whatever order it is added.
"""

from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.follower import sum_noise
from bilevel_bench.instances.truth.search.simd import padded_length

_MIN_VIOLATION_IN_ITEMS = 1.25


class Rows(NamedTuple):
    """Row 0 counts the items. The follower's rows come next, and then the scenarios, likeliest first."""

    columns: Array
    """The weights of the leader's items, and of y if the search knows the follower's regions."""
    follower: Array
    capacity: Array
    floor: Array
    """The least load of a row that is tight."""
    max_response: Array
    min_violation: Array
    """A smaller violation is not worth a branch, whose two sides would share most of their leaders."""
    follower_profit: Array
    probability: Array
    """By row, and 0 for one that is no scenario."""
    hard: Mask
    """The rows that must hold whatever else does."""
    first_scenario: int
    radius: float
    max_risk: float
    noise: float


def rows_of(problem: Problem, feasibility: Feasibility) -> Rows:
    data = problem.instance
    noise = sum_noise(data) + 2.0**-51 * (data.n1 + data.K)
    scenarios = np.argsort(-data.q, kind="stable")[: np.count_nonzero(data.q)]
    leader, follower = np.vstack([data.F, data.a[scenarios]]), np.vstack([data.G, data.b[scenarios]])
    total = leader.sum(axis=1) + follower.sum(axis=1)
    capacity = np.minimum(np.append(data.h, data.c[scenarios]), 2 * total)
    # A row without capacity takes its unit from its lightest item, which then surely overfills it.
    lightest = np.where(leader > 0, leader, np.inf).min(axis=1)
    unit = np.where(capacity > 0, capacity, np.where(np.isfinite(lightest), lightest, 1))[:, None]

    def padded(first: float, rest: Array) -> Array:
        table = np.zeros((*rest.T.shape[:-1], padded_length(len(rest) + 1)))
        table[..., 0], table[..., 1 : len(rest) + 1] = first, rest.T
        return table

    weights = padded(1, np.minimum(leader / unit, 2) * (1 - noise))
    responses, capacity = padded(0, follower / unit * (1 - noise)), padded(0, (capacity > 0) * (1 + noise))
    return Rows(
        columns=weights,
        follower=responses,
        capacity=capacity,
        # Lowered weights work against a floor, and so does rounding, in every term of the row.
        floor=capacity - 4 * noise * (1 + weights.sum(axis=0) + responses.sum(axis=0)),
        max_response=responses.sum(axis=0),
        min_violation=_MIN_VIOLATION_IN_ITEMS * weights.mean(axis=0),
        follower_profit=data.d / (data.d.sum() or 1),
        probability=padded(0, np.append(np.zeros(data.m2), data.q[scenarios])),
        hard=padded(0, np.append(np.ones(data.m2), np.isfinite(feasibility.hard_capacity[scenarios]))) > 0,
        first_scenario=1 + data.m2,
        radius=float(problem.model.gamma),
        max_risk=feasibility.max_risk * (1 + noise),
        noise=noise,
    )
