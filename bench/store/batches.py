"""A batch: runs on their way into the database, with the suites, instances and sources that they refer to."""

import json
from collections.abc import Mapping

from bilevel_bench.store.database import Connection
from bilevel_bench.store.storable import Row, storable_sources, table_columns
from bilevel_bench.tasks.task import source_id

Batch = dict[str, list[Row]]
"""Rows by table."""

SHARED = {"stored_suites": "suite_id", "stored_instances": "instance_checksum", "stored_sources": "source_id"}
"""What many runs refer to, and the column by which they do."""
KEYS = SHARED | {"stored_runs": "run_id"}


def source_rows(sources: Mapping[str, str]) -> list[Row]:
    """Returns the rows of stored_sources for a user's source files, which are given by name."""
    stored = storable_sources(sources)
    key = source_id(stored)
    return [{"source_id": key, "file": file, "text": text} for file, text in stored.items()]


def insert(connection: Connection, batch: Batch) -> None:
    """Adds the rows that are not stored yet. Runs go last, so that none is ever without what it refers to."""
    for table, key in KEYS.items():
        if rows := batch.get(table):
            types = {name: column.sql_type for name, column in table_columns(connection, table).items()}
            values = [{name: row.get(name) for name in types} for row in rows]
            given = "SELECT unnest(entry) FROM (SELECT unnest(from_json(?, ?)) AS entry)"
            statement = f"INSERT INTO {table} SELECT * FROM ({given}) WHERE {key} NOT IN (SELECT {key} FROM {table})"
            connection.execute(statement, [json.dumps(values), json.dumps([types])])
