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
from bilevel_bench.instances.problem import Model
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
    """Returns the run's instance. Raises InputError if it is missing, or does not match the run's checksum."""
    if record["family"] is not None:  # the instance was generated, and the run's origin is its recipe
        instance = Recipe.named(record["origin"] or "").generate()
        description = f"the recipe {record['origin']}"
    else:
        instance = _instance_of_file(connection, record)
        description = "the stored instance"
    if instance.checksum != record["instance_checksum"]:
        raise InputError(f"{description} does not have the numbers that the run was made on: its checksum differs")
    return instance


def _instance_of_file(connection: Connection, record: Record) -> Instance:
    """Returns the instance of a run that read it from a file."""
    checksum = record["instance_checksum"]
    query = "SELECT json FROM stored_instances WHERE instance_checksum = ?"
    if row := connection.execute(query, [checksum]).fetchone():
        try:
            return instance_from_json(row[0])
        except InputError as error:
            raise InputError(f"the stored instance is damaged: {error}") from None
    if record["stored_format"] is not None:
        raise InputError(f"the instance of {record['origin']} has been removed from the database")
    # The run has format 1, which stored no instances. Another run's recipe or the library may give the same numbers.
    query = "SELECT origin FROM stored_runs WHERE instance_checksum = ? AND family IS NOT NULL"
    if row := connection.execute(query, [checksum]).fetchone():
        return Recipe.named(row[0] or "").generate()
    for library_problem in library().values():
        if library_problem.checksum == checksum:
            return library_problem.instance()
    raise NeverStoredError(
        f"format 1 kept no copy of {record['origin']}; running a suite with that file on this database adds one"
    )
