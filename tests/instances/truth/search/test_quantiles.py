"""The quantile bound, against enumeration and against the checker's risk."""

import itertools

import numpy as np
import pytest

from bilevel_bench import generate
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.enumeration import enumerate_leaders
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.search.branch_and_bound import branch_and_bound
from bilevel_bench.instances.truth.search.rows import NO_GUIDE_ROW, rows_of
from bilevel_bench.instances.truth.search_interface import Request

from devices import forced
from harsh import KINDS
from helpers import OTHER_SETS
from varied import FAMILIES, varied_robust_problem, with_awkward_scenarios

ALL_SETS = ["paper", *OTHER_SETS]


def assert_agrees_with_enumeration(problem, devices):
    expected = enumerate_leaders(problem, Request()).best
    bounds = []
    with forced(devices, problem):
        found = branch_and_bound(problem, Request(on_bound=bounds.append))
    assert found.complete
    if expected is None:
        assert found.best is None
        return
    assert found.best.objective == pytest.approx(expected.objective, rel=1e-9, abs=1e-13)
    assert all(bound >= expected.objective - 1e-12 * abs(expected.objective) for bound in bounds)


@pytest.mark.parametrize("ambiguity", ALL_SETS)
def test_forced_onto_every_kind_of_data_it_agrees_with_enumeration(ambiguity):
    for seed, kind in enumerate([*FAMILIES, *KINDS], start=100):
        problem = varied_robust_problem(kind, seed, 9, ambiguity)
        assert_agrees_with_enumeration(problem, "regions " * (seed % 2) + "quantiles")


@pytest.mark.parametrize("ambiguity", ALL_SETS)
@pytest.mark.parametrize("devices", ["", "regions"])
def test_with_many_unequally_likely_scenarios_it_agrees_with_enumeration(ambiguity, devices):
    for seed, alpha in enumerate([0.1, 0.3, 0, 0.15]):
        random = np.random.default_rng(seed)
        q = random.exponential(size=120) ** 3 * (random.random(120) < 0.9)
        instance = generate("sampled", n1=11, n2=4, m2=2, K=120, alpha=alpha, seed=seed).replace(q=q / q.sum())
        assert_agrees_with_enumeration(Problem(instance, Model(True, 0.05, 0.02, ambiguity)), devices)


@pytest.mark.parametrize("ambiguity", ALL_SETS)
def test_no_allowed_set_of_scenarios_has_more_than_the_maximum_mass(ambiguity):
    for seed, gamma in itertools.product(range(30), [0, 0.05, 0.3, 5]):
        instance, *_ = with_awkward_scenarios(seed)
        if instance.K > 6:
            continue
        problem = Problem(instance, Model(True, 0.0, gamma, ambiguity))
        feasibility = Feasibility(problem)
        sets = np.array(list(itertools.product([False, True], repeat=instance.K)))
        masses = sets[feasibility.within_risk(sets)] @ feasibility.ambiguity.risk_formula().masses
        assert masses.max() <= rows_of(problem, feasibility).risk.max_mass


@pytest.mark.parametrize(("K", "alpha", "held"), [(1000, 0.1, 0), (1000, 0, 100), (40, 0.5, 0), (80, 0.1, 80)])
def test_the_lp_holds_only_scenarios_that_can_be_enforced(K, alpha, held):
    problem = Problem(generate("sampled", K=K, alpha=alpha), Model())
    rows = rows_of(problem, Feasibility(problem))
    assert rows.guide.row != NO_GUIDE_ROW
    assert 0 <= rows.lp_height - rows.first_scenario - held < 8  # the rest is padding


@pytest.mark.parametrize(("n2", "m2", "n1"), [(0, 0, 36), (10, 5, 26)])
def test_many_scenarios_need_few_nodes(n2, m2, n1):
    problem = Problem(generate("sampled", n1=n1, n2=n2, m2=m2, K=200), Model())
    found = branch_and_bound(problem, Request(60))
    assert found.complete
    assert found.work < 200_000
