"""The profits as the arrays from which compiled code makes a node's plane."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.decimals import Decimals
from bilevel_bench.instances.truth.objective import Objective

# Which plane a node takes. With equal shares, it is that of the side with fewer items still to name.
EITHER_SIDE, BY_CHOSEN, BY_UNCHOSEN, BY_TANGENT = range(4)
# A plane that subtracts profits is used while its rounding is at most this share of the cutoff.
HARMLESS = 1e-4


class Concave(NamedTuple):
    """x'(matrix)x + linear'x, at least the profit of every leader with one number of items. Padded to whole lanes."""

    matrix: Array
    linear: Array
    rows: Array
    """By column, the LP's rows less `means` times the count's, over `norms`. They only help to find a tangent point."""
    means: Array
    norms: Array
    steps: Array
    """By column, 1 over the curvature of the augmented Lagrangian."""
    penalty: float


_NO_CONCAVE = Concave(np.zeros((0, 0)), np.zeros(0), np.zeros((0, 0)), np.zeros(0), np.zeros(0), np.zeros(0), 0.0)


class Profits(NamedTuple):
    """Under one distribution, which values every leader at no less than its worst case."""

    own: Array
    """By part and item. The fine part comes first, and then any coarse one."""
    pair: Array
    partners: NDArray[np.uint16]
    """Each item's others, best first."""
    shares: Array
    """Its share of the pair's profit, in that order."""
    cancellation: float
    """What rounding can cost a plane that also subtracts profits."""
    noise: float
    plane: int = EITHER_SIDE
    concave: Concave = _NO_CONCAVE


def scenario_profits(objective: Objective) -> Array:
    """By item, item and scenario: the fine parts, and then any coarse ones."""
    return np.ascontiguousarray(np.vstack([D for D in objective.by_scenario if D is not None]).transpose(1, 2, 0))


def profits_of(objective: Objective, distribution: Decimals) -> Profits:
    parts = np.array([part for part in objective.expected(distribution) if part is not None])
    own = np.diagonal(parts, axis1=1, axis2=2).copy()
    pair = (parts + parts.swapaxes(1, 2)) * (1 - np.eye(own.shape[1]))
    halves = (pair[0] + objective.raised(pair[1:]).sum(axis=0)) / 2
    return Profits(own, pair, *_ranked(halves), cancellation_in(parts) if len(parts) == 1 else np.inf, objective.noise)


def with_uneven_shares(profits: Profits, moved: Array, by_unchosen: bool) -> Profits:
    """What one item of a pair gains the other loses, so `moved` must be antisymmetric."""
    pair = profits.pair[0]
    partners, shares = _ranked(pair / 2 + moved + profits.noise * (np.abs(moved) + np.abs(pair)))
    cancellation, plane = cancellation_in(profits.own, pair, shares), BY_UNCHOSEN if by_unchosen else BY_CHOSEN
    return profits._replace(partners=partners, shares=shares, cancellation=cancellation, plane=plane)


def _ranked(shares: Array) -> tuple[NDArray[np.uint16], Array]:
    partners = np.argsort(np.where(np.eye(len(shares)), np.inf, -shares), axis=1, kind="stable")[:, :-1]
    return np.ascontiguousarray(partners, np.uint16), np.take_along_axis(shares, partners, axis=1)


def cancellation_in(*terms: Array) -> float:
    """A row's sum of n terms is off by at most n 2^-53 of their sizes, and a plane takes each row a few times."""
    return float(sum(2.0**-48 * own.shape[-1] * np.abs(own).sum() for own in terms))


def bounds_by_count(profits: Profits) -> Array:
    """For each number of items from 0, the most that so many can earn, whatever they weigh."""
    own = profits.own[0] + (profits.own[1:] + profits.noise * np.abs(profits.own[1:])).sum(axis=0)
    best = own[:, None] + np.pad(profits.shares.cumsum(axis=1), ((0, 0), (1, 0)))
    return np.append(0, -np.sort(-best, axis=0).cumsum(axis=0).diagonal())
