"""Runs exactly as they were stored, and their instances, from the database alone."""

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
"""A row of stored_runs. Nothing in it is trusted.

It has no log, and of its trace only the `last_point` and the `least_trace_bound`.
"""

_LEAST_PREFIX = 4


class NeverStoredError(InputError):
    """Format 1 kept no copy of a file's instance."""


def records(connection: Connection, condition: str, values: Sequence[Any]) -> list[Record]:
    query = f"""
        SELECT
            * EXCLUDE (log, trace),
            trace[-1] AS last_point,
            list_min(list_transform(trace, lambda point: point[3])) AS least_trace_bound
        FROM stored_runs WHERE {condition}
    """
    cursor = connection.execute(f"{query} ORDER BY label, instance, model, beta, gamma, backend, finished_at", values)
    return as_dicts(cursor)


def find_record(connection: Connection, database: Path, run_id: str) -> Record:
    """By its id, or by a start of it that no other has."""
    start = run_id.strip().lower().replace("-", "")
    if len(start) < _LEAST_PREFIX:
        raise InputError(f"the run id {run_id!r} is too short; give at least its first {_LEAST_PREFIX} characters")
    found = records(connection, "starts_with(run_id, ?)", [start])
    if len(found) != 1:
        cause = f"{len(found):,} runs have an id that starts with" if found else "no run has the id"
        raise InputError(f"{database}: {cause} {run_id[:80]!r}; the view results and a report's All runs have run_id")
    return found[0]


def stored_model(record: Record) -> Model:
    return Model.named(record["model"], record["beta"], record["gamma"])


def stored_task_id(record: Record) -> str:
    """As its other columns give it."""
    solver = record["backend"], record["formulation"] or "", record["settings"], record["solver_seed"]
    return task_id(record["origin"], stored_model(record), solver)


def stored_instance(connection: Connection, record: Record) -> Instance:
    """With the numbers that the run was made on, or InputError."""
    checksum = record["instance_checksum"]
    if record["family"] is not None:
        instance, source = Recipe.named(record["origin"] or "").generate(), f"the recipe {record['origin']}"
    else:
        instance, source = _of_a_file(connection, record), "the stored instance"
    if instance.checksum != checksum:
        raise InputError(f"{source} does not have the numbers that the run was made on: its checksum differs")
    return instance


def _of_a_file(connection: Connection, record: Record) -> Instance:
    checksum = record["instance_checksum"]
    query = "SELECT json FROM stored_instances WHERE instance_checksum = ?"
    if copy := connection.execute(query, [checksum]).fetchone():
        try:
            return instance_from_json(copy[0])
        except InputError as error:
            raise InputError(f"the stored instance is damaged: {error}") from None
    if record["stored_format"] is not None:
        raise InputError(f"the instance of {record['origin']} has been removed from the database")
    query = "SELECT origin FROM stored_runs WHERE instance_checksum = ? AND family IS NOT NULL"
    if twin := connection.execute(query, [checksum]).fetchone():
        return Recipe.named(twin[0] or "").generate()
    for listed in library().values():
        if listed.checksum == checksum:
            return listed.instance()
    raise NeverStoredError(
        f"format 1 kept no copy of {record['origin']}; running a suite with that file on this database adds one"
    )
