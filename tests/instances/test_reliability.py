import json
import warnings
from pathlib import Path

import duckdb
import numpy as np
import pytest
from scipy.stats import binom

from bilevel_bench import (
    InputError,
    InputWarning,
    Instance,
    audit,
    check,
    generate,
    read_results,
    repeat,
    run_suite,
    save_instance,
    solve,
)
from bilevel_bench.instances.reliability import Reliability, allowed_violations
from bilevel_bench.suites.schema import ModelEntry

from helpers import cli, error_line
from stored import DB

SETS = ("paper", "total-variation", "cvar")
DATA = generate("sampled", n1=5, n2=0, m2=0, K=50).replace(name="data")


def violated_in(count, K, alpha=0.1):
    """Returns an instance whose only item violates `count` of K equally likely scenarios."""
    uniform = np.full(K, 1 / K)
    weights = 2.0 * (np.arange(K) < count)
    return Instance(D=np.ones((K, 1, 1)), rho=uniform, q=uniform, a=weights[:, None], c=np.ones(K), alpha=alpha)


def test_the_number_of_violations_agrees_with_scipy():
    random = np.random.default_rng(0)
    for K in (1, 2, 21, 22, 50, 200, 1000, 10_000):
        for alpha, level in random.uniform((0, 0.5), (1, 1), (10, 2)):
            meets_rule = binom.cdf(np.arange(K + 1), K, alpha) <= 1 - level
            assert allowed_violations(K, alpha, level) == max(meets_rule.sum() - 1, 0)


def test_a_probability_of_exactly_one_minus_the_reliability_meets_the_rule():
    assert allowed_violations(2, 0.9, 0.81) == 1  # BinomialCDF(1; 2, 0.9) is 0.19


@pytest.mark.parametrize("ambiguity", SETS)
@pytest.mark.parametrize("K", [1, 3, 22, 200, pytest.param(10_000, marks=pytest.mark.wide)])
def test_the_checker_accepts_exactly_the_allowed_number_of_violations(ambiguity, K):
    for alpha in (0, 1e-300, 0.001, 1 - 0.9, 1 / 3, 0.999, 1):
        for level in (0.5, 0.9, 0.999999):
            allowed = allowed_violations(K, alpha, level)
            instance = violated_in(allowed, K, alpha)
            model = {"ambiguity": ambiguity, "gamma": Reliability(level, ambiguity=ambiguity).model(instance).gamma}
            assert check(instance, [1], **model).ok
            if allowed < K:
                assert not check(violated_in(allowed + 1, K, alpha), [1], **model).ok


def test_gamma_is_the_same_for_ever():
    instance = violated_in(0, K=200)
    assert allowed_violations(200, 0.1, 0.9) == 14
    assert [Reliability(0.9, ambiguity=name).model(instance).gamma for name in SETS] == [0.777817, 0.0275, 0.37931]


@pytest.mark.parametrize(
    ("alpha", "advice"),
    [(0.1, "needs K of at least 22$"), (1e-300, "more than the 10,000 scenarios"), (0, "unless alpha is above 0")],
)
def test_too_few_scenarios_get_a_warning(alpha, advice):
    with pytest.warns(InputWarning, match=f"K = 21 is too small for reliability 0.9 .*{advice}"):
        Reliability(0.9).checked_model(violated_in(0, 21, alpha))


def test_the_advised_number_of_scenarios_gets_no_warning():
    with warnings.catch_warnings(action="error"):
        assert Reliability(0.9).checked_model(violated_in(0, K=22)).robust


def test_solve_says_how_many_violations_it_allows():
    save_instance(DATA, "data.json")
    done = cli("solve", "data.json", "--backend", "highs", "--reliability", "90%", "--json")
    result = json.loads(done.stdout)
    assert done.stderr == "At reliability 0.9, a decision may violate 1 of the 50 scenarios.\n"
    assert (result["status"], result["beta"], result["gamma"]) == ("optimal", 0, Reliability(0.9).model(DATA).gamma)
    assert sum(result["z"]) <= 1


def test_beta_and_the_set_are_the_users():
    result = solve(DATA, reliability=0.9, beta="0.5", ambiguity="CVaR", backend="highs")
    assert (result.ambiguity, result.beta, result.gamma) == ("cvar", 0.5, 2.33333)
    entry = ModelEntry(reliability=["90%", 0.95], beta=[0, 1])
    assert entry.expand() == [Reliability(level, beta) for beta in (0, 1) for level in (0.9, 0.95)]
    assert entry.count == 4


def test_unequal_probabilities_are_refused():
    instance = generate(n1=3, K=2).replace(name="data", q=[0.4, 0.6])
    with pytest.raises(InputError, match=r"data: reliability needs equally likely scenarios.* from 0\.4 to 0\.6"):
        solve(instance, reliability=0.9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gamma": 0}, "do not give gamma"),
        ({"samples": 50}, "give only one of them"),
        ({"confidence": 0.9}, "confidence belongs to samples"),
        ({"model": "deterministic"}, "belongs to the robust model"),
        ({"ambiguity": "wasserstein"}, "no rule for the ambiguity set wasserstein"),
        ({"beta": -1}, "must be finite and not negative"),
        ({"reliability": 90}, "at least 0.5 and below 1"),
        ({"reliability": "100%"}, "at least 0.5 and below 1"),
        ({"reliability": 0.1}, "at least 0.5 and below 1"),
        ({"reliability": 0}, "at least 0.5 and below 1"),
        ({"reliability": "high"}, "reliability: "),
    ],
)
def test_bad_options_are_refused_by_solve_and_in_a_suite(options, cause):
    options = {"reliability": 0.9} | options
    save_instance(DATA, "data.json")
    assert cause in error_line("solve", "data.json", *(f"--{key}={value}" for key, value in options.items()))
    entry = ", ".join(f"{key} = {json.dumps(value)}" for key, value in options.items())
    Path("suite.toml").write_text(f'models = [{{{entry}}}]\n[[instances]]\nfiles = "data.json"')
    line = error_line("run", "suite.toml")
    assert cause in line
    assert "suite.toml: models[0]" in line


@pytest.mark.wide
def test_a_suite_sets_gamma_for_each_instance_and_knows_its_missing_runs():
    save_instance(DATA, "data.json")
    entries = '[[instances]]\nfiles = "data.json"\n[[instances]]\nfamily = "sampled"\nn1 = 4\nK = 30'
    # Both levels allow the same number of violations, so they give one task for each instance.
    models = '[{ reliability = [0.9, 0.91], beta = 0.1, ambiguity = "cvar" }]'
    Path("suite.toml").write_text(f'backends = "highs"\nmodels = {models}\n{entries}')
    said = cli("run", "suite.toml", "--db", DB, "--no-report").stderr
    assert "data.json, reliability 0.9: robust cvar beta=0.1 gamma=2.33333; a decision may violate 1 of the 50" in said
    rows = read_results(DB)
    assert [row["gamma"] for row in rows] == [2.33333, 5]
    repeated = repeat(rows[0]["run_id"], db=DB, reliability=0.99)
    assert (repeated.ambiguity, repeated.beta, repeated.gamma) == ("cvar", 0.1, 9)
    assert (run_suite("suite.toml", db=DB).reused, audit(DB).missing) == (2, {})
    with duckdb.connect(DB) as connection:
        connection.execute("DELETE FROM stored_runs WHERE run_id = ?", [rows[1]["run_id"]])
    assert audit(DB).missing == {("suite", "highs / tuned"): 1}
