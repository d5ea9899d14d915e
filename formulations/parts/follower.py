"""The follower's optimality as linear constraints. Equation numbers are the paper's."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.milp import MARGIN, Milp
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputWarning
from bilevel_bench.instances.instance import Instance

_NO_LIMIT = 1e3


@dataclass(frozen=True)
class FollowerBounds:
    """Upper bounds that keep an optimal primal and dual solution for every feasible x."""

    slack: Array
    lam: Array
    headroom: Array
    """Of 1 - y."""
    mu: Array
    reduced_cost: Array
    y: Array


def derived_bounds(data: Instance) -> FollowerBounds:
    """With h - Fx >= 0, lowering lambda_i to max_j d_j / G_ij keeps a dual feasible and no worse."""
    lam = np.divide(data.d, data.G, out=np.zeros(data.G.shape), where=data.G > 0).max(axis=1, initial=0)
    ones = np.ones(data.n2)
    return FollowerBounds(slack=data.h, lam=lam, headroom=ones, mu=data.d, reduced_cost=lam @ data.G, y=ones)


def literal_bounds(data: Instance, L: float) -> FollowerBounds:
    """The paper's one constant L in place of every bound."""
    derived = vars(derived_bounds(data))
    name, needed = max(((key, bound.max(initial=0)) for key, bound in derived.items()), key=lambda pair: pair[1])
    if needed > L:
        what = {"lam": "lambda", "headroom": "1 - y"}.get(name, name.replace("_", " "))
        message = f"L = {L:g} is below the derived bound {needed:.6g} on {what}, so it may cut off the optimum"
        warnings.warn(message, InputWarning, stacklevel=2)
    return FollowerBounds(**{key: np.full(len(bound), L) for key, bound in derived.items()})


def primal_and_dual(milp: Milp, data: Instance, bounds: FollowerBounds) -> tuple[Expression, Expression]:
    """Adds (15) and (17) to (19), and returns lambda and mu."""
    profit_unit, row_sizes = data.d.max(initial=0), data.G.max(axis=1, initial=0)
    dual_unit = profit_unit / np.where(row_sizes > 0, row_sizes, np.inf)
    lam = milp.continuous("lambda", data.m2, 0, bounds.lam, unit=dual_unit)  # (18)
    mu = milp.continuous("mu", data.n2, 0, bounds.mu, unit=profit_unit)  # (19)
    milp.add("follower_primal", data.F @ milp.x + data.G @ milp.y <= data.h)  # (15)
    milp.add("follower_dual", data.G.T @ lam + mu >= data.d)  # (17)
    return lam, mu


def complementary(
    milp: Milp, name: str, first: Expression, first_bound: Array, second: Expression, second_bound: Array
) -> None:
    """first * second = 0 for non-negative expressions, with one binary a pair."""
    nu = milp.binary(name, len(first))
    milp.add(f"{name}_first", first + nu * first_bound <= first_bound)
    milp.add(f"{name}_second", second <= nu * second_bound)


def complementarity(milp: Milp, data: Instance, big_m: float | None = None) -> None:
    """The paper's conditions, with derived bounds for L unless `big_m` gives it."""
    L = derived_bounds(data) if big_m is None else literal_bounds(data, big_m)
    (slack, lam), (_, mu), (reduced_cost, _) = _complementary_pairs(milp, data, L).values()
    complementary(milp, "nu1", slack, L.slack, lam, L.lam)  # (23) to (25)
    complementary(milp, "nu2", 1 - milp.y, L.headroom, mu, L.mu)  # (26) to (28)
    complementary(milp, "nu3", reduced_cost, L.reduced_cost, milp.y, L.y)  # (29) to (31)


def indicator(milp: Milp, data: Instance) -> None:
    """Complementarity by indicator constraints: a binary says which side of each pair is 0."""
    for name, (first, second) in _complementary_pairs(milp, data, derived_bounds(data)).items():
        nu = milp.binary(name, len(first))
        milp.indicator(f"{name}_first", nu, first <= 0)
        milp.indicator(f"{name}_second", 1 - nu, second <= 0)


def sos1(milp: Milp, data: Instance) -> None:
    """Complementarity by SOS1 sets, whose members must be variables."""
    bounds = derived_bounds(data)
    gap_bounds, pairs = (bounds.slack, bounds.headroom, bounds.reduced_cost), _complementary_pairs(milp, data, bounds)
    for (name, (side, variable)), bound in zip(pairs.items(), gap_bounds, strict=True):
        gap = milp.continuous(f"{name}_gap", len(side), 0, bound)
        milp.add(f"{name}_gap", gap >= side)
        milp.sos1(name, gap, variable)


def _complementary_pairs(milp: Milp, data: Instance, L: FollowerBounds) -> dict[str, tuple[Expression, Expression]]:
    lam, mu = primal_and_dual(milp, data, L)
    slack = data.h - data.F @ milp.x - data.G @ milp.y
    reduced_cost = data.G.T @ lam + mu - data.d
    return {"nu1": (slack, lam), "nu2": (1 - milp.y, mu), "nu3": (reduced_cost, milp.y)}


def strong_duality(milp: Milp, data: Instance) -> None:
    """d'y >= (h - Fx)'lambda + sum mu, which needs no binary variable.

    The product is (h - F1)'lambda + sum_j (1 - x_j) (F'lambda)_j, and t_j stands for the j-th term.
    """
    bounds = derived_bounds(data)
    # A capacity that stands for "no limit" has a dual value of 0. Its term would drown the others.
    bounds = replace(bounds, lam=bounds.lam * (data.h <= _NO_LIMIT * (data.F.sum(axis=1) + data.G.sum(axis=1))))
    lam, mu = primal_and_dual(milp, data, bounds)
    # An item that overfills a row by itself is never chosen. Its term would only cancel, at a loss of digits.
    margin = MARGIN * np.hstack([data.F, data.G]).max(axis=1)
    F = data.F * ((data.h + margin)[:, None] >= data.F).all(axis=0)
    ceiling = bounds.lam @ F
    t = milp.continuous("t", data.n1, 0, ceiling, unit=np.minimum(ceiling, data.d.max(initial=0)))
    milp.add("t_above", t >= F.T @ lam - ceiling * milp.x)
    milp.add("strong_duality", data.d @ milp.y >= (data.h - F.sum(axis=1)) @ lam + t.sum() + mu.sum())
