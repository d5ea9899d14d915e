"""Repair must not cost an exact formulation its optimum."""

from dataclasses import replace

import pytest

from bilevel_bench.backends import highs
from bilevel_bench.formulations import Milp, chance_constraint, maximize_profit, strong_duality, triangular
from bilevel_bench.instances.problem import Model

from helpers import MILP_BACKENDS, case, claims_of, near, optimum_of


@pytest.mark.parametrize("room", [6.5e-7, 1e-6, 1e-9])
@pytest.mark.parametrize("backend", MILP_BACKENDS)
def test_an_optimum_just_above_a_floor(backend, room):
    problem = case("faults/floor", Model(True, 1.0, 0.0))
    optimum = optimum_of(problem)

    def floored(problem):
        milp = Milp(problem.instance)
        maximize_profit(milp, problem, triangular)
        chance_constraint(milp, problem)
        strong_duality(milp, problem.instance)
        milp.add("floor", milp.objective >= optimum - room)
        return milp

    assert optimum_of(problem, backend, floored) == near(0.3314145877)


def test_a_point_with_unscaled_infeasibilities_is_repaired():
    problem = case("faults/alpha-near-one", Model(True, 1.4142135623730954, 1.7232799690152776))
    assert optimum_of(problem, "cplex", "triangular-kkt") == near(50)


def test_an_optimum_without_a_point_is_an_error_and_not_a_claim(monkeypatch):
    attempt = highs._attempt
    monkeypatch.setattr(highs, "_attempt", lambda round: replace(attempt(round), values=None))
    outcome = claims_of(case("faults/two-items"), "highs", "paper").outcome
    assert (outcome.status, outcome.bound) == ("error", near(4))


def test_late_repair_keeps_the_products_of_cplex_convex():
    outcome = claims_of(case("faults/one-unit-short-24"), "cplex").outcome
    assert outcome.repair_rounds > 1
    assert (outcome.status, outcome.objective) == ("optimal", near(1138.943515))
