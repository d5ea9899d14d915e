from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bilevel_bench import Instance, check, generate
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth import rational
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.tableau import UndecidedError

from harsh import KINDS, exact_optimum, harsh, stored_answers
from helpers import ROBUST, case, instances, near, optimum_of


def knapsack(weights, capacity):
    return Instance(D=[np.eye(len(weights))], rho=[1], q=[1], a=[weights], c=[capacity], alpha=0)


@pytest.mark.parametrize(("problem", "optimum"), list(stored_answers()))
def test_the_known_answers(problem, optimum):
    assert optimum_of(problem) == near(optimum)


@pytest.mark.sampled
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), model=st.sampled_from([Model(), ROBUST, Model(True, 3.0, 0.1)]))
def test_the_reference_agrees_with_an_exact_oracle(kind, seed, model):
    problem = Problem(harsh(kind, seed, n1=5), model)
    assert optimum_of(problem) == near(exact_optimum(problem))


@given(instances(max_n1=4) | st.builds(harsh, st.sampled_from(list(KINDS)), st.integers(0, 10**6), st.just(4)))
def test_floating_point_never_differs_from_rational_arithmetic(data):
    feasibility = Feasibility(Problem(data, ROBUST))
    judge, nothing = (
        rational.RationalFeasibility(data, feasibility.within_risk),
        rational.StartingBasis(frozenset(), frozenset()),
    )
    for x in map(np.array, np.ndindex((2,) * data.n1)):
        y = feasibility.response(1.0 * x)
        assert (y is None) == (judge.response(x, nothing) is None)
        assert y is None or judge.is_near_optimal(x, y, nothing)


@pytest.mark.parametrize(
    ("weights", "capacity", "fits"),
    [
        ([0.1, 0.2], 0.3, True),
        ([0.1 + 0.2, 0.3], 0.6, True),
        ([5 / 7] * 7, 5, True),
        ([1e23, 2e23], 3e23, True),
        ([1e9, 1e9 + 1], 2e9, False),
        ([4e15, 4e15 + 1], 8e15, False),
        ([12_345_678_901.23, 0.02], 12_345_678_901.24, False),
        ([1, 1e-300], 1, False),
    ],
)
def test_a_row_holds_as_it_was_typed(weights, capacity, fits):
    data, x = knapsack(weights, capacity), [1] * len(weights)
    as_follower_row = data.replace(a=0 * data.a, F=data.a, h=data.c)
    assert [check(data, x).ok, check(as_follower_row, x).ok] == [fits, fits]


@pytest.mark.parametrize("d", [[1e12, 1], [1, 1e-12], [1e90, 1e-90]])
def test_the_followers_last_priority_counts(d):
    data = case("harsh/follower-priorities-1e12").instance.replace(d=d)
    assert "y is not optimal" in check(data, [1, 1], [1, 0]).faults[0]
    assert check(data, [1, 0], [1, 1]).ok


@pytest.mark.parametrize(
    ("d", "tied"), [([1, 3], True), ([0.1, 0.3], True), ([2**0.5, 3 * 2**0.5], True), ([1e14, 3e14 + 1], False)]
)
def test_a_tie_survives_round_off_and_not_one_cent(d, tied):
    data = knapsack([0], 0.7).replace(b=[[0, 1]], F=[[0]], G=[[1, 3]], h=[3], d=d)
    assert check(data, [1], [1, float(Fraction(2, 3))]).ok == tied


def test_a_tiny_risk_is_not_no_risk():
    data = Instance(D=[[[1]]] * 2, rho=[1, 0], q=[1 - 1e-11, 1e-11], a=[[0], [2]], c=[1, 1], alpha=0)
    assert not check(data, [1])


def test_penalties_do_not_widen_the_tolerance():
    D = np.where(np.eye(6), 2.0, -1e12)
    data = knapsack([1] * 6, 6).replace(D=[D])
    assert data.typical_profit == 2
    assert not check(data, np.eye(6)[0], objective=3)


def test_what_cannot_be_decided_in_time_gets_no_verdict(monkeypatch):
    monkeypatch.setattr(rational, "_SECONDS_PER_LEADER", -1)
    with pytest.raises(UndecidedError, match="too close to call"):
        optimum_of(Problem(generate("ties"), Model()))
