import itertools

import numpy as np
import pytest

from bilevel_bench import Instance, generate
from bilevel_bench.backends.highs_model import relaxation_bound
from bilevel_bench.formulations import Milp, tuned
from bilevel_bench.formulations.ambiguity import profit_set, risk_set
from bilevel_bench.formulations.catalogue import BUILT_IN, Formulation, UncoveredSetError
from bilevel_bench.instances.ambiguity_sets import AMBIGUITY_SETS
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth import ambiguity as checker
from bilevel_bench.judging.judge import judge

from definitions import profit_distances, worst_expectation
from harsh import KINDS, exact_optimum, harsh_robust_problem
from helpers import MILP_BACKENDS, OTHER_SETS, SUPPORT, claims_of, near, optimum_of
from varied import with_awkward_scenarios

every_set = pytest.mark.parametrize("name", AMBIGUITY_SETS)
other_sets = pytest.mark.parametrize("name", OTHER_SETS)
USERS = SUPPORT / "formulations_for_sets.py"
RADII = (0.01, 0.15, 0.6, 30.0)


@every_set
def test_the_duals_agree_with_the_definition_within_their_tighter_bounds(name):
    for seed, radius in enumerate(RADII * 3):
        data, profits, _ = with_awkward_scenarios(seed)
        ambiguity = profit_set(Problem(data, Model(True, radius, 0.0, name)))
        g = profits[2 + seed % 2]
        largest_mean = worst_expectation(g, data.rho, radius, name, profit_distances(data))
        for dual in (ambiguity.dual, ambiguity.compact_dual):
            milp = Milp(data)
            milp.maximize(-dual(milp, "1", milp.continuous("g", data.K, g, g), g.min() - 1, g.max() + 2))
            if dual == ambiguity.compact_dual:
                for block, (lower, upper) in ambiguity.compact_dual_bounds("1", g - seed % 2, g).items():
                    milp.add(f"{block}_lower", milp[block] >= lower)
                    milp.add(f"{block}_upper", milp[block] <= upper)
            assert -relaxation_bound(milp.matrices(), 60) == pytest.approx(largest_mean, abs=1e-6)


@every_set
def test_the_bounds_that_tuned_relies_on_are_valid(name):
    tolerance = 1e-9
    for seed, radius in itertools.product(range(25), RADII):
        data, profits, violations = with_awkward_scenarios(seed)
        problem = Problem(data, Model(True, radius, radius, name))
        ambiguity = risk_set(problem)
        sets = np.vstack([np.eye(data.K, dtype=bool), violations[violations.any(axis=1)]])
        risks = checker.risk_set(problem).event_risk(sets)
        summed, largest = ambiguity.risk_terms(data.alpha)
        assert (ambiguity.risk_lower_bounds(sets) <= risks + tolerance).all()
        assert (sets @ summed + (sets * largest).max(axis=1) >= risks - tolerance).all()
        assert ambiguity.single_risks() == pytest.approx(risks[: data.K])

        lower, upper, attained = ambiguity.probability_bounds()
        assert (lower <= 1 - checker.risk_set(problem).event_risk(~sets[: data.K]) + tolerance).all()
        assert (upper >= risks[: data.K] - tolerance).all()
        assert (attained <= risks[: data.K] + tolerance).all()

        distributions = profit_set(problem).worst_distributions(profits)
        least_means = checker.profit_set(problem).least_means(profits)
        assert (distributions * profits).sum(axis=1) == pytest.approx(
            least_means, abs=0.1 * np.ptp(profits) + tolerance
        )
        # A distribution outside the set would give some leader less than its least mean.
        assert (distributions @ profits.T >= least_means - tolerance).all()


@other_sets
def test_every_built_in_formulation_reaches_the_references_optimum(name):
    problem = Problem(generate("coupled", n1=4, n2=2, K=4, m2=2, alpha=0.5, seed=3), Model(True, 0.2, 0.1, name))
    optimum = optimum_of(problem)
    assert optimum != near(optimum_of(Problem(problem.instance, Model(True, 0.2, 0.1))))
    for formulation, backend in zip(BUILT_IN, itertools.cycle(MILP_BACKENDS), strict=False):
        assert optimum_of(problem, backend, formulation) == near(optimum), formulation


@pytest.mark.sampled
@pytest.mark.parametrize("kind", KINDS)
def test_harsh_data_give_the_exact_optimum(kind):
    for seed, name in enumerate(OTHER_SETS):
        problem = harsh_robust_problem(kind, seed, name)
        optimum = near(exact_optimum(problem))
        assert [optimum_of(problem, backend) for backend in ("reference", *MILP_BACKENDS)] == [optimum] * 5, name


@pytest.mark.parametrize(
    ("name", "beta"), [("total-variation", 0.7), ("wasserstein", 0.7), ("wasserstein", 0.4), ("cvar", 1)]
)
def test_a_huge_profit_in_one_scenario_does_not_hide_the_other_profits(name, beta):
    # The first item does not fit. Three of the radii can take exactly all probability from the first scenario.
    rho = [0.5, 0.5] if name == "cvar" else [0.7, 0.3]
    D = [np.diag([1e19, 9, 1]), np.diag([4, 7, 2])]
    data = Instance(D=D, rho=rho, q=rho, a=[[3, 2, 2]] * 2, c=[2, 2], alpha=0)
    problem = Problem(data, Model(True, beta, 0.0, name))
    assert optimum_of(problem, "highs") == near(exact_optimum(problem))


@other_sets
def test_the_heuristics_of_tuned_and_tabu_use_the_set(name):
    problem = Problem(generate("coupled", n1=9, n2=5, K=8, m2=2, alpha=0.4, seed=1), Model(True, 0.2, 0.08, name))
    optimum = near(optimum_of(problem))
    assert optimum_of(problem, "cplex", lambda problem: tuned(problem, search=True)) == optimum
    assert judge(problem, claims_of(problem, "tabu"), 0.0).objective == optimum


@pytest.mark.parametrize(("name", "optimum"), [("paper", 10), ("cvar", 10), ("total-variation", 1), ("wasserstein", 1)])
def test_a_scenario_without_probability_counts_only_where_it_can_gain_some(name, optimum):
    # The first item violates the unseen scenario, and the second loses 40 in it.
    D = [np.diag([5, 4, 1]), np.diag([5, -40, 1])]
    data = Instance(D=D, rho=[1, 0], q=[1, 0], a=[[0, 0, 0], [2, 0, 0]], c=[1, 1], alpha=0.1)
    problem = Problem(data, Model(True, 0.2, 0.2, name))
    for backend, formulation in [("reference", "tuned"), ("highs", "tuned"), ("highs", "paper")]:
        assert optimum_of(problem, backend, formulation) == near(optimum)


def test_tuned_measures_distances_before_it_tightens_the_rows():
    # The huge capacity makes the first two scenarios very near each other, so violating either is too risky.
    data = Instance(D=[[[1]]] * 3, rho=[1, 0, 0], q=[0.1, 0.8, 0.1], a=[[2], [0], [0]], c=[1, 1, 1e6], alpha=0.5)
    assert optimum_of(Problem(data, Model(True, 0.0, 0.01, "wasserstein")), "highs") == 0


@every_set
def test_a_users_formulation_that_calls_our_duals_gets_every_set(name):
    equal = np.full(5, 0.2)
    data = generate("coupled", n1=6, n2=2, K=5, m2=2, alpha=0.6, seed=1).replace(rho=equal, q=equal)
    problem = Problem(data, Model(True, 0.17, 0.17, name))
    assert optimum_of(problem, "highs", f"{USERS}:calls_our_duals") == near(optimum_of(problem))


def test_a_users_own_rows_cover_only_the_papers_set_unless_they_declare_another():
    data = generate("coupled", n1=5, n2=2, K=5, m2=2, alpha=0.5)
    covered = [
        ("writes_the_papers_dual", Model(True, 0.2, 0.3)),
        ("writes_the_papers_dual", Model(True, 0.2, 0.0, "wasserstein")),
        ("writes_the_risk_for_cvar", Model(True, 0.2, 0.3, "cvar")),
    ]
    for function, model in covered:
        problem = Problem(data, model)
        assert optimum_of(problem, "highs", f"{USERS}:{function}") == near(optimum_of(problem))
    for function in ("writes_the_papers_dual", "writes_the_risk_for_cvar"):
        with pytest.raises(UncoveredSetError, match=r"does not cover the ambiguity set total-variation.* gamma "):
            Formulation.named(f"{USERS}:{function}").build(Problem(data, Model(True, 0.2, 0.3, "total-variation")))
