"""The reference's heuristics, on problems whose optimum is known."""

import numpy as np
import pytest

from bilevel_bench import generate
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.search.branch_and_bound import branch_and_bound
from bilevel_bench.instances.truth.search.heuristics import annealed
from bilevel_bench.instances.truth.search.incumbent import Incumbent
from bilevel_bench.instances.truth.search.leaves import new_follower_lp
from bilevel_bench.instances.truth.search.rows import rows_of
from bilevel_bench.instances.truth.search.tabu_search import improved
from bilevel_bench.instances.truth.search_interface import Request


def prepared(instance):
    """Returns the optimal solution, an Incumbent without a solution, and a heuristic's first three arguments."""
    problem = Problem(instance, Model())
    incumbent = Incumbent(problem, lambda _: None)
    rows = rows_of(problem, incumbent.feasibility)
    return branch_and_bound(problem, Request()).best, incumbent, (rows, incumbent.profits, new_follower_lp(rows))


@pytest.mark.parametrize("seed", range(3))
def test_the_tabu_search_finds_the_optimum_of_signed_profits_without_rows(seed):
    instance = generate("signed", n1=30, n2=0, m2=0, K=1, seed=seed).replace(a=np.zeros((1, 30)))
    optimum, incumbent, arguments = prepared(instance)
    incumbent.consider(improved(*arguments, np.zeros(30), 2000, seed))
    assert incumbent.best.objective == pytest.approx(optimum.objective)


@pytest.mark.parametrize("n2", [0, 6])
def test_with_many_scenarios_both_heuristics_give_good_feasible_leaders(n2):
    optimum, incumbent, arguments = prepared(generate("sampled", n1=24, n2=n2, m2=n2 // 2, K=300))
    by_annealing = annealed(*arguments, int(optimum.x.sum()), 20_000, 0)
    by_tabu_search = improved(*arguments, np.zeros(24), 5000, 0)
    assert incumbent.feasibility.are_feasible(np.array([by_annealing, by_tabu_search])).all()
    assert incumbent.objective.value(by_annealing) >= 0.99 * optimum.objective
    assert incumbent.objective.value(by_tabu_search) >= 0.7 * optimum.objective
