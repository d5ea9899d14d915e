import re
import subprocess
from pathlib import Path

import numpy as np
import pyscipopt
import pytest

from bilevel_bench import InputWarning, export, generate
from bilevel_bench.backends.model_files import model_file
from bilevel_bench.formulations import paper, tuned
from bilevel_bench.formulations.catalogue import BUILT_IN, Formulation
from bilevel_bench.instances.problem import Model, Problem

from helpers import CASES, ROBUST, case, cli, near, optimum_of, read_back, require, write_suite

EXPORTS = [(formulation, "follower-ties", ROBUST) for formulation in BUILT_IN]
EXPORTS += [
    (formulation, name, model)
    for formulation in ("paper", "tuned")
    for name, model in (("huge-profit", ROBUST), ("large-duals", Model()), ("no-follower", Model()))
]


@pytest.mark.wide
@pytest.mark.parametrize("kind", ["lp", "mps"])
@pytest.mark.parametrize(("formulation", "name", "model"), EXPORTS)
def test_both_solvers_read_it_back_to_the_same_optimum(formulation, name, model, kind):
    problem = case(name, model)
    Path(f"model.{kind}").write_text(model_file(Formulation(formulation).build(problem), kind, "a\ntitle é").text)
    assert read_back(f"model.{kind}") == [near(optimum_of(problem))] * 2


def test_a_tiny_objective_earns_a_warning_and_can_be_scaled():
    milp = Formulation("tuned").build(case("tiny-profit", ROBUST))
    with pytest.warns(InputWarning, match="--scale-objective"):
        model_file(milp, "lp", "title")
    Path("model.lp").write_text(text := model_file(milp, "lp", "title", scale_objective=True).text)
    factor = float(text.splitlines()[1].split()[-1])
    assert [value * factor for value in read_back("model.lp")] == [near(1.256369702e-05)] * 2


@pytest.mark.wide
def test_the_command_writes_readable_names():
    cli("export", CASES / "one-scenario.json", "--formulation", "paper", "-o", "model.MPS")
    text = Path("model.MPS").read_text()
    assert all(name in text for name in ("ENDATA", "psi_7_0", "lambda_2", "follower_dual_4", "scenario_0"))


@pytest.mark.parametrize(("factor", "model"), [(1e20, Model()), (1e18, ROBUST)])
def test_an_objective_that_solvers_would_read_as_infinite_is_scaled(factor, model):
    data = case("follower-ties").instance
    problem = Problem(data.replace(D=data.D * factor), model)
    with pytest.warns(InputWarning, match="as infinite"):
        Path("model.lp").write_text(text := model_file(Formulation("tuned").build(problem), "lp", "title").text)
    unit = float(text.splitlines()[1].split()[-1])
    assert [value * unit for value in read_back("model.lp")] == [near(optimum_of(problem))] * 2


def awkward(problem):
    """Names that are keywords, a name twice, a constant, an empty row, and integers without one bound or the other."""
    milp = paper(problem)
    own = [
        milp.integer(name, (), -3, 2.5) for name in ("e", "end", "E1", "inflow", "nan", "free", "st", "Bounds", "x_0")
    ]
    for name in ("bin", "gen", "semi", "min", "max", "obj", "constant", "_e", "RHS", "subject", "to"):
        milp.add(name, milp.continuous(name, (), -np.inf, np.inf) == own[0])
    up, down = milp.integer("up"), milp.integer("down", (), -np.inf, 0)
    milp.add("ends", 2 * (up - down) <= 9)
    milp.add("empty", 0 * milp.x[0] <= 1)
    milp.binary("idle")
    milp.maximize(milp.objective + sum(own) + up - 2 * down - 33.5)
    return milp


def by_programs(path):
    """The optimum by CBC, GLPK and SCIP."""
    subprocess.run([require("cbc"), path, "solve", "solution", "cbc.txt"], capture_output=True, check=True)
    kind = "--lp" if path.endswith("lp") else "--freemps"
    subprocess.run([require("glpsol"), kind, path, "-o", "glpk.txt"], capture_output=True, check=True)
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(path)
    scip.optimize()
    patterns = {"cbc.txt": r"Optimal - objective value (\S+)", "glpk.txt": r"INTEGER OPTIMAL\nObjective: +\S+ = (\S+)"}
    return [*(float(re.search(own, Path(name).read_text())[1]) for name, own in patterns.items()), scip.getObjVal()]


@pytest.mark.sampled
@pytest.mark.parametrize(("kind", "sign"), [("lp", 1), ("lp", -1), ("mps", -1)])
@pytest.mark.parametrize(("build", "more"), [(paper, 0), (tuned, 0), (awkward, 18 + 8 - 33.5)])
def test_five_programs_read_it_to_the_same_optimum(build, more, kind, sign):
    problem = Problem(generate(n1=5, n2=3, K=3, m2=2, alpha=0.3), ROBUST)
    text, unit, *_ = model_file(build(problem).matrices(), kind, "title", minimize=sign < 0)
    Path(path := f"model.{kind}").write_text(text)
    assert [unit * value for value in by_programs(path) + read_back(path)] == [near(optimum_of(problem) + more)] * 5
    assert unit == sign and ("--minimize" in text) == (sign > 0)


MISREAD_NAMES = ["name", "OBJSENSE", "QcMatrix", "qsection", "csection", "pwl", "a" * 101, "a" * 170, "a" * 260]


@pytest.mark.parametrize("kind", ["lp", "mps"])
def test_reserved_and_long_names_are_changed(kind):
    problem = Problem(generate(n1=3, n2=2, K=2, m2=1, tightness=1), Model())
    milp = paper(problem)
    for name in MISREAD_NAMES:
        count = milp.integer(name, (), -1, 7)
        milp.add(name, 2 * count <= 7)
        milp.maximize(milp.objective + count)
    text = model_file(milp.matrices(), kind, "title", minimize=True).text
    path = f"model.{kind}"
    Path(path).write_text(text)
    assert by_programs(path) + read_back(path) == [near(-optimum_of(problem) - 3 * len(MISREAD_NAMES))] * 5
    assert "pwl is called _pwl" in text
    assert "x_0" in Path("cbc.txt").read_text()


def test_an_objective_of_zero_can_be_read():
    problem = Problem(generate(n1=3, tightness=1).replace(D=np.zeros((10, 3, 3))), Model())
    Path("model.lp").write_text(model_file(paper(problem).matrices(), "lp", "title").text)
    assert by_programs("model.lp") == [0] * 3


def test_a_suite_that_minimises_has_answers_to_match_and_one_that_maximises_says_who_needs_that():
    assert "--minimize" in cli("export", write_suite(seeds=1), "-o", "max").stderr
    model, answers = export("suite.toml", "min", minimize=True)
    value = float(answers.read_text().split()[-1])
    assert by_programs(str(model)) == [near(value)] * 3
    assert value == -float(Path("max/suite.solu").read_text().split()[-1]) < 0
