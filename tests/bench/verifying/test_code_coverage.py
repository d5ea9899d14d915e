import runpy
from pathlib import Path

import pytest

from bilevel_bench import verify
from bilevel_bench.verifying.schedule import Kind

MINE = """from bilevel_bench.formulations import tuned
from parts import helper, rare

def mine(problem):
    milp = tuned(problem)
    if problem.instance.n1 > 500:
        rare(milp)
    if problem.instance.K < 900:
        helper(milp)
    return milp

def milp(problem):
    return mine(problem)
"""
PARTS = "def helper(milp):\n    for _ in range(2):\n        pass\n\ndef rare(milp):\n    rarer()\n"
PARTS += "\ndef rarer():\n    pass\n\ndef instance():\n    pass\n"
RARELY_FAILING = """from bilevel_bench.formulations import tuned

def mine(problem):
    if {}:
        raise ValueError("reached")
    return tuned(problem, search=False)
"""


@pytest.mark.wide
def test_lines_branches_and_functions_that_never_ran_are_listed_with_the_verdict():
    (folder := Path("odd [1]*")).mkdir()
    (folder / "own.py").write_text(MINE, encoding="utf-16")
    (folder / "parts.py").write_text(PARTS)
    found = verify(f"{folder}/own.py:mine", instances=4)
    assert found and found.untested == (
        "own.py, line 7 never ran: rare(milp)",
        "own.py, line 8 always went the same way: if problem.instance.K < 900:",
        "parts.py, line 5 was never called: def rare",
        "parts.py, line 8 was never called: def rarer",
    )
    assert all(gap in found.text for gap in found.untested)


def whole(problem):
    from bilevel_bench.formulations import tuned

    if problem.model.robust:
        return tuned(problem, search=False)
    return tuned(problem)


@pytest.mark.wide
def test_a_function_of_this_process_is_measured_too():
    assert "Every line and branch" in verify(whole, instances=20).text
    assert len(verify(whole, instances=1).untested) == 1


@pytest.mark.wide
@pytest.mark.parametrize(
    ("condition", "kind"), [("problem.model.beta > 4321", Kind.SMALL), ("22 < problem.instance.m2", Kind.LARGE)]
)
def test_it_steers_by_the_numbers_at_a_branch_that_was_never_taken(verify_on, condition, kind):
    Path("own.py").write_text(RARELY_FAILING.format(condition))
    mine = runpy.run_path(str(Path("own.py").resolve()), run_name="__main__")["mine"]
    assert "ValueError: reached" in verify_on(kind, mine, rounds=3).text
