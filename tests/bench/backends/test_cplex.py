"""Resuming after CPLEX's error 1256.

The real error takes minutes to reach. A stop at the first solution also leaves the tree intact, so it stands in.
"""

import pytest

from bilevel_bench import InputWarning, generate
from bilevel_bench.backends import cplex
from bilevel_bench.instances.problem import Model, Problem

from helpers import claims_of, near, optimum_of

PROBLEM = Problem(generate(n1=10, alpha=0.3, seed=3), Model())
SOLUTION_LIMIT_STATUS = 104


def test_the_search_resumes_with_the_time_and_ticks_that_are_left(monkeypatch):
    monkeypatch.setattr(cplex, "_SINGULAR_BASIS", SOLUTION_LIMIT_STATUS)
    monkeypatch.setitem(cplex._AFTER_A_SINGULAR_BASIS, "mip.limits.solutions", 10**6)
    calls = []
    solve = cplex.Model.solve

    def recording(model, **options):
        parameters = model.parameters
        calls.append((parameters.timelimit.get(), parameters.dettimelimit.get(), parameters.emphasis.numerical.get()))
        return solve(model, **options)

    monkeypatch.setattr(cplex.Model, "solve", recording)
    with pytest.warns(InputWarning, match="singular basis"):
        claims = claims_of(PROBLEM, "cplex", "paper", parameters={"mip.limits.solutions": 1, "dettimelimit": 1e6})
    assert (claims.outcome.status, claims.outcome.objective) == ("optimal", near(optimum_of(PROBLEM)))
    (seconds, ticks, emphasis), (seconds_left, ticks_left, resumed_emphasis) = calls
    assert seconds_left < seconds and ticks_left < ticks
    assert (emphasis, resumed_emphasis) == (0, 1)
