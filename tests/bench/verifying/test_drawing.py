from collections import Counter

import numpy as np

from bilevel_bench.instances.problem import saturation_radius
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.instances.truth.contract import Request
from bilevel_bench.instances.truth.reference import search
from bilevel_bench.verifying import DEFAULT_INSTANCES
from bilevel_bench.verifying.drawing import draw


def traits(problem):
    data, model, best = problem.instance, problem.model, search(problem, Request()).best
    yield from {
        "both signs": (data.D < 0).any() and (data.D > 0).any(),
        "asymmetric": (data.D.swapaxes(1, 2) != data.D).any(),
        "tied follower": data.m2 and data.n2 > 1 and (data.d == data.G[0]).all(),
        "zero probability": not (data.rho.all() or data.q.all()),
        "no follower": not data.n2,
        "no rows": not data.m2,
        "deterministic": not model.robust,
        "zero radius": model.robust and not model.beta,
        "small radius": 0 < model.gamma <= 0.1,
        "saturated": model.beta > saturation_radius(data.rho) > 0,
        "infeasible": best is None,
        "empty": best and not best.x.any(),
        "full": best and data.n1 > 2 and best.x.all(),
        "risk on its limit": best
        and 0 < data.alpha < 1
        and np.isclose(Checker(problem).check(best.x, best.y).risk, data.alpha),
        "squeezing item": best
        and (best.x * (data.D <= 0).all(axis=(0, 1)) * data.F.any(axis=0) * ~data.a.any(axis=0)).any(),
    }.items()


def test_a_default_search_meets_every_awkward_kind():
    counts = Counter()
    for number in range(DEFAULT_INSTANCES):
        counts.update({trait: int(bool(holds)) for trait, holds in traits(draw(0, number))})
    assert [trait for trait, count in counts.items() if count < 5] == []


def test_a_seed_repeats_and_another_differs():
    first, again, other = ([draw(seed, n).instance.checksum for n in range(10)] for seed in (1, 1, 2))
    assert first == again and not set(first) & set(other)
