import pytest

from bilevel_bench import read_results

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
