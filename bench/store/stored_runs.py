"""Reads runs exactly as they were stored, and rebuilds their models and instances from the database alone.

The views may change a run's status in the light of other runs. The audit and the repetition of a run need the row
itself, so they read the table stored_runs through this module.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.files.formats import instance_from_json
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.library.problems import library
from bilevel_bench.instances.out_of_sample import read_holdout, split, training_instance
from bilevel_bench.instances.problem import Model
from bilevel_bench.store.batches import has_stored_test_set
from bilevel_bench.store.database import Connection
from bilevel_bench.store.reader import as_dicts
from bilevel_bench.tasks.task import task_id

Record = dict[str, Any]
"""A row of stored_runs, by column name. It may have been edited, so none of its values can be trusted.

The large columns `log` and `trace` are left out. A trace is a list of points [seconds, objective, bound]. In its place,
the record has two more keys: `last_point` is the trace's last point, and `least_trace_bound` is the smallest bound of
any point.
"""

# A run may be named by the start of its id. A shorter start could easily match a run by mistake.
_SHORTEST_PREFIX = 4


class NeverStoredError(InputError):
    """The run's instance came from a file, and the run has format 1, which stored no instances."""


def records(connection: Connection, condition: str, values: Sequence[Any]) -> list[Record]:
    """Returns the runs that satisfy an SQL condition. `values` are those of the condition's ? parameters."""
    # DuckDB's lists are indexed from 1, so point[3] is the bound of a point [seconds, objective, bound].
    query = f"""
        SELECT
            * EXCLUDE (log, trace),
            trace[-1] AS last_point,
            list_min(list_transform(trace, lambda point: point[3])) AS least_trace_bound
        FROM stored_runs WHERE {condition}
        ORDER BY label, instance, model, ambiguity, beta, gamma, backend, finished_at
    """
    return as_dicts(connection.execute(query, values))


def find_record(connection: Connection, database: Path, run_id: str) -> Record:
    """Returns the one run whose id starts with `run_id`. Raises InputError if there is none, or more than one."""
    prefix = run_id.strip().lower().replace("-", "")
    if len(prefix) < _SHORTEST_PREFIX:
        raise InputError(f"the run id {run_id!r} is too short; give at least its first {_SHORTEST_PREFIX} characters")
    matches = records(connection, "starts_with(run_id, ?)", [prefix])
    if len(matches) != 1:
        cause = f"{len(matches):,} runs have an id that starts with" if matches else "no run has the id"
        raise InputError(f"{database}: {cause} {run_id[:80]!r}; the view results and a report's All runs have run_id")
    return matches[0]


def stored_model(record: Record) -> Model:
    """Returns the run's model, with its radii. The ambiguity set is NULL in formats 1 to 3, which had only one."""
    return Model.named(record["model"], record["beta"], record["gamma"], record["ambiguity"])


def stored_task_id(record: Record) -> str:
    """Returns the task_id that follows from the run's other columns. After an edit, the stored one may differ."""
    solver_names = (record["backend"], record["formulation"] or "", record["settings"], record["solver_seed"])
    return task_id(record["origin"], stored_model(record), solver_names)


def stored_instance(connection: Connection, record: Record) -> Instance:
    """Returns the instance that the run solved. Raises InputError if it is missing, or its checksum differs."""
    if record["family"] is not None:  # the instance was generated, and the run's origin is its recipe
        instance = Recipe.named(record["origin"] or "").generate()
        if record["holdout"] is not None:
            instance = training_instance(instance, read_holdout(record["holdout"]))
        description = f"the recipe {record['origin']}"
    else:
        instance = _instance_of_file(connection, record)
        description = "the stored instance"
    if instance.checksum != record["instance_checksum"]:
        raise InputError(f"{description} does not have the numbers that the run was made on: its checksum differs")
    return instance


def stored_test_set(connection: Connection, record: Record) -> Instance | None:
    """Returns the run's test set, or None if it has none. Raises InputError if it is missing, or its checksum differs.

    Its items are in the order of the run's instance, and have no names.
    """
    checksum = record["test_checksum"]
    if checksum is None:
        return None
    if has_stored_test_set(record):
        test_set = _instance_in_table(connection, checksum, "test set")
    elif record["test_recipe"] is not None:
        test_set = Recipe.named(record["test_recipe"]).generate()
    else:
        test_set = split(Recipe.named(record["origin"] or "").generate(), None, record["holdout"]).test
    if test_set is None:
        raise InputError(f"the test set of {record['origin']} has been removed from the database")
    if test_set.checksum != checksum:
        raise InputError("its test set does not have the numbers that the run was tested on: the checksum differs")
    # The database keeps one copy of equal numbers, so the names in that copy may be those of another file.
    return test_set.replace(item_names=None) if test_set.item_names else test_set


def _instance_in_table(connection: Connection, checksum: str, role: str) -> Instance | None:
    """Returns the instance with this checksum in stored_instances, or None. `role` names it in an error."""
    row = connection.execute("SELECT json FROM stored_instances WHERE instance_checksum = ?", [checksum]).fetchone()
    try:
        return instance_from_json(row[0]) if row else None
    except InputError as error:
        raise InputError(f"the stored {role} is damaged: {error}") from None


def _instance_of_file(connection: Connection, record: Record) -> Instance:
    """Returns the instance of a run that read it from a file."""
    checksum = record["instance_checksum"]
    if instance := _instance_in_table(connection, checksum, "instance"):
        return instance
    if record["stored_format"] is not None:
        raise InputError(f"the instance of {record['origin']} has been removed from the database")
    # The run has format 1, which stored no instances. Another run's recipe or the library may give the same numbers.
    query = "SELECT origin FROM stored_runs WHERE instance_checksum = ? AND family IS NOT NULL AND holdout IS NULL"
    if row := connection.execute(query, [checksum]).fetchone():
        return Recipe.named(row[0] or "").generate()
    for library_problem in library().values():
        if library_problem.checksum == checksum:
            return library_problem.instance()
    raise NeverStoredError(
        f"format 1 kept no copy of {record['origin']}; running a suite with that file on this database adds one"
    )
