"""The fastest exact combination of parts that we know, chosen by the instance's shape.

Tried without a clear gain: symmetric Glover rows, ordered counting binaries, cardinality rows on the products,
tighter bounds on lambda, products for each follower row, extra complementarity binaries, and an aggregated
bound on the robust objective.
"""

from functools import partial

import numpy as np

from bilevel_bench.formulations.modelling.matrices import Stage
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.parts.ambiguity import compact_bounds, compact_worst_case
from bilevel_bench.formulations.parts.chance import most_items, tight_chance_constraint
from bilevel_bench.formulations.parts.dual_vertices import dual_signs, dual_vertices
from bilevel_bench.formulations.parts.follower import complementarity, strong_duality
from bilevel_bench.formulations.parts.objective import maximize_profit
from bilevel_bench.formulations.parts.penalties import penalties_apart, tiers, without_penalties
from bilevel_bench.formulations.parts.products import Products, centre, centred, glover, split, triangular
from bilevel_bench.formulations.parts.taming import tamed
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.tolerance import ROUND_OFF

# Centring pays when it leaves at most this share of the pair profits to be linearised.
_CENTRING_SHARE = 0.4
# Glover needs its rows once for each scenario, and they are dense: one costs about this many of Fortet's.
_GLOVER_ROW_COST = 3
# Beyond this the model would soon outgrow the free CPLEX, so fewer rows win.
_MANY_ROWS = 800
# Strong duality loses too many digits where one term outweighs another by the first, or a price by the second.
_LOPSIDED = 1e4
_WIDE = 1e6


def tuned(problem: Problem) -> Milp:
    """Strong duality, a tightened chance constraint, and the products that suit the profits."""
    problem = Problem(tamed(problem.instance), problem.model)
    milp = Milp(problem.instance)
    _objective(milp, problem)
    tight_chance_constraint(milp, problem)
    _follower(milp, problem.instance)
    return milp


def _objective(milp: Milp, problem: Problem) -> None:
    data, most = problem.instance, most_items(problem.instance)
    robust = problem.model.beta > 0 and np.count_nonzero(data.rho) > 1
    D, rho = (data.D, data.rho) if robust else (np.tensordot(data.rho, data.D, 1)[None], np.ones(1))
    found = list(tiers(D, rho, data.typical_profit))
    ordinary = without_penalties(D, found[0].forbidden) if found else D
    products = _products_by_scenario(data, ordinary, most) if robust else _glover_for(ordinary, most)
    if found:
        products = partial(penalties_apart, forbidden=found[0].forbidden, products=products)
    maximize_profit(milp, problem if robust else Problem(data, Model()), products, compact_worst_case)
    for tier in found:
        dual = compact_bounds("1", -tier.high, -tier.low) if robust else {}
        milp.stages.append(Stage({"penalised": (0, ~tier.forbidden[found[0].forbidden]), **dual}, tier.rest))


def _follower(milp: Milp, data: Instance) -> None:
    if not data.n2:
        milp.add("follower_primal", data.F @ milp.x <= data.h)
    elif not _strains_duality(data):
        strong_duality(milp, data)
    elif (signs := dual_signs(data)) is not None:
        dual_vertices(milp, data, signs)
    else:
        complementarity(milp, data)


def _strains_duality(data: Instance) -> bool:
    """Whether the one row of strong duality would need more digits than a solver has."""

    def spread(values: Array) -> float:
        return float(values.max() / values[values > 0].min()) if values.any() else 1.0

    rows = data.G[data.G.any(axis=1)]
    lopsided = (data.F.sum(axis=1)[data.G.any(axis=1)] > _LOPSIDED * rows.max(axis=1)).any()
    wide = spread(data.d) > _LOPSIDED or spread(data.d) * max(map(spread, rows), default=1) > _WIDE
    # Profits for a unit of weight that differ, but hardly.
    rates = [np.sort(np.log(data.d[both] / row[both])) for row in rows if (both := (row > 0) & (data.d > 0)).any()]
    close = any(((np.diff(own) > ROUND_OFF / 10) & (np.diff(own) < 1 / _WIDE)).any() for own in rates)
    return bool(lopsided or wide or close)


def _products_by_scenario(data: Instance, D: Array, most: int) -> Products:
    rows, glover_rows = _triangular_rows(D), data.K * data.n1
    if rows > glover_rows * (_GLOVER_ROW_COST if rows <= _MANY_ROWS else 1):
        return _glover_for(D, most)
    loads = np.vstack([data.a, data.F])
    shares = loads / np.maximum(loads.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    return partial(triangular, weights=shares.sum(axis=0))


def _glover_for(D: Array, most: int) -> Products:
    plain = partial(glover, most=most)
    before, after = (np.abs(split(matrices)[1]).sum() for matrices in (D, centre(D)[1]))
    return partial(centred, remainder=plain, most=most) if after < _CENTRING_SHARE * before else plain


def _triangular_rows(D: Array) -> int:
    pairs = split(D)[1]
    gains, loses = (pairs > 0).any(axis=0), (pairs < 0).any(axis=0)
    return int((gains | loses).sum() + 2 * (gains & loses).sum()) // 2
