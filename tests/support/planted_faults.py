"""Formulations with one mistake each, as someone editing ours might make it."""

from functools import partial

import numpy as np

from bilevel_bench import formulations as parts


def _assembled(problem, follower=parts.complementarity, dual=parts.worst_case, products=parts.triangular):
    milp = parts.Milp(problem.instance)
    parts.maximize_profit(milp, problem, products, dual)
    parts.chance_constraint(milp, problem)
    follower(milp, problem.instance)
    return milp


def _dual(milp, tag, g, low, high, nominal, radius, sign=1, v_is_free=True):
    spread = high - low
    w = milp.continuous(f"w{tag}", len(nominal), 0, spread)
    phi = milp.continuous(f"phi{tag}", (), 0, spread)
    v = milp.continuous(f"v{tag}", (), *((-high, -low) if v_is_free else (0, spread)))
    deviation = np.sqrt(nominal) * (v + w + g)
    milp.add(f"above{tag}", phi >= deviation)
    milp.add(f"below{tag}", phi >= -deviation)
    return nominal @ g + sign * (nominal @ w) + radius * phi


def sound(problem):
    return _assembled(problem, parts.strong_duality, _dual)


def dropped_family(problem):
    def follower(milp, data):
        L = parts.derived_bounds(data)
        lam, mu = parts.primal_and_dual(milp, data, L)
        parts.complementary(milp, "nu2", 1 - milp.y, L.headroom, mu, L.mu)
        parts.complementary(milp, "nu3", data.G.T @ lam + mu - data.d, L.reduced_cost, milp.y, L.y)

    return _assembled(problem, follower)


def small_l(problem):
    return _assembled(problem, partial(parts.complementarity, big_m=3))


def flipped_sign(problem):
    return _assembled(problem, dual=partial(_dual, sign=-1))


def v_not_free(problem):
    # In the objective's dual v is positive anyway; in the chance constraint's it must be negative.
    data, milp = problem.instance, parts.Milp(problem.instance)
    parts.maximize_profit(milp, problem, parts.triangular)
    z = milp.binary("z", data.K)
    M = data.a.sum(axis=1) + data.b.sum(axis=1) - data.c
    milp.add("scenario", data.a @ milp.x + data.b @ milp.y <= data.c + M * z)
    milp.add("risk", _dual(milp, "2", z, 0, 1, data.q, problem.model.gamma, v_is_free=False) <= data.alpha)
    parts.strong_duality(milp, data)
    return milp


def slow(problem):
    return _assembled(problem, products=parts.fortet)
