import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from bilevel_bench import InputWarning, generate
from bilevel_bench.formulations import tuned
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.formulations.heuristics.guess import Guess
from bilevel_bench.formulations.presolve.dual_simplex import DualSimplex
from bilevel_bench.formulations.presolve.dual_vertices import region_signs
from bilevel_bench.formulations.presolve.item_counts import ItemCounts
from bilevel_bench.formulations.tuned import searched
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.checker import Checker

from harsh import KINDS
from helpers import MILP_BACKENDS, ROBUST, near, optimum_of, wide
from varied import FAMILIES, problems_for_milps


@pytest.mark.sampled
@pytest.mark.parametrize("kind", [*FAMILIES, *KINDS])
def test_the_regions_alone_keep_the_follower_optimal(kind):
    for problem in problems_for_milps(kind, range(900, 906), 6):
        found = optimum_of(problem, "highs", with_regions)
        assert found == near(optimum_of(problem), problem.instance.typical_profit)


def with_regions(problem):
    """`tuned` with its harsh-data follower, whatever the data."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bilevel_bench.formulations.tuning.duality_is_ill_conditioned", lambda data: True)
        return tuned(problem)


@pytest.mark.sampled
@pytest.mark.parametrize("kind", [*FAMILIES, *KINDS])
def test_no_feasible_leader_exceeds_the_count_of_its_region(kind):
    for problem in problems_for_milps(kind, range(900, 906), 6):
        data, checker = problem.instance, Checker(problem)
        signs = region_signs(data, 10**5)
        counts = ItemCounts(problem, signs)
        counts.optima_admitting(0)
        for x in map(np.array, itertools.product([0.0, 1.0], repeat=data.n1)):
            if (y := checker.feasibility.response(x)) is not None:
                is_slack = data.h - data.F @ x - data.G @ y > 1e-7 * (data.h + data.G.sum(axis=1))
                may_rise, may_fall = np.append(y < 1 - 1e-7, 0 * is_slack), np.append(y > 1e-7, is_slack)
                fits = ~((signs > 0) * may_rise + (signs < 0) * may_fall).any(axis=1)
                assert counts.bounds[fits].max() >= x.sum()


def test_the_bounds_of_many_lps_hold_and_are_tight():
    random = np.random.default_rng(0)
    costs, matrix = random.integers(0, 3, 8).astype(float), random.integers(0, 3, (4, 8)) / 16
    lower = (random.random((200, 12)) < 0.15) * np.append(np.ones(8), [0.5] * 4)
    upper = np.maximum(lower, random.choice([0.3, 0.5, 1], (200, 12)))
    bounds = DualSimplex(costs, matrix).solve(lower, upper)[1]
    rows = np.vstack([matrix, -matrix])
    solved = [
        linprog(-costs, rows, np.append(high[8:], -low[8:]), bounds=[*zip(low[:8], high[:8], strict=True)])
        for low, high in zip(lower, upper, strict=True)
    ]
    assert 20 < sum(lp.success for lp in solved) < 180
    for bound, lp in zip(bounds, solved, strict=True):
        assert -lp.fun <= bound <= 1e-4 - lp.fun if lp.success else bound < 0


@pytest.mark.wide
@pytest.mark.parametrize("model", [Model(), ROBUST])
@pytest.mark.parametrize("backend", ["cplex", *map(wide, MILP_BACKENDS[1:])])
def test_tuned_takes_the_regions_where_the_follower_matters(backend, model):
    problem = Problem(generate("coupled", n1=14, seed=3), model)
    assert "tuned_region" in tuned(problem) and "tuned_region" not in tuned(Problem(generate(n1=16), model))
    assert optimum_of(problem, backend) == near(optimum_of(problem))


@pytest.mark.sampled
@pytest.mark.parametrize("count", [0, 5, 14])
def test_a_false_guess_cuts_off_no_leader(count, monkeypatch):
    problem = Problem(generate("coupled", n1=14, seed=4), Model())
    false = Guess(1.0 * (np.arange(14) < count), problem.instance.rho)
    monkeypatch.setitem(tuned.__globals__, "guess", lambda *_: false)
    assert "tuned_region" in tuned(problem, search=True)
    assert optimum_of(problem, "cplex", "tuned(search=True)") == near(optimum_of(problem))


@pytest.mark.wide
@pytest.mark.parametrize("sizes", [{"family": "coupled", "n1": 24}, {"n1": 16, "n2": 24}])
@pytest.mark.parametrize("seed", [0, wide(1), wide(2)])
def test_the_guess_is_near_the_optimum_and_repeats(sizes, seed):
    problem = Problem(generate(**sizes, seed=seed), Model())
    x, again = (searched(problem, False)[0].leader for _ in range(2))
    assert (x == again).all() and Checker(problem).feasibility.response(x) is not None
    assert problem.instance.rho @ (problem.instance.D @ x @ x) >= 0.98 * optimum_of(problem)


@pytest.mark.wide
def test_the_regions_never_push_a_model_beyond_the_free_cplex():
    problem = Problem(generate("coupled", n1=40, K=19), ROBUST)
    fitted, whole = (tuned(replace(problem, backend=backend)) for backend in ("cplex", "scip"))
    assert "tuned_region" in whole and "tuned_region" not in fitted and max(fitted.matrices().size) <= 1000


def test_a_follower_with_too_many_regions_gets_complementarity_and_a_warning():
    with pytest.warns(InputWarning, match="n2 = 90 and m2 = 9 cannot be listed"):
        assert "nu1" in Formulation("glover-regions").build(Problem(generate(n2=90, m2=9), Model())).variables


def test_a_users_own_blocks_may_have_the_names_of_the_regions():
    problem = Problem(generate("coupled", n1=14, seed=3), ROBUST)
    milp = tuned(problem)
    for name in ("region", "one_region", "y_is_one", "is_tight", "count", "rival0"):
        milp.add(name, milp.binary(name) <= 1)
    assert optimum_of(problem, "cplex", lambda _: milp) == near(optimum_of(problem))


@pytest.mark.wide
@pytest.mark.parametrize("seed", [0, 1])
def test_the_rows_for_overestimated_leaders_leave_them_their_values(seed):
    problem = Problem(generate("coupled", n1=14, seed=seed), ROBUST)
    overestimated = searched(problem, True).guess.overestimated
    assert overestimated
    for x, _ in overestimated[:3]:
        milp = tuned(problem, search=True)
        milp.add("fixed", milp.x == x)
        value = optimum_of(problem, "highs", lambda _, milp=milp: milp)
        assert value == near(Checker(problem).check_leader(x).objective)


@pytest.mark.parametrize(("n2", "m2"), [(0, 0), (0, 2), (2, 0)])
def test_a_follower_without_variables_or_rows_has_regions(n2, m2):
    problem = Problem(generate(n1=4, n2=n2, m2=m2), Model())
    assert optimum_of(problem, "highs", "glover-regions") == near(optimum_of(problem))
