"""An exported MILP keeps every true solution when its file is read in rational arithmetic."""

import re
from fractions import Fraction
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from pyscipopt import Model as Scip

import bilevel_bench as bb
from bilevel_bench.backends import model_files
from bilevel_bench.formulations.catalogue import BUILT_IN

from helpers import OTHER_SETS
from mps_reader import has_exact_solution, read_mps

SIZES = {"n1": 4, "n2": 3, "K": 3, "m2": 2, "alpha": 0.4}


def lost_leaders(instance, formulation, **model):
    """The feasible leaders that the file does not allow to reach their value. A solver proposes the other integers."""
    bb.export(instance, "model.mps", formulation=formulation, minimize=True, **model)
    mps = read_mps("model.mps")
    leaders = np.array(list(product([0, 1], repeat=instance.n1)))
    values, feasible = bb.evaluate(instance, leaders, **model)
    assert feasible.sum() > 1
    lost = []
    for x, value in zip(leaders[feasible].tolist(), values[feasible], strict=True):
        scip = Scip()
        scip.hideOutput()
        scip.readProblem("model.mps")
        variables = {variable.name: variable for variable in scip.getVars()}
        for i, entry in enumerate(x):
            scip.addCons(variables[f"x_{i}"] == entry)
        scip.optimize()
        integer_values = {name: round(scip.getVal(variables[name])) for name in mps.integers}
        most_cost = Fraction(-value) + Fraction(1e-9 * (abs(value) + instance.typical_profit))
        if not has_exact_solution(mps, integer_values, most_cost):
            lost.append(x)
    return lost


@pytest.mark.sampled
@pytest.mark.parametrize("formulation", BUILT_IN)
def test_no_formulation_loses_a_solution(formulation):
    seed = list(BUILT_IN).index(formulation)
    assert not lost_leaders(bb.generate("coupled", seed=seed, tightness=0.7, **SIZES), formulation)
    assert not lost_leaders(bb.generate("signed", seed=seed, tightness=0.7, **SIZES), formulation, beta=1, gamma=0.1)


@pytest.mark.sampled
@pytest.mark.parametrize("ambiguity", OTHER_SETS)
@pytest.mark.parametrize("family", ["ties", "badly-scaled", "sampled"])
@pytest.mark.parametrize("formulation", ["tuned", "paper"])
def test_no_set_and_no_kind_of_data_loses_a_solution(formulation, family, ambiguity):
    instance = bb.generate(family, tightness=0.7, **SIZES)
    assert not lost_leaders(instance, formulation, ambiguity=ambiguity, beta=0.3, gamma=0.05)


def test_violations_that_use_up_alpha_exactly_are_kept():
    # Three times the decimal for 1/15 exceeds 0.2.
    instance = bb.Instance(profit=[1], a=[[2]] * 3 + [[0]] * 12, c=1, alpha=0.2)
    assert not lost_leaders(instance, "paper")


@pytest.mark.parametrize("formulation", ["tuned", "triangular-kkt"])
def test_rounding_to_nearest_would_lose_solutions(formulation, monkeypatch):
    monkeypatch.setattr(model_files, "rounded_outward", lambda milp: milp)
    instances = (bb.generate("coupled", seed=seed, tightness=0.7, **SIZES) for seed in range(5))
    assert any(lost_leaders(instance, formulation) for instance in instances)


def test_a_row_of_typed_numbers_is_written_as_it_is():
    bb.export(bb.Instance(profit=[3, 2], a=[1, 1], c=2, F=[[0.1, 0.2]], h=[0.3], alpha=0), "typed.mps", minimize=True)
    mps = read_mps("typed.mps")
    assert mps.terms["follower_primal_0"] == {"x_0": Fraction("0.1"), "x_1": Fraction("0.2")}
    assert mps.limits["follower_primal_0"] == (None, Fraction("0.3"))
    bb.export(bb.Instance(profit=[0.7, 2], a=[1, 1], c=2, F=[[0.1, 3e-5]], h=[0.3], alpha=0), "typed.lp")
    assert not re.search(r"\d{10}", Path("typed.lp").read_text())
