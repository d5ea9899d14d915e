"""Pairs of MPS and AUX files: their export, and backends that solve them."""

import re
import shutil
import sys
from pathlib import Path

import pytest
from pyscipopt import Model as Scip

import bilevel_bench as bb
from bilevel_bench.instances.problem import Model, Problem

from enumerating_solver import read_aux, solve_bilevel
from helpers import SUPPORT, TESTS, cli, error_line, near, optimum_of
from mps_reader import read_mps
from stored import DB

SIZES = {"n1": 5, "n2": 3, "K": 4, "m2": 2, "alpha": 0.35}
MODELS = [
    Model(),
    Model(True, 1, 0.1),
    Model(True, 0.2, 0.05, "total-variation"),
    Model(True, 1, 0.3, "cvar"),
    Model(True, 0.2, 0.03, "wasserstein"),
]
ENUMERATING_BACKEND = f"""
from bilevel_bench.backends import solve_by_command

def enumerating(job):
    command = [{sys.executable!r}, {str(SUPPORT / "enumerating_solver.py")!r}, "{{aux}}", "{{solution}}"]
    return solve_by_command(job, command, {{"No solution": "infeasible", "completed": "optimal"}})

class WithFormulation:
    def solve(self, job):
        return enumerating(job)
"""


def optimum_of_pair(instance, model=MODELS[0]):
    radii = {"beta": model.beta, "gamma": model.gamma, "ambiguity": model.ambiguity} if model.robust else {}
    assert [path.name for path in bb.export(instance, "pair.aux", **radii)] == ["pair.aux", "pair.mps"]
    cost, _ = solve_bilevel("pair.aux")
    return None if cost is None else -cost


def write_study(backend, seeds=1, n2="3"):
    models = 'models = [{}, {beta = 1, gamma = 0.1}]\nformulations = ["paper", "tuned"]'
    sizes = f"n1 = 4\nn2 = {n2}\nK = 3\nm2 = 2\nalpha = 0.4\ntightness = [0.5, 0.01]\nseeds = {seeds}"
    Path("study.toml").write_text(f'backends = {backend}\n{models}\n[[instances]]\nfamily = "coupled"\n{sizes}')
    return "study.toml"


@pytest.mark.sampled
@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("family", ["coupled", "signed", "ties", "badly-scaled", "sampled"])
def test_the_pair_has_the_problems_optimum(family, model):
    instance = bb.generate(family, **SIZES)
    assert optimum_of_pair(instance, model) == near(optimum_of(Problem(instance, model)))


def test_the_follower_stays_a_follower():
    # Without the item, the follower's response violates the scenario. If y were the leader's, x = 0 would win.
    instance = bb.Instance(profit=[-1], a=[0], b=[1], c=0.5, F=[[1]], G=[[1]], h=[1], d=[1], alpha=0)
    assert optimum_of_pair(instance) == near(-1)
    assert read_aux("pair.aux")[:2] == ({"y_0": -1}, ["follower_primal_0"])
    assert list(read_mps("pair.mps").bounds) == ["x_0", "y_0", "z_0"]
    scip = Scip()
    scip.hideOutput()
    scip.readProblem("pair.mps")
    scip.optimize()
    assert (scip.getObjectiveSense(), scip.getObjVal()) == ("minimize", 0)


@pytest.mark.parametrize(
    "follower",
    [
        {"b": [1e9], "F": [[0, 0]], "G": [[1]], "h": [1], "d": [1]},  # a leader's row must not become y's bound
        {"b": [1], "d": [1]},  # no row
        {"b": [0], "F": [[1, 1], [0, 0]], "G": [[0], [0]], "h": [1, 0], "d": [0]},  # y appears nowhere
        {"b": [2], "F": [[1, 0]], "G": [[1]], "h": [1], "d": [1e-12]},
    ],
)
def test_unusual_followers(follower):
    instance = bb.Instance(profit=[-2, 3], a=[1, 1], c=2, alpha=0, **follower)
    assert optimum_of_pair(instance) == near(optimum_of(Problem(instance, Model())))


@pytest.mark.wide
def test_a_suite_gives_one_pair_for_each_problem_with_a_follower():
    done = cli("export", write_study('["cplex", "highs"]', n2="[0, 3]"), "--format", "aux", "-o", "out")
    assert "Wrote 4 AUX files, each with its MPS file" in done.stdout
    assert "left out for having no follower" in done.stderr
    assert "--minimize" not in done.stderr
    lines = [line.split() for line in Path("out/study.solu").read_text().splitlines()]
    assert sorted(tag for tag, *_ in lines) == ["=inf=", "=inf=", "=opt=", "=opt="]
    for _, name, *value in lines:
        assert solve_bilevel(f"out/{name}.aux")[0] == near(float(value[0]) if value else None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("alone.json -o a.aux", "has no follower"),
        ("two.json -o a.aux --formulation paper", "do not apply to an AUX file"),
        ("two.json --format aux", "must name a file that ends in .aux"),
        ("two.json -o a.aux.gz", "two uncompressed files"),
    ],
)
def test_what_cannot_be_a_pair_is_refused(arguments, message):
    bb.save_instance(bb.generate(n1=3, n2=0), "alone.json")
    bb.save_instance(bb.generate(n1=3), "two.json")
    assert message in error_line("export", *arguments.split())
    assert not list(Path().glob("a.*"))


@pytest.mark.wide
def test_a_bilevel_backend_runs_once_for_each_problem_and_is_checked():
    Path("mine.py").write_text(ENUMERATING_BACKEND)
    assert bb.run_suite(write_study('"mine.py:enumerating"'), db=DB).ok
    rows = bb.read_results(DB)
    assert sorted(row["status"] for row in rows) == ["infeasible", "infeasible", "optimal", "optimal"]
    assert {(row["formulation"], row["confirmed_by"], row["repair_rounds"]) for row in rows} == {(None, "reference", 0)}


@pytest.mark.wide
def test_a_solver_that_ignores_the_follower_is_repaired():
    Path("careless.py").write_text(
        (SUPPORT / "enumerating_solver.py").read_text().replace("_SLACK = 1e-10", "_SLACK = 1e9")
    )
    shutil.copy(SUPPORT / "mps_reader.py", ".")
    Path("mine.py").write_text(
        ENUMERATING_BACKEND.replace(str(SUPPORT / "enumerating_solver.py"), str(Path("careless.py").resolve()))
    )
    instance = bb.Instance(profit=[-1], a=[0], b=[1], c=0.5, F=[[1]], G=[[1]], h=[1], d=[1], alpha=0)
    result = bb.solve(instance, backend="mine.py:enumerating")
    assert (result.status, result.objective, result.repair_rounds) == ("optimal", -1, 1)


@pytest.mark.wide
def test_mistakes_with_a_bilevel_backend_are_explained():
    Path("mine.py").write_text(ENUMERATING_BACKEND)
    assert "has no follower" in bb.solve(bb.generate(n1=3, n2=0), backend="mine.py:enumerating").message
    assert "needs_formulation = False" in bb.solve(bb.generate(n1=3), backend="mine.py:WithFormulation").message


def test_check_reads_a_solution_of_mibs():
    bb.save_instance(bb.Instance(profit=[3.1234567, 2], a=[1, 1], b=[0], c=1, d=[1], alpha=0), "plan.json")
    Path("mibs.sol").write_text(
        "============================================\nOptimal solution:\nCost = -3.12346\n"
        "First stage (upper level) variable values:\nx_0 = 1\nSecond stage (lower level) variable values:\ny_0 = 1\n"
        "Number of problems (VF) solved = 1\nTime for solving problem (VF) = 0.01\n"
    )
    assert "is right to the digits given" in cli("check", "plan.json", "mibs.sol").stdout


@pytest.mark.wide
@pytest.mark.skipif(not shutil.which("mibs"), reason="MibS is not installed")
def test_the_documented_adapter_for_mibs():
    manual = (TESTS.parent / "docs/bilevel-solvers.md").read_text()
    Path("mibs.py").write_text(re.search(r'title="mibs.py"\n(.*?)```', manual, re.S)[1])
    assert bb.run_suite(write_study('"mibs.py:mibs"', seeds=3), db=DB).ok
    assert {row["status"] for row in bb.read_results(DB)} == {"optimal", "infeasible"}
