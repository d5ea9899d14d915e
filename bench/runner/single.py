"""Solves one task outside any suite and stores nothing. `solve` and the repetition of a stored run use it."""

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
    """Loads the solver in the worker. Raises InputError if it cannot run.

    The returned traits say whether the backend needs a formulation, and whether it can use several threads.
    """
    traits = preflight(worker, [solver])
    if solver.backend in traits.missing:
        raise InputError(traits.missing[solver.backend])
    return traits


def solve_once(worker: Worker, task: Task, needs_big_m: bool = True) -> Result:
    """Returns the task's checked result, and issues its warnings.

    If the task asks for the solver's log, the log also goes to standard error as it is written.
    `needs_big_m` matters only if the solver sets `big_m` and its formulation has no such constant. That case raises
    InputError if `needs_big_m` is True. Otherwise `big_m` is ignored.
    """
    solver = task.solver
    traits = require_runnable(worker, solver if needs_big_m else replace(solver, big_m=None))
    result = run_task(worker, replace(task, solver=traits.adapt(solver)), on_log=sys.stderr.write)
    assert result is not None  # None means that a stored result is reused, and none was passed
    messages = []
    if result.threads < solver.settings.threads:
        messages.append(f"{solver.backend} searches on one thread")
    if solver.backend == REFERENCE and solver.settings.parameters:
        messages.append("the reference has no parameters")
    for message in (*messages, *result.warnings):
        warnings.warn(message, InputWarning, stacklevel=3)
    return result
