"""A really better solution refutes an optimum everywhere, however large the other profits are."""

import gzip
from pathlib import Path

import numpy as np
import pytest

from bilevel_bench import Instance, audit, check, solve
from bilevel_bench.backends import Outcome, Status
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.judging.claims import Claims
from bilevel_bench.judging.judge import judge
from bilevel_bench.reports.gate.comparison import compare_runs

from helpers import CASES, case, cli, near, optimum_of
from stored import DB, row, select, store, stored_runs


def unconstrained(D):
    return Instance(D=[D], rho=[1], q=[1], a=[np.zeros(len(D))], c=[1], alpha=0)


@pytest.mark.parametrize(
    ("name", "beta", "optimum"),
    [
        ("precedence-23", None, 9),
        ("precedence-6", None, 6.05),
        ("unreachable-bonus", None, 9),
        ("one-huge-scenario-1e15", 3, 1),
        ("one-huge-scenario", 3, 2),
        ("tiny-probability", 1e9, 2.8),
    ],
)
@pytest.mark.parametrize("backend", ["reference", "highs"])
def test_the_known_answers(backend, name, beta, optimum):
    assert optimum_of(case(f"faults/{name}", Model.named(None, beta)), backend) == near(optimum)


@pytest.mark.parametrize(
    ("D", "worth"),
    [
        ([[-999_999_999_996.3, 1e12], [0, 0]], 3.7),
        ([[-1e20, 1e20], [1e-7, 0]], 1e-7),
        ([[-1.3e15, 1.7e15], [2, -4e14]], 2),
        ([[-1.3e15, 1.7e15 + 2], [0, -4e14]], 2),
        ([[-1e100, 1e-100], [1e100, 0]], 1e-100),
        ([[-1, 1.0000000001], [0, 0]], 1e-10),
    ],
)
def test_what_is_left_when_huge_terms_cancel_refutes_an_optimum_of_zero(D, worth):
    data = unconstrained(D)
    assert check(data, [1, 1]).objective == pytest.approx(worth, rel=1e-12, abs=0)
    judged = judge(Problem(data, Model()), Claims(Outcome(Status.OPTIMAL, np.zeros(2), np.zeros(0), 0.0, 0.0)), 0.0)
    assert (judged.status, judged.confirmed_by) == ("wrong", None)


def test_round_off_in_computed_profits_refutes_nothing():
    data = unconstrained([[-0.3, 0.1 + 0.2], [0, 0]])
    assert 0 < check(data, [1, 1]).objective < 1e-16
    assert solve(data, backend="highs").confirmed_by == "reference"


@pytest.mark.wide
def test_the_views_and_the_gate_ignore_a_huge_typical_profit():
    poor, good = (row(objective=value, bound=900.0, typical_profit=1e12) for value in (2.0, 6.05))
    sides = [stored_runs([own], database=Path(f"{number}.duckdb")) for number, own in enumerate((good, poor))]
    assert compare_runs(*sides, ("base", "new"), {}).answers
    store([poor, good | {"backend": "highs", "task_id": "other"}])
    assert select("SELECT status FROM results ORDER BY objective") == [("wrong",), ("optimal",)]


@pytest.mark.wide
def test_false_answers_of_an_earlier_release_are_exposed_and_fault_no_later_run():
    DB.write_bytes(gzip.decompress((CASES / "faults/judged-by-0.2.duckdb.gz").read_bytes()))
    objectives = dict(select("SELECT run_id, objective FROM history"))
    faulty = [objectives[run_id] for run_id in audit(DB, proof_limit=10).faults]
    assert sorted(faulty) == [0, 2, near(6.727755576), near(6.727755576), 8, 8]

    file = CASES / "faults/one-huge-scenario-1e15.json"
    Path("suite.toml").write_text(f'backends = "highs"\nmodels = [{{beta = 3}}]\n[[instances]]\nfiles = "{file}"')
    cli("run", "suite.toml", "--db", DB, "--label", "new")
    query = "SELECT DISTINCT label, status, optimum FROM results WHERE beta = 3 AND n1 = 1 ORDER BY label"
    assert select(query) == [("new", "optimal", 1), ("old", "wrong", 1)]
