import numpy as np

from bilevel_bench import Instance, generate
from bilevel_bench.instances.library.problems import library
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.judging.judge import judge
from bilevel_bench.judging.proofs import Budget

from helpers import ROBUST, claims_of, near, optimum_of


def judged(problem, **settings):
    return judge(problem, claims_of(problem, "tabu", **settings), 0.0, Budget(0))


def test_restarts_find_a_leader_where_the_short_search_finds_none():
    entry = library()["coupled-14x10-K50-m5-small"]
    result = judged(entry.problem())
    assert (result.status, result.objective) == ("feasible", near(entry.objective))


def test_it_finds_a_maximum_cut():
    weights = np.triu(np.random.default_rng(0).choice([-1, 1], (18, 18)), 1)
    weights += weights.T
    data = Instance(D=[np.diag(weights.sum(axis=1)) - weights], rho=[1], q=[1], a=np.zeros((1, 18)), c=[0], alpha=0)
    problem = Problem(data, Model())
    assert judged(problem).objective == optimum_of(problem)


def test_it_ends_by_itself_on_an_infeasible_problem():
    problem = Problem(generate(n1=2).replace(c=np.zeros(10)), Model())
    assert optimum_of(problem) is None
    assert judged(problem).status == "unknown"


def test_the_seed_determines_the_search():
    problem = Problem(generate("signed", n1=10, n2=0, m2=0), ROBUST)
    first, again, other = (claims_of(problem, "tabu", seed=seed).incumbents for seed in (1, 1, 2))
    assert first == again
    assert first != other
