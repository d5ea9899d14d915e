"""The problem as the arrays that compiled code reads.

Every profit and capacity is raised, and every weight lowered, by a share `noise` of its size. A floating-point sum of
them is then never less favourable than the true one, in whatever order it is added.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.decimals import Decimals
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.follower import sum_noise
from bilevel_bench.instances.truth.objective import Objective
from bilevel_bench.instances.truth.search.lanes import LANES

_SLIGHT_ITEMS = 1.25


class Rows(NamedTuple):
    """Row 0 counts the items. The follower's rows come next, and then the scenarios, likeliest first."""

    leader: Array
    """By item, then by row."""
    follower: Array
    capacity: Array
    slight: Array
    """A smaller excess is not worth a branch, whose two sides would share most of their leaders."""
    follower_profit: Array
    probability: Array
    """By row, and 0 for one that is no scenario."""
    first_scenario: int
    radius: float
    most_risk: float
    noise: float


class Profits(NamedTuple):
    """Under one distribution, which values every leader at no less than its worst case."""

    own: Array
    """By part and item. The fine part comes first, and then any coarse one."""
    pair: Array
    partners: NDArray[np.uint16]
    """Each item's others, best first."""
    shares: Array
    """Its half of the pair's profit, in that order."""
    cancellation: float
    """What rounding can cost a bound that also subtracts profits."""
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
        table = np.zeros((*rest.T.shape[:-1], -(-(len(rest) + 1) // LANES) * LANES))
        table[..., 0], table[..., 1 : len(rest) + 1] = first, rest.T
        return table

    weights = padded(1, np.minimum(leader / unit, 2) * (1 - noise))
    return Rows(
        leader=weights,
        follower=padded(0, follower / unit * (1 - noise)),
        capacity=padded(0, (capacity > 0) * (1 + noise)),
        slight=_SLIGHT_ITEMS * weights.mean(axis=0),
        follower_profit=data.d / (data.d.sum() or 1),
        probability=padded(0, np.append(np.zeros(data.m2), data.q[scenarios])),
        first_scenario=1 + data.m2,
        radius=float(problem.model.gamma),
        most_risk=feasibility.most_risk * (1 + noise),
        noise=noise,
    )


def scenario_profits(objective: Objective) -> Array:
    """By item, item and scenario: the fine parts, and then any coarse ones."""
    return np.ascontiguousarray(np.vstack([D for D in objective.by_scenario if D is not None]).transpose(1, 2, 0))


def profits_of(objective: Objective, distribution: Decimals) -> Profits:
    parts = np.array([part for part in objective.expected(distribution) if part is not None])
    own = np.diagonal(parts, axis1=1, axis2=2).copy()
    pair = (parts + parts.swapaxes(1, 2)) * (1 - np.eye(own.shape[1]))
    whole = pair[0] + objective.raised(pair[1:]).sum(axis=0)
    order = np.argsort(np.where(np.eye(len(whole)), np.inf, -whole), axis=1, kind="stable")
    partners = np.ascontiguousarray(order[:, :-1])
    shares = np.take_along_axis(whole, partners, axis=1) / 2
    cancellation = float(2.0**-49 * len(whole) * np.abs(parts).sum()) if len(parts) == 1 else np.inf
    return Profits(own, pair, partners.astype(np.uint16), shares, cancellation, objective.noise)


def bounds_by_count(profits: Profits) -> Array:
    """For each number of items from 0, the most that so many can earn, whatever they weigh."""
    own = profits.own[0] + (profits.own[1:] + profits.noise * np.abs(profits.own[1:])).sum(axis=0)
    best = own[:, None] + np.pad(profits.shares.cumsum(axis=1), ((0, 0), (1, 0)))
    return np.append(0, -np.sort(-best, axis=0).cumsum(axis=0).diagonal())
