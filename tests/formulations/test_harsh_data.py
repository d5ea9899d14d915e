import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bilevel_bench import Instance, generate
from bilevel_bench.backends.highs_model import relaxation_bound
from bilevel_bench.formulations import tuning
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.judging.judge import judge

from harsh import KINDS, exact_optimum, harsh, stored_answers
from helpers import MILP_BACKENDS, ROBUST, claims_of, near, optimum_of, wide

BACKENDS = ["cplex", *map(wide, MILP_BACKENDS[1:])]


@pytest.mark.parametrize(("problem", "optimum"), list(stored_answers()))
@pytest.mark.parametrize("backend", BACKENDS)
def test_tuned_gives_the_known_answers(backend, problem, optimum):
    assert optimum_of(problem, backend) == near(optimum)


@pytest.mark.wide
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), model=st.sampled_from([Model(), ROBUST]))
def test_tuned_agrees_with_an_exact_oracle_and_paper_is_never_silently_false(kind, seed, model):
    problem = Problem(harsh(kind, seed, n1=5), model)
    optimum = near(exact_optimum(problem))
    assert [optimum_of(problem, backend) for backend in MILP_BACKENDS] == [optimum] * 4
    judged = judge(problem, claims_of(problem, "cplex", "paper", time_limit=2), 0.0)
    assert judged.status not in ("optimal", "infeasible") or judged.objective == optimum


@pytest.mark.parametrize("model", [Model(), ROBUST])
@pytest.mark.parametrize("backend", MILP_BACKENDS)
def test_the_lightest_forbidden_pair_is_taken_if_only_a_pair_squeezes_the_follower(backend, model):
    D = [[1, -1e12, -1e5], [0, 50, -1e9], [0, 0, 2]]
    rows = {"a": np.zeros((2, 3)), "b": [[1], [1]], "c": [0, 0], "F": [[1, 1, 1]], "G": [[1]], "h": [2], "d": [1]}
    data = Instance(D=[D, D], rho=[0.5, 0.5], q=[0.5, 0.5], alpha=0, **rows)
    assert optimum_of(Problem(data, model), backend) == near(3 - 1e5)


def test_penalties_count_in_the_fingerprint_and_not_in_the_lp_bound():
    [(problem, optimum)] = [entry.values for entry in stored_answers() if entry.id == "forbidden-pairs-1e9"]
    milp = Formulation("tuned").build(problem)
    assert milp.fingerprint() != list(milp.staged())[-1][0].fingerprint()
    assert optimum <= relaxation_bound(milp, 60) < 10 * optimum


@pytest.mark.parametrize("most", [800, 0])
def test_priorities_at_the_papers_size_with_and_without_the_duals_vertices(most, monkeypatch):
    monkeypatch.setattr(tuning, "_MAX_PART_SIZE", most)
    problem = Problem(generate(n1=8, alpha=0.3).replace(d=4.0 ** np.arange(10)), Model())
    assert ("tuned_region" in Formulation("tuned").build(problem).variables) == bool(most)
    assert optimum_of(problem, "cplex") == near(optimum_of(problem))


def test_nearly_equal_weights_need_no_repair():
    data = generate(n1=14, K=1, n2=0, m2=0, alpha=0).replace(a=[1e9 + np.arange(14)], c=[7e9 + 25])
    outcome = claims_of(Problem(data, Model()), "cplex").outcome
    assert (outcome.objective, outcome.repair_rounds) == (near(optimum_of(Problem(data, Model()))), 0)


@pytest.mark.wide
def test_a_linear_knapsack_takes_one_variable_an_item():
    profits, weights = np.random.default_rng(0).integers(1, 100, (2, 500))
    data = Instance(name="linear", D=np.diag(profits)[None], rho=[1], q=[1], a=[weights], c=[5000], alpha=0)
    assert Formulation("tuned").build(Problem(data, Model())).matrix.shape == (1, 501)
    assert optimum_of(Problem(data, Model()), "cplex") == near(optimum_of(Problem(data, Model()), "highs"))


@pytest.mark.parametrize(
    ("profits", "weights", "capacity", "optimum"),
    [([1] * 4, [0.1 * 3] * 3 + [0.3 + 1e-12], 0.9, 3), (range(1, 48), [1.9] + [1.8] * 46, 10, 225)],
)
def test_round_off_in_weights_is_not_taken_for_small_change(profits, weights, capacity, optimum):
    data = Instance(D=[np.diag(profits)], rho=[1], q=[1], a=[weights], c=[capacity], alpha=0)
    assert optimum_of(Problem(data, Model()), "highs") == optimum


def test_a_cap_on_jackpots_keeps_a_loss_in_one_of_them():
    D = [np.diag(own) for own in ([1, 1], [1e6, 0], [-100, 1e6])]
    rows = {"a": [[0, 1]] * 3, "b": [[1]] * 3, "c": [0.5] * 3, "F": [[1, 0]], "G": [[1]], "h": [1], "d": [1]}
    problem = Problem(Instance(D=D, rho=[0.9, 0.05, 0.05], q=[1, 0, 0], alpha=0, **rows), Model(True, 1.0, 0.0))
    assert optimum_of(problem, "highs") == near(exact_optimum(problem))
