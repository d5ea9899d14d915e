"""Version 3 of the library: observed scenarios, all four ambiguity sets, and a test set for each problem."""

import csv
from pathlib import Path

import numpy as np
import pytest

import bilevel_bench as bb
from bilevel_bench.instances.ambiguity_sets import AMBIGUITY_SETS
from bilevel_bench.instances.library.problems import selected
from bilevel_bench.instances.out_of_sample import fresh_draw
from bilevel_bench.suites.suite import Suite

PROBLEMS = selected(["all-3"])
SMALL = min((listed for listed in PROBLEMS if listed.recipe.n2), key=lambda listed: listed.recipe.n1)


def figures_by_definition(listed, x, y):
    """Returns a decision's test profit and test risk, computed from the generated arrays."""
    recipe = listed.recipe
    test_set = bb.generate("sampled", n1=recipe.n1, n2=recipe.n2, m2=recipe.m2, seed=recipe.seed, K=2000, draw=1)
    x = np.array(x)
    is_violated = test_set.a @ x + test_set.b @ np.array(y) > test_set.c
    return pytest.approx([(test_set.D @ x @ x).mean(), is_violated.mean()])


def test_it_covers_many_scenarios_every_model_and_followers_that_matter():
    scenario_counts = [listed.recipe.K for listed in PROBLEMS]
    assert 24 <= len(PROBLEMS) <= 32
    assert {listed.recipe.family for listed in PROBLEMS} == {"sampled"}
    assert (min(scenario_counts), max(scenario_counts)) == (100, 2000)
    assert sum(K >= 200 for K in scenario_counts) >= len(PROBLEMS) / 2
    assert sum(listed.x_without_follower is not None for listed in PROBLEMS) >= len(PROBLEMS) / 2
    for difficulty in ("easy-3", "hard-3", "open-3"):
        models = [listed.model for listed in selected([difficulty])]
        assert {model.ambiguity for model in models if model.robust} == set(AMBIGUITY_SETS)
        assert not all(model.robust for model in models)


def test_some_problems_are_open_and_most_others_are_proved_twice():
    proved = [listed for listed in PROBLEMS if listed.is_proved]
    assert len(proved) < len(PROBLEMS)
    assert sum(len(listed.proofs) == 1 for listed in proved) <= len(proved) / 4


@pytest.mark.sampled
@pytest.mark.parametrize("listed", PROBLEMS, ids=lambda listed: listed.name)
def test_the_test_set_has_its_checksum(listed):
    assert listed.test_scenarios == 2000
    assert fresh_draw(listed.recipe, listed.test_scenarios).generate().checksum == listed.test_checksum


def test_every_task_of_the_benchmark_has_its_problems_test_set():
    _, tasks = Suite.load("benchmark-3").tasks()
    expected = {(listed.name, fresh_draw(listed.recipe, listed.test_scenarios)) for listed in PROBLEMS}
    assert {(task.name, task.test) for task in tasks} == expected


def test_solve_uses_the_test_set_unless_another_is_given():
    result = bb.solve(SMALL.name, backend="reference")
    assert (result.x, result.test_checksum) == (SMALL.x, SMALL.test_checksum)
    assert [result.test_profit, result.test_risk] == figures_by_definition(SMALL, result.x, result.y)
    assert bb.solve(SMALL.name, backend="reference", holdout=0.5).test_scenarios == SMALL.recipe.K / 2
    assert bb.solve(SMALL.name, backend="reference", test=SMALL.instance()).test_scenarios == SMALL.recipe.K


@pytest.mark.wide
def test_two_problems_of_one_size_are_not_taken_for_a_comparison_of_their_models():
    names = ["sampled-24x10-K200-m5-cvar", "sampled-24x10-K200-m5-wasserstein"]
    bb.run_suite({"backends": "reference", "instances": [{"library": names}]}, db="runs.duckdb")
    assert "of 2 robust decisions." in bb.report("runs.duckdb").read_text()


@pytest.mark.wide
def test_the_report_shows_the_optimum_out_of_sample_and_the_audit_agrees():
    # The heuristic proves nothing, but it finds this problem's optimum.
    bb.run_suite({"backends": "tabu", "instances": [{"library": SMALL.name}]}, db="runs.duckdb")
    [run] = bb.read_results("runs.duckdb")
    page = bb.report("runs.duckdb", export="tables").read_text()
    with Path("tables/out-of-sample.csv").open(encoding="utf-8-sig") as file:
        [row] = csv.DictReader(file)
    assert row["Instances"] == SMALL.name
    assert [float(row["Test profit"]), float(row["Test risk"])] == figures_by_definition(SMALL, SMALL.x, run["y"])
    assert (run["status"], row["Unsolved"]) == ("feasible", "0")
    assert "alpha is kept by 1 of 1 robust decision." in page
    assert "recommended" not in page
    assert bb.audit("runs.duckdb").ok
    assert bb.repeat(run["run_id"], db="runs.duckdb").test_checksum == SMALL.test_checksum
