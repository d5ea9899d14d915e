"""What `solve_by_command` makes of a program's solution file and its time."""

import re
import sys
from pathlib import Path

import pytest

from bilevel_bench import InputError, InputWarning, generate
from bilevel_bench.backends import Job, Settings, solve_by_command
from bilevel_bench.backends.command_solutions import read_columns
from bilevel_bench.backends.registry import as_taken
from bilevel_bench.formulations import paper
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.judging.claims import Reports

from helpers import ROBUST, TESTS, near, optimum_of, require

PROBLEM = Problem(generate(n1=4, n2=2, K=2, m2=1, tightness=0.8), ROBUST)
OPTIMUM = optimum_of(PROBLEM)
COLUMNS = ["c0", "c1", "c2"]
ENDINGS = {"^Optimal": "optimal", "^Integer infeasible": "infeasible"}


def job_of(problem=PROBLEM, seconds=60, constant=0):
    milp = paper(problem)
    milp.maximize(milp.objective + constant)
    return Job(problem, as_taken(milp.matrices(), None), Settings(seconds), Reports())


@pytest.mark.parametrize("constant", [0, 7])
@pytest.mark.parametrize("options", ["-w {solution} --tmlim {seconds}", "-o {solution} --tmlim {whole_seconds}"])
def test_glpk_gives_the_optimum_in_one_round(options, constant):
    command = [require("glpsol"), "--freemps", "{model}", *options.split()]
    outcome = solve_by_command(job_of(constant=constant), command, {"INTEGER OPTIMAL": "optimal"})
    assert (outcome.status, outcome.objective, outcome.repair_rounds) == ("optimal", near(OPTIMUM + constant), 0)


def test_the_documented_glpk_knows_each_ending():
    require("glpsol")
    names = {}
    page = (TESTS.parent / "docs/algorithms.md").read_text()
    exec(re.search(r'title="glpk.py"\n(.*?)```', page, re.DOTALL)[1], names)
    glpk = names["Glpk"]()
    assert glpk.solve(job_of()).objective == near(OPTIMUM)
    assert glpk.solve(job_of(Problem(generate(n1=4), Model()))).status == "infeasible"
    assert glpk.solve(job_of(Problem(generate(n1=24), Model()), seconds=0.5)).status == "time_limit"


@pytest.mark.parametrize(
    "text",
    [
        "c0 1\nc2 0.5",
        "1.0\n0.0\n0.5\n",
        "# Objective value = -3\nc0 1\nc1 0\nc2 0.5",
        "Solved.\n C c0 1\n C c1 0\n C c2 0.5\nTime 3",
        "c0 = 1\nc2 = 0.5",
    ],
)
def test_any_layout_of_names_and_values_is_read(text):
    values, objective = read_columns(text, COLUMNS)
    assert (values.tolist(), objective) == ([1, 0, 0.5], None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x0 1\nx1 0", "no column name from c0 to c2 was found"),
        ("Solved. Columns 1 and 3 are chosen", "no column name"),
        ("c0 1\nC1 1", "the model has no C1"),
        ("c0 1\nc3 1", "the model has no c3"),
        ("1 0", "2 values, but the model has 3 columns"),
        ("c0 nan", "c0 is not finite"),
    ],
)
def test_a_file_with_other_columns_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read_columns(text, COLUMNS)


def test_skipped_names_are_reported_if_a_column_is_missing():
    with pytest.warns(InputWarning, match="read as 0, and these were skipped: second"):
        read_columns("c0 1\nsecond 1", COLUMNS)


def test_an_optimum_without_our_names_is_an_error():
    command = ["sh", "-c", 'echo Optimal; echo "x0 1" > "$0"', "{solution}"]
    outcome = solve_by_command(job_of(), command, ENDINGS)
    assert outcome.status == "error" and "no column name" in outcome.message


@pytest.mark.parametrize("is_in_repair", [False, True])
def test_infeasible_after_the_time_has_passed_is_a_time_limit(is_in_repair):
    """The program stands in for CBC, which does this only when its time ends during preprocessing."""
    Path("late.py").write_text(
        "import pathlib, sys, time\n"
        "first = pathlib.Path('first')\n"
        "if first.exists():\n"
        "    first.unlink()\n"
        "    pathlib.Path(sys.argv[2]).write_text('Optimal - objective value -1e6\\n0 c0 1 0')\n"
        "else:\n"
        "    time.sleep(float(sys.argv[1]))\n"
        "    print('Integer infeasible')\n"
    )
    if is_in_repair:
        Path("first").touch()
    command = [sys.executable, "late.py", "{seconds}", "{solution}"]
    outcome = solve_by_command(job_of(seconds=0.5), command, ENDINGS)
    assert outcome.status == "time_limit"
