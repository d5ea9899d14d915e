"""What `solve` imports. Its time is measured by the benchmark target `start_up`."""

import json
import os
from pathlib import Path

import psutil
import pytest

from bilevel_bench import generate, save_instance
from bilevel_bench.runner.processes.launching import launched_early

from helpers import cli

SLOW_MODULES = {
    "bilevel_bench.reports.runs",
    "bilevel_bench.verifying.verification",
    "coverage",
    "duckdb",
    "matplotlib",
    "numba",
    "pandas.core",
    "pydantic",
    "pydantic_core",
    "scipy.linalg",
}


@pytest.fixture(autouse=True)
def _small_instance(_in_an_empty_folder):
    save_instance(generate(n1=3, n2=2, K=2), "small.json")


@pytest.mark.parametrize("flags", [[], pytest.param(["--backend", "highs"], marks=pytest.mark.wide)])
def test_neither_process_imports_a_slow_library(flags):
    done = cli("solve", "small.json", "--json", *flags, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "bilevel_bench.backends.exact.repair" in imported  # only the worker imports it
    assert not imported & SLOW_MODULES
    assert json.loads(done.stdout)["confirmed_by"] == "reference"


@pytest.mark.wide
@pytest.mark.parametrize("flags", [["--backend", "cpsat"], ["--formulation", "mine.py:paper"]])
def test_code_that_needs_pandas_can_import_it(flags):
    Path("mine.py").write_text("import pandas\nfrom bilevel_bench.formulations import paper")
    done = cli("solve", "small.json", "--json", *flags, env=os.environ | {"PYTHONOPTIMIZE": "0"})  # not a fork
    assert json.loads(done.stdout)["status"] == "optimal"


def test_a_process_that_no_worker_takes_is_killed():
    before = set(psutil.Process().children())
    with launched_early([]):
        assert set(psutil.Process().children()) > before
    assert set(psutil.Process().children()) <= before
