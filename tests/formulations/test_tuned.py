from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog, minimize

from bilevel_bench import generate, solve
from bilevel_bench.formulations import Milp, convex, tuned
from bilevel_bench.formulations.catalogue import BUILT_IN
from bilevel_bench.formulations.heuristics.responses import Responses
from bilevel_bench.formulations.tuned import searched
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.checker import Checker

from harsh import KINDS
from helpers import MILP_BACKENDS, ROBUST, claims_of, instances, near, optimum_of, wide
from varied import FAMILIES, problems_for_milps

SEARCHING = "tuned(search=True)"


@pytest.mark.sampled
@pytest.mark.parametrize("kind", [*FAMILIES, *KINDS])
@pytest.mark.parametrize("backend", ["cplex", *map(wide, MILP_BACKENDS[1:])])
def test_the_guesses_never_change_an_optimum(backend, kind):
    for problem in problems_for_milps(kind, range(500, 506), 8):
        assert optimum_of(problem, backend, SEARCHING) == near(optimum_of(problem), problem.instance.typical_profit)


@pytest.mark.sampled
@pytest.mark.parametrize("kind", FAMILIES)
def test_the_guessed_leader_is_feasible_and_the_guessed_distribution_is_in_the_set(kind):
    for problem in problems_for_milps(kind, range(500, 520), 8):
        found, rho = searched(problem, True)[0], problem.instance.rho
        assert found.leader is None or Checker(problem).feasibility.response(found.leader) is not None
        pi, kept = found.distribution, rho > 0
        assert pi.sum() == pytest.approx(1, abs=1e-12) and (pi >= 0).all() and not pi[~kept].any()
        assert (np.abs(pi - rho)[kept] / np.sqrt(rho[kept])).sum() <= problem.model.beta + 1e-12


@settings(max_examples=40)
@given(instances(min_n2=1))
def test_the_responses_are_optimal(data):
    responses, random = Responses(data), np.random.default_rng(0)
    for rooms in random.random((2, 3, data.m2)) * data.h:
        for room, y in zip(rooms, responses.solve(rooms), strict=True):
            gains = data.d / (data.d.max() or 1)
            assert gains @ y == pytest.approx(-linprog(-gains, data.G, room, bounds=(0, 1)).fun, rel=1e-4)


@pytest.mark.wide
def test_cplex_takes_the_centred_products_as_they_are():
    result = solve(generate(n1=24, seed=1), backend="cplex")
    assert (result.status, result.confirmed_by) == ("optimal", "reference")
    assert result.native == "quadratic objective, warm start"


def test_an_optimal_start_saves_cpsat_its_second_search():
    problem = Problem(generate(n1=10, seed=1), ROBUST)
    rounds = [claims_of(problem, "cpsat", name).outcome.repair_rounds for name in ("tuned", "tuned(search=False)")]
    assert rounds == [0, 1]


@pytest.mark.wide
@pytest.mark.parametrize("sizes", [{"n1": 100}, {"K": 300}])
@pytest.mark.parametrize("backend", ["highs", wide("cpsat"), wide("scip")])
def test_a_large_problem_has_a_solution_before_the_solver_has_had_any_time(backend, sizes):
    problem = Problem(generate(**sizes), ROBUST)
    [(_, first), *_] = claims_of(problem, backend, time_limit=0.01).incumbents
    assert Checker(problem).feasibility.response(np.frombuffer(first, dtype=bool).astype(float)) is not None


def test_a_cut_that_excludes_the_warm_start_is_obeyed():
    def with_cut(problem):
        milp = tuned(problem, search=True)
        milp.add("few", np.sum(milp.x) <= 3)
        return milp

    problem = Problem(generate(n1=8, tightness=0.9), Model())
    assert searched(problem, True)[0].leader.sum() > 3
    assert [claims_of(problem, backend, with_cut).outcome.x.sum() for backend in MILP_BACKENDS] == [3] * 4


def test_a_heuristic_counts_as_solving_and_uses_up_the_time_limit():
    Path("slow.py").write_text(
        "import time\nfrom bilevel_bench.formulations import tuned\n"
        "def slow(problem):\n milp = tuned(problem, False)\n with milp.searching(): time.sleep(1)\n return milp"
    )
    result = solve(generate(n1=10), formulation="slow.py:slow", backend="highs", time_limit=1)
    assert result.status == "time_limit" and result.solve_seconds >= 1


@pytest.mark.parametrize("model", [Model(), ROBUST])
def test_cplex_gets_a_concave_objective_for_signed_profits(model):
    result = solve(generate("signed", n1=24, seed=1), backend="cplex", beta=model.beta, gamma=model.gamma)
    assert (result.status, result.confirmed_by) == ("optimal", "reference")
    assert "convexification" in result.native


def test_the_concave_diagonal_beats_the_largest_eigenvalue():
    data = generate("signed", n1=20, K=1)
    milp = Milp(data)
    milp.maximize(convex(milp, data.D))
    [D], u = data.D, np.array([*milp.matrices().squares.values()])
    pairs = D - np.diag(D.diagonal())

    def relaxed_maximum(u):
        u = u + np.linalg.eigvalsh(pairs - np.diag(u))[-1]
        return -minimize(lambda x: -(x @ D @ x + (u + D.diagonal()) @ (x - x * x)), 0 * u, bounds=[(0, 1)] * 20).fun

    assert relaxed_maximum(u) < 0.97 * relaxed_maximum(0 * u)


@pytest.mark.parametrize("weight", [-1e3, 0, 1e3])
def test_any_convexification_keeps_the_optimum(weight):
    def build(problem):
        milp = BUILT_IN["quadratic-duality"][0](problem)
        milp.convexify(milp.x, weight * np.arange(8))
        return milp

    problem = Problem(generate("signed", n1=8, tightness=0.7), Model())
    assert optimum_of(problem, "cplex", build) == near(optimum_of(problem))
