import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bilevel_bench import generate, load_instance, save_instance

from helpers import CASES, cli, error_line, near, write_suite
from stored import DB, row, store

CASE = CASES / "paper-size.json"


def test_solve_prints_one_json_object():
    result = json.loads(
        cli("solve", CASE, "--model", "Robust", "--beta", 1, "--gamma", 0.1, "--backend", "CP-SAT", "--json").stdout
    )
    assert (result["status"], result["objective"], result["verified"]) == ("optimal", near(283.0755047), True)
    assert (len(result["x"]), len(result["y"]), len(result["z"]), result["formulation"]) == (10, 10, 10, "tuned")
    assert result["reference_checked"] and result["scale"] and result["repair_rounds"] is not None


def test_a_constant_that_is_too_small_is_wrong_and_explained():
    done = cli("solve", CASES / "large-duals.json", "--formulation", "paper", "--big-m", 10000, code=1)
    assert done.stdout.split()[:2] == ["status", "wrong"]
    assert "the reference found a solution worth 193.0762914" in done.stdout
    assert done.stderr.startswith("Warning: L = 10000 is below the derived bound")


def test_infeasible_is_a_result_with_nulls():
    result = json.loads(cli("solve", CASES / "infeasible.json", "--json").stdout)
    assert [result[key] for key in ("status", "objective", "bound", "gap", "x", "beta")] == ["infeasible", *[None] * 5]


@pytest.mark.parametrize(
    ("change", "message"),
    [({"c": [1, 2]}, "c has shape 2"), ({"h": [float("nan")] * 5}, "h[0] is NaN"), ({"q": [0.2] * 10}, "q sums to 2")],
)
def test_a_bad_instance_is_one_line(change, message):
    Path("bad.json").write_text(json.dumps(json.loads(CASE.read_text()) | change))
    assert error_line("solve", "bad.json").startswith(f"Error: bad.json: {message}")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("solve", CASE, "--model", "robust", "--beta", -1), "beta is -1"),
        (("solve", CASE, "--backend", "cplx"), "unknown backend 'cplx'; did you mean 'cplex'"),
        (("solve", CASE, "--time-limit", "nan"), "the time limit is nan"),
        (("solve", CASE, "--time-limit", "soon"), "the time limit: 'soon' is not understood"),
        (("solve", CASE, "--big-m", 5), "no chosen formulation has one"),
        (("export", CASE, "--big-m", 5), "no chosen formulation has one"),
        (("solve", "none.json"), "none.json: cannot read the file"),
        (("run", "quik"), "did you mean 'quick'"),
        (("report",), "no such database"),
        (("generate", "--n1", 10**9), "n1 is 1,000,000,000"),
        (("export", CASE, "-o", CASE), "would destroy an input"),
    ],
)
def test_bad_usage_is_one_line(arguments, message):
    assert message in error_line(*arguments)
    assert not list(Path().iterdir())


def test_generate_writes_the_familys_instance():
    cli("generate", "--family", "ties", "--n1", 4, "--K", 2, "--seed", 3, "-o", "new/i.json")
    assert load_instance("new/i.json").checksum == generate("ties", n1=4, K=2, seed=3).checksum


@pytest.mark.wide
def test_names_need_not_fit_the_terminals_encoding():
    save_instance(generate(n1=3).replace(name="漢"), "i.json")
    ascii_only = {"PYTHONIOENCODING": "latin-1"}
    assert "\\u6f22" in cli("solve", "i.json", "--backend", "reference", env=ascii_only).stdout


def test_run_then_query_in_a_folder_with_clashing_names():
    for name in ("bench.py", "numpy.py", "instances/__init__.py", "reports/__init__.py"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("raise SystemExit('the wrong module')")
    done = cli("run", write_suite(), "--label", "=1+1", env={})
    assert "highs / tuned solved 2 of 2 runs" in done.stdout
    assert "2/2 tasks" in done.stderr
    assert Path(done.stdout.splitlines()[-1].removeprefix("Report: ")).read_text().startswith("<!DOCTYPE html>")
    query = "SELECT label, count(*) AS n, -1.5 AS x FROM results GROUP BY 1"
    assert json.loads(cli("query", query, "--format", "json").stdout) == [{"label": "=1+1", "n": 2, "x": -1.5}]
    assert cli("query", query, "--format", "csv").stdout.split() == ["label,n,x", "'=1+1,2,-1.5"]
    assert "read-only" in error_line("query", "DELETE FROM stored_runs")
    assert "would destroy" in error_line("report", "-o", "results/bench.duckdb")


def test_a_report_never_replaces_an_input_of_the_suite():
    save_instance(generate(n1=3), "i.json")
    Path("suite.toml").write_text('[[instances]]\nfiles = "*.json"')
    assert "would destroy" in error_line("run", "suite.toml", "--report", "i.json")


@pytest.mark.wide
def test_list_and_doctor():
    assert all(name in cli("list").stdout for name in ("paper-table1", "badly-scaled", "centred-duality", "faulty"))
    Path("file").touch()
    report = cli("doctor", env={"NUMBA_CACHE_DIR": "file"}).stdout
    assert f"Compiled reference: {Path.cwd()}/file/" in report and "cannot be written: Not a directory" in report
    assert (report.count("ok: "), report.count("1000 variables")) == (8, 1)


def test_help_imports_no_heavy_library():
    code = (
        "import sys, bilevel_bench.cli; print([m for m in ('numpy', 'duckdb', 'rich', 'pydantic') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.sampled
@pytest.mark.parametrize(("kind", "extra"), [("csv", {}), ("table", {}), ("csv", {"PYTHONIOENCODING": "ascii"})])
def test_a_pipe_gets_utf_8_under_an_ascii_locale(kind, extra):
    store([row("café")])
    locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"} | extra
    assert "café" in cli("query", "SELECT instance FROM results", "--db", DB, "--format", kind, env=locale).stdout


@pytest.mark.wide
def test_an_unconfirmed_optimum_is_called_so_by_solve_the_summary_and_the_report():
    save_instance(generate(n1=30, n2=0, m2=0, K=1).replace(D=[np.eye(30)]), "large.json")
    assert "unconfirmed, only the solver says" in cli("solve", "large.json", "--proof-limit", 0).stdout
    Path("suite.toml").write_text('backends = "cplex"\nproof_limit = 0\n[[instances]]\nfiles = "large.json"')
    assert 'Unconfirmed: for 1 claim of "optimal"' in cli("run", "suite.toml", "--report", "report.html").stdout
    assert "Unconfirmed: for 1 claim" in Path("report.html").read_text()
    both = cli("run", "suite.toml", "--backend", "cplex", "--backend", "highs", "--no-report").stdout
    assert ("Confirmed: 2 by another solver" in both, "Unconfirmed" in both) == (True, False)
    cli("run", "suite.toml", "--db", DB, "--no-report")
    assert "Confirmed: 1 by the reference" in cli("run", "suite.toml", "--db", DB, "--proof-limit", 60).stdout
