import gc
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bilevel_bench import generate
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth import reference
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.search import regions
from bilevel_bench.instances.truth.search.branch_and_bound import branch_and_bound
from bilevel_bench.instances.truth.search.frontier import Frontier
from bilevel_bench.instances.truth.search.scenarios import FREE, IN
from bilevel_bench.instances.truth.search_interface import Request

from devices import regions_of
from harsh import harsh
from helpers import ROBUST, instances, near, optimum_of


def in_own_order(found):
    return found.patterns[:, np.argsort(found.variables)].tolist()


def degenerate(seed):
    """Equal and proportional columns and rows, and zeros, in decimals short enough to double exactly."""
    random, data = np.random.default_rng(seed), generate("coupled", n1=5, n2=6, m2=3, seed=seed)
    columns, rows = random.integers(0, 4, 6), random.integers(0, 3, 3)
    factors = random.choice([1, 1, 2, 0], 6)
    G = (data.G.round(12) * (random.random((3, 6)) < 0.8))[rows][:, columns] * factors
    return data.replace(G=G, d=data.d.round(12)[columns] * random.choice([1, 2], 6))


def test_the_regions_of_one_row_worked_by_hand():
    # The price is 0, or one of the profits for a unit of weight: 1, 2 and 3, of which the last is tied.
    data = generate(n1=2, n2=4, m2=1).replace(G=[[1, 1, 1, 2]], d=[1, 2, 3, 6])
    wanted = [[1, 1, 1, 1, FREE], [FREE, 1, 1, 1, IN], [0, FREE, 1, 1, IN], [0, 0, FREE, FREE, IN]]
    assert sorted(in_own_order(regions_of(data))) == sorted(wanted)


@settings(max_examples=60)
@given(
    instances(max_n1=5, min_n2=1)
    | st.builds(degenerate, st.integers(0, 10**6))
    | st.builds(
        harsh, st.sampled_from(["priorities", "nearly_equal", "tiny_weights"]), st.integers(0, 10**6), st.just(5)
    )
)
def test_every_leader_has_a_region_that_its_response_fits(data):
    feasibility, found = Feasibility(Problem(data, Model())), regions_of(data)
    assert found or data.d.max() > 1e8 or data.G.max() > 1e8
    patterns, rows = np.array(in_own_order(found) if found else [[FREE]]), data.G.any(axis=1)
    for x in map(np.array, itertools.product([0.0, 1.0], repeat=data.n1)):
        if not feasibility.violated_by_leader(x)[data.K :].any():
            y = feasibility.best_response(x)
            levels = np.append(y, ((data.F @ x + data.G @ y)[rows] + 1e-300) / (data.h[rows] + 1e-300))
            assert ((patterns == FREE) | (np.abs(patterns - levels) < 1e-7)).all(axis=1).any()


def test_a_basis_that_rounding_hides_is_not_taken_for_singular():
    G = np.array([[1, 1], [1, 1 + 2.0**-52]])
    assert regions_of(generate(n1=2, n2=2, m2=2).replace(G=G, d=G.sum(axis=0))) is None


@pytest.mark.wide
@pytest.mark.parametrize("model", [Model(), ROBUST])
@pytest.mark.parametrize(("family", "n1", "n2"), [("coupled", 36, 10), ("paper", 33, 50)])
def test_it_takes_up_the_regions_by_itself_and_repeats_its_work(family, n1, n2, model):
    problem = Problem(generate(family, n1=n1, n2=n2, seed=1), model)
    first, again = (reference.search(problem, Request(200)) for _ in range(2))
    assert first.complete and first.work == again.work < 10**6
    assert Checker(problem).check(first.best.x, first.best.y, first.best.objective)


@pytest.mark.wide
def test_where_they_are_too_many_it_still_finds_the_optimum(monkeypatch):
    class FoundError(Exception):
        pass

    def stop_at_the_optimum(leader):
        if leader.objective == near(optimum):
            raise FoundError

    problem = Problem(generate("coupled", n1=36, seed=1), Model())
    optimum = optimum_of(problem)
    monkeypatch.setattr(regions, "_MAX_PATTERN_BYTES", 1000)
    assert regions_of(problem.instance) is None
    with pytest.raises(FoundError):
        reference.search(problem, Request(200, on_incumbent=stop_at_the_optimum))


def test_a_finished_search_frees_its_regions_at_once():
    gc.collect()
    gc.disable()
    try:
        assert branch_and_bound(Problem(generate("coupled", n1=26), Model()), Request(60)).complete
        assert not [held for held in gc.get_objects() if type(held) is Frontier]
    finally:
        gc.enable()
