"""`solve`, `repeat` and `verify` take a function or a class in place of a name."""

import importlib
import os
import sys
import threading
import time
from functools import partial
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import bilevel_bench as bb
from bilevel_bench.backends import Outcome, Status
from bilevel_bench.formulations import paper

from helpers import write_suite

INSTANCE = bb.Instance(D=[[3, 0], [0, 2]], a=[1, 1], c=1, alpha=0)


def from_cell(source, namespace=None):
    """Runs the source as a notebook would, and returns what it defines as `mine`."""
    namespace = {"__name__": "__main__"} if namespace is None else namespace
    exec(compile(source, "<cell>", "exec"), namespace)
    return namespace["mine"]


def test_a_formulation_may_be_a_lambda_a_partial_or_built_in():
    named = {"<python>:lambda": lambda problem: paper(problem), "<python>:paper": partial(paper), "paper": paper}
    for name, function in named.items():
        result = bb.solve(INSTANCE, formulation=function, backend="highs")
        assert (result.formulation, result.objective, result.confirmed_by) == (name, 3, "reference")


def test_a_formulation_gets_big_m():
    result = bb.solve(INSTANCE, formulation=lambda problem, big_m: paper(problem, big_m), backend="highs", big_m=50)
    assert (result.status, result.big_m) == ("optimal", 50)


def test_a_backend_may_be_a_class_or_a_partial_of_one():
    class Mine:
        def __init__(self, x=(1, 0)):
            self.x = x

        def solve(self, job):
            assert job.milp is not None
            return self.x

    for backend, objective in ((Mine, 3), (partial(Mine, x=(0, 1)), 2)):
        result = bb.solve(INSTANCE, backend=backend)
        assert (result.backend, result.status, result.objective) == ("<python>:Mine", "feasible", objective)


def test_a_function_runs_in_the_worker_and_is_checked():
    caller = os.getpid()
    result = bb.solve(INSTANCE, backend=lambda job: Outcome(Status.FEASIBLE, [int(os.getpid() != caller)] * 2))
    assert result.status == "wrong"


def test_a_redefined_function_and_a_changed_variable_take_effect():
    namespace = {"__name__": "__main__"}
    mine = from_cell("x = [1, 0]\ndef mine(job): return x", namespace)
    assert bb.solve(INSTANCE, backend=mine).objective == 3
    namespace["x"] = [0, 1]
    assert bb.solve(INSTANCE, backend=mine).objective == 2
    assert bb.solve(INSTANCE, backend=from_cell("def mine(job): return [0, 0]", namespace)).objective == 0


def test_a_class_keeps_nothing_from_an_earlier_solve():
    class Remembering:
        def solve(self, job):
            has_run = hasattr(Remembering, "has_run")
            Remembering.has_run = True
            return [0, 1] if has_run else [1, 0]

    assert [bb.solve(INSTANCE, backend=Remembering).objective for _ in range(2)] == [3, 3]


def test_a_function_may_call_a_cached_one():
    cell = "import functools\n@functools.cache\ndef x(n): return x(n - 1) if n else [1, 0]\ndef mine(job): return x(2)"
    assert bb.solve(INSTANCE, backend=from_cell(cell)).objective == 3


def test_the_users_module_is_sent_as_it_is_in_memory(monkeypatch):
    Path("my_methods.py").write_text("X = [1, 0]\ndef mine(job): return X")
    monkeypatch.syspath_prepend(Path.cwd())
    module = importlib.import_module("my_methods")
    module.X = [0, 1]
    try:
        assert bb.solve(INSTANCE, backend=module.mine).objective == 2
        assert bb.solve(INSTANCE, backend=lambda job: module.mine(job)).objective == 2
        assert not cloudpickle.list_registry_pickle_by_value()
    finally:
        del sys.modules["my_methods"]


def test_a_function_can_import_from_the_callers_path(monkeypatch):
    Path("my_data.py").write_text("X = [0, 1]")
    monkeypatch.syspath_prepend(Path.cwd())
    assert bb.solve(INSTANCE, backend=from_cell("def mine(job):\n import my_data\n return my_data.X")).objective == 2


def test_a_failure_names_its_line():
    result = bb.solve(INSTANCE, formulation=from_cell("def mine(problem):\n  return {}['z']"), backend="highs")
    assert (result.status, result.message) == ("error", "function mine, line 2: KeyError: 'z'")


def test_what_cannot_be_pickled_is_refused():
    lock = threading.Lock()
    with pytest.raises(bb.InputError, match=r"the backend <python>:lambda cannot be sent .*lock"):
        bb.solve(INSTANCE, backend=lambda job: lock.locked())


@pytest.mark.wide
def test_the_limits_hold():
    assert bb.solve(INSTANCE, backend=lambda job: time.sleep(60), time_limit=0.1).status == "time_limit"
    greedy = bb.solve(INSTANCE, backend=lambda job: (np.ones(10**8), time.sleep(60)), memory_limit=500)
    assert greedy.status == "memory_limit"


@pytest.mark.wide
def test_repeat_takes_a_function():
    write_suite(seeds=1)
    bb.run_suite("suite.toml")
    result = bb.repeat(bb.read_results()[0]["run_id"], backend=lambda job: [0] * 5)
    assert (result.backend, result.objective) == ("<python>:lambda", 0)


@pytest.mark.wide
def test_verify_finds_the_fault_of_a_backend_function():
    verification = bb.verify(backend=lambda job: [1] * job.problem.instance.n1, instances=20)
    assert not verification.ok
    assert "--backend FILE.py:NAME" in verification.command
    assert verification.file.name.startswith("lambda-")


@pytest.mark.wide
def test_a_function_that_the_backend_cannot_use_gives_a_warning():
    with pytest.warns(bb.InputWarning, match="the formulation was not used"):
        bb.solve(bb.generate(n1=2), backend=lambda job: [0, 0], formulation=lambda problem: 1 / 0)
