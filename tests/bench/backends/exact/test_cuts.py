"""An alpha just below a sum of probabilities costs few rounds of repair, and no cut removes a true solution."""

from itertools import product

import numpy as np
import pytest

from bilevel_bench import Instance
from bilevel_bench.backends.exact.cuts import _knapsack_cut
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.feasibility import Feasibility

from helpers import MILP_BACKENDS, case, claims_of, near, optimum_of


def one_scenario_for_each_item(q, alpha):
    """Item k has a profit near its scenario's probability, and choosing it violates that scenario alone."""
    size = len(q)
    profits = np.diag(100 * q + np.arange(size) / 100)
    return Instance(D=[profits] * size, rho=q, q=q, alpha=alpha, a=np.eye(size), c=np.zeros(size))


@pytest.mark.parametrize("formulation", ["paper", "tuned"])
@pytest.mark.parametrize("backend", MILP_BACKENDS)
def test_the_two_files_with_alpha_at_the_edge(backend, formulation):
    outcome = claims_of(case("faults/alpha-below-a-third"), backend, formulation).outcome
    assert (outcome.status, outcome.objective) == ("optimal", near(2)) and outcome.repair_rounds <= 1
    assert optimum_of(case("faults/alpha-from-subtraction"), backend, formulation) == near(1)


@pytest.mark.parametrize("model", [Model(), Model(True, 0.0, 0.0)])
@pytest.mark.parametrize("counts", [[1] * 14, [1, 2, 3, 1, 2, 3, 5, 1, 2, 4, 1, 1]])
def test_one_cut_removes_all_sets_of_scenarios_with_the_same_total(counts, model):
    q = np.array(counts) / sum(counts)
    problem = Problem(one_scenario_for_each_item(q, 7 / sum(counts) - 1e-9), model)
    outcome = claims_of(problem, "highs", "paper").outcome
    assert outcome.objective == near(optimum_of(problem)) and outcome.repair_rounds <= 2


def test_a_set_whose_worst_case_risk_is_just_too_high_is_cut_off_for_all_leaders():
    robust = case("faults/alpha-below-a-third", Model(True, 0.0, 0.1))
    [risk] = Feasibility(robust).ambiguity.event_risk(np.array([[True, False, False]]))
    problem = Problem(robust.instance.replace(alpha=risk - 1e-9), robust.model)
    outcome = claims_of(problem, "highs", "paper").outcome
    assert outcome.objective == near(2) and outcome.repair_rounds <= 2


def test_a_small_alpha_is_held_as_exactly_as_the_checker_holds_it():
    instance = case("faults/alpha-from-subtraction").instance.replace(alpha=0.0001 - 3e-15)
    assert optimum_of(Problem(instance, Model()), "highs", "paper") == optimum_of(Problem(instance, Model())) == 0


@pytest.mark.parametrize("seed", range(40))
def test_a_knapsack_cut_excludes_the_point_and_no_point_that_satisfies_the_row(seed):
    random = np.random.default_rng(seed)
    coefficients = random.integers(-4, 7, 8) / 7 if seed % 2 else random.normal(size=8)
    points = np.array(list(product((0.0, 1.0), repeat=8)))
    point = points[random.integers(len(points))]
    cut = _knapsack_cut(coefficients, point, 1e-9)
    satisfying = points[points @ coefficients <= point @ coefficients - 1e-9]
    assert point @ cut.coefficients < cut.at_least
    assert (satisfying @ cut.coefficients >= cut.at_least).all()
