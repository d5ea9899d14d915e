"""The solution files that the real programs write for our exports."""

import subprocess
from functools import partial
from pathlib import Path

import cplex
import highspy
import pyscipopt
import pytest

from bilevel_bench import generate
from bilevel_bench.backends.model_files import model_file
from bilevel_bench.formulations import paper
from bilevel_bench.instances.files.solutions import load_solution
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.judging.stated_solutions import judge_stated

from helpers import ROBUST, optimum_of, require

# The robust objective has neither x nor y, so an LP reader would not meet them first by itself.
PROBLEM = Problem(generate(n1=4, n2=2, K=2, m2=1, tightness=0.8), ROBUST)
OPTIMUM = optimum_of(PROBLEM)
INFEASIBLE = Problem(generate(n1=4), Model())
SOLUTION = "solution.txt"


def cbc(model, printing):
    command = [require("cbc"), model, "solve", "printingOptions", printing, "solution", SOLUTION]
    subprocess.run(command, capture_output=True, check=True)


def glpk(model, option):
    kind = "--lp" if model.endswith("lp") else "--freemps"
    subprocess.run([require("glpsol"), kind, model, option, SOLUTION], capture_output=True, check=True)


def highs(model, style):
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(model)
    solver.run()
    solver.writeSolution(SOLUTION, style)


def scip(model):
    solver = pyscipopt.Model()
    solver.hideOutput()
    solver.readProblem(model)
    solver.optimize()
    solver.writeBestSol(SOLUTION)


def cplex_xml(model, as_start):
    with cplex.Cplex() as solver:
        solver.set_results_stream(None)
        solver.read(model)
        solver.solve()
        (solver.MIP_starts if as_start else solver.solution).write(SOLUTION)


STATING_A_STATUS = {
    "cbc": partial(cbc, printing="normal"),
    "cbc-all": partial(cbc, printing="all"),
    "glpk-o": partial(glpk, option="-o"),
    "glpk-w": partial(glpk, option="-w"),
    **{f"highs{style}": partial(highs, style=style) for style in range(5)},
}
STATING_A_VALUE = STATING_A_STATUS | {"scip": scip, "cplex-sol": partial(cplex_xml, as_start=False)}
WRITERS = STATING_A_VALUE | {
    "cbc-csv": partial(cbc, printing="csv"),
    "highs-old": partial(highs, style=-1),
    "cplex-mst": partial(cplex_xml, as_start=True),
}


def with_confusing_names(problem):
    """Columns that resemble x or a stated value, a name too long for one line, and rows that are named like y."""
    milp = paper(problem)
    for name in ("X_1", "x_9", "objective", "name", "long" * 50):
        milp.integer(name, (), 1, 1)
    milp.add("y", milp.y <= 1)
    return milp


def judged(problem, writer, kind, minimize):
    path = f"model.{kind}"
    Path(path).write_text(model_file(with_confusing_names(problem).matrices(), kind, "title", minimize=minimize).text)
    WRITERS[writer](path)
    holds, lines = judge_stated(problem, load_solution(SOLUTION, problem.instance))
    return holds, "\n".join(lines)


@pytest.mark.parametrize(("kind", "minimize"), [("lp", False), ("mps", True)])
@pytest.mark.parametrize("writer", WRITERS)
def test_an_optimal_solution_is_read_and_its_value_checked(writer, kind, minimize):
    holds, said = judged(PROBLEM, writer, kind, minimize)
    assert holds, said
    assert f"Feasible, with the objective {OPTIMUM:.10g}." in said
    assert ("The stated value" in said) == (writer in STATING_A_VALUE)


@pytest.mark.sampled
@pytest.mark.parametrize("writer", STATING_A_STATUS)
def test_a_claim_of_infeasibility_is_not_read_as_a_point(writer):
    holds, said = judged(INFEASIBLE, writer, "mps", minimize=True)
    assert holds and "says that the problem is infeasible" in said
