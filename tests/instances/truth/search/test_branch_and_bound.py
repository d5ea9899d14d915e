"""The branch and bound, forced onto problems that enumeration can settle."""

import os
import subprocess
import sys
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bilevel_bench import generate
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth import reference
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.instances.truth.enumeration import enumerate_leaders
from bilevel_bench.instances.truth.search import branch_and_bound as search
from bilevel_bench.instances.truth.search import frontier, heuristics, regions, stack, tabu_search, tree
from bilevel_bench.instances.truth.search_interface import Request, SearchResult

from devices import DEVICES, forced
from harsh import KINDS, stored_answers
from helpers import OTHER_SETS, ROBUST, expected_answers, near, optimum_of
from varied import FAMILIES, varied_problem, varied_robust_problem


def value(found):
    assert found.complete
    return found.best and found.best.objective


def searched(problem, **request):
    return search.branch_and_bound(problem, Request(**request))


def test_the_known_answers():
    for problem, optimum in (entry.values for entry in (*expected_answers(), *stored_answers())):
        assert value(searched(problem)) == near(optimum), problem.instance.name


@pytest.mark.sampled
@pytest.mark.parametrize("kind", [*FAMILIES, *KINDS])
@settings(max_examples=15)
@given(seed=st.integers(0, 10**6))
def test_it_agrees_with_enumeration_and_no_bound_is_ever_below_the_optimum(kind, seed):
    problem, bounds, leaders = varied_problem(kind, seed, 11), [], []
    optimum = value(enumerate_leaders(problem, Request()))
    with pytest.MonkeyPatch.context() as patch:
        # It then stops every few nodes, and each bound that it reports is that of an early stop.
        patch.setattr(search, "_OPERATIONS_PER_STEP", [10**4, 10**8][seed % 3 == 0])
        found = searched(problem, threads=1 + seed % 2, on_bound=bounds.append, on_incumbent=leaders.append)
    assert value(found) == (optimum and pytest.approx(optimum, rel=1e-9, abs=1e-13))
    assert optimum is None or all(bound >= optimum - 1e-12 * abs(optimum) for bound in bounds)
    search.compile_search()
    assert len(tree.descend.dispatcher.signatures) == 1, "another type of array would be compiled on the solver's time"
    assert all(Checker(problem).check(leader.x, leader.y, leader.objective) for leader in leaders)


@pytest.mark.parametrize("ambiguity", OTHER_SETS)
def test_it_agrees_with_enumeration_under_the_other_ambiguity_sets(ambiguity):
    for seed, kind in enumerate([*FAMILIES, *FAMILIES, *KINDS]):
        problem = varied_robust_problem(kind, seed, 9, ambiguity)
        optimum = value(enumerate_leaders(problem, Request()))
        with forced("regions" * (seed % 2), problem):
            found = searched(problem, threads=1 + seed % 2)
        assert value(found) == (optimum and pytest.approx(optimum, rel=1e-9, abs=1e-13)), (kind, seed)


@pytest.mark.sampled
@pytest.mark.parametrize("kind", [*FAMILIES, *KINDS])
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6))
def test_it_agrees_with_enumeration_with_each_device_forced(kind, seed):
    problem = varied_problem(kind, seed, 10)
    optimum = value(enumerate_leaders(problem, Request()))
    for devices in DEVICES:
        bounds = []
        with forced(devices, problem), pytest.MonkeyPatch.context() as patch:
            patch.setattr(search, "_OPERATIONS_PER_STEP", [10**5, 10**8][seed % 2])
            found = searched(problem, on_bound=bounds.append)
        assert value(found) == (optimum and pytest.approx(optimum, rel=1e-9, abs=1e-13)), devices
        assert optimum is None or all(bound >= optimum - 1e-12 * abs(optimum) for bound in bounds)


def test_nothing_is_left_to_compile_on_the_solvers_time():
    search.compile_search()
    entry_points = (tree.descend, heuristics._anneal, tabu_search._search, regions._walk)
    assert [len(function.dispatcher.signatures) for function in entry_points] == [1, 1, 1, 1]
    searched(Problem(generate("coupled", n1=30), ROBUST))
    searched(Problem(generate("sampled", n1=14, K=200), ROBUST))
    assert [len(function.dispatcher.signatures) for function in entry_points] == [1, 1, 1, 1]


@pytest.mark.parametrize("family", ["paper", "coupled"])
def test_a_stop_gives_a_valid_bound(family, monkeypatch):
    """Time is counted in looks at the clock, so each search is sure to be stopped, and always at the same place."""
    problem = Problem(generate(family, n1=28, seed=2), ROBUST)
    clock = count()
    monkeypatch.setattr(search, "time", SimpleNamespace(perf_counter=clock.__next__))
    monkeypatch.setattr(search, "_OPERATIONS_PER_STEP", 10**6)
    optimum = value(searched(problem))
    looks_to_finish = next(clock)
    stops = [searched(problem, time_limit=share * looks_to_finish) for share in (0, 0.1, 0.5, 0.9)]
    bounds = [stopped.bound for stopped in stops]
    assert not any(stopped.complete for stopped in stops)
    assert bounds == sorted(bounds, reverse=True)
    assert optimum <= bounds[-1] < 1.2 * optimum < bounds[0]
    assert all(stopped.best.objective <= optimum for stopped in stops if stopped.best)


def test_short_of_memory_it_is_only_slower(monkeypatch):
    problem = Problem(generate("signed", n1=14, alpha=0.3), ROBUST)
    monkeypatch.setattr(stack, "_MAX_TABLEAU_NUMBERS", 1)
    monkeypatch.setattr(frontier, "_MAX_HEAP_BYTES", 2000)
    assert value(searched(problem)) == near(optimum_of(problem))


@pytest.mark.parametrize("profit", [0, 1, -1])
def test_leaders_that_all_tie_are_not_visited_one_by_one(profit):
    data = generate(n1=60, K=1, n2=0, m2=0, alpha=0).replace(D=np.full((1, 60, 60), profit), a=np.ones((1, 60)), c=[35])
    assert value(searched(Problem(data, Model()), time_limit=100)) == max(profit, 0) * 35**2


def test_beyond_enumeration_it_agrees_with_cplex_and_repeats_its_work():
    problem = Problem(generate("sparse", n1=34), Model())
    first, again = (reference.search(problem, Request()) for _ in range(2))
    assert (value(first), first.work) == (near(optimum_of(problem, "cplex")), again.work)


@pytest.mark.parametrize("sizes", [{"n1": 18, "n2": 20}, {"n1": 18, "K": 1000}])
def test_a_large_follower_or_many_scenarios_are_not_left_to_enumeration(sizes, monkeypatch):
    monkeypatch.setattr(reference, "enumerate_leaders", lambda *_: SearchResult(None, False, 0))
    problem = Problem(generate("sampled", **sizes), Model())
    reference.prepare(problem)
    assert reference.search(problem, Request(60)).complete


@pytest.mark.wide
def test_small_problems_do_not_import_numba():
    code = """
import sys, bilevel_bench.api as bb, bilevel_bench.cli
from helpers import Model, Problem, claims_of, judge
problem = Problem(bb.generate(n1=20), Model())
assert judge(problem, claims_of(problem, "reference"), 0).confirmed_by and "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, check=True)
