import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bilevel_bench import InputError, Instance, formulations, load_instance, verify
from bilevel_bench.backends import Outcome, Status
from bilevel_bench.backends.exact import repair
from bilevel_bench.backends.registry import load_backend
from bilevel_bench.formulations.catalogue import BUILT_IN
from bilevel_bench.formulations.modelling.conditioning import condition
from bilevel_bench.instances.instance import AXES
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.verifying.problem_sequence import Candidate, ProblemSequence
from bilevel_bench.verifying.schedule import Kind

from helpers import cli, error_line
from subtle_faults import FAULTS, ONLY_WHEN_LARGE, SOUND, assembled
from unusual_formulations import SOUND as UNUSUAL

LARGER = {"at most six items": 7, "forgets the last item's pairs": 4, "a quotient rounded down": 10}
LARGER |= {"four bits": 16, "eight rows": 9, "mean profits": 40}
EXPLANATIONS = {
    "no rows without a follower": "leaves the follower infeasible",
    "crashes without rows": "It fails: ValueError",
    "phi bounded too low": "the upper bound of phi1",
}
NEVER_EMPTY = """
from bilevel_bench.formulations import tuned

def mine(problem):
    milp = tuned(problem)
    milp.add("at_least_one", milp.x.sum() >= 1)
    return milp
"""


@pytest.mark.wide
@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_is_found_shrunk_and_explained(verify_on, name):
    def is_simple(data):
        long_count = sum(float(f"{value:.5g}") != value for key in AXES for value in np.ravel(getattr(data, key)))
        # A fault that was found on harsh data may need one or two of its long numbers.
        return max(data.n1, data.n2, data.K, data.m2) <= LARGER.get(name, 3) and long_count <= 2

    kind = Kind.LARGE if name in ONLY_WHEN_LARGE else Kind.SMALL
    # A fault whose explanation is tested is shrunk to the end.
    found = verify_on(kind, FAULTS[name], lambda data: is_simple(data) and name not in EXPLANATIONS)
    assert not found and EXPLANATIONS.get(name, "Its answer:") in found.text
    assert is_simple(load_instance(found.file))


@pytest.mark.wide
@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_formulation_passes(name):
    # The combinations share their parts, so each takes other instances.
    options = {} if name in ("paper", "tuned") else {"instances": 19, "seed": list(BUILT_IN).index(name)}
    assert verify(name, **options)


@pytest.mark.wide
@pytest.mark.parametrize("name", SOUND | UNUSUAL)
def test_a_valid_cut_or_an_unusual_model_passes(name):
    assert verify((SOUND | UNUSUAL)[name], instances=60 if name in SOUND else 19, seed=len(name))


@pytest.mark.wide
def test_a_fault_comes_with_a_file_a_command_the_right_answer_and_the_row():
    Path("it's mine.py").write_text(NEVER_EMPTY)
    text = cli("verify", "it's mine.py:mine", "-o", "a b", code=1).stdout
    assert "Right answer: 0 at x = [0]" in text and "The right solution is cut off by: at_least_one_0\n" in text
    assert "wrong" in cli(*shlex.split(text.splitlines()[-1])[1:], code=1).stdout
    again = verify("it's mine.py:mine", output="a b")
    assert (f"{again}\n", again.rows, again.optimum) == (text, ("at_least_one_0",), 0)
    assert "keeps state" not in text
    assert [again.file] == list(Path("a b").iterdir())


def test_one_solvers_slip_is_not_the_formulations_fault(monkeypatch):
    monkeypatch.setattr(type(load_backend("highs")), "solve", lambda self, job: Outcome(Status.INFEASIBLE))
    found = verify(formulations.tuned, backend="highs", instances=5)
    assert (
        found and found.slips[0].startswith("highs: it claims infeasibility") and "one solver was wrong" in found.text
    )


@pytest.mark.parametrize("error", [1e-3, -1e-3])
def test_a_fault_that_all_backends_share_is_not_the_formulations(monkeypatch, error):
    def with_other_capacities(milp):
        return condition(replace(milp, row_upper=milp.row_upper + error * (1 + abs(milp.row_upper).clip(max=1e9))))

    monkeypatch.setattr(repair, "condition", with_other_capacities)
    problem = Problem(Instance(D=[[[1]]], rho=[1], q=[1], a=[[1]], c=[1 - max(error, 0) / 2], alpha=0), Model())
    monkeypatch.setattr(ProblemSequence, "__iter__", lambda self: iter([Candidate(problem, Kind.SMALL)] * 2))
    found = verify(assembled, instances=2)
    assert found and len(found.slips) == 2


@pytest.mark.wide
def test_state_between_builds_is_named_as_the_reason_that_the_command_shows_nothing():
    Path("own.py").write_text(
        NEVER_EMPTY.replace("def mine(problem):", "def mine(problem, seen=[]):\n    seen.append(0)").replace(
            ">= 1", ">= (len(seen) > 3)"
        )
    )
    found = verify("own.py:mine")
    assert "keeps state between builds" in found.text
    assert "optimal" in cli(*shlex.split(found.command)[1:]).stdout


def test_a_fault_for_one_backend_alone_is_still_the_formulations():
    def only_on_highs(problem):
        return FAULTS["never empty"](problem) if problem.backend == "highs" else formulations.tuned(problem)

    assert not verify(only_on_highs, backend="highs")


def test_it_does_not_pass_if_no_solver_finishes(monkeypatch):
    for name in ("cplex", "cpsat", "highs", "scip"):
        monkeypatch.setattr(type(load_backend(name)), "solve", lambda self, job: Outcome(Status.TIME_LIMIT))
    with pytest.raises(InputError, match="nothing was verified"):
        verify(formulations.tuned, instances=3)


@pytest.mark.wide
def test_a_crash_of_the_process_is_a_fault_with_its_instance():
    Path("own.py").write_text("import ctypes\ndef mine(problem):\n    ctypes.string_at(0)")
    found = verify("own.py:mine")
    assert "crashed with SIGSEGV" in found.text and found.file.exists()


@pytest.mark.wide
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tunde"], "did you mean 'tuned'"),
        (["tuned", "--backend", "reference"], "uses no formulation"),
        (["tuned", "--instances", 0], "--instances"),
        (["tuned", "-o", __file__], "name a folder"),
    ],
)
def test_bad_usage(arguments, message):
    assert message in error_line("verify", *arguments)
