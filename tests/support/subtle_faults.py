"""Formulations with one subtle mistake each, in every part, and some that only look mistaken."""

from dataclasses import replace
from functools import partial

import numpy as np

from bilevel_bench import formulations as parts
from bilevel_bench.instances.problem import Model

FAULTS, SOUND = {}, {}


def assembled(
    problem,
    products=parts.triangular,
    dual=parts.compact_worst_case,
    chance=parts.chance_constraint,
    follower=parts.strong_duality,
):
    milp = parts.Milp(problem.instance)
    parts.maximize_profit(milp, problem, products, dual)
    chance(milp, problem)
    follower(milp, problem.instance)
    return milp


def misread(change):
    """A sound model of data that it got slightly wrong."""
    return lambda problem: assembled(replace(problem, instance=problem.instance.replace(**change(problem.instance))))


def with_radii(change):
    def build(problem):
        model = problem.model
        if not model.robust:
            return assembled(problem)
        return assembled(replace(problem, model=Model(True, *change(model, problem.instance), model.ambiguity)))

    return build


def with_cut(cut):
    def build(problem):
        milp = assembled(problem)
        if (rows := cut(milp, problem.instance)) is not None:
            milp.add("my_cut", rows)
        return milp

    return build


def pairs(milp, D, below=True, above=True, last=0):
    x, n = milp.x, len(milp.x)
    i, j = np.triu_indices(max(n - last * (n > 3), 0), 1)
    both = milp.binary("both", len(i))
    if below:
        milp.add("both_below", 2 * both <= x[i] + x[j])
    if above:
        milp.add("both_above", both >= x[i] + x[j] - 1)
    return np.diagonal(D, axis1=1, axis2=2) @ x + (D[:, i, j] + D[:, j, i]) @ both


def dual(milp, tag, g, low, high, nominal, radius, covers=True, weight=np.sqrt, phi_share=1.0):
    cover = milp.continuous(f"cover{tag}", len(nominal), low, high)
    level = milp.continuous(f"level{tag}", (), low, high)
    phi = milp.continuous(f"phi{tag}", (), 0, (high - low) * phi_share)
    milp.add(f"cover{tag}_above", cover >= g if covers else cover == g)
    milp.add(f"phi{tag}_above", phi >= weight(nominal) * (cover - level))
    milp.add(f"phi{tag}_below", phi >= weight(nominal) * (level - cover))
    return nominal @ cover + radius * phi


def chance(
    milp, problem, M=lambda data: data.a.sum(axis=1) + data.b.sum(axis=1) - data.c, upper=lambda data: 1, **options
):
    data = problem.instance
    z = milp.binary("z", data.K, upper(data))
    milp.add("scenario", data.a @ milp.x + data.b @ milp.y <= data.c + M(data) * z)
    milp.add("risk", dual(milp, "2", z, 0, 1, data.q, problem.model.gamma, **options) <= data.alpha)


def kkt(milp, data, skip=None, **bounds):
    L = parts.derived_bounds(data)
    L = replace(L, **{key: change(L, data) for key, change in bounds.items()})
    lam, mu = parts.primal_and_dual(milp, data, L)
    families = {
        "nu1": (data.h - data.F @ milp.x - data.G @ milp.y, L.slack, lam, L.lam),
        "nu2": (1 - milp.y, L.headroom, mu, L.mu),
        "nu3": (data.G.T @ lam + mu - data.d, L.reduced_cost, milp.y, L.y),
    }
    for name in sorted(families.keys() - {skip}):
        parts.complementary(milp, name, *families[name])


def part(name, function, **options):
    return partial(assembled, **{name: partial(function, **options)})


def idle(data):
    return (data.D <= 0).all(axis=(0, 1)) & (data.D <= 0).all(axis=(0, 2))


def cover(milp, data):
    weights, capacity = data.a[data.q.argmax()], data.c[data.q.argmax()]
    order = np.argsort(-weights)
    size = int((weights[order].cumsum() <= capacity * (1 + 1e-9)).sum()) + 1
    return milp.x[order[:size]].sum() <= size - 1 if size <= data.n1 and data.alpha < 0.5 else None


def floored(data):
    return np.maximum(data.rho, 1e-3) / np.maximum(data.rho, 1e-3).sum()


FAULTS |= {
    "assumes symmetry": misread(lambda data: {"D": np.triu(data.D) + np.triu(data.D, 1).swapaxes(1, 2)}),
    "drops losses": misread(lambda data: {"D": np.maximum(data.D, 0)}),
    "drops tiny profits": misread(lambda data: {"D": data.D * (np.abs(data.D) > 1e-3)}),
    "caps losses": misread(lambda data: {"D": np.maximum(data.D, -1e4)}),
    "no lower product row": part("products", pairs, above=False),
    "no upper product row": part("products", pairs, below=False),
    "forgets the last item's pairs": part("products", pairs, last=1),
    "Glover for all but two items": partial(
        assembled, products=lambda milp, D: parts.glover(milp, D, most=max(len(milp.x) - 2, 1))
    ),
    "centred without the full count": partial(
        assembled, products=lambda milp, D: parts.centred(milp, D, most=len(milp.x) - 1)
    ),
    "floors zero probabilities": misread(lambda data: {"rho": floored(data)}),
    "lets probabilities go negative": part("dual", dual, covers=False),
    "weights without the root": part("dual", dual, weight=lambda nominal: nominal),
    "phi bounded too low": part("dual", dual, phi_share=0.05),
    "assumes profits are positive": partial(
        assembled, dual=lambda milp, tag, g, low, high, *rest: dual(milp, tag, g, low, min(high, 0), *rest)
    ),
    "beta capped at 3": with_radii(lambda model, data: (min(model.beta, 3), model.gamma)),
    "small gamma ignored": with_radii(lambda model, data: (model.beta, model.gamma * (model.gamma > 0.1))),
    "gamma ignored if beta is 0": with_radii(lambda model, data: (model.beta, model.gamma * (model.beta > 0))),
    "gamma 1% too large": with_radii(lambda model, data: (model.beta, model.gamma * 1.01)),
    "risk strictly below alpha": misread(lambda data: {"alpha": max(data.alpha - 1e-6, 0)}),
    "risk a little above alpha": misread(lambda data: {"alpha": min(data.alpha + 1e-3, 1)}),
    "capacity strict": misread(lambda data: {"c": data.c * (1 - 1e-6)}),
    "capacity a little loose": misread(lambda data: {"c": data.c * 1.001}),
    "M without the follower": part("chance", chance, M=lambda data: np.maximum(data.a.sum(axis=1) - data.c, 0)),
    "M at most 1000": part(
        "chance", chance, M=lambda data: np.minimum(data.a.sum(axis=1) + data.b.sum(axis=1) - data.c, 1000)
    ),
    "z fixed where q equals alpha": part("chance", chance, upper=lambda data: (data.q < data.alpha) | (data.q == 0)),
    "impossible scenarios must hold": part("chance", chance, upper=lambda data: data.q > 0),
    "some scenario must hold": with_cut(lambda milp, data: milp["z"].sum() <= data.K - 1),
    "no slackness of rows": part("follower", kkt, skip="nu1"),
    "no slackness of bounds": part("follower", kkt, skip="nu2"),
    "no slackness of costs": part("follower", kkt, skip="nu3"),
    "lambda at most 1000": part("follower", kkt, lam=lambda L, data: np.minimum(L.lam, 1000)),
    "lambda at most the largest profit": part(
        "follower", kkt, lam=lambda L, data: np.minimum(L.lam, data.d.max(initial=0))
    ),
    "mu halved": part("follower", kkt, mu=lambda L, data: L.mu / 2),
    "slack at most the follower's weight": part("follower", kkt, slack=lambda L, data: data.G.sum(axis=1)),
    "breaks the follower's ties": misread(lambda data: {"d": data.d * (1 + 1e-3 * np.arange(data.n2))}),
    "an idle follower takes all": misread(
        lambda data: {"d": np.where(data.d > 0, data.d, data.d.max(initial=1) / 100)}
    ),
    "follower's rows strict": misread(lambda data: {"h": data.h * (1 - 1e-6)}),
    "no rows without a follower": partial(
        assembled, follower=lambda milp, data: parts.strong_duality(milp, data) if data.n2 else None
    ),
    "crashes without rows": with_cut(lambda milp, data: milp.x.sum() * 0 <= data.h.max()),
    "never empty": with_cut(lambda milp, data: milp.x.sum() >= 1),
    "never full": with_cut(lambda milp, data: milp.x.sum() <= data.n1 - 1 if data.n1 > 2 else None),
    "fixes idle items": with_cut(lambda milp, data: idle(data) * milp.x <= 0),
    "never a loss": with_cut(lambda milp, data: milp.objective >= 0),
    "orders items of equal weight": with_cut(
        lambda milp, data: milp.x[0] >= milp.x[-1] if (data.a[:, 0] == data.a[:, -1]).all() and data.a.any() else None
    ),
    "a quotient rounded down": with_cut(
        lambda milp, data: (data.q > 0) * 1.0 @ milp["z"] <= int(data.alpha / data.q[data.q > 0].min())
    ),
    "covers of the likeliest scenario": with_cut(cover),
}
ONLY_WHEN_LARGE = {
    "at most six items": with_cut(lambda milp, data: milp.x.sum() <= 6),
    "four bits": with_cut(lambda milp, data: 2.0 ** np.arange(4) @ milp.binary("bit", 4) == milp.x.sum()),
    "eight rows": misread(lambda data: {"F": data.F[:8], "G": data.G[:8], "h": data.h[:8]}),
    "mean profits": misread(
        lambda data: {"D": 0 * data.D + np.tensordot(data.rho, data.D, 1)} if data.n1 * data.K >= 100 else {}
    ),
}
FAULTS |= ONLY_WHEN_LARGE


def floor_from_the_empty_leader(milp, data):
    """If the empty leader is feasible, nothing worth less is optimal."""
    return milp.objective >= 0 if (data.b.sum(axis=1) <= data.c).all() else None


def useless_items(milp, data):
    return (idle(data) & ~data.F.any(axis=0)) * milp.x <= 0


SOUND |= {
    "floor": with_cut(floor_from_the_empty_leader),
    "useless items": with_cut(useless_items),
    "own parts": partial(assembled, products=pairs, dual=dual, chance=chance, follower=kkt),
}


def planted(problem, name):
    return (FAULTS | SOUND)[name](problem)
