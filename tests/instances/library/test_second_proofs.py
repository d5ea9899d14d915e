"""The search behind the library's proofs by counts must be able to fail."""

import importlib

import pytest

from bilevel_bench import check, generate
from bilevel_bench.instances.problem import Model, Problem

from helpers import TESTS, near, optimum_of


@pytest.mark.sampled
@pytest.mark.parametrize("most_bases", [10**5, 0], ids=["regions", "complementarity"])
@pytest.mark.parametrize(
    ("family", "model"),
    [
        ("coupled", Model()),
        ("signed", Model(True, 1.0, 0.1)),
        ("ties", Model(True, 1000.0, 1000.0)),
        ("sparse", Model(True, 3.0, 0.6)),
    ],
)
def test_count_by_count_beats_any_value_below_the_optimum_and_no_other(family, model, most_bases, monkeypatch):
    monkeypatch.syspath_prepend(TESTS / "benchmarks")
    proof = importlib.import_module("count_by_count")
    monkeypatch.setattr(proof, "MOST_BASES", most_bases)
    monkeypatch.setattr(proof, "REGIONS_A_MILP", 7)
    problem = Problem(generate(family, n1=10, n2=5, m2=3, seed=3, alpha=0.2), model)
    optimum = optimum_of(problem)
    assert proof.better_leader(problem, optimum, 60) is None
    assert check(problem, proof.better_leader(problem, optimum * (1 - 1e-6), 60)).objective == near(optimum)
    assert check(problem, proof.better_leader(problem, None, 60)).ok
