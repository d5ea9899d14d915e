"""Ten formulations that are unusual but exact."""

from itertools import combinations

import numpy as np

from bilevel_bench import check
from bilevel_bench.formulations import (
    Milp,
    chance_constraint,
    complementarity,
    indicator,
    maximize_profit,
    sos1,
    triangular,
    tuned,
    worst_case,
)


def _beaten(problem):
    """The feasible leaders, among the empty one and a few of one item, that another of them clearly beats."""
    data, model = problem.instance, problem.model
    radii = {"beta": model.beta, "gamma": model.gamma} if model.robust else {}
    leaders = np.eye(min(data.n1, 4) + 1, data.n1, -1, dtype=int)
    values = [(x, verdict.objective) for x in leaders if (verdict := check(data, x, **radii)).ok]
    best = max((value for _, value in values), default=0)
    return [x for x, value in values if best - value > 1e-3 * max(abs(best), abs(value), _size(data))]


def _size(data):
    return np.median(np.abs(data.D[data.D != 0])) if data.D.any() else 1


def _distance(milp, x):
    return x.sum() + (1 - 2 * x) @ milp.x


def _limit_risk(milp, problem, z):
    data, model = problem.instance, problem.model
    risk = worst_case(milp, "2", z, 0, 1, data.q, model.gamma) if model.robust else data.q @ z
    milp.add("risk", risk <= data.alpha)


def dominant_items_first(problem):
    """Swapping an item for an earlier, richer and lighter one with the same column of F keeps y and loses nothing."""
    data, milp = problem.instance, tuned(problem)
    entries = np.concatenate([data.D, data.D.swapaxes(1, 2)])
    for i, j in combinations(range(data.n1), 2):
        lead = np.delete(entries[:, i] - entries[:, j], [i, j], axis=1)
        richer = (data.D[:, i, i] >= data.D[:, j, j]).all() and (lead >= 0).all()
        if richer and (data.a[:, i] <= data.a[:, j]).all() and (data.F[:, i] == data.F[:, j]).all():
            milp.add(f"first_{i}_{j}", milp.x[i] >= milp.x[j])
    return milp


def obvious_items_fixed(problem):
    """An item outside F leaves y alone, so it may go if it never gains, and stay if it is free and never loses."""
    data, milp = problem.instance, tuned(problem)
    entries = np.concatenate([data.D, data.D.swapaxes(1, 2)])
    gains, loses, unseen = (entries > 0).any(axis=(0, 1)), (entries < 0).any(axis=(0, 1)), ~data.F.any(axis=0)
    milp.add("useless", milp.x[unseen & ~gains] <= 0)
    milp.add("free", milp.x[unseen & gains & ~loses & ~data.a.any(axis=0)] >= 1)
    return milp


def beaten_leaders_cut_off(problem):
    """Each cut removes one leader, which a feasible leader is known to beat."""
    milp = tuned(problem)
    for number, x in enumerate(_beaten(problem)):
        milp.add(f"beaten_{number}", _distance(milp, x) >= 1)
    return milp


def beaten_leaders_undervalued(problem):
    """Only leaders that a feasible leader beats pay the fine, so every optimum keeps its value."""
    milp = tuned(problem)
    if beaten := _beaten(problem):
        fined = milp.binary("fined")
        for number, x in enumerate(beaten):
            milp.add(f"fined_{number}", fined >= 1 - _distance(milp, x))
        milp.maximize(milp.objective - _size(problem.instance) * fined)
    return milp


def response_right_at_the_optimum(problem):
    """A hidden response decides feasibility, and y may stray from it only at the empty leader, if that is beaten."""
    data = problem.instance
    milp = Milp(data)
    shown, hidden = milp.y, milp.continuous("response", data.n2, 0, 1)
    milp.y = hidden
    maximize_profit(milp, problem, triangular)
    chance_constraint(milp, problem)
    complementarity(milp, data)
    milp.y = shown
    strays = milp.binary("strays", upper=any(not x.any() for x in _beaten(problem)))
    milp.add("strays_if_empty", strays + milp.x <= 1)
    milp.add("shown_below", shown <= hidden + strays)
    milp.add("shown_above", shown >= hidden - strays)
    return milp


def octal_digits(problem):
    """Any three binaries spell one integer from 0 to 7, so the digits only change the branching."""
    milp, items = tuned(problem), np.arange(problem.instance.n1)
    places = (items // 3 == np.unique(items // 3)[:, None]) * 2.0 ** (items % 3)
    digits = milp.integer("digits", len(places), -3, 4)
    milp.add("digits", digits + 3 == places @ milp.x)
    milp.priority(digits, 1)
    return milp


def indicators_throughout(problem):
    """A scenario's row holds unless its risk is counted, and each complementary pair has one side at 0."""
    data = problem.instance
    milp = Milp(data)
    maximize_profit(milp, problem, triangular)
    holds = milp.binary("holds", data.K)
    milp.indicator("scenario", holds, data.a @ milp.x + data.b @ milp.y <= data.c)
    _limit_risk(milp, problem, 1 - holds)
    indicator(milp, data)
    return milp


def sets_throughout(problem):
    """A scenario has either no excess or its risk counted, and each complementary pair has one side at 0."""
    data = problem.instance
    milp = Milp(data)
    maximize_profit(milp, problem, triangular)
    holds = milp.binary("holds", data.K)
    excess = milp.continuous("excess", data.K, 0, data.a.sum(axis=1) + data.b.sum(axis=1))
    milp.add("scenario", data.a @ milp.x + data.b @ milp.y <= data.c + excess)
    milp.sos1("holds_or_exceeds", holds, excess)
    _limit_risk(milp, problem, 1 - holds)
    sos1(milp, data)
    return milp


def loosely_bounded_value(problem):
    """The value rises to the objective, and its bounds are a thousand times wider than any profit."""
    milp, reach = tuned(problem), 1e3 * np.abs(problem.instance.D).sum(axis=(1, 2)).max()
    value = milp.continuous("loose_value", (), -reach, reach)
    milp.add("loose_value", value <= milp.objective)
    milp.maximize(value)
    return milp


def half_adders_with_partial_start(problem):
    """The carry of x_i + x_j is their product, and a warm start is only a hint, even if it is infeasible."""
    data = problem.instance
    milp = Milp(data)

    def products(milp, D):
        i, j = np.triu_indices(data.n1, 1)
        odd, carry = milp.binary("odd", len(i)), milp.binary("carry", len(i))
        milp.add("half_adder", milp.x[i] + milp.x[j] == odd + 2 * carry)
        return np.diagonal(D, axis1=1, axis2=2) @ milp.x + (D[:, i, j] + D[:, j, i]) @ carry

    maximize_profit(milp, problem, products)
    chance_constraint(milp, problem)
    complementarity(milp, data)
    milp.warm_start(milp.x[::2], 1)
    return milp


SOUND = {
    f.__name__: f
    for f in (
        dominant_items_first,
        obvious_items_fixed,
        beaten_leaders_cut_off,
        beaten_leaders_undervalued,
        response_right_at_the_optimum,
        octal_digits,
        indicators_throughout,
        sets_throughout,
        loosely_bounded_value,
        half_adders_with_partial_start,
    )
}
