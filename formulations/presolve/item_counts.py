"""How many items a leader can choose in each of the follower's regions, by an LP for each."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bilevel_bench.formulations.modelling.milp import MARGIN
from bilevel_bench.formulations.presolve.dual_simplex import DualSimplex, row_sizes
from bilevel_bench.formulations.presolve.dual_vertices import Signs
from bilevel_bench.instances.arrays import Array, Indices, Mask
from bilevel_bench.instances.problem import Problem

_MOST_SETS = 24
_TABLEAU_ENTRIES = 200_000


class Start(NamedTuple):
    """A region's LP optimum, where one set of scenarios is given up."""

    bound: float
    leader: Array
    given_up: Mask


class Counts:
    """A region's first LP gives up all sets of scenarios at once. It gets one for each set only if that matters."""

    def __init__(self, problem: Problem, signs: Signs) -> None:
        self._problem, self._signs, self._sets = problem, signs, _sets_to_give_up(problem)
        self.bounds = _largest_counts(problem, signs, self._sets.max(axis=0))[1]
        """On sum x in each region."""
        self._is_rough, self._starts = np.ones(len(signs), dtype=bool), list[Start]()

    def at_least(self, count: int) -> list[Start]:
        """All that admit so many items, the roomiest first. The bounds that reach that count are tightened."""
        if (chosen := np.flatnonzero(self._is_rough & (self.bounds >= count))).size:
            self._tighten(chosen)
        return sorted((start for start in self._starts if start.bound >= count), key=lambda start: -start.bound)

    def _tighten(self, chosen: Indices) -> None:
        """Solves an LP for each chosen region and each set of scenarios. After a TimeoutError, nothing has changed."""
        tightened = np.full(len(chosen), -1.0)
        starts = []
        for given_up in self._sets:
            leaders, bounds = _largest_counts(self._problem, self._signs[chosen], given_up)
            tightened = np.maximum(tightened, bounds)
            starts += [Start(bounds[i], leaders[i], given_up) for i in np.flatnonzero(bounds >= 0)]
        self._is_rough[chosen] = False
        self.bounds[chosen] = tightened
        self._starts += starts

    def thinned(self, count: int) -> tuple[Signs, Array]:
        """The regions that admit so many items, with their bounds; and for all others, one that fixes nothing."""
        with suppress(TimeoutError):  # the bounds are valid without tightening too
            self.at_least(count)
        is_kept = self.bounds >= count
        signs, most = self._signs[is_kept], np.floor(self.bounds[is_kept])
        if count <= 0 and is_kept.any():
            return signs, most
        return np.vstack([signs, 0 * self._signs[:1]]), np.append(most, count - 1)


def _sets_to_give_up(problem: Problem) -> Mask:
    """A row for each maximal set of scenarios that may be violated together; or their union, if they are too many."""
    q, gamma, alpha = problem.instance.q, problem.model.gamma, problem.instance.alpha

    def may_fit(sets: Mask) -> Mask:
        """By one member of H(q, gamma), which moves mass to the likeliest inside from the likeliest outside."""
        taker, giver = (np.sqrt((q * side).max(axis=1)) for side in (sets, ~sets))
        moved = np.minimum(gamma * taker * giver / (taker + giver), giver**2)
        return np.asarray(sets @ q + moved <= alpha * (1 + MARGIN))

    alone = np.eye(len(q), dtype=bool)
    alone = alone[may_fit(alone)]
    sets = np.zeros((1, len(q)), dtype=bool)
    for scenario in alone:
        sets = np.vstack([sets, (sets | scenario)[may_fit(sets | scenario)]])
        if len(sets) > _MOST_SETS**2:
            break
    else:
        sets = sets[(~(sets @ ~sets.T)).sum(axis=1) == 1]
    return sets if len(sets) <= _MOST_SETS else alone.max(axis=0, keepdims=True)


def _largest_counts(problem: Problem, signs: Signs, given_up: Mask) -> tuple[Array, Array]:
    """For each region, a fractional leader with nearly the largest sum, and an upper bound on that sum."""
    data = problem.instance
    weights, capacities = np.block([[data.a, data.b], [data.F, data.G]]), np.append(data.c, data.h)
    sizes = row_sizes(weights)
    rows, limits = weights / sizes[:, None], np.minimum(capacities / sizes, 1)
    # A violated scenario is overfilled by at most 1 - limit, and those weigh at most alpha.
    shares = data.q / np.maximum(1 - limits[: data.K], 0.1)
    risk_row, risk_limit = shares @ rows[: data.K], shares @ limits[: data.K] + data.alpha
    rows, limits = np.vstack([risk_row / shares.sum(), rows]), np.append(risk_limit / shares.sum(), limits)
    lp = DualSimplex(np.append(np.ones(data.n1), np.zeros(data.n2)), rows)

    ceilings = np.where(np.pad(given_up, (1, data.m2)), 1, limits) + MARGIN
    leaders, bounds, batch = np.zeros((len(signs), data.n1)), np.zeros(len(signs)), _TABLEAU_ENTRIES // rows.size + 1
    for own in (slice(start, start + batch) for start in range(0, len(signs), batch)):
        of_y, is_tight = signs[own, : data.n2], np.pad(signs[own, data.n2 :] < 0, ((0, 0), (1 + data.K, 0)))
        ones = np.ones((len(of_y), data.n1))
        lower = np.hstack([0 * ones, of_y > 0, limits * is_tight - MARGIN])
        points, bounds[own] = lp.solve(lower, np.hstack([ones, of_y >= 0, np.tile(ceilings, (len(of_y), 1))]))
        leaders[own] = points[:, : data.n1]
    return leaders, bounds
