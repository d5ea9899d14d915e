"""Exact formulations whose bounds stand for "no limit"."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

from bilevel_bench import generate
from bilevel_bench.backends.model_files import model_file
from bilevel_bench.formulations import Milp, chance_constraint, maximize_profit, strong_duality, triangular
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.formulations.modelling import milp as milp_module
from bilevel_bench.instances.problem import Model, Problem

from harsh import exact_optimum
from helpers import MILP_BACKENDS, ROBUST, case, near, optimum_of, read_back
from varied import varied_problem

SMALL = generate("signed", n1=4, n2=2, K=2, m2=2, alpha=0.5, seed=2)


def plain(problem, products=triangular, milp=None):
    milp = milp or Milp(problem.instance)
    maximize_profit(milp, problem, products)
    chance_constraint(milp, problem)
    strong_duality(milp, problem.instance)
    return milp


def profit(problem, top):
    milp = plain(problem)
    earned = milp.continuous("profit", (), -top, top)
    milp.add("earned", earned <= milp.objective)
    milp.maximize(earned)
    return milp


def optional_profit(problem, top):
    milp = profit(problem, top)
    milp.add("only_if_open", milp["profit"] <= top * milp.binary("open"))
    return milp


def slack_and_count(problem, top):
    milp, data = plain(problem), problem.instance
    milp.add("slack", data.F @ milp.x + data.G @ milp.y + milp.continuous("slack", data.m2, 0, top) == data.h)
    milp.add("count", milp.integer("count", (), -top, top) == milp.x.sum())
    milp.add("no_limit", milp.objective <= top)
    milp.maximize(milp.objective - milp.continuous("unused", (), 0, top))
    return milp


def switched(problem, top, by_indicators=True):
    def products(milp, D):
        K, n1, _ = D.shape
        term, x = milp.continuous("term", K * n1, -top, top), milp.x[np.tile(np.arange(n1), K)]
        if by_indicators:
            milp.indicator("on", x, term <= D.reshape(-1, n1) @ milp.x)
            milp.indicator("off", 1 - x, term <= 0)
        else:
            milp.add("on", term <= D.reshape(-1, n1) @ milp.x + top * (1 - x))
            milp.add("off", term <= top * x)
        return term.sum(n1)

    return plain(problem, products)


def duals(problem, top):
    """No row bounds these variables: they only bound each other."""

    class Loose(Milp):
        def continuous(self, name, shape=(), lower=0, upper=np.inf, unit=0):
            return super().continuous(name, shape, -top if name[0] == "v" else 0, 1 if name == "y" else top)

    return plain(problem, milp=Loose(problem.instance))


@pytest.mark.parametrize("top", [1e10, 1e20, 1e308])
@pytest.mark.parametrize("backend", MILP_BACKENDS)
def test_a_loose_bound_is_no_unit(backend, top):
    assert optimum_of(case("faults/two-items"), backend, partial(profit, top=top)) == near(4)


@pytest.mark.parametrize("top", [1e10, 1e20])
@pytest.mark.parametrize("formulation", [profit, slack_and_count, switched, duals])
def test_every_solver_and_an_export_reach_the_optimum(formulation, top):
    problem, build = Problem(SMALL, ROBUST), partial(formulation, top=top)
    optimum = exact_optimum(problem)
    assert optimum > 0
    for backend in set(MILP_BACKENDS) - ({"cpsat"} if formulation is duals else set()):
        assert optimum_of(problem, backend, build) == near(optimum)
    Path("model.mps").write_text(model_file(build(problem).matrices(), "mps", "title").text)
    assert read_back("model.mps") == [near(optimum)] * 2


def test_a_bound_that_is_also_a_big_m_is_cut_down():
    milp = switched(case("faults/two-items"), 1e10, by_indicators=False).matrices()
    terms = milp.variables["term"].span
    assert (milp.upper[terms] >= [3, 4]).all()
    assert milp.upper[terms].max() <= 8
    assert milp.unit[terms].max() <= 8


@pytest.mark.parametrize("backend", MILP_BACKENDS)
def test_a_big_m_in_one_row_does_not_drown_another(backend):
    assert optimum_of(case("faults/two-items"), backend, partial(optional_profit, top=1e10)) == near(4)


@pytest.mark.parametrize("factor", [1e-12, 1e14])
@pytest.mark.parametrize("backend", ["cplex", "highs", "scip"])
def test_a_variable_without_bounds_takes_its_unit_from_its_rows(backend, factor):
    problem = Problem(SMALL.replace(D=SMALL.D * factor), Model())
    assert optimum_of(problem, backend, partial(profit, top=np.inf)) / factor == near(exact_optimum(problem) / factor)


@pytest.mark.parametrize("backend", MILP_BACKENDS)
def test_a_capacity_that_stands_for_no_limit_does_not_drown_strong_duality(backend):
    follower = {"F": [[0, 0]], "G": [[1]], "h": [1e20], "d": [1], "b": [[1]], "c": [2]}
    problem = Problem(case("faults/two-items").instance.replace(**follower), Model())
    assert optimum_of(problem, backend, "triangular-duality") == near(4)


def test_a_bound_that_stands_for_no_limit_makes_no_big_m():
    def build(problem):
        milp = duals(problem, 1e20)
        milp.indicator("idle", milp.x[0], milp["v1"] <= 0)
        return milp

    with pytest.raises(ValueError, match="v1 has no finite upper bound"):
        optimum_of(Problem(SMALL, ROBUST), "highs", build)


@pytest.mark.parametrize("kind", ["paper", "badly-scaled", "forbidden_pairs", "no_limit"])
def test_built_in_formulations_are_left_as_they_are(kind, monkeypatch):
    def fingerprints():
        problems = [varied_problem(kind, seed, 6) for seed in range(8)]
        return [Formulation(name).build(own).fingerprint() for own in problems for name in ("tuned", "paper")]

    cut = fingerprints()
    monkeypatch.setattr(milp_module, "without_loose_bounds", lambda milp, **_: milp)
    assert cut == fingerprints()
