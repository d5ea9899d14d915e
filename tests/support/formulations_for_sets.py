"""Users' formulations that treat the ambiguity set in different ways."""

import numpy as np

from bilevel_bench.formulations import Milp, compact_worst_case, glover, maximize_profit, strong_duality, worst_case


def _without_risk_limit(problem):
    data = problem.instance
    milp = Milp(data)
    z = milp.binary("z", data.K)
    big_m = data.a.sum(axis=1) + data.b.sum(axis=1)
    milp.add("scenario", data.a @ milp.x + data.b @ milp.y <= data.c + big_m * z)
    strong_duality(milp, data)
    return milp, z


def calls_our_duals(problem):
    """It passes copies of the probabilities, so only the bounds show which of the two sets is meant."""
    data, model = problem.instance, problem.model
    milp, z = _without_risk_limit(problem)
    largest = np.abs(data.D).sum()
    milp.maximize(
        -compact_worst_case(milp, "_loss", -glover(milp, data.D), -largest, largest, data.rho + 0, model.beta)
    )
    milp.add("risk", worst_case(milp, "_risk", z, 0, 1, data.q + 0, model.gamma) <= data.alpha)
    return milp


def writes_the_papers_dual(problem):
    data = problem.instance
    milp, z = _without_risk_limit(problem)
    maximize_profit(milp, problem, glover)
    w = milp.continuous("w", data.K, 0, 1)
    phi = milp.continuous("phi", (), 0, 1)
    v = milp.continuous("v", (), -1, 0)
    milp.add("above", phi >= np.sqrt(data.q) * (v + w + z))
    milp.add("below", phi >= -np.sqrt(data.q) * (v + w + z))
    milp.add("risk", data.q @ (z + w) + problem.model.gamma * phi <= data.alpha)
    return milp


def writes_the_risk_for_cvar(problem):
    data = problem.instance
    milp, z = _without_risk_limit(problem)
    maximize_profit(milp, problem, glover)
    milp.add("risk", (1 + problem.model.gamma) * data.q @ z <= data.alpha)
    milp.covers("cvar", "gamma")
    return milp
