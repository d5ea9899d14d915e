"""Formulations that are right for the paper's ambiguity set, and make one assumption that fails for another set."""

import numpy as np

from bilevel_bench.instances.truth.ambiguity import risk_set

from subtle_faults import assembled, misread, with_radii


def drops_unseen_rows(problem):
    data = problem.instance
    c = np.where(data.q > 0, data.c, data.a.sum(axis=1) + data.b.sum(axis=1))
    return misread(lambda data: {"c": c})(problem)


def without_profits_of_unseen_scenarios(data):
    return {"D": np.where(data.rho[:, None, None] > 0, data.D, data.D[data.rho.argmax()])}


def likelier_is_riskier(problem):
    """Forbids the violation of each scenario that is at least as likely as one whose violation alone is too risky."""
    data, milp = problem.instance, assembled(problem)
    is_too_risky = risk_set(problem).event_risk(np.eye(data.K, dtype=bool)) > data.alpha * (1 + 1e-9)
    milp.add("must_hold", (data.q >= data.q[is_too_risky].min(initial=2)) * milp["z"] <= 0)
    return milp


def rows_scaled_to_their_largest_number(data):
    """The rows are equivalent, but the distances between them are not the same."""
    sizes = np.column_stack([data.a, data.b, data.c, np.ones(data.K)]).max(axis=1)
    units = 2.0 ** np.ceil(np.log2(sizes))
    return {"a": data.a / units[:, None], "b": data.b / units[:, None], "c": data.c / units}


def capped_radii(model, data):
    """The paper's set does not grow beyond these radii."""
    return [
        min(radius, 1 / np.sqrt(nominal[nominal > 0].min()) + np.sqrt(nominal).sum())
        for radius, nominal in ((model.beta, data.rho), (model.gamma, data.q))
    ]


# Each fault comes with a set for which it is one.
FAULTS = {
    "drops the rows of unseen scenarios": ("total-variation", drops_unseen_rows),
    "drops the profits of unseen scenarios": ("wasserstein", misread(without_profits_of_unseen_scenarios)),
    "the likelier scenario is the riskier": ("wasserstein", likelier_is_riskier),
    "distances of scaled rows": ("wasserstein", misread(rows_scaled_to_their_largest_number)),
    "radii capped at the paper's saturation": ("cvar", with_radii(capped_radii)),
}
