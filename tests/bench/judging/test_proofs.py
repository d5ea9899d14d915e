"""The reference as the judge of whole runs, beyond the reach of enumeration."""

from pathlib import Path

import pytest

from helpers import cli, write_suite
from stored import DB, select

CUTS_OFF_WHEN_LARGE = """
from bilevel_bench.formulations.tuned import tuned
def f(problem):
    milp = tuned(problem)
    if problem.instance.n1 > 24:
        milp.add("cut", milp.x[0] + milp.x[1] + milp.x[2] + milp.x[3] + milp.x[4] + milp.x[5] <= 1)
    return milp
"""


@pytest.mark.wide
def test_a_formulation_that_fails_only_when_large_is_wrong_in_a_run_of_its_own():
    Path("own.py").write_text(CUTS_OFF_WHEN_LARGE)
    write_suite(top='formulations = "own.py:f"', backends='"cplex"', n1=[8, 26], seeds=1)
    cli("run", "suite.toml", "--db", DB, "--no-report", code=1)
    small, large = select("SELECT status, message FROM results ORDER BY n1")
    assert (small[0], large[0], "the reference found" in large[1]) == ("optimal", "wrong", True)


@pytest.mark.wide
def test_a_problem_is_proved_once_and_a_stopped_run_is_measured_against_it():
    stop = "solver_seeds = 2\nparameters.cplex.mip.limits.solutions = 1"
    write_suite(top=stop, backends='"cplex"', n1=36, seeds=1)
    for label in ("first", "later"):
        cli("run", "suite.toml", "--db", DB, "--label", label, "--proof-limit", 100, "--report", "report.html")
    query = "SELECT count(*), count(reference_seconds), count(*) FILTER (optimum > objective) FROM results"
    assert select(f"{query} WHERE reference_checked AND status = 'time_limit'") == [(4, 1, 4)]
    assert "Distance (%)" in Path("report.html").read_text()
