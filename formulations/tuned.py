"""The fastest exact combination of parts that we know, chosen by the instance's shape.

Tried without a clear gain: symmetric Glover rows, other orders of those rows, ordered counting binaries, cardinality
rows on the products, tighter bounds on lambda, products for each follower row, binaries for the follower's tight row,
branching priorities on x, u or z, and in the robust model centring every scenario or a quadratic guessed objective.
Lazy scenario rows gained about 1.3 on CPLEX alone, and a second guessed distribution gained only with node cuts on.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from bilevel_bench.formulations.guessing.tabu_search import guess, is_worthwhile
from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.parts.ambiguity import compact_worst_case
from bilevel_bench.formulations.parts.chance import most_items, tight_chance_constraint
from bilevel_bench.formulations.presolve.dual_vertices import dual_signs, dual_vertices
from bilevel_bench.formulations.parts.follower import complementarity, strong_duality
from bilevel_bench.formulations.parts.huge_terms import huge_profits, stages, tiers
from bilevel_bench.formulations.parts.objective import maximize_profit
from bilevel_bench.formulations.parts.products import Products, centre, centred, glover, quadratic, split, triangular
from bilevel_bench.formulations.parts.taming import tamed
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.tolerance import ROUND_OFF

# Centring pays when it leaves at most this share of the pair profits to be linearised.
_CENTRING_SHARE = 0.4
# Glover needs its rows once for each scenario, and they are dense: one costs about this many of Fortet's.
_GLOVER_ROW_COST = 3
# From these sizes on, a row for the guessed worst case pays, and so does CPLEX's own handling of products.
_GUESSED_N1 = 14
_QUADRATIC_N1 = 24
# CP-SAT prefers a Boolean for each pair to Glover's long rows, up to so many pairs.
_MOST_BOOLEANS = 6000
# Beyond this the model would soon outgrow the free CPLEX, so fewer rows win.
_MANY_ROWS = 800
# Strong duality loses too many digits where one term outweighs another by the first, or a price by the second.
_LOPSIDED = 1e4
_WIDE = 1e6


def tuned(problem: Problem, search: bool | None = None) -> Milp:
    """Strong duality, a tightened chance constraint, and the products that suit the profits and the backend.

    `search` turns the search for a warm start and a worst case on or off. By default the size decides.
    """
    problem = replace(problem, instance=tamed(problem.instance, problem.model.beta))
    milp, pi = Milp(problem.instance), None
    if search or (search is None and is_worthwhile(problem)):
        with milp.searching():
            guessed = guess(problem)
        if guessed.leader is not None:
            milp.warm_start(milp.x, guessed.leader)
        pi = guessed.distribution if search or problem.instance.n1 >= _GUESSED_N1 else None
    _objective(milp, problem, pi)
    tight_chance_constraint(milp, problem)
    _follower(milp, problem.instance)
    return milp


def _objective(milp: Milp, problem: Problem, pi: Array | None) -> None:
    data, most, backend = problem.instance, most_items(problem.instance), problem.backend
    robust = problem.model.beta > 0 and np.count_nonzero(data.rho) > 1
    beta = problem.model.beta * robust
    found = list(tiers(data.D, data.rho, beta, data.typical_profit))
    D = found[-1].below if found else data.D
    staged = list(stages(found, data.D, data.rho, beta))
    guessed = robust and pi is not None and not staged
    if robust:
        products = _products_by_scenario(data, D, most, backend if guessed else None, centring=not guessed)
    else:
        D = np.tensordot(data.rho, D, 1)[None]
        products = _products_of_one(data, D, most, backend)

    def profits(milp: Milp, _: Array) -> Expression:
        ordinary = products(milp, D)
        return ordinary + huge_profits(milp, found, np.eye(data.K) if robust else data.rho[None]) if found else ordinary

    maximize_profit(milp, problem if robust else Problem(data, Model()), profits, compact_worst_case)
    if guessed and pi is not None:
        _cap_by_one_distribution(milp, np.tensordot(pi, D, 1)[None], most, _spread(D))
    milp.stages += staged


def _cap_by_one_distribution(milp: Milp, mean: Array, most: int, spread: float) -> None:
    """No worst case exceeds the expectation under one member of H. Averaging cancels most of the scenarios' noise, so
    that bound is far tighter than theirs, which then only make the leaves exact.
    """
    expected = _centred_if_it_pays(mean, most, partial(glover, most=most, tag="_guessed"))(milp, mean)
    regret = milp.continuous("regret", (), 0, spread)
    milp.add("regret_above", regret >= expected - milp.objective)
    milp.maximize(expected - regret)


def _spread(D: Array) -> float:
    return float(np.maximum(D, 0).sum(axis=(1, 2)).max() - np.minimum(D, 0).sum(axis=(1, 2)).min())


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


def _products_by_scenario(data: Instance, D: Array, most: int, backend: str | None, centring: bool) -> Products:
    rows, plain = _triangular_rows(D), partial(glover, most=most)
    if rows <= data.K * data.n1 * (_GLOVER_ROW_COST if rows <= _MANY_ROWS and backend != "cplex" else 1):
        return _triangular_for(data)
    return _centred_if_it_pays(D, most, plain) if centring else plain


def _products_of_one(data: Instance, D: Array, most: int, backend: str | None) -> Products:
    if backend == "cpsat" and not _centring_pays(D) and np.count_nonzero(split(D)[1]) <= 2 * _MOST_BOOLEANS:
        return _triangular_for(data)
    if backend == "cplex" and _centring_pays(D) and data.n1 >= _QUADRATIC_N1:
        return partial(centred, remainder=quadratic, most=most)
    return _centred_if_it_pays(D, most, partial(glover, most=most))


def _triangular_for(data: Instance) -> Products:
    loads = np.vstack([data.a, data.F])
    shares = loads / np.maximum(loads.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    return partial(triangular, weights=shares.sum(axis=0))


def _centred_if_it_pays(D: Array, most: int, products: Products) -> Products:
    return partial(centred, remainder=products, most=most) if _centring_pays(D) else products


def _centring_pays(D: Array) -> bool:
    before, after = (np.abs(split(matrices)[1]).sum() for matrices in (D, centre(D)[1]))
    return bool(after < _CENTRING_SHARE * before)


def _triangular_rows(D: Array) -> int:
    pairs = split(D)[1]
    gains, loses = (pairs > 0).any(axis=0), (pairs < 0).any(axis=0)
    return int((gains | loses).sum() + 2 * (gains & loses).sum()) // 2
