"""Solves the task of a stored run again, so that a referee can repeat it from the database alone.

The database may come from a stranger. So it supplies only the instance and the settings: code that is stored in it is
never run, and its parameters may not name a file on this machine.
"""

import json
import re
import shlex
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from bilevel_bench.backends.interface import SOLVED
from bilevel_bench.backends.registry import REFERENCE, backend_name
from bilevel_bench.instances.errors import InputError, InputWarning, naming_file_in_messages
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.option_values import real
from bilevel_bench.instances.radius_rules import radius_rule
from bilevel_bench.instances.tolerance import checked_scale, differ
from bilevel_bench.runner.processes.worker import Worker
from bilevel_bench.runner.single import solve_once
from bilevel_bench.store.reader import reading
from bilevel_bench.store.stored_runs import Record, find_record, stored_instance, stored_model, stored_test_set
from bilevel_bench.tasks.options import with_options
from bilevel_bench.tasks.result import Result
from bilevel_bench.tasks.task import Solver, Task
from bilevel_bench.user_code.named_code import names_a_file
from bilevel_bench.user_code.pickled_code import pickled_name

# A solver's parameter with one of these words in its name may make the solver read or write a file.
_FILE_PARAMETER = re.compile("file|dir|path|prefix", re.IGNORECASE)


def repeat(worker: Worker, database: Path, run_id: str, **options: Any) -> tuple[Result, Record]:
    """Solves the run's task again, and returns the new result and the stored run.

    `options` are those of `solve`. Each one that is not None replaces the stored setting. A warning names each
    difference between the two runs that the options do not explain.
    """
    model_name = options.pop("model", None)
    beta = options.pop("beta", None)
    gamma = options.pop("gamma", None)
    ambiguity = options.pop("ambiguity", None)
    sample_count = options.pop("samples", None)
    confidence = options.pop("confidence", None)
    reliability = options.pop("reliability", None)
    with reading(database) as connection:
        record = find_record(connection, database, run_id)
        with naming_file_in_messages(f"{database}: run {record['run_id'][:12]}"):
            instance = stored_instance(connection, record).replace(name=record["instance"])
            test_set = stored_test_set(connection, record)
            model = stored_model(record)
            solver = _stored_solver(record, options)
        # The SQL view `history` may show another status than the stored row, as when a later run has proved this
        # one wrong.
        statuses = connection.execute("SELECT status FROM history WHERE run_id = ?", [record["run_id"]]).fetchall()
        record["status"] = statuses[0][0]
    record["ambiguity"] = model.ambiguity  # formats 1 to 3 stored none
    rule = radius_rule(
        samples=sample_count,
        confidence=confidence,
        reliability=reliability,
        model=model_name,
        beta=beta,
        gamma=gamma,
        ambiguity=ambiguity,
        existing=model,
    )
    if rule:
        model = rule.checked_model(instance)
    else:
        model = model.changed(model_name, real("beta", beta), real("gamma", gamma), ambiguity)
    # A run has a family only if its instance was generated. The run's origin is then the name of the recipe.
    source = Recipe.named(record["origin"]) if record["family"] else instance
    task = Task(source, record["origin"], model, with_options(solver, **options), record["instance"])
    if task.recipe and record["holdout"] is not None:
        task = replace(task, holdout=record["holdout"])  # the recipe generates the held-out scenarios too
    else:
        task = replace(task, test=test_set)
    result = solve_once(worker, task, needs_big_m=options.get("big_m") is not None)
    for text in _unexplained_differences(record, result):
        warnings.warn(text, InputWarning, stacklevel=2)
    return result, record


def _stored_solver(record: Record, options: dict[str, Any]) -> Solver:
    """Returns the run's solver, with any backend that `options` choose. The caller applies the other options.

    Raises InputError if the run used a user's backend or formulation that would be needed again.
    """
    if not options.get("backend"):
        _refuse_users_code("backend", record["backend"])
    chosen_backend = options.get("backend") or record["backend"]
    backend = pickled_name(chosen_backend) if callable(chosen_backend) else backend_name(chosen_backend)
    formulation = record["formulation"] or "tuned"
    if options.get("formulation") or backend == REFERENCE:
        formulation = "tuned"  # a placeholder, since the stored formulation will not be used
    _refuse_users_code("formulation", formulation)
    solver = with_options(
        Solver(backend, None, rewrite=bool(record["rewrite"])),
        formulation=formulation,
        seed=record["solver_seed"],
        parameters=_usable_parameters(record, backend),
        **{key: record[key] for key in ("time_limit", "memory_limit", "threads", "big_m")},
    )
    if backend == record["backend"]:
        return replace(solver, settings_name=record["settings"])
    return solver


def _refuse_users_code(kind: str, name: str) -> None:
    """Raises InputError if the stored name is that of a user's file. `kind` is "backend" or "formulation"."""
    if names_a_file(name):
        raise InputError(
            f"it used a user's {kind}, and stored code is never run. If you have the file and trust it, "
            f"add --{kind} {shlex.quote(name)}"
        )


def _usable_parameters(record: Record, backend: str) -> dict[str, Any]:
    """Returns the run's parameters that may be passed to this backend, and warns of each other one."""
    try:
        stored_parameters = dict(json.loads(record["parameters"] or "{}"))
    except (ValueError, TypeError):
        raise InputError("its parameters are damaged") from None
    usable = {}
    for name, value in stored_parameters.items():
        if backend != record["backend"]:
            cause = f"it belongs to {record['backend']}"
        elif isinstance(value, str) and _FILE_PARAMETER.search(name):
            cause = "it would let a database choose a file on this machine; --parameter sets it"
        else:
            usable[name] = value
            continue
        warnings.warn(f"the parameter {name!r} is left out: {cause}", InputWarning, stacklevel=2)
    return usable


def _unexplained_differences(record: Record, result: Result) -> list[str]:
    """Returns a message for each difference between the stored run and the new result that no option asked for."""
    new_columns = result.as_dict()

    def same(*columns: str) -> bool:
        return all(record[column] == new_columns[column] for column in columns)

    messages = []
    if same("backend") and record["solver_version"] and not same("solver_version"):
        messages.append(f"the stored run used {result.backend} {record['solver_version']}, not {result.solver_version}")
    # A source_id is a hash of the files of a user's formulation and backend.
    if record["source_id"] and result.source_id and not same("source_id"):
        messages.append("the source is not the one that was stored with the run")
    both_built_a_milp = record["fingerprint"] and result.fingerprint
    if both_built_a_milp and same("problem_id", "backend", "formulation", "big_m") and not same("fingerprint"):
        messages.append("the formulation now builds another MILP than it did for the stored run")
    if same("problem_id") and _proofs_disagree(record, result):
        messages.append("this answer contradicts the stored one; run audit on the database")
    return messages


def _proofs_disagree(record: Record, result: Result) -> bool:
    """Returns whether each run is "optimal" or "infeasible", and the two differ in status or objective value."""
    if record["status"] not in SOLVED or result.status not in SOLVED:
        return False
    if record["status"] != result.status:
        return True
    if record["objective"] is None or result.objective is None:
        return False
    # `checked_scale` selects the tolerance for values that the checker computed, which have no solver error.
    return differ(record["objective"], result.objective, checked_scale(result.typical_profit))
