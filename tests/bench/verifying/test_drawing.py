from collections import Counter
from functools import cache
from itertools import combinations
from unittest.mock import patch

import numpy as np
import pytest

from bilevel_bench.instances.truth.ambiguity import profit_set
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.instances.truth.reference import search
from bilevel_bench.instances.truth.search_interface import Request
from bilevel_bench.verifying import DEFAULT_INSTANCES, problem_sequence
from bilevel_bench.verifying.code_coverage import CodeCoverage
from bilevel_bench.verifying.drawing import is_large
from bilevel_bench.verifying.problem_sequence import ProblemSequence
from bilevel_bench.verifying.schedule import Kind, round_of_kinds


@cache
def drawn(seed):
    """The random problems of a default search, without the constructed ones."""
    kinds = [kind for kind in round_of_kinds(DEFAULT_INSTANCES) if not kind.is_constructed]
    with patch.object(problem_sequence, "round_of_kinds", lambda count: kinds):
        sequence = ProblemSequence(seed, len(kinds), "paper", CodeCoverage([]), may_be_harsh=True)
    return [candidate.problem for candidate in sequence]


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
        "saturated": model.beta > profit_set(problem).saturation_radius() > 0,
        "tiny probability": 0 < data.q[data.q > 0].min() < 1e-4,
        "penalty": data.D.min() < -500 * data.typical_profit,
        "rows that bind at once": best and np.isclose(data.F @ best.x + data.G @ best.y, data.h).sum() > 2,
        "short quotient": round(data.alpha / data.q.min(initial=1, where=data.q > 0), 9) % 1 == 0
        and data.alpha / data.q.min(initial=1, where=data.q > 0) % 1 > 0.5,
        "infeasible": best is None,
        "empty": best and not best.x.any(),
        "full": best and data.n1 > 2 and best.x.all(),
        "risk on its limit": best
        and 0 < data.alpha < 1
        and np.isclose(Checker(problem).check(best.x, best.y).risk, data.alpha),
        "squeezing item": best
        and (best.x * (data.D <= 0).all(axis=(0, 1)) * data.F.any(axis=0) * ~data.a.any(axis=0)).any(),
    }.items()


@pytest.mark.wide
def test_a_default_search_meets_every_awkward_kind():
    counts = Counter()
    for problem in (own for own in drawn(0) if not is_large(own)):
        counts.update({trait: int(bool(holds)) for trait, holds in traits(problem)})
    assert [trait for trait, count in counts.items() if count < 3] == []


def test_every_combination_of_the_largest_sizes_is_reached():
    largest = {"n1": 40, "n2": 20, "K": 30, "m2": 20}
    reached = {tuple(key for key in largest if getattr(own.instance, key) == largest[key]) for own in drawn(0)}
    assert reached >= {keys for count in range(5) for keys in combinations(largest, count)}


def test_a_seed_repeats_and_another_differs():
    sequences = (ProblemSequence(seed, 20, "paper", CodeCoverage([]), may_be_harsh=True) for seed in (1, 1, 2))
    first, again, other = ([own.problem.instance.checksum for own in sequence] for sequence in sequences)
    assert first == again and not set(first) & set(other)


@pytest.mark.parametrize("count", [19, 40, DEFAULT_INSTANCES])
def test_a_search_has_every_kind_and_the_costly_ones_last(count):
    kinds = round_of_kinds(count)
    assert len(kinds) == count and set(kinds) == set(Kind)
    assert set(kinds[kinds.index(Kind.LARGE) :]) == {Kind.LARGE, Kind.MANY_SCENARIOS}
