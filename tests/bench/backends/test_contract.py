"""One contract, for every backend."""

import numpy as np
import pytest

from bilevel_bench import InputError, Instance, generate
from bilevel_bench.backends import Job, Settings, cplex, highs, highs_model
from bilevel_bench.backends.registry import load_backend
from bilevel_bench.formulations.paper import paper
from bilevel_bench.formulations.tuned import tuned
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.judging.claims import Reports
from bilevel_bench.judging.judge import judge

from helpers import MILP_BACKENDS, ROBUST, case, claims_of, expected_answers, near, optimum_of, wide

BACKENDS = (*MILP_BACKENDS, "reference")
A_PARAMETER = {
    "cplex": {"mip.limits.cutpasses": -1},
    "cpsat": {"cut_level": 1},
    "highs": {"mip_heuristic_effort": 0.0, "presolve": "off"},
    "scip": {"separating/maxroundsroot": 0},
}


@pytest.mark.sampled
@pytest.mark.parametrize(("problem", "optimum"), list(expected_answers()))
@pytest.mark.parametrize("formulation", [wide("paper"), "tuned"])
@pytest.mark.parametrize("backend", ["cplex", *map(wide, MILP_BACKENDS[1:])])
def test_the_known_answers(backend, formulation, problem, optimum):
    assert optimum_of(problem, backend, formulation) == near(optimum)


@pytest.mark.sampled
@pytest.mark.parametrize("backend", BACKENDS)
def test_an_optimum_comes_with_its_proof_its_effort_and_its_progress(backend):
    problem = case("paper-size", ROBUST)
    claims, again = claims_of(problem, backend), claims_of(problem, backend)
    outcome = claims.outcome
    assert (outcome.status, outcome.objective, outcome.bound) == ("optimal", near(283.0755047), near(283.0755047))
    assert outcome.work > 0
    assert (again.outcome.work, again.outcome.nodes) == (pytest.approx(outcome.work), outcome.nodes)
    assert claims.incumbents
    assert claims.bounds or backend == "reference"  # enumeration has no bound to report
    assert all(bound >= 283.0755 for _, bound in claims.bounds)
    assert load_backend(backend).version()


@pytest.mark.parametrize("backend", BACKENDS)
def test_infeasibility_comes_with_no_numbers(backend):
    outcome = claims_of(case("infeasible"), backend).outcome
    assert (outcome.status, outcome.objective, outcome.bound, outcome.x) == ("infeasible", None, None, None)


@pytest.mark.sampled
@pytest.mark.parametrize("seconds", [1e-4, 0.2])
@pytest.mark.parametrize("backend", BACKENDS)
def test_a_time_limit_below_a_second_stops_with_no_false_claim(backend, seconds):
    problem = Problem(generate(n1=60 if backend == "reference" else 32), ROBUST)
    judged = judge(problem, claims_of(problem, backend, time_limit=seconds), seconds)
    assert judged.status == "time_limit"
    assert judged.bound is None or 1000 < judged.bound < 1e6


@pytest.mark.sampled
@pytest.mark.parametrize("backend", MILP_BACKENDS)
def test_seeds_threads_and_parameters_reach_the_solver(backend):
    problem = case("paper-size")
    changes = ({}, {"seed": 7}, {"parameters": A_PARAMETER[backend]}, {"threads": 2}, {})
    outcomes = [claims_of(problem, backend, **change).outcome for change in changes]
    assert [outcome.objective for outcome in outcomes] == [near(302.3639343)] * 5
    assert len({outcome.work for outcome in outcomes[:3]}) == 3


@pytest.mark.parametrize("backend", MILP_BACKENDS)
def test_a_misspelt_parameter_is_refused(backend):
    with pytest.raises(InputError) as refusal:
        load_backend(backend).check_parameters(A_PARAMETER[backend] | {"nonsense": 1})
    assert "nonsense" in str(refusal.value)


@pytest.mark.sampled
@pytest.mark.parametrize("backend", MILP_BACKENDS)
def test_a_parameter_may_be_typed_as_text(backend):
    as_text = {name: str(value) for name, value in A_PARAMETER[backend].items()}
    load_backend(backend).check_parameters(as_text)
    work_by_text, work_by_value, default_work = (
        claims_of(case("paper-size"), backend, parameters=parameters).outcome.work
        for parameters in (as_text, A_PARAMETER[backend], {})
    )
    assert work_by_text == pytest.approx(work_by_value) != default_work


def test_the_gap_cannot_be_changed_for_one_solver():
    with pytest.raises(InputError, match="set alike for all solvers"):
        load_backend("cplex").check_parameters({"mip.tolerances.mipgap": 0.1})


@pytest.mark.sampled
@pytest.mark.parametrize("backend", MILP_BACKENDS)
def test_a_risk_within_the_solvers_tolerance_but_above_alpha_is_not_taken(backend):
    data = case("risk-on-the-limit").instance
    barely_lower, clearly_lower = (Problem(data.replace(alpha=alpha), Model()) for alpha in (0.3 - 5e-8, 0.29))
    assert optimum_of(clearly_lower) < 133
    assert optimum_of(barely_lower, backend) == near(optimum_of(clearly_lower))


@pytest.mark.parametrize("backend", MILP_BACKENDS)
@pytest.mark.parametrize("profit", [0, 1, -1])
def test_leaders_that_all_tie(backend, profit):
    problem = Problem(generate(n1=6, n2=3, K=3, m2=2, alpha=0.5).replace(D=np.full((3, 6, 6), profit)), ROBUST)
    assert optimum_of(problem, backend) == near(optimum_of(problem), 1)


def test_the_free_cplex_refuses_the_papers_milp_from_18():
    assert (
        claims_of(Problem(generate(n1=17), Model()), "cplex", "paper", time_limit=0.01).outcome.status == "time_limit"
    )
    outcome = claims_of(Problem(generate(n1=20), Model()), "cplex", "paper").outcome
    assert outcome.status == "too_large"
    assert all(words in outcome.message for words in ("480 variables and 1276 rows", "1000", "highs", "licence"))


def test_watching_leaves_the_search_of_cplex_unchanged(monkeypatch):
    watched = claims_of(case("paper-size"), "cplex", "paper")
    monkeypatch.setattr(cplex.cplex.Cplex, "register_callback", lambda *_: Reports())
    alone = claims_of(case("paper-size"), "cplex", "paper")
    assert len(watched.incumbents) > len(alone.incumbents) == 1  # the last is reported after the search
    assert (watched.outcome.nodes, watched.outcome.work) == (
        alone.outcome.nodes,
        pytest.approx(alone.outcome.work, rel=0.01),
    )


def test_watching_leaves_the_search_of_highs_unchanged(monkeypatch):
    watched = claims_of(case("paper-size"), "highs")
    monkeypatch.setattr(highs.highspy.highs.HighsCallback, "subscribe", lambda *_: None)
    alone = claims_of(case("paper-size"), "highs")
    assert len(watched.incumbents) > len(alone.incumbents) == 1  # the last is reported after the search
    assert (watched.outcome.nodes, watched.outcome.work) == (alone.outcome.nodes, alone.outcome.work)


def test_cpsat_names_a_variable_without_bounds():
    problem = case("one-scenario")
    milp = paper(problem)
    milp.continuous("loose")
    with pytest.raises(ValueError, match="loose has none"):
        load_backend("cpsat").solve(Job(problem, milp.matrices(), Settings(), Reports()))


@pytest.mark.parametrize("backend", ["cplex", "highs", "scip"])
def test_an_unbounded_formulation_is_not_called_infeasible(backend):
    problem = case("one-scenario")
    milp = paper(problem)
    milp.maximize(milp.continuous("loose"))
    assert load_backend(backend).solve(Job(problem, milp.matrices(), Settings(), Reports())).status == "error"


def test_the_last_bound_that_scip_reports_is_the_one_that_it_ends_with():
    claims = claims_of(Problem(generate(n1=16), Model()), "scip", "paper", parameters={"limits/solutions": 2})
    assert claims.outcome.bound > 1.05 * claims.outcome.objective
    assert min(bound for _, bound in claims.bounds) >= claims.outcome.bound * (1 - 1e-9)


def test_our_own_linear_programs_take_one_thread_whatever_ran_before():
    problem = case("paper-size", ROBUST)
    assert claims_of(problem, "highs", threads=2).outcome.objective == near(optimum_of(problem))
    assert highs_model.configured({}).getOptionValue("threads")[1] == 1


@pytest.mark.parametrize("backend", MILP_BACKENDS)
def test_a_leader_that_misses_by_a_solvers_tolerance_is_not_returned_for_ever(backend):
    D = [[5.67, 5.36, 0, 1.4], [1.84, -1.73, 4.93, 2.57], [1.3, 5.92, -5.65, 2.49], [4.52, 5.74, 2.49, 1.34]]
    leader = {"D": [D, D], "rho": [0.5, 0.5], "q": [0.5, 0.5], "a": [[1] * 4] * 2, "c": [1.999998, 6.999993]}
    follower = {"b": [[0, 4], [6, 2]], "F": [[7, 8, 5, 0], [0, 0, 9, 0]], "G": [[2.35, 1.08], [3.01, 3.72]]}
    problem = Problem(Instance(**leader, **follower, h=[16, 5], d=[0, 0], alpha=0.25), Model())
    outcome = claims_of(problem, backend, "triangular-duality", time_limit=5).outcome
    assert (outcome.status, outcome.objective) == ("optimal", near(5.67))


@pytest.mark.parametrize(("block", "count", "value"), [("x", 4, 0), ("y", 4, 0), ("x", 10, 0.5)])
@pytest.mark.parametrize("backend", MILP_BACKENDS)
def test_a_partial_start_gives_no_false_bound(backend, block, count, value):
    def hinted(problem):
        milp = tuned(problem, search=False)
        milp.warm_start(milp[block][:count], value)
        return milp

    claims = claims_of(Problem(generate(n1=10, seed=1), Model()), backend, hinted)
    assert (claims.outcome.status, claims.outcome.objective) == ("optimal", near(426.3921892))
    assert all(bound > 426.392 for _, bound in claims.bounds)


def test_highs_starts_from_the_completion_of_a_partial_start():
    def hinted(problem):
        milp = tuned(problem, search=False)
        milp.warm_start(milp.x[:4], [1, 0, 0, 1])
        return milp

    _, first = claims_of(Problem(generate(n1=10, seed=1), Model()), "highs", hinted).incumbents[0]
    assert list(first[:4]) == [1, 0, 0, 1]


@pytest.mark.parametrize("backend", MILP_BACKENDS)
def test_huge_priorities_keep_their_order(backend):
    def ranked(problem):
        milp = paper(problem)
        milp.priority(milp.x, [1e30, 2**31])
        return milp

    assert ranked(case("faults/two-items")).matrices().priorities == {0: 2, 1: 1}
    assert optimum_of(case("faults/two-items"), backend, ranked) == near(4)


def test_a_change_of_threads_leaves_no_error_in_the_log_of_highs(capfd):
    problem = case("paper-size", ROBUST)
    judge(problem, claims_of(problem, "highs", "tuned(search=True)", threads=2, log=True), 0.0)
    log = "".join(capfd.readouterr())
    assert "Solving report" in log
    assert "ERROR" not in log
