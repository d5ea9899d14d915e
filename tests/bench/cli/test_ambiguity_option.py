"""The choice of an ambiguity set, from the commands, from suites and from Python."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bilevel_bench as bb
from bilevel_bench.instances.library.problems import find_in_library, library
from bilevel_bench.instances.problem import Model
from bilevel_bench.instances.problem_input import resolve_problem

from helpers import SUPPORT, cli, error_line, near, read_back

# Item 0 earns 10 or 0, and item 1 earns 3 in both scenarios. Only one of them fits.
DATA = bb.Instance(
    D=[np.diag([10, 3]), np.diag([0, 3])], rho=[0.5, 0.5], q=[0.5, 0.5], a=np.ones((2, 2)), c=[1, 1], alpha=0
)
# At beta = 0.1, the probability that moves to the second scenario is 0.1 / sqrt(8), 0.1, 0.05 and 0.1.
OPTIMA = {"paper": 5 - 8**-0.5, "total-variation": 4, "cvar": 4.5, "wasserstein": 4}
SUITE = f'backends = "highs"\nmodels = [{{ambiguity = {list(OPTIMA)}, beta = 0.1}}]\n[[instances]]\nfiles = "data.json"'


@pytest.fixture(autouse=True)
def _instance_file(_in_an_empty_folder):
    bb.save_instance(DATA, "data.json")


@pytest.mark.parametrize(("name", "optimum"), OPTIMA.items())
def test_the_python_functions_take_the_set(name, optimum):
    model = {"beta": 0.1, "ambiguity": name}
    result = bb.solve(DATA, backend="highs", **model)
    assert (result.ambiguity, result.objective, result.confirmed_by) == (name, near(optimum), "reference")
    assert bb.check(DATA, [1, 0], **model).objective == near(optimum)
    assert bb.evaluate(DATA, [1, 0], **model).objective == near(optimum)
    assert read_back(*bb.export(DATA, "data.lp", **model)) == [near(optimum)] * 2


def test_the_commands_take_the_set_in_any_spelling():
    model = ("--beta", 0.1, "--ambiguity", "Total Variation")
    result = json.loads(cli("solve", "data.json", *model, "--backend", "reference", "--json").stdout)
    assert (result["ambiguity"], result["objective"], result["beta_saturation"]) == ("total-variation", 4, 0.5)
    Path("x.json").write_text('{"x": [1, 0], "objective": 4}')
    assert "robust total-variation beta=0.1" in cli("check", "data.json", "x.json", *model).stdout
    cli("check", "data.json", "x.json", "--beta", 0.1, code=1)


def test_runs_under_different_sets_are_different_problems():
    Path("suite.toml").write_text(SUITE)
    bb.run_suite("suite.toml", db="runs.duckdb")
    rows = {row["ambiguity"]: row for row in bb.read_results("runs.duckdb")}
    assert {name: (row["status"], row["optimum"]) for name, row in rows.items()} == {
        name: ("optimal", near(optimum)) for name, optimum in OPTIMA.items()
    }
    assert len({row["problem_id"] for row in rows.values()}) == len(OPTIMA)
    assert bb.audit("runs.duckdb", proof_limit=10).ok
    assert bb.repeat(rows["cvar"]["run_id"], db="runs.duckdb").objective == near(OPTIMA["cvar"])
    assert (
        bb.repeat(rows["cvar"]["run_id"], db="runs.duckdb", ambiguity="paper").problem_id == rows["paper"]["problem_id"]
    )


def test_a_library_problem_under_another_set_has_no_known_answer():
    name = next(name for name, problem in library().items() if problem.model == Model(True, 1.0, 0.1))
    stated = resolve_problem(name, None, None, None, None)
    changed = resolve_problem(name, None, None, None, "cvar")
    assert changed.model == replace(stated.model, ambiguity="cvar")
    assert (find_in_library(stated).name, find_in_library(changed)) == (name, None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--ambiguity", "wasserstien"], "did you mean 'wasserstein'"),
        (["--ambiguity", "cvar", "--model", "deterministic"], "ambiguity belongs to the robust model"),
        (
            ["--ambiguity", "cvar", "--samples", 100],
            "no rule for the radii of the ambiguity set cvar, only for paper and",
        ),
    ],
)
def test_bad_options_get_one_line(options, message):
    assert message in error_line("solve", "data.json", *options)


def test_wasserstein_refuses_too_many_scenarios_before_anything_runs():
    bb.save_instance(bb.generate(n1=1, n2=0, m2=0, K=2001), "data.json")
    Path("suite.toml").write_text(SUITE)
    message = "data.json: K is 2,001, but the ambiguity set wasserstein takes at most 2,000 scenarios"
    assert message in error_line("solve", "data.json", "--ambiguity", "wasserstein")
    assert message in error_line("run", "suite.toml")


def test_a_formulation_that_does_not_cover_the_set_is_not_called_wrong():
    options = {
        "formulation": f"{SUPPORT}/formulations_for_sets.py:writes_the_papers_dual",
        "gamma": 1,
        "ambiguity": "cvar",
    }
    result = bb.solve(DATA, backend="highs", **options)
    assert result.status == "error"
    assert "writes_the_papers_dual does not cover the ambiguity set cvar" in result.message
    with pytest.raises(bb.InputError, match="does not cover"):
        bb.export(DATA, "data.lp", **options)
