import hashlib
from collections import Counter

import numpy as np
import pytest

from bilevel_bench import InputError, check, save_instance
from bilevel_bench.backends.highs_model import relaxation_bound
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.given import given_problem
from bilevel_bench.instances.library.problems import library, listed_as
from bilevel_bench.instances.problem import Model, Problem, saturation_radius
from bilevel_bench.instances.truth.checker import Checker

from helpers import near

PROBLEMS = list(library().values())
ROBUST = next(listed for listed in PROBLEMS if listed.model == Model(True, 1.0, 0.1))


def response(problem, x):
    return Checker(problem).feasibility.response(np.array(x, float))


def test_version_1_is_frozen():
    frozen = [(p.name, p.checksum, p.model.beta, p.model.gamma) for p in PROBLEMS]
    assert (
        hashlib.sha256(repr(frozen).encode()).hexdigest()
        == "2e60f0158d5687f2f7e0b0ea43a5bf6ea8f2befd47a7c6db9f52db0cb3612312"
    )


@pytest.mark.parametrize("listed", PROBLEMS, ids=library())
def test_the_recipe_has_its_checksum_and_the_solution_passes_the_checker(listed):
    problem = listed.problem()
    assert problem.instance.checksum == listed.checksum
    assert (listed.difficulty == "easy") == ("the reference, and tuned on" in listed.proof)
    if listed.status == "infeasible":
        assert (listed.x, listed.bound) == (None, None)
        return
    verdict = check(listed.name, listed.x, response(problem, listed.x))
    assert (verdict.faults, verdict.objective) == ((), pytest.approx(listed.objective, rel=1e-9))
    assert (listed.bound == near(listed.objective)) if listed.is_proved else (listed.bound > listed.objective)


def test_it_is_varied_and_no_two_problems_share_their_numbers():
    classes = Counter(p.difficulty for p in PROBLEMS)
    assert len({p.recipe.seed for p in PROBLEMS}) == len(PROBLEMS) >= 60
    assert 0.4 <= classes["easy"] / len(PROBLEMS) <= 0.6
    assert classes["hard"] > 2 * classes["open"] >= 10
    assert {p.recipe.K for p in PROBLEMS} == {10, 20, 30, 50, 100}
    assert {p.recipe.family for p in PROBLEMS} == {"paper", "sparse", "signed", "ties", "badly-scaled", "responsive"}
    assert {p.model.beta for p in PROBLEMS} == {0, 1, 3, 1000}
    for listed in (p for p in PROBLEMS if "saturated" in p.name):
        data = listed.instance()
        assert listed.model.beta >= saturation_radius(data.rho) and listed.model.gamma >= saturation_radius(data.q)


def test_a_problem_that_was_proved_later_keeps_its_class():
    listed = library()["responsive-n60-K10-det"]
    assert (listed.difficulty, listed.status) == ("open", "optimal")
    assert sum(p.difficulty == "open" for p in PROBLEMS) == 6


def test_the_follower_matters():
    changed = [p for p in PROBLEMS if p.x_without_follower]
    for listed in changed:
        data, x = listed.instance(), np.array(listed.x_without_follower)
        ignoring = Problem(data.replace(b=0 * data.b), listed.model)
        worth = Checker(ignoring).check(x, response(ignoring, x)).objective
        assert worth is not None and (listed.bound is None or worth > listed.bound * (1 + 1e-6))
    assert len(changed) >= len(PROBLEMS) / 2
    assert sum(response(p.problem(), p.x).sum() >= 2 for p in PROBLEMS if p.x) >= len(PROBLEMS) / 3


def test_no_lp_relaxation_shows_that_a_problem_is_infeasible():
    infeasible = [p.problem() for p in PROBLEMS if p.status == "infeasible"]
    assert len(infeasible) >= 3
    assert all(relaxation_bound(Formulation("tuned").build(problem), 30) is not None for problem in infeasible)


def test_a_problem_is_known_by_its_numbers_and_radii():
    save_instance(ROBUST.instance().replace(name="other"), "copy.json")
    assert listed_as(given_problem("copy.json", None, 1, 0.1)) is ROBUST
    assert listed_as(given_problem("copy.json", None, 1, 0.2)) is None
    assert listed_as(Problem(ROBUST.instance().replace(alpha=0.2), ROBUST.model)) is None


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
    problem = given_problem(ROBUST.name.upper(), *options)
    assert (problem.instance.name, problem.instance.checksum, problem.model) == (ROBUST.name, ROBUST.checksum, model)


def test_a_file_wins_over_a_name_and_a_misspelt_name_gets_a_hint():
    save_instance(PROBLEMS[0].instance(), ROBUST.name)
    assert given_problem(ROBUST.name, None, None, None).instance.checksum == PROBLEMS[0].checksum
    with pytest.raises(InputError, match=f"no such file or library problem; did you mean '{ROBUST.name}'"):
        given_problem(ROBUST.name[:-1], None, None, None)
