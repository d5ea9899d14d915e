"""Repair must not cost an exact formulation its optimum."""

from contextlib import nullcontext
from dataclasses import replace

import pytest

from bilevel_bench import formulations, generate
from bilevel_bench.backends import highs
from bilevel_bench.backends.exact import repair
from bilevel_bench.formulations import Milp, chance_constraint, maximize_profit, strong_duality, triangular
from bilevel_bench.instances.problem import Model, Problem

from helpers import MILP_BACKENDS, ROBUST, case, claims_of, near, optimum_of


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


def test_late_repair_keeps_the_products_of_cplex_convex(monkeypatch):
    monkeypatch.setattr(repair, "with_cuts", lambda target, *_: target)  # cuts would leave no late round
    outcome = claims_of(case("faults/one-unit-short-24"), "cplex").outcome
    assert outcome.repair_rounds > 1
    assert (outcome.status, outcome.objective) == ("optimal", near(1138.943515))


@pytest.mark.sampled
@pytest.mark.parametrize("lazy", ["objective", "chance", "follower", "objective chance follower"])
@pytest.mark.parametrize(("model", "follower"), [(Model(), "indicator"), (ROBUST, "sos1")])
@pytest.mark.parametrize("backend", MILP_BACKENDS)
def test_lazy_rows_hold_in_the_end_however_much_they_bind(backend, model, follower, lazy):
    def lazily(problem):
        milp = Milp(problem.instance)
        for name, add in {
            "objective": lambda: maximize_profit(milp, problem, triangular),
            "chance": lambda: chance_constraint(milp, problem),
            "follower": lambda: getattr(formulations, follower)(milp, problem.instance),
        }.items():
            with milp.lazily() if name in lazy else nullcontext():
                add()
        return milp

    problem = Problem(generate("coupled", n1=5, n2=3, K=4, m2=2, seed=2), model)
    outcome = claims_of(problem, backend, lazily).outcome
    assert (outcome.status, outcome.objective) == ("optimal", near(optimum_of(problem)))
    assert outcome.repair_rounds or lazy == "follower"
