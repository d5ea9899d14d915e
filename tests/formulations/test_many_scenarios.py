"""The quantile big-M, and what `tuned` does with many scenarios. The true answers come from enumeration."""

import itertools
import tracemalloc

import numpy as np
import pytest

from bilevel_bench import Instance, generate
from bilevel_bench.backends.exact import lazy_rows
from bilevel_bench.formulations import quantile_big_m, tuned, tuning
from bilevel_bench.formulations.parts import quantile
from bilevel_bench.instances.ambiguity_sets import AMBIGUITY_SETS
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.feasibility import Feasibility

from harsh import KINDS, exact_optimum, harsh_robust_problem
from helpers import MILP_BACKENDS, claims_of, near, optimum_of
from varied import with_awkward_scenarios

every_set = pytest.mark.parametrize("name", AMBIGUITY_SETS)


def with_unequal_probabilities(data, seed):
    """About a quarter of the scenarios get the probability 0."""
    weights = np.random.default_rng(seed).integers(0, 4, (2, data.K))
    weights[:, 0] += 1
    rho, q = weights / weights.sum(axis=1, keepdims=True)
    return data.replace(rho=rho, q=q)


def small_instances(seed):
    sampled = generate("sampled", n1=5, n2=2, K=20, m2=1, alpha=0.3, seed=seed)
    return [sampled, with_unequal_probabilities(sampled, seed), with_awkward_scenarios(seed)[0]]


@every_set
@pytest.mark.parametrize("pairs_of_scenarios", [0, 200, 10**6])
def test_no_feasible_point_exceeds_a_big_m_and_rows_with_a_negative_one_are_implied(
    name, pairs_of_scenarios, monkeypatch
):
    monkeypatch.setattr(quantile, "_MAX_KNAPSACK_ITEMS", 7 * pairs_of_scenarios)
    implied_rows = 0
    for seed, gamma in enumerate([0, 0.02, 0.1, 0.4, 30] * 2):
        for data in small_instances(seed):
            problem = Problem(data, Model(True, 0.0, gamma, name))
            M = quantile_big_m(problem)
            points = np.array(list(itertools.product([0, 1], repeat=data.n1 + data.n2)))
            points = np.vstack([points, points * np.random.default_rng(seed).random(points.shape)])
            excess = points @ np.hstack([data.a, data.b]).T - data.c
            is_allowed = Feasibility(problem).within_risk
            is_feasible = is_allowed(excess > 0)
            assert (excess[is_feasible] <= M).all()
            assert (is_allowed((excess > 0) & (M >= 0)) == is_feasible).all()
            implied_rows += (M < 0).sum()
    assert implied_rows


def test_the_big_m_is_the_quantile_rounded_up():
    # One of the last two scenarios holds, so the load is at most 3.
    data = Instance(D=np.ones((4, 2, 2)), rho=[0.25] * 4, q=[0.25] * 4, a=[[4, 4]] * 4, c=[7, 5, 3, 2], alpha=0.25)
    margins = quantile_big_m(Problem(data, Model())) - (3 - data.c)
    assert margins.tolist() == [4 / 128] * 4


def test_copies_of_a_scenario_are_not_all_left_out():
    data = Instance(D=np.ones((9, 3, 3)), rho=[1 / 9] * 9, q=[1 / 9] * 9, a=np.ones((9, 3)), c=[2] * 9, alpha=0.3)
    assert optimum_of(Problem(data, Model()), "highs") == 4


@pytest.mark.sampled
@every_set
def test_thousands_of_scenarios_need_little_memory(name):
    data = generate("sampled", n1=10, n2=0, K=2000 if name == "wasserstein" else 10_000)
    tracemalloc.start()
    M = quantile_big_m(Problem(data, Model(True, 0.0, 0.01, name)))
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 50e6
    assert M.mean() < (data.a.sum(axis=1) - data.c).mean() / 2


def test_tuned_has_a_z_for_every_scenario_but_no_row_for_an_implied_one():
    problem = Problem(generate("sampled", n1=8, n2=0, K=60, alpha=0.02), Model())
    is_implied = quantile_big_m(problem) < 0
    milp = tuned(problem)
    matrices = milp.matrices()
    assert is_implied.any() and milp["z"].shape == (60,)
    assert matrices.constraints["scenario"].shape == (60 - is_implied.sum(),)
    assert not matrices.upper[matrices.variables["z"].span][is_implied].any()


@pytest.mark.parametrize(("name", "gamma"), [("paper", 0.5), ("total-variation", 0.0625), ("cvar", 0.5)])
@pytest.mark.parametrize(("alpha", "violations"), [(0.1875, 2), (0.1875 - 1e-12, 1), (0.07, 0), (1, 16)])
def test_equally_likely_scenarios_are_counted(name, gamma, alpha, violations):
    # Item k violates only scenario k. Under each of the three sets, two violations have a risk of exactly 0.1875.
    equal = np.full(16, 1 / 16)
    data = Instance(D=[np.eye(16)] * 16, rho=equal, q=equal, a=np.eye(16), c=[0.5] * 16, alpha=alpha)
    problem = Problem(data, Model(True, 0.0, gamma, name))
    assert not [block for block in tuned(problem).matrices().variables if block.endswith("2")]
    assert optimum_of(problem, "highs") == violations


@pytest.mark.sampled
@every_set
def test_tuned_finds_the_optimum_with_many_scenarios(name):
    for seed, backend in enumerate(MILP_BACKENDS):
        data = generate("sampled", n1=6, n2=seed % 3, K=50, m2=2, alpha=0.2, seed=seed)
        data = with_unequal_probabilities(data, seed) if seed % 2 else data
        problem = Problem(data, Model(True, 0.3, 0.02, name))
        if (backend, name) != ("cplex", "wasserstein"):  # Its chance constraint is too large for the free edition.
            assert optimum_of(problem, backend) == near(optimum_of(problem))


@pytest.mark.sampled
@pytest.mark.parametrize("kind", KINDS)
def test_harsh_data_give_the_exact_optimum_if_treated_as_many_scenarios(kind, monkeypatch):
    monkeypatch.setattr(tuning, "_MANY_SCENARIOS", 1)
    monkeypatch.setattr(lazy_rows, "_ROUNDS_WITHOUT_LAZY_ROWS", 1)
    for seed, (name, backend) in enumerate(zip(AMBIGUITY_SETS, MILP_BACKENDS, strict=True)):
        problem = harsh_robust_problem(kind, seed, name)
        assert optimum_of(problem, backend) == near(exact_optimum(problem)), name


def test_the_free_cplex_solves_a_robust_problem_whose_whole_milp_is_too_large():
    problem = Problem(generate("sampled", n1=10, n2=0, K=400), Model(True, 1.0, 1.0))
    assert tuned(problem).matrices().size[0] > 1000
    outcome = claims_of(problem, "cplex").outcome
    assert (outcome.status, outcome.objective) == ("optimal", near(optimum_of(problem)))
