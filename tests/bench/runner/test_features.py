from pathlib import Path

import pytest

from bilevel_bench import generate, read_results, run_suite, solve

from helpers import cli, write_suite


@pytest.mark.wide
def test_each_run_records_what_was_native_and_a_setting_forces_the_rewrite():
    top = 'formulations = "quadratic-sos1"\nrewrite = [false, true]'
    cli("run", write_suite(top=top, seeds=1, backends='["cplex", "cpsat", "plain", "reference"]'), "--no-report")
    rows, both = read_results(), "quadratic objective, sos1"
    assert {(row["backend"], row["settings"]): (row["native"], row["rewritten"]) for row in rows} == {
        ("cplex", "rewrite=false"): (both, ""),
        ("cpsat", "rewrite=false"): ("quadratic objective", "sos1"),
        ("plain", "rewrite=false"): ("", both),
        **{(backend, "rewrite=true"): ("", both) for backend in ("cplex", "cpsat", "plain")},
        ("reference", "default"): (None, None),
    }
    assert {row["status"] for row in rows} == {"optimal"}
    assert all(0 < row["repair_seconds"] < row["solve_seconds"] for row in rows if row["backend"] == "cplex")


def test_peak_memory_is_that_of_the_run_and_not_of_an_earlier_one():
    Path("own.py").write_text("def hungry(job, size):\n    bytearray(b'x') * (size * 2**20)")
    large, small = (solve(generate(n1=3), backend=f"own.py:hungry(size={size})").peak_memory for size in (400, 1))
    assert small > 20 and 330 < large - small < 470


@pytest.mark.wide
def test_a_run_with_stopped_heuristics_is_reused_only_with_the_same_rewrite():
    def tasks_run(rewrite):
        write_suite(top=f"time_limit = 0.01\nproof_limit = 0\nrewrite = {rewrite}", seeds=1, n1=60)
        return run_suite("suite.toml").solved

    assert [tasks_run(rewrite) for rewrite in ("false", "false", "true")] == [1, 0, 1]
