"""A stored run's task, to be solved again. The database gives data and settings, and never code."""

import json
import re
import shlex
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from bilevel_bench.backends.interface import SOLVED
from bilevel_bench.backends.registry import REFERENCE, backend_name
from bilevel_bench.instances.errors import InputError, InputWarning, naming
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.samples import Samples
from bilevel_bench.instances.tolerance import checked_scale, differ
from bilevel_bench.instances.typed_limits import real
from bilevel_bench.runner.processes.worker import Worker
from bilevel_bench.runner.single import solve_once
from bilevel_bench.store.reader import reading
from bilevel_bench.store.stored_runs import Record, find_record, stored_instance, stored_model
from bilevel_bench.tasks.options import with_options
from bilevel_bench.tasks.result import Result
from bilevel_bench.tasks.task import Solver, Task
from bilevel_bench.user_code.named_code import names_a_file

_NAMES_A_FILE = re.compile("file|dir|path|prefix", re.IGNORECASE)


def repeat(worker: Worker, database: Path, run_id: str, **options: Any) -> tuple[Result, Record]:
    """The new result, and the stored run. Each option that is not None replaces the stored one."""
    name, beta, gamma = (options.pop(key, None) for key in ("model", "beta", "gamma"))
    observed = Samples.given(options.pop("samples", None), options.pop("confidence", None), name, beta, gamma)
    with reading(database) as connection:
        record = find_record(connection, database, run_id)
        with naming(f"{database}: run {record['run_id'][:12]}"):
            instance = stored_instance(connection, record).replace(name=record["instance"])
            model, solver = stored_model(record), _stored_solver(record, options)
        query = "SELECT status FROM history WHERE run_id = ?"
        [(record["status"],), *_] = connection.execute(query, [record["run_id"]]).fetchall()
    model = (
        observed.checked_model(instance) if observed else model.changed(name, real("beta", beta), real("gamma", gamma))
    )
    source = Recipe.named(record["origin"]) if record["family"] else instance
    task = Task(source, record["origin"], model, with_options(solver, **options), record["instance"])
    result = solve_once(worker, task, needs_big_m=options.get("big_m") is not None)
    for text in _differences(record, result):
        warnings.warn(text, InputWarning, stacklevel=2)
    return result, record


def _stored_solver(record: Record, options: dict[str, Any]) -> Solver:
    backend = backend_name(options.get("backend") or _unless_users("backend", record["backend"]))
    formulation = "tuned" if options.get("formulation") or backend == REFERENCE else record["formulation"] or "tuned"
    solver = with_options(
        Solver(backend, None, rewrite=bool(record["rewrite"])),
        formulation=_unless_users("formulation", formulation),
        seed=record["solver_seed"],
        parameters=_parameters(record, backend),
        **{key: record[key] for key in ("time_limit", "memory_limit", "threads", "big_m")},
    )
    return replace(solver, settings_name=record["settings"]) if backend == record["backend"] else solver


def _unless_users(kind: str, name: str) -> str:
    if names_a_file(name):
        raise InputError(
            f"it used a user's {kind}, and stored code is never run. If you have the file and trust it, "
            f"add --{kind} {shlex.quote(name)}"
        )
    return name


def _parameters(record: Record, backend: str) -> dict[str, Any]:
    try:
        stored = dict(json.loads(record["parameters"] or "{}"))
    except (ValueError, TypeError):
        raise InputError("its parameters are damaged") from None
    kept = {}
    for name, value in stored.items():
        if backend != record["backend"]:
            cause = f"it belongs to {record['backend']}"
        elif isinstance(value, str) and _NAMES_A_FILE.search(name):
            cause = "it would let a database choose a file on this machine; --parameter sets it"
        else:
            kept[name] = value
            continue
        warnings.warn(f"the parameter {name!r} is left out: {cause}", InputWarning, stacklevel=2)
    return kept


def _differences(record: Record, result: Result) -> list[str]:
    """What differs although no option asked for it."""
    found, now = [], result.as_dict()

    def same(*keys: str) -> bool:
        return all(record[key] == now[key] for key in keys)

    if same("backend") and record["solver_version"] and not same("solver_version"):
        found.append(f"the stored run used {result.backend} {record['solver_version']}, not {result.solver_version}")
    if record["source_id"] and result.source_id and not same("source_id"):
        found.append("the source is not the one that was stored with the run")
    built = record["fingerprint"] and result.fingerprint
    if built and same("problem_id", "backend", "formulation", "big_m") and not same("fingerprint"):
        found.append("the formulation now builds another MILP than it did for the stored run")
    if same("problem_id") and record["status"] in SOLVED and result.status in SOLVED:
        values = [value for value in (record["objective"], result.objective) if value is not None]
        if not same("status") or (values and differ(values[0], values[-1], checked_scale(result.typical_profit))):
            found.append("this answer contradicts the stored one; run audit on the database")
    return found
