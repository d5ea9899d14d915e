import hashlib
from collections import Counter

import numpy as np
import pytest

from bilevel_bench import InputError, check, save_instance
from bilevel_bench.backends.highs_model import relaxation_bound
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.families import FAMILIES
from bilevel_bench.instances.library.problems import find_in_library, library, selected
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.problem_input import resolve_problem
from bilevel_bench.instances.truth.ambiguity import profit_set, risk_set
from bilevel_bench.instances.truth.checker import Checker

from helpers import MILP_BACKENDS, cli, near

PROBLEMS = list(library().values())
ROBUST = next(listed for listed in PROBLEMS if listed.model == Model(True, 1.0, 0.1))


def response(problem, x):
    return Checker(problem).feasibility.response(np.array(x, float))


@pytest.mark.parametrize(
    ("suffix", "checksum"),
    [
        ("", "53f21e4d2713c2c86f79c8ec68ade4831f8237460852d645fc6adae327a86d60"),
        ("-2", "062bb8240cffde83f66d70c1cb33d9ebd549aa8a4723d3dcda38c51740716a3a"),
        ("-3", "a1669d422c4600d68bae49d76bd7d422c37fdfd950f4185e7ea07a6bacb8f176"),
    ],
)
def test_a_version_and_its_classes_are_frozen(suffix, checksum):
    every = selected([f"all{suffix}"])
    frozen = [(p.name, p.checksum, p.model.beta, p.model.gamma, p.difficulty) for p in every]
    assert hashlib.sha256(repr(frozen).encode()).hexdigest() == checksum
    for difficulty in ("easy", "hard", "open"):
        assert selected([difficulty + suffix]) == [p for p in every if p.difficulty == difficulty]


@pytest.mark.sampled
@pytest.mark.parametrize("listed", PROBLEMS, ids=library())
def test_the_recipe_has_its_checksum_and_the_solution_passes_the_checker(listed):
    problem = listed.problem()
    assert problem.instance.checksum == listed.checksum
    assert list(listed.proofs)[:1] == ["reference"] * listed.is_proved
    assert listed.difficulty != "easy" or listed.proofs.keys() & set(MILP_BACKENDS)
    if listed.status == "infeasible":
        assert (listed.x, listed.bound) == (None, None)
        return
    verdict = check(listed.name, listed.x, response(problem, listed.x))
    assert (verdict.faults, verdict.objective) == ((), pytest.approx(listed.objective, rel=1e-9))
    assert (listed.bound == near(listed.objective)) if listed.is_proved else (listed.bound > listed.objective)


@pytest.mark.parametrize(
    ("group", "families"), [("all", set(FAMILIES) - {"coupled", "sampled"}), ("all-2", set(FAMILIES) - {"sampled"})]
)
def test_a_version_is_varied_and_mostly_proved_twice(group, families):
    problems = selected([group])
    classes = Counter(p.difficulty for p in problems)
    assert len(problems) >= 48 and 0.4 <= classes["easy"] / len(problems) <= 0.6
    assert classes["hard"] > 2 * classes["open"] >= 12
    assert sum(p.status == "infeasible" for p in problems) >= 3
    assert sum(len(p.proofs) == 1 for p in problems) <= sum(p.is_proved for p in problems) / 4
    assert {p.recipe.K for p in problems} == {10, 20, 30, 50, 100}
    assert {p.recipe.family for p in problems} == families
    assert {p.model.beta for p in problems} == {0, 1, 3, 1000}


def test_version_2_is_bi_level_and_its_easy_problems_are_beyond_enumeration():
    recipes = [p.recipe for p in selected(["all-2"])]
    assert sum(r.family == "coupled" or r.n2 > r.n1 for r in recipes) >= 0.4 * len(recipes)
    assert sum(r.m2 >= 10 for r in recipes) >= 5
    assert all(p.recipe.n1 >= 36 or p.recipe.n2 >= 40 or p.recipe.K >= 50 for p in selected(["easy-2"]))
    assert len(selected(["open-2"])) >= 6
    assert not all(p.is_proved for p in selected(["open-2"]))


def test_the_list_gives_each_proof_with_its_time_and_marks_a_single_one():
    lines = {line.split()[0]: line for line in cli("list", "problems").stdout.splitlines() if line}
    for listed in PROBLEMS:
        assert all(f"{method} {seconds:g} s" in lines[listed.name] for method, seconds in listed.proofs.items())
        assert ("proved once" in lines[listed.name]) == (len(listed.proofs) == 1)


def test_no_two_problems_share_their_numbers_and_saturated_radii_saturate():
    assert len({p.recipe.seed for p in PROBLEMS}) == len(PROBLEMS)
    for listed in (p for p in PROBLEMS if "saturated" in p.name):
        data = listed.instance()
        assert listed.model.beta >= profit_set(Problem(data, listed.model)).saturation_radius()
        assert listed.model.gamma >= risk_set(Problem(data, listed.model)).saturation_radius()


def test_a_problem_that_was_proved_later_keeps_its_class():
    listed = library()["responsive-n60-K10-det"]
    assert (listed.difficulty, listed.status) == ("open", "optimal")


@pytest.mark.wide
def test_the_follower_matters():
    changed = [p for p in PROBLEMS if p.x_without_follower]
    for listed in changed:
        data, x = listed.instance(), np.array(listed.x_without_follower)
        ignoring = Problem(data.replace(b=0 * data.b), listed.model)
        worth = Checker(ignoring).check(x, response(ignoring, x)).objective
        assert worth is not None and (listed.bound is None or worth > listed.bound * (1 + 1e-6))
    assert len(changed) >= len(PROBLEMS) / 2
    assert sum(response(p.problem(), p.x).sum() >= 2 for p in PROBLEMS if p.x) >= len(PROBLEMS) / 3


@pytest.mark.wide
def test_no_lp_relaxation_shows_that_a_problem_of_version_1_is_infeasible():
    infeasible = [p.problem() for p in selected(["all"]) if p.status == "infeasible"]
    assert len(infeasible) >= 3
    assert all(relaxation_bound(Formulation("tuned").build(problem), 30) is not None for problem in infeasible)


def test_a_problem_is_known_by_its_numbers_and_radii():
    save_instance(ROBUST.instance().replace(name="other"), "copy.json")
    assert find_in_library(resolve_problem("copy.json", None, 1, 0.1)) is ROBUST
    assert find_in_library(resolve_problem("copy.json", None, 1, 0.2)) is None
    assert find_in_library(Problem(ROBUST.instance().replace(alpha=0.2), ROBUST.model)) is None


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ((None, None, None), ROBUST.model),
        (("robust", None, None), ROBUST.model),
        ((None, 2, None), Model(True, 2, 0.1)),
        ((None, None, 0), Model(True, 1, 0)),
        (("deterministic", None, None), Model()),
    ],
)
def test_a_name_keeps_what_the_options_leave_out(options, model):
    problem = resolve_problem(ROBUST.name.upper(), *options)
    assert (problem.instance.name, problem.instance.checksum, problem.model) == (ROBUST.name, ROBUST.checksum, model)


def test_a_file_wins_over_a_name_and_a_misspelt_name_gets_a_hint():
    save_instance(PROBLEMS[0].instance(), ROBUST.name)
    assert resolve_problem(ROBUST.name, None, None, None).instance.checksum == PROBLEMS[0].checksum
    with pytest.raises(InputError, match=f"no such file or library problem; did you mean '{ROBUST.name}'"):
        resolve_problem(ROBUST.name[:-1], None, None, None)


def test_a_path_that_the_system_refuses_is_an_input_error():
    with pytest.raises(InputError, match="cannot read the file"):
        resolve_problem("x" * 300, None, None, None)
