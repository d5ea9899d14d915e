from dataclasses import replace

import numpy as np
import pytest

from bilevel_bench import generate
from bilevel_bench.backends import Outcome, Status
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.instances.truth.reference import prepare
from bilevel_bench.judging.judge import Claims, judge
from bilevel_bench.judging.proofs import Budget, Truth

from helpers import case, claims_of, near

PROBLEM = case("one-scenario")
RIGHT = claims_of(PROBLEM, "reference").outcome
CHECKER = Checker(PROBLEM)
LEADERS = (np.array([int(bit) for bit in f"{number:08b}"], dtype=float) for number in range(1, 256))
POOR_X = next(x for x in LEADERS if CHECKER.feasibility.response(x) is not None)
POOR = Outcome(Status.OPTIMAL, POOR_X, CHECKER.feasibility.response(POOR_X), *[CHECKER.objective(POOR_X)] * 2)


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
    reported = [(t, (x > 0.5).tobytes()) for t, x in ((0.1, POOR_X), (0.2, RIGHT.x), (0.3, np.ones(8)), (0.4, POOR_X))]
    judged = judge(PROBLEM, Claims(Outcome(Status.TIME_LIMIT), reported, [(0.15, 150.0)]), 1.0)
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
        (Budget(known=Truth(1, True)), Status.OPTIMAL, 30, 0),
        (Budget(known=Truth(1, False, 40)), Status.OPTIMAL, 30, 0),
        (Budget(known=Truth(1, False, 10)), Status.OPTIMAL, 30, 60),
    ],
)
def test_the_budget_follows_the_solve_and_is_not_spent_twice(budget, status, solve_seconds, seconds):
    assert budget.seconds(Problem(generate(n1=30), Model()), status, solve_seconds) == seconds
