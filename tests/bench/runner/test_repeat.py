"""`solve` with a solver's settings and its log, and `solve --run`."""

import json
import shutil
from pathlib import Path

import duckdb
import pytest

from bilevel_bench import InputError, generate, read_results, run_suite, save_instance, solve
from bilevel_bench.runner.solver_log import kept_text

from helpers import cli, error_line, near, write_suite
from stored import DB, select

OWN = """
from pathlib import Path
from bilevel_bench.formulations import paper
Path("ran").touch()
def own(problem, big_m=None):
    return paper(problem, big_m)
"""
SUITE = """
backends = "highs"
formulations = ["paper", "own.py:own"]
models = {beta = 1, gamma = 0.1}
time_limit = 7
memory_limit = 3000
solver_seeds = [5]
big_m = 1e4
rewrite = true
parameters.highs = {mip_heuristic_effort = 0.2, log_file = ""}
[[instances]]
files = "gone.json"
[[instances]]
family = "sparse"
n1 = 5
alpha = 1e-5
tightness = 0.6
density = 0.5
formulations = "tuned(search=false)"
"""
REPEATED = "instance origin family task_id problem_id fingerprint work x time_limit memory_limit big_m rewrite settings"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    save_instance(generate(n1=5, n2=3, K=3, alpha=0.3).replace(name="file"), folder / "gone.json")
    (folder / "own.py").write_text(OWN)
    (folder / "suite.toml").write_text(SUITE)
    cli("run", "suite.toml", "--db", DB, "--no-report", cwd=folder)
    return folder / DB


@pytest.fixture
def runs(stored):
    shutil.copy(stored, DB)
    return {row["formulation"].partition("(")[0]: row for row in read_results(DB)}


def again(row, *options):
    done = cli("solve", "--run", row["run_id"][:10], "--db", DB, "--json", *options)
    return json.loads(done.stdout), done.stderr


@pytest.mark.wide
@pytest.mark.parametrize("formulation", ["paper", "tuned"])
def test_a_stored_task_is_repeated_from_the_database_alone(runs, formulation):
    before = DB.read_bytes()
    result, warnings = again(runs[formulation])
    assert {key: result[key] for key in REPEATED.split()} == {key: runs[formulation][key] for key in REPEATED.split()}
    assert (result["parameters"], DB.read_bytes()) == ('{"mip_heuristic_effort": 0.2}', before)
    assert ["'log_file' is left out" in line for line in warnings.splitlines() if "L = " not in line] == [True]


@pytest.mark.wide
def test_options_replace_the_stored_settings(runs):
    options = ["--backend", "cplex", "--formulation", "tuned", "--gamma", 0, "--seed", 0, "--time-limit", "1 min"]
    result, warnings = again(runs["paper"], *options, "--threads", 2, "--parameter", "mip.limits.cutpasses=-1")
    keys = ("backend", "beta", "gamma", "solver_seed", "time_limit", "threads", "memory_limit", "big_m", "parameters")
    assert [result[key] for key in keys] == ["cplex", 1, 0, 0, 60, 2, 3000, None, '{"mip.limits.cutpasses": -1}']
    assert "it belongs to highs" in warnings


@pytest.mark.wide
def test_a_users_formulation_runs_only_when_it_is_named_again(runs):
    row = runs["own.py:own"]
    Path("own.py").write_text(cli("query", "SELECT text FROM sources", "--format", "raw", "--db", DB).stdout)
    assert Path("own.py").read_text() == OWN
    assert "add --formulation own.py:own" in error_line("solve", "--run", row["run_id"], "--db", DB)
    assert not Path("ran").exists()
    Path("own.py").write_text(OWN + "# edited")
    result, warnings = again(row, "--formulation", "own.py:own")
    assert (result["objective"], "source is not the one" in warnings) == (near(row["objective"]), True)


def test_an_answer_that_differs_from_the_stored_one_is_pointed_out(runs):
    with duckdb.connect(DB) as connection:
        connection.execute("UPDATE stored_runs SET objective = objective + 1, bound = bound + 1")
    done = cli("solve", "--run", runs["tuned"]["run_id"], "--db", DB, "--backend", "reference")
    assert "contradicts the stored one" in done.stderr
    assert done.stdout.splitlines()[-1].split()[:6] == ["stored_run", "optimal", "in", "suite:", "backend", "highs,"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give either a FILE"),
        (["i.json", "--run", "abcd"], "give either a FILE"),
        (["i.json", "--db", DB], "--db is for --run"),
        (["i.json", "--parameter", "x"], "must be NAME=VALUE"),
        (["--run", "nothing", "--db", DB], "no run has the id 'nothing'"),
    ],
)
def test_bad_usage_is_one_line(runs, arguments, message):
    assert message in error_line("solve", *arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threads": 0}, "threads is 0"),
        ({"seed": "0-4"}, "must be one number"),
        ({"parameters": {"timelimit": 1}}, "options of their own"),
        ({"parameters": {"mip": {"limits.cutpases": 1}}}, "did you mean 'mip.limits.cutpasses'"),
        ({"parameters": {"x": [1]}}, "one number, text or truth value"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        solve(generate(n1=3), **options)


@pytest.mark.parametrize(
    ("backend", "mark"),
    [
        ("cplex", "CPXPARAM_RandomSeed"),
        ("cpsat", "random_seed: 7"),
        ("highs", "Solving report"),
        ("scip", "SCIP Status"),
        ("reference", "The search ended"),
    ],
)
@pytest.mark.wide
def test_the_log_is_the_solvers_own_and_changes_nothing(backend, mark, capsys):
    quiet, logged = (solve(generate(n1=6), backend=backend, seed=7, log=log) for log in (False, True))
    assert mark in logged.log
    assert capsys.readouterr() == ("", logged.log)
    assert (quiet.log, quiet.work, quiet.task_key) == (None, logged.work, logged.task_key)


@pytest.mark.wide
def test_a_suite_keeps_logs_and_runs_again_what_has_none():
    counts = [run_suite(write_suite(top=f"logs = {logs}"), db=DB).solved for logs in ("false", "true", "true", "false")]
    assert counts == [2, 2, 0, 0]
    assert select("SELECT count(*) FROM results JOIN logs USING (run_id) WHERE log LIKE '%Solving report%'") == [(2,)]


def test_a_long_log_keeps_both_ends():
    Path("log").write_text("start" + "." * 2_000_000 + "end")
    text = kept_text(Path("log"))
    assert (text[:5], text[-3:], "1,000,008 bytes are left out" in text, len(text) // 1000) == (
        "start",
        "end",
        True,
        1000,
    )
