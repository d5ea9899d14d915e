import time
from pathlib import Path

import pytest

from bilevel_bench import read_results, run_suite, save_instance
from bilevel_bench.instances.library.problems import selected
from bilevel_bench.reports.text import duration
from bilevel_bench.runner.forecast import forecast
from bilevel_bench.runner.time_left import TimeLeft
from bilevel_bench.store import DEFAULT_DATABASE
from bilevel_bench.suites.suite import Suite

from helpers import cli, write_suite

OWN = "from bilevel_bench.formulations import {0}\ndef mine(problem):\n    return {0}(problem)\n"


def test_a_dry_run_counts_and_stores_nothing():
    lines = cli("run", "benchmark", "--dry-run", "--time-limit", 90, "--jobs", 2).stdout.splitlines()
    assert lines[:2] == ["128 tasks: 0 would be reused and 128 run.", "Solving takes at most 1 h 36 min with 2 jobs."]
    assert list(Path().iterdir()) == []


@pytest.mark.wide
def test_a_dry_run_allows_no_time_for_a_proof_that_is_not_needed():
    def for_proofs(path, **options):
        suites = Suite.load(path, **options), Suite.load(path, proof_limit=0)
        found, without = (forecast(own, DEFAULT_DATABASE, "new", 1, None, False).further_seconds for own in suites)
        return found - without

    save_instance(selected(["easy"])[0].instance(), "renamed.json")
    model = selected(["easy"])[0].model
    text = f'models = {{beta = {model.beta}, gamma = {model.gamma}}}\n[[instances]]\nfiles = "renamed.json"'
    Path("listed.toml").write_text(f'backends = "highs"\n{text}')
    assert for_proofs("listed.toml", proof_limit=7) == 0
    assert for_proofs(write_suite("large.toml", "time_limit = 10", n1=30)) == pytest.approx(2 * 2 * 20)
    assert for_proofs(write_suite()) == pytest.approx(2 * 60)
    run_suite("suite.toml", seeds=1)
    assert for_proofs("suite.toml") == pytest.approx(60)


@pytest.mark.wide
def test_a_dry_run_foresees_what_a_run_reuses():
    def foreseen(*more):
        return cli("run", *options, "--dry-run", *more).stdout.splitlines()[0]

    Path("suites").mkdir()
    Path("own.py").write_text(OWN.format("tuned"))
    options = [write_suite("suites/s.toml", 'time_limit = [1, 2]\nformulations = "paper"'), "--time-limit", 30]
    options += ["--formulation", "own.py:mine", "--formulation", "tuned", "--no-report"]
    cli("run", *options)
    stored = Path("results/bench.duckdb").read_bytes()
    assert {(row["formulation"], row["time_limit"]) for row in read_results()} == {("own.py:mine", 30), ("tuned", 30)}
    assert foreseen() == "4 tasks: 4 would be reused and 0 run."
    assert foreseen("--force") == foreseen("--time-limit", 31) == "4 tasks: 0 would be reused and 4 run."
    Path("own.py").write_text(OWN.format("paper"))
    assert foreseen() == "4 tasks: 2 would be reused and 2 run."
    assert Path("results/bench.duckdb").read_bytes() == stored
    assert "Ran 2 tasks and reused 2" in cli("run", *options).stdout


def test_the_time_left_leaves_out_tasks_that_will_be_reused(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: now)
    now = 0
    time_left = TimeLeft(total=100, stored=90)
    time_left.count(was_stored=True, was_solved=False)
    assert time_left.seconds_left() is None
    now = 60
    time_left.count(was_stored=False, was_solved=True)
    now = 70
    assert time_left.seconds_left() == 9 * 60 - 10


@pytest.mark.parametrize(
    ("seconds", "text"), [(0, "0 s"), (0.2, "1 s"), (60, "1 min"), (3599.5, "1 h"), (7681, "2 h 9 min")]
)
def test_a_duration_is_rounded_up(seconds, text):
    assert duration(seconds) == text
