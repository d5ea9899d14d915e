"""A user's function or class as a backend."""

import os
import shutil
from pathlib import Path

import pytest

from bilevel_bench import InputError, audit, compare, generate, read_results, repeat, run_suite, solve, verify
from bilevel_bench.instances.problem import Model, Problem

from helpers import SUPPORT, cli, near, optimum_of, write_suite
from stored import DB, select

DATA = generate(n1=6, n2=3, K=3, m2=2, alpha=0.3)
OPTIMUM = optimum_of(Problem(DATA, Model()))
HEAD = """import itertools
import numpy as np
from bilevel_bench import evaluate
from bilevel_bench.backends import Outcome

def ranked(job):
    leaders = np.array(list(itertools.product([0, 1], repeat=job.problem.instance.n1)))
    values, feasible = evaluate(job.problem, leaders)
    order = np.argsort(-values[feasible])
    return leaders[feasible][order], values[feasible][order]
"""


def algorithm(*lines, signature="job", if_large="return"):
    body = [f"if job.problem.instance.n1 > 10: {if_large}", "xs, values = ranked(job)", *lines]
    Path("own.py").write_text("\n    ".join([f"{HEAD}def own({signature}):", *body]))
    return "own.py:own"


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("code", "status", "objective"),
    [
        ("return xs[0]", "feasible", OPTIMUM),
        ("return [bool(entry) for entry in xs[0]]", "feasible", OPTIMUM),
        ("return", "unknown", None),
        ("job.progress.incumbent(np.ones(6))", "unknown", None),
        ("job.progress.incumbent(xs[0]); return xs[-1]", "feasible", OPTIMUM),
        ("for x in [xs[0], *[xs[1], np.ones(6)] * 1500]: job.progress.incumbent(x)", "feasible", OPTIMUM),
        ("[job.progress.bound(values[0] + n) for n in range(99, -1, -1)]; return xs[0]", "optimal", OPTIMUM),
        ("job.progress.bound(values[0] + 1); return xs[0]", "feasible", OPTIMUM),
        ("return Outcome('optimal', xs[0], bound=values[0])", "optimal", OPTIMUM),
        ("return Outcome('time_limit', xs[0])", "time_limit", OPTIMUM),
        ("return Outcome('feasible')", "unknown", None),
        ("job.progress.bound(values[-1]); return xs[-1]", "wrong", 0),
        ("job.progress.bound(values[0] - 1)", "wrong", None),
        ("return np.ones(6)", "wrong", None),
        ("return xs[0][1:]", "wrong", None),
        ("return xs[0], values[0]", "error", None),
    ],
)
def test_the_status_is_what_was_checked(code, status, objective):
    result = solve(DATA, backend=algorithm(code))
    assert (result.status, result.objective, result.formulation) == (status, near(objective), None), result.message
    assert (result.y is None) == (objective is None)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("own.py", "names no function"),
        ("gone.py:own", "gone.py: cannot read"),
        ("own.py:other", "has no function 'other'"),
        ("own.py:own(temprature=1)", "did you mean 'temperature'"),
        ("own.py:Outcome", "cannot load the backend"),
        ("highs(a=1)", "unknown argument 'a'"),
    ],
)
def test_a_mistake_in_its_name_is_one_line(name, message):
    algorithm("return", signature="job, temperature=1")
    with pytest.raises(InputError, match=message):
        solve(DATA, backend=name)


def test_a_crash_names_the_users_line_and_keeps_its_incumbent():
    result = solve(DATA, backend=algorithm("job.progress.incumbent(xs[0])", "1 / 0"))
    assert (result.status, result.objective) == ("error", near(OPTIMUM))
    assert result.message.startswith("own.py, line 15: ZeroDivisionError")


@pytest.mark.wide
def test_a_suite_sweeps_it_stores_it_and_runs_it_again_after_an_edit():
    Path("suites").mkdir()
    algorithm(
        "from part import STEP", "return xs[STEP * rank + job.settings.parameters['more']]", signature="job, rank"
    )
    shutil.move("own.py", "suites")
    Path("suites/part.py").write_text("STEP = 0")
    backends = '["tabu", {name = "./own.py:own", arguments = {rank = [0, 1]}}]'
    suite = write_suite("suites/s.toml", 'parameters."own.py:own".more = 0', backends=backends, seeds=1)
    assert [run_suite(suite, db=DB).solved for _ in range(2)] == [3, 0]
    Path("suites/part.py").write_text("STEP = 1")
    assert run_suite(suite, db=DB).solved == 2
    best, second, _ = read_results(DB)
    assert (best["backend"], second["backend"]) == ("own.py:own(rank=0)", "own.py:own(rank=1)")
    assert best["objective"] == near(best["optimum"]) and second["objective"] < best["objective"]
    assert select("SELECT text FROM sources WHERE file = 'part.py' ORDER BY text") == [("STEP = 0",), ("STEP = 1",)]
    assert audit(DB) and compare(best["backend"], "tabu", db=DB, label="s").as_dict()["compared"] == 1

    os.chdir("suites")
    with pytest.raises(InputError, match=r"never run.* --backend 'own.py:own\(rank=1\)'"):
        repeat(second["run_id"], db=".." / DB)
    assert list(repeat(second["run_id"], db=".." / DB, backend=second["backend"]).x) == second["x"]


@pytest.mark.wide
def test_a_class_gets_its_arguments_and_the_milp_and_keeps_its_source_apart():
    for folder, code in {
        "a": "from bilevel_bench.formulations import paper as own",
        "b": "from bilevel_bench.backends.highs import Highs\nclass own(Highs):\n    def __init__(self, n): self.n = n"
        "\n    def version(self): return f'v{self.n}'",
    }.items():
        Path(folder).mkdir()
        Path(folder, "f.py").write_text(code)
    cli("run", write_suite(seeds=1), "--backend", "b/f.py:own(n=7)", "--formulation", "a/f.py:own", "--db", DB)
    [row] = read_results(DB)
    assert (row["status"], row["solver_version"][:9], row["formulation"]) == ("optimal", "v7, code ", "a/f.py:own")
    assert select("SELECT file FROM sources ORDER BY file") == [("backend/f.py",), ("f.py",)] and audit(DB)


@pytest.mark.wide
def test_a_plugin_is_not_reused_after_an_edit_of_it_or_of_its_neighbour():
    def ran():
        return cli("run", "suite.toml", "--no-report", env={"PYTHONPATH": str(Path("plugin").absolute())}).stdout

    shutil.copytree(SUPPORT / "plugin", "plugin")
    write_suite(backends='"faulty"', seeds=1)
    module = Path("plugin/faulty_backends.py")
    module.write_text(module.read_text() + "\nimport part\n")
    for text, count in (("A = 1", 1), ("A = 1", 0), ("A = 22", 1)):
        Path("plugin/part.py").write_text(text)
        assert f"Ran {count} tasks" in ran()


@pytest.mark.wide
@pytest.mark.parametrize(
    ("code", "fault"),
    [
        ("return xs[-1] if len(xs) else None", None),
        ("return xs[0] if len(xs) else Outcome('infeasible')", None),
        ("job.progress.bound(values.max(initial=0) / 2)", "it claims a bound"),
        ("return Outcome('optimal', xs[-1], bound=values[-1]) if len(xs) else None", "is optimal, but"),
        ("return xs[0] if len(xs) > 1 else Outcome('infeasible')", "it claims infeasibility"),
        ("return np.zeros(job.problem.instance.n1)", "chance constraint"),
    ],
)
def test_verify_faults_a_false_claim_and_not_a_poor_solution(code, fault):
    found = verify(backend=algorithm(code), instances=40)
    assert found.ok if fault is None else fault in found.text
    if fault:
        assert "wrong" in cli(*found.command.split()[1:], code=1).stdout


@pytest.mark.parametrize(
    ("code", "verdict"),
    [
        ("np.ones(2**55)", "No solver finished on"),
        pytest.param("[np.ones(2**23) for _ in range(99)]", "ended early", marks=pytest.mark.wide),
    ],
)
def test_verify_does_not_fault_an_algorithm_that_a_large_problem_outgrows(code, verdict):
    found = verify(backend=algorithm("return xs[0] if len(xs) else None", if_large=code), instances=20)
    assert found and verdict in found.text


def test_a_milp_that_the_solver_refuses_is_too_large_and_no_error():
    imports = "from bilevel_bench.backends import solve_milp; from bilevel_bench.formulations import paper"
    backend = algorithm(if_large=f"{imports}; solve_milp(job, paper(job.problem), 'cplex')")
    result = solve(generate(n1=30), backend=backend)
    assert result.status == "too_large" and "the free CPLEX takes 1000" in result.message


def test_tabu_finds_the_optimum_of_a_small_problem_and_stops_in_time():
    assert (solve(DATA, backend="tabu").status, solve(DATA, backend="tabu").objective) == ("feasible", near(OPTIMUM))
    stopped = solve(generate(n1=120), backend="tabu", time_limit=0.01, proof_limit=0)
    assert stopped.status == "time_limit" and stopped.work < 450
