"""Every choice that `tuned` makes, each with its reason. None can change an optimum.

Tried without a clear gain: symmetric Glover rows, other orders of those rows, ordered counting binaries, cardinality
rows on the products, tighter bounds on lambda, products for each follower row, binaries for the follower's tight row,
branching priorities on x, u or z, `convex` on sparse profits, and in the robust model centring every scenario, or
tangents to the concave guessed objective. A second guessed distribution gained only with node cuts on.
"""

from functools import partial

import numpy as np

from bilevel_bench.formulations.heuristics.responses import follower_load
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.parts.products import (
    Products,
    centre,
    centred,
    convex,
    glover,
    quadratic,
    split,
    triangular,
)
from bilevel_bench.formulations.presolve.dual_simplex import row_sizes
from bilevel_bench.formulations.presolve.dual_vertices import Signs, dual_signs
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import ROUND_OFF

# Rows or variables. The free CPLEX takes 1000 of each, and repair and users add a few.
_NEARLY_FULL, _FULL = 800, 980


def search_steps(problem: Problem, is_forced: bool) -> int:
    """The tabu search's effort, which is a small share of the solve to come; none where that is over at once.

    On the robust model, an optimal start always saves CP-SAT a second search.
    """
    data, is_robust, fewest, most = problem.instance, problem.model.beta > 0, 9, 450
    steps = min(data.n1**3 * (data.n1 + data.K) // (4500 if is_robust else 9000), most)
    return max(steps, fewest) if is_forced or steps >= fewest or (is_robust and problem.backend == "cpsat") else 0


def caps_by_a_guess(data: Instance) -> bool:
    """Whether the rows for a guessed worst distribution save more than they cost."""
    return data.n1 >= 14


def has_lazy_scenarios(backend: str | None, follower_matters: bool, is_concave: bool) -> bool:
    """A tree without the scenarios' profits is three to five times as fast, and is wasted if the cap flatters leaders
    that the search has not met. On CPLEX the two even out, unless few leaders come near the best.
    """
    return backend != "cplex" or follower_matters or is_concave


def regions_that_pay(data: Instance, is_forced: bool) -> Signs | None:
    """The relaxation of strong duality nearly ignores the follower, which harms once it weighs as much as 2.5 items.

    Listing a basis costs about as much as ruling out four leaders, and few leaders need no help. The LPs of all regions
    should take a few seconds at most.
    """
    if (data.n1 < 12 and not is_forced) or follower_load(data) < 2.5:
        return None
    lp_cost = (data.K + data.m2 + 2) ** 2 * (data.n1 + data.n2)
    return dual_signs(data, min(2 ** max(data.n1, 12) // 4, 2 * 10**9 // lp_cost))


def has_room_for(milp: Milp, problem: Problem, regions: int) -> bool:
    """Thousands of weights slow every node, and none may push a model beyond the free CPLEX."""
    return regions < 3000 and not (problem.backend == "cplex" and _outgrows_free_cplex(milp, problem.instance, regions))


def _outgrows_free_cplex(milp: Milp, data: Instance, regions: int) -> bool:
    size, added = milp.matrices().size, (2 * (2 * data.n2 + data.m2 + 1), 2 * data.n2 + data.m2 + regions)
    return bool(max(size) <= 1000 and max(np.add(size, added)) > _FULL)


def strains_duality(data: Instance) -> bool:
    """Whether the one row of strong duality would need more digits than a solver has: where one term outweighs
    another by 1e4, or one dual value another by 1e6.
    """

    def spread(values: Array) -> float:
        return float(values.max() / values[values > 0].min()) if values.any() else 1.0

    rows = data.G[data.G.any(axis=1)]
    lopsided = (data.F.sum(axis=1)[data.G.any(axis=1)] > 1e4 * rows.max(axis=1)).any()
    wide = spread(data.d) > 1e4 or spread(data.d) * max(map(spread, rows), default=1) > 1e6
    # Profits for a unit of weight that differ, but hardly.
    rates = [np.sort(np.log(data.d[both] / row[both])) for row in rows if (both := (row > 0) & (data.d > 0)).any()]
    close = any(((np.diff(own) > ROUND_OFF / 10) & (np.diff(own) < 1e-6)).any() for own in rates)
    return bool(lopsided or wide or close)


def regions_in_place_of_duality(data: Instance) -> Signs | None:
    """All of them, if that takes a moment and leaves room. They need no dual values, so no digits."""
    signs = dual_signs(data, 5 * _NEARLY_FULL)
    return signs if signs is not None and len(signs) <= _NEARLY_FULL else None


def products_of_one(data: Instance, D: Array, most: int, backend: str | None) -> Products:
    """CP-SAT prefers a Boolean for each pair to Glover's long rows, up to 6,000 pairs. CPLEX's own handling of products
    beats them on centred profits, where `convex` gains no more.
    """
    if backend == "cpsat" and not _centring_pays(D) and np.count_nonzero(split(D)[1]) <= 2 * 6000:
        return _triangular_for(data)
    if _takes_products(D, backend) and _centring_pays(D):
        return partial(centred, remainder=quadratic, most=most)
    return convex if is_concave(D, backend) else _centred_if_it_pays(D, most, partial(glover, most=most))


def products_by_scenario(data: Instance, D: Array, most: int, backend: str | None, is_capped: bool) -> Products:
    """Glover needs its rows once for each scenario, and one of them costs about three of Fortet's. But near the free
    CPLEX's limit fewer rows win. So they do on CPLEX under a cap, which also makes centring useless.
    """
    pairs, plain = split(D)[1], partial(glover, most=most)
    gains, loses = (pairs > 0).any(axis=0), (pairs < 0).any(axis=0)
    rows = int((gains | loses).sum() + 2 * (gains & loses).sum()) // 2
    fewer_rows_win = rows > _NEARLY_FULL or (is_capped and backend == "cplex")
    if rows <= data.K * data.n1 * (1 if fewer_rows_win else 3):
        return _triangular_for(data)
    return plain if is_capped else _centred_if_it_pays(D, most, plain)


def is_concave(D: Array, backend: str | None) -> bool:
    """Linear products are hopeless on dense profits of like sizes, with over a quarter of each sign."""
    if not _takes_products(D, backend):
        return False
    pairs = split(D)[1]
    sizes = np.abs(pairs)
    return bool(np.median(sizes) > sizes.max() / 50 and abs(pairs.sum()) < sizes.sum() / 2)


def products_of_linear_cap(mean: Array, most: int) -> Products:
    return _centred_if_it_pays(mean, most, partial(glover, most=most, tag="_guessed"))


def _takes_products(D: Array, backend: str | None) -> bool:
    """In a small tree, the slower nodes cost more than the tighter bound saves."""
    return backend == "cplex" and D.shape[1] >= 24


def _centring_pays(D: Array) -> bool:
    """It does if it leaves under 40% of the pair profits to be linearised."""
    before, after = (np.abs(split(matrices)[1]).sum() for matrices in (D, centre(D)[1]))
    return bool(after < 0.4 * before)


def _centred_if_it_pays(D: Array, most: int, products: Products) -> Products:
    return partial(centred, remainder=products, most=most) if _centring_pays(D) else products


def _triangular_for(data: Instance) -> Products:
    loads = np.vstack([data.a, data.F])
    shares = loads / row_sizes(loads)[:, None]
    return partial(triangular, weights=shares.sum(axis=0))
