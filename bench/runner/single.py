"""One solve outside any suite."""

import sys
import warnings
from dataclasses import replace

from bilevel_bench.backends.registry import REFERENCE
from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.runner.preflight import BackendTraits, preflight
from bilevel_bench.runner.processes.worker import Worker
from bilevel_bench.runner.supervise import run_task
from bilevel_bench.tasks.result import Result
from bilevel_bench.tasks.task import Solver, Task


def require_runnable(worker: Worker, solver: Solver) -> BackendTraits:
    traits = preflight(worker, [solver])
    for message in traits.missing.values():
        raise InputError(message)
    return traits


def solve_once(worker: Worker, task: Task, needs_big_m: bool = True) -> Result:
    """The log, if one is asked for, also goes to standard error as it is written."""
    solver = task.solver
    adapted = require_runnable(worker, solver if needs_big_m else replace(solver, big_m=None)).adapt(solver)
    result = run_task(worker, replace(task, solver=adapted), on_log=sys.stderr.write)
    assert result is not None
    remarks = [f"{solver.backend} searches on one thread"] * (result.threads < solver.settings.threads)
    remarks += ["the reference has no parameters"] * (solver.backend == REFERENCE and bool(solver.settings.parameters))
    for text in (*remarks, *result.warnings):
        warnings.warn(text, InputWarning, stacklevel=3)
    return result
