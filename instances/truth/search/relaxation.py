"""The problem as the arrays that compiled code reads.

Every profit and capacity is raised, and every weight lowered, by a share `noise` of its size. A floating-point sum of
them is then never less favourable than the true one, in whatever order it is added.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.follower import sum_noise
from bilevel_bench.instances.truth.search.lanes import LANES

_SLIGHT_ITEMS = 1.25
_USEFUL = 1e-4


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
    pair: Array
    partners: NDArray[np.uint16]
    """Each item's others, best first."""
    shares: Array
    """Its half of the pair's profit, in that order."""
    cancellation: float
    """What rounding can cost a bound that also subtracts profits; infinite if that is too much to be of use."""


def _noise(problem: Problem) -> float:
    return sum_noise(problem.instance) + 2.0**-51 * (problem.instance.n1 + problem.instance.K)


def rows_of(problem: Problem, feasibility: Feasibility) -> Rows:
    data, noise = problem.instance, _noise(problem)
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


def scenario_profits(problem: Problem) -> Array:
    """By item, item and scenario."""
    D = problem.instance.D
    return np.ascontiguousarray(np.moveaxis(D + _noise(problem) * np.abs(D), 0, 2))


def profits_of(by_scenario: Array, distribution: Array) -> Profits:
    expected = by_scenario @ distribution
    pair = expected + expected.T
    np.fill_diagonal(pair, -np.inf)
    partners = np.ascontiguousarray(np.argsort(-pair, axis=1, kind="stable")[:, :-1])
    np.fill_diagonal(pair, 0)
    shares = np.take_along_axis(pair, partners, axis=1) / 2
    sizes = np.abs(expected[expected != 0])
    cancellation = float(2.0**-49 * len(pair) * sizes.sum())
    if cancellation > _USEFUL * (np.median(sizes) if len(sizes) else 0):
        cancellation = np.inf
    return Profits(expected.diagonal().copy(), pair, partners.astype(np.uint16), shares, cancellation)


def bounds_by_count(profits: Profits) -> Array:
    """For each number of items from 0, the most that so many can earn, whatever they weigh."""
    best = profits.own[:, None] + np.pad(profits.shares.cumsum(axis=1), ((0, 0), (1, 0)))
    return np.append(0, -np.sort(-best, axis=0).cumsum(axis=0).diagonal())
