from dataclasses import replace

import pytest

from bilevel_bench import Instance, generate
from bilevel_bench.backends import Job, Settings
from bilevel_bench.backends.registry import as_taken, load_backend
from bilevel_bench.formulations.catalogue import BUILT_IN
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.reference import search
from bilevel_bench.instances.truth.search_interface import Request
from bilevel_bench.judging.claims import Reports
from bilevel_bench.verifying.confirming import cuts_off, is_confirmed

from helpers import ROBUST

PROBLEM = Problem(generate("coupled", n1=4, n2=3, K=3, m2=2, seed=1), ROBUST)


@pytest.mark.parametrize("or_any_as_good", [False, True])
@pytest.mark.parametrize("name", ["paper", "tuned", "glover-indicator", "triangular-sos1"])
def test_the_optimum_stands_and_anything_better_is_proved_out_of_reach(name, or_any_as_good):
    best, milp = search(PROBLEM, Request()).best, BUILT_IN[name][0](PROBLEM)
    assert not cuts_off(PROBLEM, milp.matrices(), best, or_any_as_good)
    assert cuts_off(PROBLEM, milp.matrices(), replace(best, objective=best.objective * 1.00001), or_any_as_good)
    milp.add("not_that", best.x.sum() + (1 - 2 * best.x) @ milp.x >= 1)
    assert cuts_off(PROBLEM, milp.matrices(), best, or_any_as_good)


def test_a_false_response_counts_unless_it_costs_the_follower_mere_round_off():
    def is_blamed(lead):
        data = Instance(
            D=[[[0]]], rho=[1], q=[1], a=[[0]], b=[[0, 1]], c=[0], alpha=0, F=[[0]], G=[[1, 1]], h=[1], d=[1, 1 + lead]
        )
        tied = BUILT_IN["tuned"][0](Problem(data.replace(d=[1, 1]), Model())).matrices()
        outcome = load_backend("highs").solve(
            Job(Problem(data, Model()), as_taken(tied, load_backend("highs")), Settings(), Reports())
        )
        return is_confirmed(Problem(data, Model()), tied, outcome, None)

    assert is_blamed(1e-8) and not is_blamed(1e-12)
