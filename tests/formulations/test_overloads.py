import numpy as np
import pytest

from bilevel_bench import Instance, evaluate, generate
from bilevel_bench.formulations.ambiguity.base import RiskTerms
from bilevel_bench.formulations.heuristics.guess import guess
from bilevel_bench.formulations.heuristics.overloads import Overloads
from bilevel_bench.instances.problem import Model, Problem

from helpers import near, optimum_of

K = 60
FOLLOWER_ROWS = 2


def random_overloads(random, are_equal, max_risk):
    summed = np.full(K, 1 / K) if are_equal else random.dirichlet(np.ones(K))
    return Overloads(RiskTerms(summed, np.full(K, 0.02)), random.random(K) < 0.9, max_risk)


def by_the_definition(overloads, excess):
    summed, largest = overloads.terms
    left = np.maximum(excess, 0)
    violated = []
    for scenario in sorted(np.flatnonzero(overloads.is_violable), key=lambda k: -left[k] / summed[k]):
        violated.append(scenario)
        if min(summed[violated].sum() + largest[violated].max(), 1) <= overloads.max_risk:
            left[scenario] = 0
    return left.sum()


@pytest.mark.parametrize("are_equal", [True, False])
@pytest.mark.parametrize("max_risk", [0, 0.3, 1])
def test_the_overload_is_as_defined(are_equal, max_risk):
    random = np.random.default_rng(0)
    overloads = random_overloads(random, are_equal, max_risk)
    excess = random.normal(size=(10, K + FOLLOWER_ROWS))
    assert overloads(excess) == pytest.approx([by_the_definition(overloads, row) for row in excess])


@pytest.mark.parametrize("are_equal", [True, False])
@pytest.mark.parametrize("max_risk", [0, 0.3, 1])
def test_the_scenarios_near_the_limit_give_the_overload_of_a_nearly_feasible_leader(are_equal, max_risk):
    random = np.random.default_rng(1)
    overloads = random_overloads(random, are_equal, max_risk)
    for excess in random.normal(-1.7 + 3 * min(max_risk, 0.4), 1, size=(10, K + FOLLOWER_ROWS)):
        kept, near_overloads = overloads.near_the_limit(excess[:K], count=20)
        assert len(set(kept)) == len(kept) <= 20
        assert near_overloads(np.append(excess[kept], excess[K:])[None]) == pytest.approx(overloads(excess[None]))


def test_the_search_may_violate_scenarios_whose_probabilities_sum_to_alpha():
    uniform = np.full(1000, 0.001)
    weights = np.repeat([[2], [0]], [100, 900], axis=0)
    data = Instance(D=np.ones((1000, 1, 1)), rho=uniform, q=uniform, a=weights, c=np.ones(1000), alpha=0.1)
    assert guess(Problem(data, Model()), moves=9).leader.tolist() == [1]


@pytest.mark.parametrize("model", [Model(), Model(True, 1.0, 1.0)], ids=str)
def test_the_guess_is_optimal_on_a_small_problem_with_hundreds_of_scenarios(model):
    problem = Problem(generate("sampled", n1=10, n2=3, m2=2, K=400), model)
    assert evaluate(problem, guess(problem, moves=60).leader) == (near(optimum_of(problem)), True)
