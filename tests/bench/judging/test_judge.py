from dataclasses import replace

import numpy as np
import pytest

from bilevel_bench import generate
from bilevel_bench.backends import Outcome, Status
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.instances.truth.reference import prepare
from bilevel_bench.judging.claims import Claims, ReportedBound, ReportedIncumbent, packed_leader
from bilevel_bench.judging.judge import judge
from bilevel_bench.judging.proofs import Budget, Truth

from helpers import case, claims_of, near

PROBLEM = case("one-scenario")
RIGHT = claims_of(PROBLEM, "reference").outcome
CHECKER = Checker(PROBLEM)
LEADERS = (np.array([int(bit) for bit in f"{number:08b}"], dtype=float) for number in range(1, 256))
POOR_X = next(x for x in LEADERS if CHECKER.feasibility.response(x) is not None)
POOR = Outcome(Status.OPTIMAL, POOR_X, CHECKER.feasibility.response(POOR_X), *[CHECKER.objective(POOR_X)] * 2)


def incumbent(seconds, x):
    return ReportedIncumbent(seconds, packed_leader(x))


@pytest.mark.parametrize(
    ("outcome", "needs_a_proof", "reason"),
    [
        (POOR, True, "is optimal, but the reference found a solution worth 133.0304"),
        (Outcome(Status.INFEASIBLE), True, "it claims infeasibility, but the reference"),
        (Outcome(Status.TIME_LIMIT, bound=130.0), True, "it claims a bound of 130, but the reference"),
        (replace(RIGHT, objective=134.0), False, "the objective is false"),
        (replace(RIGHT, objective=132.0), False, "the objective is false"),
        (replace(RIGHT, y=0 * RIGHT.y), False, "y is not optimal"),
        (replace(RIGHT, bound=140.0), False, "does not prove"),
        (replace(RIGHT, bound=None), False, "does not prove"),
        (replace(RIGHT, bound=130.0), False, "but reported a solution worth"),
        (Outcome(Status.OPTIMAL), False, "returned no solution"),
    ],
)
def test_a_false_claim_is_wrong_and_says_how(outcome, needs_a_proof, reason):
    judged = judge(PROBLEM, Claims(outcome), 1.0, Budget(None if needs_a_proof else 0))
    assert (judged.status, judged.verified, judged.gap) == ("wrong", False, None)
    assert reason in judged.message


def test_a_stopped_run_gets_the_checkers_value_and_one_gap_formula():
    stopped = replace(POOR, status=Status.TIME_LIMIT, objective=POOR.objective - 1, bound=200.0)
    judged = judge(PROBLEM, Claims(stopped), 1.0)
    assert (judged.status, judged.verified, judged.objective) == ("time_limit", True, POOR.objective)
    assert judged.gap == pytest.approx((200 - POOR.objective) / 200)


def test_only_checked_incumbents_are_kept_and_traced():
    leaders = {0.1: POOR_X, 0.2: RIGHT.x, 0.3: np.ones(8), 0.4: POOR_X}
    reported = [incumbent(seconds, x) for seconds, x in leaders.items()]
    judged = judge(PROBLEM, Claims(Outcome(Status.TIME_LIMIT), reported, [ReportedBound(0.15, 150.0)]), 1.0)
    best = near(133.0304)
    assert (judged.objective, judged.bound) == (best, 150)
    assert judged.trace == (
        (0.1, POOR.objective, None),
        (0.15, POOR.objective, 150),
        (0.2, best, 150),
        (1, best, 150),
    )


@pytest.mark.parametrize(
    "outcome", [Outcome(Status.INFEASIBLE), Outcome(Status.OPTIMAL, np.zeros(120), np.ones(1), 0, 0)]
)
def test_a_reference_that_cannot_finish_still_exposes_a_false_claim(outcome):
    problem = Problem(generate(n1=120, n2=1), Model())
    prepare(problem)
    judged = judge(problem, Claims(outcome), 1.0, budget=Budget(limit=1))
    assert (judged.status, judged.reference_checked, judged.reference_status) == ("wrong", False, "time_limit")
    assert "the reference found" in judged.message


@pytest.mark.parametrize(
    ("budget", "status", "solve_seconds", "seconds"),
    [
        (Budget(), Status.OPTIMAL, 0.1, 5),
        (Budget(), Status.OPTIMAL, 30, 60),
        (Budget(), Status.TIME_LIMIT, 30, 30),
        (Budget(limit=7), Status.OPTIMAL, 30, 7),
        (Budget(earlier_answer=Truth(1, True)), Status.OPTIMAL, 30, 0),
        (Budget(earlier_answer=Truth(1, False, 40)), Status.OPTIMAL, 30, 0),
        (Budget(earlier_answer=Truth(1, False, 10)), Status.OPTIMAL, 30, 60),
    ],
)
def test_the_budget_follows_the_solve_and_is_not_spent_twice(budget, status, solve_seconds, seconds):
    assert budget.seconds(Problem(generate(n1=30), Model()), status, solve_seconds) == seconds


@pytest.mark.parametrize(
    ("time_limit", "seconds", "status"),
    [(1, 1.09, "optimal"), (1, 1.11, "time_limit"), (60, 61.19, "optimal"), (60, 61.21, "time_limit")],
)
def test_the_allowance_is_a_tenth_of_a_second_or_two_percent(time_limit, seconds, status):
    assert judge(PROBLEM, Claims(RIGHT, time_limit=time_limit), seconds).status == status


def test_a_late_run_keeps_what_it_reported_in_time_and_its_late_claims_are_kept_apart():
    incumbents = [incumbent(0.5, POOR_X), incumbent(1.5, RIGHT.x)]
    bounds = [ReportedBound(0.7, 150.0), ReportedBound(1.4, 140.0)]
    judged = judge(PROBLEM, Claims(RIGHT, incumbents, bounds, time_limit=1), 1.6)
    assert (judged.status, judged.objective, judged.bound) == ("time_limit", POOR.objective, 150)
    assert (judged.x, judged.confirmed_by) == (tuple(POOR_X), None)
    assert (judged.late_objective, judged.late_x, judged.late_bound) == (near(133.0304), tuple(RIGHT.x), near(133.0304))
    assert judged.trace == ((0.5, POOR.objective, None), (0.7, POOR.objective, 150), (1.6, POOR.objective, 150))
    assert "too late to count: a solution worth 133.0304 and the status optimal" in judged.message


def test_a_flood_of_late_leaders_does_not_push_out_the_one_in_time():
    incumbents = [incumbent(0.5, POOR_X), *[incumbent(1.5, RIGHT.x)] * 2000]
    assert judge(PROBLEM, Claims(Outcome(Status.UNKNOWN), incumbents, time_limit=1), 1.6).objective == POOR.objective


def test_stated_loading_does_not_lengthen_the_time_limit():
    assert judge(PROBLEM, Claims(replace(RIGHT, load_seconds=0.8), time_limit=1), 0.9).status == "time_limit"


@pytest.mark.parametrize(
    ("outcome", "bounds", "status"),
    [
        (Outcome(Status.INFEASIBLE), [], "time_limit"),
        (POOR, [], "wrong"),
        (Outcome(Status.FEASIBLE, np.ones(8)), [], "wrong"),
        (Outcome(Status.UNKNOWN), [ReportedBound(1.5, 130.0)], "wrong"),
    ],
)
def test_a_false_claim_is_wrong_however_late_but_a_late_infeasible_is_no_claim(outcome, bounds, status):
    assert judge(PROBLEM, Claims(outcome, [], bounds, time_limit=1), 1.6).status == status


@pytest.mark.parametrize("budget", [Budget(), Budget(0)])
@pytest.mark.parametrize("outcome", [RIGHT, replace(RIGHT, status=Status.TIME_LIMIT, bound=200.0)])
def test_a_refuted_bound_is_wrong_whatever_is_returned_later(outcome, budget):
    judged = judge(PROBLEM, Claims(outcome, [], [ReportedBound(0.1, 130.0)]), 1.0, budget)
    assert (judged.status, judged.bound) == ("wrong", 130) and "it claims a bound of 130" in judged.message
