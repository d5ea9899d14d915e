"""Inserts batches. A batch is some runs, together with the suites, instances and source files that they refer to.

The writer inserts a batch directly, or saves it in a pending file for later. An anonymous copy is written as one batch.
"""

import json
from collections.abc import Mapping

from bilevel_bench.store.database import Connection
from bilevel_bench.store.storable import Row, storable_sources, table_columns
from bilevel_bench.tasks.task import source_id

Batch = dict[str, list[Row]]
"""The rows to insert, by the name of their table."""

SHARED_TABLES = {"stored_suites": "suite_id", "stored_instances": "instance_checksum", "stored_sources": "source_id"}
"""The tables whose rows many runs share, each with its key. A run refers to such a row by a column of the same name."""
KEYS = SHARED_TABLES | {"stored_runs": "run_id"}
"""The key column of every table of a batch."""


def keys_in_use(table: str) -> str:
    """Returns a query for the keys of a shared table to which some stored run refers."""
    columns = [SHARED_TABLES[table]]
    if table == "stored_instances":
        columns.append("test_checksum")  # a test set is stored as an instance
    return " UNION ".join(f"SELECT {column} FROM stored_runs WHERE {column} IS NOT NULL" for column in columns)


def has_stored_test_set(run: Row) -> bool:
    """Returns whether the run has a test set that is in stored_instances, because no recipe generates it."""
    is_part_of_generated_instance = run["family"] is not None and run["holdout"] is not None
    return run["test_checksum"] is not None and run["test_recipe"] is None and not is_part_of_generated_instance


def source_rows(sources: Mapping[str, str]) -> list[Row]:
    """Returns the rows of stored_sources for a user's source files. `sources` maps each file's name to its text."""
    texts = storable_sources(sources)
    key = source_id(texts)
    return [{"source_id": key, "file": file, "text": text} for file, text in texts.items()]


def insert(connection: Connection, batch: Batch) -> None:
    """Inserts the rows whose key is not stored yet. Runs go last, so that no run ever refers to a missing row."""
    for table, key in KEYS.items():
        rows = batch.get(table)
        if not rows:
            continue
        if table == "stored_instances":
            _insert_instances(connection, rows)
        else:
            _insert_together(connection, table, key, rows)


def _insert_instances(connection: Connection, rows: list[Row]) -> None:
    """Inserts instances one by one. Their text can have hundreds of MB, so wrapping it in JSON would take seconds."""
    statement = (
        "INSERT INTO stored_instances (instance_checksum, json) SELECT $1, $2 "
        "WHERE $1 NOT IN (SELECT instance_checksum FROM stored_instances)"
    )
    connection.executemany(statement, [[row.get("instance_checksum"), row.get("json")] for row in rows])


def _insert_together(connection: Connection, table: str, key: str, rows: list[Row]) -> None:
    """Inserts the rows with one statement, which is much faster than a statement for each of many small rows."""
    types = {name: column.sql_type for name, column in table_columns(connection, table).items()}
    values = [{name: row.get(name) for name in types} for row in rows]
    # The two parameters are the rows, as one JSON array, and the columns' types. The inner unnest gives one struct
    # for each row, and the outer unnest turns the struct's fields into columns.
    new_rows = "SELECT unnest(entry) FROM (SELECT unnest(from_json(?, ?)) AS entry)"
    statement = f"INSERT INTO {table} SELECT * FROM ({new_rows}) WHERE {key} NOT IN (SELECT {key} FROM {table})"
    connection.execute(statement, [json.dumps(values), json.dumps([types])])
