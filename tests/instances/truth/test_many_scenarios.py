"""The checker's shortcuts for many scenarios, each beside the exact method that it replaces."""

import itertools
from decimal import Decimal, localcontext

import numpy as np
import pytest

from bilevel_bench import Instance, check, generate
from bilevel_bench.instances.ambiguity_sets import AMBIGUITY_SETS
from bilevel_bench.instances.decimals import PRECISE, as_decimals
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth import objective, rational
from bilevel_bench.instances.truth.ambiguity import profit_set, risk_set, transport
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.objective import Objective

from harsh import KINDS, harsh_robust_problem
from varied import with_awkward_scenarios

every_set = pytest.mark.parametrize("name", AMBIGUITY_SETS)


def leaders_of(data):
    return np.array(list(itertools.product([0.0, 1.0], repeat=data.n1)))


def observed(seed, K=120):
    """Returns an instance with tied or signed profits, whose probabilities are equal or span 30 orders of magnitude."""
    random = np.random.default_rng(seed)
    data = generate("sampled", n1=3, n2=0, m2=0, K=K, seed=seed)
    weights = 10.0 ** random.uniform(-30, 0, K) * (random.random(K) < 0.9) if seed % 2 else np.ones(K)
    D = [data.D, data.D.round(), data.D - data.D.mean(axis=0)][seed % 3]
    return data.replace(D=D, rho=weights / weights.sum(), q=weights / weights.sum())


def assert_both_arithmetics_agree(problem, monkeypatch):
    leaders = leaders_of(problem.instance)
    monkeypatch.setattr(objective, "_MAX_K_FOR_DECIMALS_ALONE", np.inf)
    exact = pytest.approx(list(map(Objective(problem).value, leaders)), rel=3e-12, abs=0)
    monkeypatch.setattr(objective, "_MAX_K_FOR_DECIMALS_ALONE", 0)
    assert list(map(Objective(problem).value, leaders)) == exact
    assert Objective(problem).values(leaders) == exact


@every_set
def test_floating_point_gives_the_values_of_decimal_arithmetic(name, monkeypatch):
    for seed, beta in itertools.product(range(6), [0, 1e-9, 0.1, 50]):
        assert_both_arithmetics_agree(Problem(observed(seed), Model(True, beta, 0, name)), monkeypatch)


@pytest.mark.sampled
@pytest.mark.parametrize("kind", KINDS)
def test_it_does_so_on_harsh_data(kind, monkeypatch):
    for seed, name in enumerate(AMBIGUITY_SETS):
        assert_both_arithmetics_agree(harsh_robust_problem(kind, seed, name), monkeypatch)


@pytest.mark.parametrize("name", ["paper", "total-variation"])
def test_a_distribution_from_floating_point_is_exactly_in_the_set(name):
    for seed, radius in itertools.product(range(6), ["0.1", "0.25", "1"]):
        problem = Problem(observed(seed), Model(True, float(radius), 0, name))
        _, p = Objective(problem).worst_case(np.ones(3))
        p0 = as_decimals(problem.instance.rho)
        with localcontext(PRECISE):
            units = [mass.sqrt() if name == "paper" else 2 for mass in p0]
            distance = sum(abs(change) / unit for change, unit in zip(p - p0, units, strict=True) if change)
            assert distance <= Decimal(radius) + Decimal("1e-100")
            assert abs(p.sum() - p0.sum()) < Decimal("1e-400")
        assert p.min() >= 0


def test_a_poor_search_in_floating_point_is_not_believed(monkeypatch):
    ambiguity = profit_set(Problem(observed(0), Model(True, 1.0)))
    profits = np.linspace(1, 2, 120)
    least_mean, _ = ambiguity.near_minimiser(profits)
    search = transport.TransportBall._optimal_pieces
    for factor in (0.5, 2):
        monkeypatch.setattr(ambiguity, "_optimal_pieces", lambda f, r, factor=factor: search(ambiguity, f, factor * r))
        assert ambiguity.near_minimiser(profits)[0] == pytest.approx(least_mean, rel=1e-12)


@every_set
def test_the_scenarios_that_must_hold_are_those_that_are_too_risky_alone(name):
    for seed, gamma in itertools.product(range(8), [0, 0.03, 0.4]):
        data, _, _ = with_awkward_scenarios(seed)
        ambiguity = risk_set(Problem(data, Model(True, 0, gamma, name)))
        risks = ambiguity.event_risk(np.eye(data.K, dtype=bool))
        for max_risk in (0, *(risks * (1 + 1e-13)), *(risks * (1 - 1e-13))):
            assert ambiguity.is_too_risky_alone(max_risk).tolist() == (risks > max_risk).tolist()


def test_they_are_found_among_thousands_of_scenarios():
    data = generate("sampled", n1=2, K=3000)
    for gamma, must_hold in ((0.09, False), (0.1, True)):
        feasibility = Feasibility(Problem(data, Model(True, 0, gamma, "total-variation")))
        assert set(np.isfinite(feasibility.hard_capacity[: data.K])) == {must_hold}


@pytest.mark.parametrize("seed", range(4))
def test_rational_arithmetic_on_the_undecided_rows_gives_the_verdict_of_all_rows(seed):
    random = np.random.default_rng(seed)
    K = 40
    uniform = np.full(K, 1 / K)
    # Tenths make many rows tight, and floating point cannot add them exactly. With odd seeds the follower has a tie.
    a = random.integers(0, 4, (K, 5)) / 10
    b = random.integers(0, 2, (K, 2)) / 10
    follower = {"F": [[1, 0, 0, 0, 0]], "G": [[1, 1]], "h": [2], "d": [1, 2 - seed % 2]}
    data = Instance(D=np.ones((K, 5, 5)), rho=uniform, q=uniform, a=a, b=b, c=[0.6] * K, alpha=0.25, **follower)
    feasibility = Feasibility(Problem(data, Model()))
    exact = rational.RationalFeasibility(data, feasibility.within_risk)
    no_basis = rational.StartingBasis(frozenset(), frozenset())
    leaders = leaders_of(data)
    verdicts = [exact.response(x, no_basis) is not None for x in leaders]
    assert set(verdicts) == {True, False}
    assert feasibility.are_feasible(leaders).tolist() == verdicts
    for x in leaders:
        assert feasibility.violated_by_leader(x).tolist() == exact.violated_by_leader(x, np.arange(K + 1)).tolist()


def test_a_message_names_only_the_first_violated_scenarios():
    verdict = check(generate("sampled", n1=4, n2=0, m2=0, K=1500, tightness=0.1), [1] * 4)
    assert "18, 19 and 1,480 more)" in verdict.faults[0]
    assert sum(verdict.z) == 1500
