import shlex
from collections import Counter
from functools import partial

import numpy as np
import pytest

from bilevel_bench import formulations, verify
from bilevel_bench.instances.ambiguity_sets import AMBIGUITY_SETS, DEFAULT_AMBIGUITY
from bilevel_bench.instances.truth.ambiguity import risk_set
from bilevel_bench.verifying import DEFAULT_INSTANCES, problem_sequence
from bilevel_bench.verifying.code_coverage import CodeCoverage
from bilevel_bench.verifying.problem_sequence import ProblemSequence
from bilevel_bench.verifying.schedule import Kind, round_of_kinds

import planted_faults
import set_faults
from helpers import cli, error_line

OTHER_SETS = [name for name in AMBIGUITY_SETS if name != DEFAULT_AMBIGUITY]


def sequence(count, ambiguity):
    return ProblemSequence(0, count, ambiguity, CodeCoverage([]), may_be_harsh=True)


@pytest.mark.wide
@pytest.mark.parametrize("ambiguity", OTHER_SETS)
def test_every_robust_problem_has_the_set_and_radii_that_suit_it(ambiguity):
    problems = [candidate.problem for candidate in sequence(120, ambiguity) if candidate.problem.model.robust]
    assert {problem.model.ambiguity for problem in problems} == {ambiguity}
    counts = Counter()
    for problem in (problem for problem in problems if problem.model.gamma):
        data = problem.instance
        counts["saturated" if problem.model.gamma >= risk_set(problem).saturation_radius() else "not saturated"] += 1
        counts["zero probability"] += not data.q.all()
        counts["duplicates"] += len(np.unique(np.column_stack([data.a, data.b, data.c]), axis=0)) < data.K
    assert len(counts) == 4 and min(counts.values()) >= 2, counts


@pytest.mark.wide
@pytest.mark.parametrize("ambiguity", OTHER_SETS)
@pytest.mark.parametrize("name", ["tuned", "paper"])
def test_a_built_in_formulation_passes_and_the_verdict_names_the_set(name, ambiguity):
    found = verify(name, ambiguity=ambiguity, instances=14, seed=OTHER_SETS.index(ambiguity), backend="highs")
    assert found and f"with the ambiguity set {ambiguity}." in found.text


@pytest.mark.wide
@pytest.mark.parametrize("name", set_faults.FAULTS)
def test_a_fault_that_needs_another_set_is_found(verify_on, name):
    ambiguity, fault = set_faults.FAULTS[name]
    found = verify_on(Kind.SMALL, fault, ambiguity=ambiguity)
    assert "Its answer:" in found.text and f"in the model robust {ambiguity} " in found.text


@pytest.mark.wide
def test_the_printed_command_has_the_set_and_shows_the_shrunk_fault(verify_on):
    # A `partial` has no name, so `verify` saves the time of trying the command itself.
    fault = partial(set_faults.drops_unseen_rows)
    found = verify_on(Kind.SMALL, fault, lambda data: data.K == 2, ambiguity="total-variation")
    assert found.instance.K == 2 and "--ambiguity total-variation" in found.command
    name = f"{set_faults.__file__}:drops_unseen_rows"
    words = [name if word == "FILE.py:NAME" else word for word in shlex.split(found.command)]
    assert "wrong" in cli(*words[1:], code=1).stdout


@pytest.mark.wide
@pytest.mark.parametrize(
    ("ambiguity", "message"), [("cvar", "does not cover the ambiguity set cvar"), ("cvra", "did you mean 'cvar'")]
)
def test_a_set_that_is_not_covered_or_not_known_is_an_error(ambiguity, message):
    assert message in error_line("verify", f"{planted_faults.__file__}:sound", "--ambiguity", ambiguity)


@pytest.mark.parametrize(("ambiguity", "least_K", "most_K"), [("paper", 320, 320), ("wasserstein", 32, 80)])
def test_robust_problems_get_only_as_many_scenarios_as_keep_the_milp_small(monkeypatch, ambiguity, least_K, most_K):
    kinds = [kind for kind in round_of_kinds(DEFAULT_INSTANCES) if kind == Kind.MANY_SCENARIOS]
    monkeypatch.setattr(problem_sequence, "round_of_kinds", lambda count: kinds)
    problems = sequence(len(kinds), ambiguity)
    largest_K = {}
    for candidate in problems:
        problem = candidate.problem
        problems.record(candidate, formulations.paper(problem).matrices())
        largest_K[problem.model.robust] = problem.instance.K
    assert largest_K[False] == 320 and least_K <= largest_K[True] <= most_K
