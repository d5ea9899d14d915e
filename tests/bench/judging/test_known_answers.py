"""Runs are held against the library. Where it must be wrong or beatable, a real entry is altered."""

from dataclasses import replace

import numpy as np
import pytest

from bilevel_bench import solve
from bilevel_bench.backends import Outcome, Status
from bilevel_bench.instances.library.problems import library, selected
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.judging.claims import Claims
from bilevel_bench.judging.judge import judge
from bilevel_bench.judging.proofs import Budget
from bilevel_bench.reports.sections.correctness import new_records

from stored import row, select, store, stored_runs

HARD = selected(["hard-2"])[0]
OPEN = next(p for p in selected(["open-2"]) if not p.is_proved)
INFEASIBLE = next(p for p in library().values() if p.status == "infeasible")


def found(listed, status=Status.OPTIMAL, x=None):
    checker, x = Checker(listed.problem()), np.array(listed.x if x is None else x, float)
    worth = checker.objective(x)
    return Outcome(status, x, checker.feasibility.response(x), worth, worth if status == Status.OPTIMAL else None)


def judgement(listed, outcome):
    return judge(listed.problem(), Claims(outcome), 100.0)


@pytest.mark.parametrize(
    ("listed", "outcome", "confirmed_by"),
    [(HARD, found(HARD), "library"), (INFEASIBLE, Outcome(Status.INFEASIBLE), "library"), (OPEN, found(OPEN), None)],
)
def test_a_true_claim_is_judged_without_a_search(listed, outcome, confirmed_by):
    judged = judgement(listed, outcome)
    assert (judged.status, judged.verified, judged.confirmed_by) == (outcome.status, True, confirmed_by)
    assert (judged.reference_seconds, judged.message) == (None, None)


def test_only_an_open_problem_is_searched_and_only_on_request():
    assert [Budget(7).seconds(p.problem(), Status.OPTIMAL, 1) for p in (HARD, OPEN)] == [0, 7]


@pytest.mark.parametrize("listed", [HARD, OPEN])
def test_a_false_claim_is_wrong(listed):
    low = Outcome(Status.TIME_LIMIT, bound=listed.objective * 0.999)
    for outcome in (found(listed, x=np.zeros(len(listed.x))), Outcome(Status.INFEASIBLE), low):
        judged = judgement(listed, outcome)
        assert judged.status == "wrong" and "but the library has a solution worth" in judged.message


def test_a_better_solution_of_an_open_problem_is_announced_with_how_to_contribute_it(monkeypatch):
    monkeypatch.setitem(library(), OPEN.name, replace(OPEN, objective=OPEN.objective - 1))
    judged = judgement(OPEN, found(OPEN, Status.TIME_LIMIT))
    assert judged.status == "time_limit"
    assert f'To contribute it, put x = "{"".join(map(str, OPEN.x))}"' in judged.message
    listed = {"library_status": "open", "library_objective": 99.0}
    runs = stored_runs([row(message=judged.message, **listed), row("tie", objective=99.0, **listed)])
    assert new_records(runs) == [f"From cplex / tuned: {judged.message}."]


@pytest.mark.parametrize("listed", [HARD, OPEN])
@pytest.mark.parametrize("status", [Status.OPTIMAL, Status.TIME_LIMIT])
def test_a_solution_that_beats_a_proof_is_a_loud_error(listed, status, monkeypatch):
    for claimed in (listed.objective - 1, None)[: 1 + listed.is_proved]:
        monkeypatch.setitem(library(), listed.name, replace(listed, objective=claimed, bound=claimed))
        judged = judgement(listed, found(listed, status))
        assert judged.status == "wrong" and judged.message.startswith("THE LIBRARY IS CONTRADICTED")


def test_the_views_know_the_librarys_value():
    result = solve(HARD.name, backend="highs", formulation="glover-duality", time_limit=0.05)
    assert (result.instance, result.status, result.library_problem) == (HARD.name, "time_limit", HARD.name)
    store([result.as_dict(), row("open", status="time_limit", library_status="open", library_objective=7.0)])
    assert select("SELECT best_objective, optimum FROM results ORDER BY 1") == [(7, None), (HARD.objective,) * 2]
