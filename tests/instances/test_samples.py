import json
import warnings
from pathlib import Path

import duckdb
import numpy as np
import pytest

from bilevel_bench import InputWarning, audit, generate, read_results, repeat, run_suite, save_instance, solve
from bilevel_bench.instances.samples import Samples
from bilevel_bench.suites.schema import ModelEntry

from helpers import cli, error_line
from stored import DB

DATA = generate(n1=5, K=4).replace(name="data", rho=[0.1, 0.2, 0.3, 0.4], q=[0.05, 0.05, 0.2, 0.7])


@pytest.mark.parametrize(
    ("weights", "count", "confidence"),
    [
        ([2, 3, 5], 40, 0.95),
        ([1, 2, 2], 30, 0.6),
        pytest.param([1] * 12, 80, 0.9, marks=pytest.mark.wide),
    ],
)
def test_the_set_holds_the_truth_as_often_as_promised(weights, count, confidence):
    truth = np.array(weights) / sum(weights)
    drawn = [own for own in np.random.default_rng(1).multinomial(count, truth, 600) / count if own.all()]
    held = [(np.abs(truth - own) / np.sqrt(own)).sum() <= Samples(count, confidence).radius(own) for own in drawn]
    error = np.sqrt(confidence * (1 - confidence) / len(held))
    assert confidence - 2.5 * error <= np.mean(held) <= confidence + 4 * error


def test_the_total_variation_ball_holds_the_truth_even_if_a_scenario_was_never_seen():
    truth = np.array([0.03, 0.37, 0.6])
    drawn = np.random.default_rng(1).multinomial(25, truth, 300) / 25
    held = [np.abs(truth - seen).sum() / 2 <= Samples(25, 0.9, "total-variation").radius(seen) for seen in drawn]
    assert not drawn.all()
    assert 0.87 <= np.mean(held) <= 0.98


def test_radii_are_the_same_for_ever_and_stop_at_saturation():
    assert [Samples(count, 0.95).radius(np.full(10, 0.1)) for count in (30, 100, 1000)] == [2.41, 1.2, 0.349]
    assert Samples(100, 0.95, "total-variation").radius(np.full(10, 0.1)) == 0.17
    assert Samples(2, 0.999).radius(np.array([0.5, 0, 0.5])) <= 1.42
    assert Samples(9, 0.95).radius(np.array([1.0, 0])) == 0


@pytest.mark.parametrize(("typed", "confidence"), [("95%", 0.95), (" 99,9 % ", 0.999), ("0.9", 0.9)])
def test_a_share_may_be_a_percentage(typed, confidence):
    assert Samples.given(100, typed, None, None, None) == Samples(100, confidence)
    assert ModelEntry(samples=100, confidence=typed).expand() == [Samples(100, confidence)]
    assert generate(n1=3, alpha=typed).alpha == confidence


def test_solve_prints_the_radii_and_they_give_the_same_answer():
    save_instance(DATA, "data.json")
    done = cli("solve", "data.json", "--backend", "highs", "--samples", "1e2", "--confidence", "90%", "--json")
    result, chosen = json.loads(done.stdout), Samples(100, 0.9)
    assert (result["beta"], result["gamma"], done.stderr) == (chosen.radius(DATA.rho), chosen.radius(DATA.q), "")
    assert solve(DATA, beta=result["beta"], gamma=result["gamma"]).objective == pytest.approx(result["objective"])


@pytest.mark.parametrize(
    ("q", "warning"),
    [([0.5, 0, 0.5, 0], r"data: q\[1\], q\[3\]: never seen"), ([0.5, 0.4, 0.099, 0.001], r"q\[3\]: rarer than one of")],
)
def test_a_scenario_that_was_not_seen_gets_a_warning(q, warning):
    with pytest.warns(InputWarning, match=warning):
        solve(DATA.replace(q=q), samples=50, backend="highs")


def test_few_observations_for_each_scenario_get_a_warning_and_keep_their_radii():
    with pytest.warns(InputWarning, match="samples = 19 is fewer than 5 .* 4 scenarios.* use --reliability"):
        assert Samples(19, 0.95).checked_model(DATA) == Samples(19, 0.95).model(DATA)
    with warnings.catch_warnings(action="error"):
        Samples(20, 0.95).checked_model(DATA)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"samples": 100, "beta": 1}, "neither beta nor gamma"),
        ({"samples": 100, "model": '"deterministic"'}, "belongs to the robust model"),
        ({"confidence": 0.9}, "confidence needs samples"),
        ({"samples": 100, "confidence": 95}, "at most 0.999"),
        ({"samples": 0}, "whole number from 1"),
    ],
)
def test_bad_options_are_refused_by_solve_and_in_a_suite(options, cause):
    save_instance(DATA, "data.json")
    assert cause in error_line("solve", "data.json", *(f"--{k}={v}".replace('"', "") for k, v in options.items()))
    entry = ", ".join(f"{key} = {value}" for key, value in options.items())
    Path("suite.toml").write_text(f'models = [{{{entry}}}]\n[[instances]]\nfiles = "data.json"')
    assert cause in (line := error_line("run", "suite.toml")) and "suite.toml: models[0]" in line


@pytest.mark.wide
def test_a_suite_sets_them_for_each_instance_and_knows_its_missing_runs():
    save_instance(DATA, "data.json")
    entries = '[[instances]]\nfiles = "data.json"\n[[instances]]\nfamily = "paper"\nn1 = 5\nK = 2'
    Path("suite.toml").write_text(f'backends = "highs"\nmodels = [{{}}, {{samples = [100, 400]}}]\n{entries}')
    said, model = cli("run", "suite.toml", "--db", DB, "--no-report").stderr, Samples(400, 0.95).model(DATA)
    assert f"data.json, 400 samples at confidence 0.95: {model}" in said
    rows = read_results(DB)
    assert len({row["beta"] for row in rows}) == 5 and (rows[1]["beta"], rows[1]["gamma"]) == (model.beta, model.gamma)
    assert repeat(rows[0]["run_id"], db=DB, samples=400).gamma == model.gamma
    assert (run_suite("suite.toml", db=DB).reused, audit(DB).missing) == (6, {})
    with duckdb.connect(DB) as connection:
        connection.execute("DELETE FROM stored_runs WHERE run_id IN (?, ?)", [rows[1]["run_id"], rows[-1]["run_id"]])
    assert audit(DB).missing == {("suite", "highs / tuned"): 2}
