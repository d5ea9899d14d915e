"""Rows on their way into the database.

A batch that cannot go in at once waits as a file in DATABASE.pending, and whoever next opens the
database for writing merges it. Merging twice does no harm.
"""

import json
import time
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from bilevel_bench.store.database import Connection, StorageError

Batch = dict[str, list[dict[str, Any]]]

SHARED = {"stored_suites": "suite_id", "stored_instances": "instance_checksum", "stored_sources": "source_id"}
"""What many runs refer to, and the column by which they do."""
KEYS = SHARED | {"stored_runs": "run_id"}
_ROWS_AT_ONCE = 1000


def pending_folder(database: Path) -> Path:
    resolved = database.resolve()
    return resolved.with_name(f"{resolved.name}.pending")


def pending_files(database: Path) -> list[Path]:
    try:
        return sorted(path for path in pending_folder(database).iterdir() if path.suffix == ".json")
    except OSError:
        return []


def set_aside(database: Path, batch: Batch) -> None:
    draft = pending_folder(database) / f"{time.time_ns()}-{uuid.uuid4().hex}.draft"
    for attempts_left in (2, 1, 0):
        try:
            draft.parent.mkdir(parents=True, exist_ok=True)
            draft.write_text(json.dumps(batch), encoding="utf-8")
            draft.replace(draft.with_suffix(".json"))
            return
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            # Another process removes the folder when it has merged the last batch.
            if not (attempts_left and isinstance(error, FileNotFoundError)):
                raise


def insert(connection: Connection, batch: Batch) -> None:
    """Runs go last, so that none is ever without what it refers to."""
    for table, key in KEYS.items():
        if rows := batch.get(table):
            types = {name: kind for name, kind, *_ in connection.execute(f"DESCRIBE {table}").fetchall()}
            given = "SELECT unnest(entry) FROM (SELECT unnest(from_json(?, ?)) AS entry)"
            statement = f"INSERT INTO {table} SELECT * FROM ({given}) WHERE {key} NOT IN (SELECT {key} FROM {table})"
            connection.execute(statement, [json.dumps(rows), json.dumps([types])])


def merge(connection: Connection, files: Iterable[Path]) -> None:
    runs: dict[str, dict[str, Any]] = {}
    for file in files:
        try:
            batch = json.loads(file.read_text(encoding="utf-8"))
            runs |= {run["run_id"]: run for run in batch.pop("stored_runs")}
            insert(connection, batch)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise StorageError(f"{file}: these waiting results are damaged; move the file away to go on") from None
        if len(runs) >= _ROWS_AT_ONCE:
            insert(connection, {"stored_runs": list(runs.values())})
            runs = {}
    insert(connection, {"stored_runs": list(runs.values())})


def absorb_pending(connection: Connection, database: Path) -> None:
    if files := pending_files(database):
        merge(connection, files)
        for file in files:
            file.unlink(missing_ok=True)
        with suppress(OSError):
            pending_folder(database).rmdir()
