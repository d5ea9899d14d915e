"""Parameters that change what a solver means by "optimal"."""

import pytest

from bilevel_bench import InputWarning, generate
from bilevel_bench.backends.registry import load_backend
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.judging.judge import judge

from helpers import claims_of, near, optimum_of

PROBLEM = Problem(generate(n1=14, alpha=0.3, seed=3), Model())
OPTIMUM = optimum_of(PROBLEM)


def solved(backend, parameters, problem=PROBLEM):
    load_backend(backend).check_parameters(parameters)
    claims = claims_of(problem, backend, parameters=parameters)
    assert all(bound >= optimum_of(problem) * (1 - 1e-6) for _, bound in claims.bounds[-1:])
    return judge(problem, claims, 1.0)


@pytest.mark.parametrize(
    ("backend", "name", "value"),
    [
        ("cplex", "mip.tolerances.relobjdifference", 0.1),
        ("cplex", "mip.tolerances.objdifference", 40),
        ("cplex", "mip.tolerances.lowercutoff", 1.1 * OPTIMUM),
        ("highs", "objective_target", 0.9 * OPTIMUM),
        ("scip", "limits/primal", 0.9 * OPTIMUM),
        ("scip", "limits/dual", 1.1 * OPTIMUM),
    ],
)
def test_a_search_cut_short_is_a_stop_with_a_true_bound(backend, name, value):
    judged = solved(backend, {name: value})
    assert judged.status == "time_limit"
    assert OPTIMUM < judged.bound < 1.25 * OPTIMUM


def test_a_stop_of_cplex_at_an_objective_value_is_a_time_limit():
    claims = claims_of(PROBLEM, "cplex", parameters={"mip.limits.upperobjstop": -10000})
    assert claims.outcome.raw_status.startswith(("113", "114"))
    assert judge(PROBLEM, claims, 1.0).status == "time_limit"


@pytest.mark.parametrize("factor", [1e-6, 1, 1e6])
def test_a_cutoff_is_in_the_problems_units(factor):
    problem = Problem(PROBLEM.instance.replace(D=PROBLEM.instance.D * factor), Model())
    below, above = (
        solved("cplex", {"mip.tolerances.lowercutoff": s * factor * OPTIMUM}, problem) for s in (0.99, 1.01)
    )
    assert (below.status, below.objective) == ("optimal", near(factor * OPTIMUM))
    assert (above.status, above.bound) == ("time_limit", near(1.01 * factor * OPTIMUM))
    assert "lowercutoff" in above.message


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("backend", "name", "value", "warning"),
    [
        ("highs", "solve_relaxation", True, "left out"),
        ("highs", "user_objective_scale", -4, "left out"),
        ("scip", "constraints/countsols/active", True, "left out"),
        ("cpsat", "enumerate_all_solutions", True, "left out"),
        ("cplex", "mip.tolerances.integrality", 1e-4, "proof rests on"),
    ],
)
def test_a_parameter_that_undermines_the_proof_earns_a_warning(backend, name, value, warning):
    with pytest.warns(InputWarning, match=warning):
        judged = solved(backend, {name: value})
    assert (judged.status, judged.objective) == ("optimal", near(OPTIMUM))


@pytest.mark.parametrize("text", ["max_lp", '"max_lp"', '["max_lp", "core"]'])
def test_cpsat_takes_text_with_or_without_quotes(text):
    assert solved("cpsat", {"extra_subsolvers": text}).objective == near(OPTIMUM)


@pytest.mark.parametrize("name", ["presolve", "reduce", "qpmakepsd"])
def test_cplex_takes_products_without_its_presolve(name):
    outcome = claims_of(Problem(generate(n1=24), Model()), "cplex", parameters={f"preprocessing.{name}": 0}).outcome
    assert (outcome.status, outcome.objective) == ("optimal", near(1485.826432))


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("backend", "n1", "name", "values", "default"),
    [
        ("cplex", 24, "mip.cuts.gomory", (-1, 2), "mip.limits.cutpasses"),
        ("cplex", 14, "mip.strategy.rinsheur", (-1, 5), "mip.strategy.heuristicfreq"),
        ("scip", 22, "separating/maxcuts", (0, 100), "separating/maxrounds"),
        ("cpsat", 9, "add_mir_cuts", (False, True), "cut_level"),
    ],
)
def test_our_default_yields_to_a_parameter_that_it_would_cancel(backend, n1, name, values, default):
    def work(parameters):
        problem = Problem(generate(n1=n1), Model())
        return claims_of(problem, backend, "tuned(search=True)", parameters=parameters).outcome.work

    with pytest.warns(InputWarning, match="is left out") as warned:
        first, second = (work({name: value}) for value in values)
    assert any(f"our default {default} = " in str(warning.message) for warning in warned)
    assert first != pytest.approx(second, rel=0.01)


@pytest.mark.filterwarnings("ignore:our default")
@pytest.mark.parametrize(
    ("parameters", "worker"), [({"linearization_level": 1}, "default"), ({"subsolvers": "core"}, "core")]
)
def test_the_full_worker_of_cpsat_is_the_users(parameters, worker, capfd):
    claims_of(Problem(generate(n1=4, n2=0), Model()), "cpsat", "paper", parameters=parameters, threads=2, log=True)
    assert f"1 full problem subsolver: [{worker}]" in capfd.readouterr().out
