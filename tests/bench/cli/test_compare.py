"""`compare` on real runs of formulations with planted faults."""

import json
import shutil

import pytest

from helpers import SUPPORT, cli, error_line, write_suite

pytestmark = pytest.mark.wide

SUITE = """
backends = "cplex"
formulations = {formulations}
models = [{{ model = "deterministic" }}, {{ beta = 3, gamma = 0.6 }}]
[[instances]]
family = "paper"
n1 = 8
alpha = 0.4
seeds = {seeds}
"""


def run(folder, label, *names, seeds=6, code=0, db="gate.duckdb"):
    formulations = json.dumps([f"own.py:{name}" for name in names])
    (folder / "suite.toml").write_text(SUITE.format(formulations=formulations, seeds=seeds))
    cli("run", "suite.toml", "--db", db, "--label", label, "--no-report", code=code, cwd=folder)


def compare(*arguments, code, **options):
    return json.loads(
        cli("compare", *arguments, "--db", "gate.duckdb", "--format", "json", code=code, **options).stdout
    )


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planted")
    shutil.copy(SUPPORT / "planted_faults.py", folder / "own.py")
    run(folder, "all", "sound", "dropped_family", "small_l", "flipped_sign", "v_not_free", "slow", code=1)
    return folder


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("dropped_family", "y is not optimal for the follower"),
        ("small_l", "the reference found a solution worth"),
        ("flipped_sign", "the objective is false"),
        ("v_not_free", "the reference found a solution worth"),
    ],
)
def test_a_planted_fault_is_caught(planted, fault, reason):
    found = compare("own.py:sound", f"own.py:{fault}", "--label", "all", code=1, cwd=planted)
    assert any(reason in finding["detail"] for finding in found["answers"])


def test_a_valid_but_slow_formulation_is_a_slow_down_and_its_reverse_an_improvement(planted):
    slower = compare("own.py:sound", "own.py:slow", "--label", "all", code=1, cwd=planted)
    assert (slower["answers"], slower["failures"], slower["slowdowns"][0]["measure"]) == ([], [], "work")
    assert 1 < slower["slowdowns"][0]["low"] < slower["slowdowns"][0]["ratio"]
    assert compare("own.py:slow", "own.py:sound", "--label", "all", code=0, cwd=planted)["speedups"]


def test_labels_in_two_databases(tmp_path):
    shutil.copy(SUPPORT / "planted_faults.py", "own.py")
    run(tmp_path, "main", "sound", db="base.duckdb")
    run(tmp_path, "same", "sound")
    run(tmp_path, "short", "sound", seeds=5)
    run(tmp_path, "other", "slow", seeds=1)
    base = ("--base-db", "base.duckdb")
    same = compare("main", "same", *base, code=0)
    assert (same["paired"], same["unchanged"][0]["ratio"]) == (12, 1)
    assert len(compare("main", "short", *base, code=1)["missing"]) == 2
    assert len(compare("main", "short", *base, "--allow-missing", code=0)["missing"]) == 2
    assert "own.py:slow is compared with" in compare("same", "other", "--allow-missing", code=1)["notes"][0]
    assert "did you mean 'same'" in error_line("compare", "sme", "other", "--db", "gate.duckdb")


def test_backends_and_settings_within_a_label():
    settings = '{name = "default", backend = "cplex"}, {name = "No cuts", backend = "cplex", threads = 2}'
    cli("run", write_suite(top=f"settings = [{settings}]", backends='["cplex", "highs"]'), "--db", "gate.duckdb")
    for names in (["default", "no cuts"], ["cplex/tuned/No cuts", "highs"]):
        found = compare(*names, "--label", "suite", code=0)
        assert (found["paired"], found["missing"], found["unchanged"][0]["measure"]) == (2, [], "seconds")
    assert len(compare("CPLEX", "highs", "--label", "suite", code=1)["missing"]) == 2
    assert "did you mean 'highs'" in error_line("compare", "cplex", "high", "--label", "suite", "--db", "gate.duckdb")


def test_there_is_nothing_to_compare_in_refused_runs_or_other_instances():
    for label, n1 in (("a", 30), ("b", 30), ("c", 31)):
        cli(
            "run", write_suite(top='formulations = "paper"', backends='"cplex"', n1=n1), "--label", label, "--no-report"
        )
    assert "'a' has 2 too_large; 'b' has 2 too_large" in error_line("compare", "a", "b")
    assert "share no task" in error_line("compare", "a", "c")
