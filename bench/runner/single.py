"""One solve outside any suite, with options as a user gives them."""

import sys
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bilevel_bench.backends.registry import REFERENCE, backend_name
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.errors import InputError, InputWarning, require_positive
from bilevel_bench.instances.limits import MAX_BIG_M, MAX_SOLVER_SEED, MAX_THREADS
from bilevel_bench.instances.typed_limits import megabytes, one_seed, real, seconds, whole
from bilevel_bench.runner.preflight import Findings, preflight
from bilevel_bench.runner.processes.worker import Worker
from bilevel_bench.runner.supervise import run_task
from bilevel_bench.suites.schema import checked_parameters
from bilevel_bench.tasks.result import Result
from bilevel_bench.tasks.task import Solver, Task

_OF_THE_SOLVER: dict[str, Any] = {
    "backend": backend_name,
    "formulation": Formulation.named,
    "big_m": lambda value: require_positive("the big-M constant", real("big_m", value), MAX_BIG_M),
    "memory_limit": lambda value: megabytes("the memory limit", value),
    "proof_limit": lambda value: seconds("the proof limit", value, zero=True),
}
_OF_ITS_SETTINGS: dict[str, Any] = {
    "time_limit": lambda value: seconds("the time limit", value),
    "threads": lambda value: whole("the number of threads", value, 1, MAX_THREADS),
    "seed": lambda value: whole("the seed", one_seed(value), 0, MAX_SOLVER_SEED),
    "parameters": checked_parameters,
    "log": bool,
}


def with_options(solver: Solver, **options: Any) -> Solver:
    """An option that is None changes nothing. Parameters are added to those that there are."""

    def read(readers: Mapping[str, Any]) -> dict[str, Any]:
        return {key: reader(options[key]) for key, reader in readers.items() if options.get(key) is not None}

    settings = read(_OF_ITS_SETTINGS)
    settings["parameters"] = {**solver.settings.parameters, **settings.get("parameters", {})}
    return replace(solver, settings=replace(solver.settings, **settings), **read(_OF_THE_SOLVER))


def require_runnable(worker: Worker, solver: Solver) -> Findings:
    findings = preflight(worker, [solver])
    for message in findings.missing.values():
        raise InputError(message)
    return findings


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
