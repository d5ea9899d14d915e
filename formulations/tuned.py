"""The fastest exact combination of parts that we know, chosen by the instance's shape.

Tried without a clear gain: symmetric Glover rows, ordered counting binaries, cardinality rows on the products,
tighter bounds on lambda, products for each follower row, extra complementarity binaries, and an aggregated
bound on the robust objective.
"""

from functools import partial

import numpy as np

from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.parts.ambiguity import compact_worst_case
from bilevel_bench.formulations.parts.chance import most_items, tight_chance_constraint
from bilevel_bench.formulations.parts.follower import complementarity, strong_duality
from bilevel_bench.formulations.parts.objective import maximize_profit
from bilevel_bench.formulations.parts.products import Products, centre, centred, glover, split, triangular
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Model, Problem

# Centring pays when it leaves at most this share of the pair profits to be linearised.
_CENTRING_SHARE = 0.4
# Glover needs its rows once for each scenario, and they are dense: one costs about this many of Fortet's.
_GLOVER_ROW_COST = 3
# Beyond this the model would soon outgrow the free CPLEX, so fewer rows win.
_MANY_ROWS = 800
# Where the leader outweighs the follower in a row by this much, the terms of strong duality cancel badly.
_LOPSIDED = 1e4


def tuned(problem: Problem) -> Milp:
    """Strong duality, a tightened chance constraint, and the products that suit the profits."""
    data, model = _with_capped_weights(problem.instance), problem.model
    problem = Problem(data, model)
    milp = Milp(data)
    most = most_items(data)
    if model.beta == 0 or np.count_nonzero(data.rho) == 1:
        expected = np.tensordot(data.rho, data.D, 1)[None]
        maximize_profit(milp, Problem(data, Model()), _glover_for(expected, most))
    else:
        maximize_profit(milp, problem, _products_by_scenario(data, most), compact_worst_case)
    tight_chance_constraint(milp, problem)
    if not data.n2:
        milp.add("follower_primal", data.F @ milp.x <= data.h)
    elif (data.F.sum(axis=1) > _LOPSIDED * data.G.max(axis=1))[data.G.any(axis=1)].any():
        complementarity(milp, data)
    else:
        strong_duality(milp, data)
    return milp


def _with_capped_weights(data: Instance) -> Instance:
    """An item of twice a row's capacity breaks the row as surely as a heavier one, and scales far better."""

    def capped(weights: Array, capacity: Array) -> Array:
        return np.minimum(weights, np.where(capacity > 0, 2 * capacity, np.inf)[:, None])

    a, F = capped(data.a, data.c), capped(data.F, data.h)
    return data if np.array_equal(a, data.a) and np.array_equal(F, data.F) else data.replace(a=a, F=F)


def _products_by_scenario(data: Instance, most: int) -> Products:
    rows, glover_rows = _triangular_rows(data.D), data.K * data.n1
    if rows > glover_rows * (_GLOVER_ROW_COST if rows <= _MANY_ROWS else 1):
        return _glover_for(data.D, most)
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
