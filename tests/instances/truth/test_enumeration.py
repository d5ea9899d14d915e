import numpy as np
import pytest
from hypothesis import given

from bilevel_bench import generate
from bilevel_bench.instances.families import FAMILIES
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth import enumeration
from bilevel_bench.instances.truth.search_interface import Request

from harsh import exact_optimum
from helpers import ROBUST, expected_answers, instances, models, near, optimum_of


@pytest.mark.parametrize(("problem", "optimum"), list(expected_answers()))
def test_the_known_answers(problem, optimum):
    assert optimum_of(problem) == near(optimum)


@given(instances(max_n1=4, min_n2=1, max_K=3).filter(lambda data: data.m2 and "scaled" not in data.name), models())
def test_it_agrees_with_the_problem_as_stated(instance, model):
    problem = Problem(instance, model)
    assert optimum_of(problem) == near(exact_optimum(problem), instance.typical_profit)


@pytest.mark.sampled
@pytest.mark.parametrize("family", FAMILIES)
def test_the_split_into_blocks_changes_nothing(family, monkeypatch):
    problem = Problem(generate(family, n1=12, alpha=0.3), ROBUST)
    whole = optimum_of(problem)
    monkeypatch.setattr(enumeration, "_MAX_HEAD_ITEMS", 5)
    monkeypatch.setattr(enumeration, "_FIRST_GROUP_SIZE", 3)
    assert optimum_of(problem) == near(whole) == optimum_of(problem, "cplex")


@pytest.mark.parametrize("seed", range(6))
def test_nearly_singular_follower_rows(seed):
    data = generate(n1=6, n2=5, K=4, m2=3, alpha=0.3, seed=seed)
    tiny = np.random.default_rng(seed).random(data.G.shape) < 0.25
    exactly_zero, nearly_zero = (Problem(data.replace(G=data.G * np.where(tiny, v, 1)), Model()) for v in (0, 1e-7))
    assert optimum_of(nearly_zero) == near(optimum_of(exactly_zero))


def test_a_time_limit_is_not_reported_as_a_proof():
    assert not enumeration.enumerate_leaders(Problem(generate(n1=30), Model()), Request(0.01)).complete
