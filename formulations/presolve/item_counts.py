"""Upper bounds on the number of items, sum x, that a leader can choose in each of the follower's regions.

Each bound comes from an LP that maximises sum x over fractional x and y, subject to the scenarios' rows, the follower's
rows and the region's conditions. `tuned` adds the bounds to its MILP, and starts its tabu search from the LP optima.

A leader may violate some scenarios, so an LP leaves out the rows of one *violable set*: a maximal set of scenarios
for which a lower bound on the risk is at most alpha. A region's bound is the largest of its LPs' bounds for those sets.

A region *admits* a number of items if its bound is at least that number. A region is given by its `signs`, one for each
y_j and then one for each of the follower's rows. For y_j, 1 demands y_j = 1 and -1 demands y_j = 0. For a row, -1
demands that it is tight. The sign 0 demands nothing. A row's *load* is the value of its left side. Rows and risks are
loosened by the small amount `MARGIN`, so that no leader is ruled out that the checker would accept.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bilevel_bench.formulations.ambiguity import risk_set
from bilevel_bench.formulations.modelling.milp import MARGIN
from bilevel_bench.formulations.presolve.dual_simplex import DualSimplex, row_sizes
from bilevel_bench.formulations.presolve.dual_vertices import Signs
from bilevel_bench.instances.arrays import Array, Indices, Mask
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Problem

# A region gets at most this many LPs. If there are more violable sets, their union stands for all of them.
_MAX_VIOLABLE_SETS = 24
# The listing of the violable sets is abandoned at this many sets, maximal or not.
_MAX_LISTED_SETS = _MAX_VIOLABLE_SETS**2
# LPs are solved, and risks computed, in batches with about this many entries, which limits the memory.
_BATCH_ENTRIES = 200_000
# `_lp_rows` sums the scenarios' rows, each divided by its big-M. A big-M is taken to be at least this share of its
# row's total weight, so that no scenario dominates that sum.
_MIN_BIG_M = 0.1


class LpOptimum(NamedTuple):
    """The optimum of the LP for one region and one violable set."""

    bound: float
    """An upper bound on sum x."""
    leader: Array
    """A fractional x whose sum is nearly that bound."""
    violable: Mask
    """For each scenario, whether it is in the set."""


class ItemCounts:
    """The bounds on sum x in the regions with these `signs`.

    At first each region gets one LP, which leaves out all violable sets at once. That gives a rough bound. A region
    gets an LP for each set only when a caller asks about a count that its rough bound admits. The constructor raises
    TimeoutError if the formulation's time runs out.

    Attributes:
        bounds: The best bound so far for each region. It is negative for a region without a feasible leader.
    """

    def __init__(self, problem: Problem, signs: Signs) -> None:
        self._data = problem.instance
        self._signs = signs
        self._violable_sets = _violable_sets(problem)
        _, self.bounds = _solve_lps(self._data, signs, self._violable_sets.max(axis=0))
        self._is_rough = np.ones(len(signs), dtype=bool)
        self._optima: list[LpOptimum] = []

    def optima_admitting(self, count: int) -> list[LpOptimum]:
        """Returns the LP optima whose bound is at least `count`, with the largest bound first.

        It first tightens the rough bounds that are at least `count`, and so may raise TimeoutError.
        """
        rough_regions = np.flatnonzero(self._is_rough & (self.bounds >= count))
        if rough_regions.size:
            self._tighten(rough_regions)
        admitting = [optimum for optimum in self._optima if optimum.bound >= count]
        return sorted(admitting, key=lambda optimum: -optimum.bound)

    def regions_admitting(self, count: int) -> tuple[Signs, Array]:
        """Returns the signs of the regions that admit `count` items, and their bounds rounded down.

        One more row of signs stands for all other regions. Its signs are 0, so it demands nothing, and its bound is
        `count - 1`. That row comes last. It is left out if `count` is 0 and some region admits 0 items, because the
        other regions then hold no feasible leader.
        """
        with suppress(TimeoutError):  # The rough bounds are valid too.
            self.optima_admitting(count)
        is_kept = self.bounds >= count
        signs = self._signs[is_kept]
        max_counts = np.floor(self.bounds[is_kept])
        if count <= 0 and is_kept.any():
            return signs, max_counts
        return np.vstack([signs, np.zeros_like(self._signs[:1])]), np.append(max_counts, count - 1)

    def _tighten(self, regions: Indices) -> None:
        """Solves an LP for each of these regions and each violable set. After a TimeoutError, nothing has changed."""
        new_bounds = np.full(len(regions), -1.0)
        optima = []
        for violable in self._violable_sets:
            leaders, bounds = _solve_lps(self._data, self._signs[regions], violable)
            new_bounds = np.maximum(new_bounds, bounds)
            optima += [LpOptimum(bounds[i], leaders[i], violable) for i in np.flatnonzero(bounds >= 0)]
        self._is_rough[regions] = False
        self.bounds[regions] = new_bounds
        self._optima += optima


def _violable_sets(problem: Problem) -> Mask:
    """Returns a row of K flags for each violable set. If the sets are too many, it returns one row for their union."""
    K = problem.instance.K
    ambiguity = risk_set(problem)
    max_risk = problem.instance.alpha * (1 + MARGIN)
    # The events of one scenario are the rows of the identity matrix, which is too large to build whole for a large K.
    batch_size = _BATCH_ENTRIES // K + 1
    batches = (np.eye(min(batch_size, K - start), K, start, dtype=bool) for start in range(0, K, batch_size))
    is_violable_alone = np.concatenate([ambiguity.risk_lower_bounds(events) <= max_risk for events in batches])
    sets = np.zeros((1, K), dtype=bool)
    for scenario in np.flatnonzero(is_violable_alone):
        enlarged = sets | (np.arange(K) == scenario)
        sets = np.vstack([sets, enlarged[ambiguity.risk_lower_bounds(enlarged) <= max_risk]])
        if len(sets) > _MAX_LISTED_SETS:
            return is_violable_alone[None]
    # A set is maximal if it is a subset only of itself.
    is_subset = ~(sets @ ~sets.T)
    maximal_sets = sets[is_subset.sum(axis=1) == 1]
    if len(maximal_sets) > _MAX_VIOLABLE_SETS:
        return is_violable_alone[None]
    return np.asarray(maximal_sets)


def _lp_rows(data: Instance) -> tuple[Array, Array]:
    """Returns the weights on (x, y) and the capacities of the LPs' rows, scaled so that no row's load exceeds 1.

    The first row aggregates the chance constraint. The K scenarios' rows follow, and then the follower's m2 rows.
    """
    weights = np.block([[data.a, data.b], [data.F, data.G]])
    sizes = row_sizes(weights)
    rows = weights / sizes[:, None]
    capacities = np.minimum(np.append(data.c, data.h) / sizes, 1)
    # Each scenario has load_k - capacity_k <= M_k z_k for M_k = 1 - capacity_k, and q'z <= alpha. Together they give
    # sum_k (q_k / M_k) (load_k - capacity_k) <= alpha. This M_k is large enough because no scaled load exceeds 1.
    multipliers = data.q / np.maximum(1 - capacities[: data.K], _MIN_BIG_M)
    aggregated_row = multipliers @ rows[: data.K] / multipliers.sum()
    aggregated_capacity = (multipliers @ capacities[: data.K] + data.alpha) / multipliers.sum()
    return np.vstack([aggregated_row, rows]), np.append(aggregated_capacity, capacities)


def _solve_lps(data: Instance, signs: Signs, violable: Mask) -> tuple[Array, Array]:
    """Returns, for each region, a fractional leader with nearly the largest sum, and an upper bound on that sum.

    The rows of the `violable` scenarios are left out.
    """
    rows, capacities = _lp_rows(data)
    simplex = DualSimplex(np.append(np.ones(data.n1), np.zeros(data.n2)), rows)
    is_left_out = np.pad(violable, (1, data.m2))
    # No scaled row's load exceeds 1, so a capacity of 1 has the same effect as leaving the row out.
    row_upper = np.where(is_left_out, 1, capacities) + MARGIN

    leaders = np.zeros((len(signs), data.n1))
    bounds = np.zeros(len(signs))
    batch_size = _BATCH_ENTRIES // rows.size + 1
    for start in range(0, len(signs), batch_size):
        batch = slice(start, start + batch_size)
        y_signs = signs[batch, : data.n2]
        is_tight = np.pad(signs[batch, data.n2 :] < 0, ((0, 0), (1 + data.K, 0)))
        x_shape = (len(y_signs), data.n1)
        lower = np.hstack([np.zeros(x_shape), y_signs > 0, capacities * is_tight - MARGIN])
        upper = np.hstack([np.ones(x_shape), y_signs >= 0, np.tile(row_upper, (len(y_signs), 1))])
        points, bounds[batch] = simplex.solve(lower, upper)
        leaders[batch] = points[:, : data.n1]
    return leaders, bounds
