"""Stores the results of a running suite within about a second of their arrival.

The runner adds each result to a `Writer`, which buffers it. A flush opens the database, inserts the buffer and closes
the database again, so other programs can read it during the run. If the database is locked or has been moved, the
flush does not wait, but saves the buffer as a pending file (`pending.py`).
"""

import time
import uuid
import warnings
from collections.abc import Collection
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import duckdb

from bilevel_bench.instances.errors import InputWarning
from bilevel_bench.instances.files.formats import instance_json
from bilevel_bench.instances.instance import Instance
from bilevel_bench.store.batches import Batch, insert, source_rows
from bilevel_bench.store.database import (
    BusyError,
    Connection,
    ForeignError,
    MissingError,
    StorageError,
    connect,
    create_if_missing,
    one_line,
)
from bilevel_bench.store.pending import absorb_pending, pending_folder, rejected_folder, write_batch
from bilevel_bench.store.reader import reading
from bilevel_bench.store.run_hashes import label_seal, seal
from bilevel_bench.store.schema import SCHEMA_VERSION
from bilevel_bench.store.storable import (
    NOT_UNICODE,
    Change,
    Row,
    UnstorableError,
    storable_run,
    storable_sources,
    storable_text,
    table_columns,
)
from bilevel_bench.tasks.task import Task, source_id, suite_id

# The interval between flushes. With it, a runner that is killed loses at most the results of its last second.
_FLUSH_SECONDS = 0.8
# The wait for a locked database. It is short during the run, because the runner can start no task while it waits.
_PATIENCE_SECONDS = 0.1
_PATIENCE_AT_CLOSE_SECONDS = 0.5


class _Buffer:
    """The runs that are not stored yet, with the suite, instances and sources that they refer to.

    Sources are the files of a user's formulation and backend. They are unrelated to `task.source`, which is the task's
    instance or its recipe.

    Every flush starts a new buffer. Each buffer includes the suite and its runs' sources even if an earlier flush has
    stored them, since the database file may be replaced between two flushes.
    """

    def __init__(self, suite_toml: str) -> None:
        self.runs: list[Row] = []
        self.instances: dict[str, Instance] = {}  # by checksum
        self._sources: dict[str, dict[str, str]] = {}  # by source_id
        self._suite_toml = suite_toml

    def is_empty(self) -> bool:
        return not self.runs and not self.instances

    def add_instances(self, task: Task) -> None:
        """Adds the task's instance and test set. A generated one is not stored, since its recipe is."""
        for instance in task.instances_to_store():
            self.instances.setdefault(instance.checksum, instance)

    def add_sources(self, task: Task) -> None:
        """Adds the files of the task's formulation and backend, if they are a user's."""
        sources = storable_sources(task.solver.sources)
        if key := source_id(sources):
            self._sources[key] = sources

    def batch(self, saved_checksums: Collection[str]) -> Batch:
        """Returns the rows to store. It leaves out the instances that are saved already, since they can be large."""
        return {
            "stored_suites": [{"suite_id": suite_id(self._suite_toml), "toml": self._suite_toml}],
            "stored_instances": [
                {"instance_checksum": checksum, "json": instance_json(self.instances[checksum])}
                for checksum in self.instances.keys() - saved_checksums
            ],
            "stored_sources": [row for sources in self._sources.values() for row in source_rows(sources)],
            # Last, so that the complete runs of a pending file that is cut off still have all that they refer to.
            "stored_runs": self.runs,
        }


def _stored_checksums(connection: Connection) -> set[str]:
    return {checksum for (checksum,) in connection.execute("SELECT instance_checksum FROM stored_instances").fetchall()}


class Writer:
    """Stores the runs of one suite under one label. It creates the database if that is missing.

    `suite_toml` is the text of the suite, and `suite_tasks` is the number of its tasks. The caller must call
    `flush_if_due` often, and `close` at the end.
    """

    def __init__(self, database: Path, label: str, suite_toml: str, suite_tasks: int | None = None) -> None:
        create_if_missing(database)
        # This also refuses a file that is not one of our databases, before anything opens it for writing.
        with reading(database) as connection:
            self._checksums_at_start = _stored_checksums(connection)
            self._run_columns = table_columns(connection, "stored_runs")
        self._database = database
        self._suite_toml = storable_text(suite_toml)
        if self._suite_toml != suite_toml:
            warnings.warn(f"{database}: the text of the suite {NOT_UNICODE}", InputWarning, stacklevel=2)
        self._common_columns = {
            "label": label,
            "suite_id": suite_id(self._suite_toml),
            "stored_format": SCHEMA_VERSION,
            "suite_tasks": suite_tasks,
        }
        self._buffer = _Buffer(self._suite_toml)
        self._reported_changes: set[Change] = set()
        self._last_flush = time.monotonic()
        self._has_pending = False
        self._pending_checksums: set[str] = set()  # of the instances in this writer's pending files
        self._has_failed = False

    def add(self, row: dict[str, Any], task: Task | None = None) -> None:
        """Buffers a result, which `row` gives by column, with the instance and the source files of its task.

        A value that does not fit its column is changed, with a warning. A run that cannot be stored at all is saved in
        the folder DATABASE.rejected.
        """
        now = datetime.now(UTC).replace(tzinfo=None).isoformat()
        raw_run = row | self._common_columns | {"run_id": uuid.uuid4().hex, "finished_at": now}
        try:
            run, changes = storable_run(raw_run, self._run_columns, task.solver.sources if task else {})
        except UnstorableError as error:
            path = write_batch(rejected_folder(self._database), {"stored_runs": [raw_run]})
            message = f"{self._database}: a run cannot be stored, since {error}. It is kept in {path}"
            warnings.warn(message, InputWarning, stacklevel=2)
            return
        # The seal is a hash of the run's columns, and the label seal is a hash of its task_id and label.
        self._buffer.runs.append(run | {"seal": seal(run), "label_seal": label_seal(run)})
        if task:
            self._buffer.add_instances(task)
            self._buffer.add_sources(task)
        for change in changes:
            if change not in self._reported_changes:
                self._reported_changes.add(change)
                message = f"{self._database}: a run's {change}; the message of each such run says so"
                warnings.warn(message, InputWarning, stacklevel=2)

    def add_missing_instance(self, task: Task) -> None:
        """Buffers the instance of a task whose stored run is reused, if the database lacks that instance.

        That happens if the run was stored in format 1, which stored no instances.
        """
        for instance in task.instances_to_store():
            if instance.checksum not in self._checksums_at_start:
                self._buffer.instances.setdefault(instance.checksum, instance)

    def flush_if_due(self) -> None:
        """Stores the buffer, unless it is empty or the last flush was a moment ago."""
        if not self._buffer.is_empty() and time.monotonic() - self._last_flush >= _FLUSH_SECONDS:
            self._flush(_PATIENCE_SECONDS)

    def close(self) -> None:
        """Stores what is left, and warns if results remain pending."""
        if self._has_failed:  # the failed flush has already raised an error that says what became of the buffer
            return
        # If the database file has gone missing, a new one is created only now. While the suite ran, the file could
        # still have been put back, so the results went to pending files.
        create_if_missing(self._database)
        if not self._buffer.is_empty() or self._has_pending:
            self._flush(_PATIENCE_AT_CLOSE_SECONDS)
        if self._has_pending:
            message = (
                f"{self._database} is held by another program, so new results wait in "
                f"{pending_folder(self._database).name} beside it. bilevel-bench reads them there, and moves "
                "them in when it next finds the database free"
            )
            warnings.warn(message, InputWarning, stacklevel=2)

    def _flush(self, patience: float) -> None:
        """Empties the buffer into the database, or into a pending file if the database is locked or missing.

        `patience` is the seconds to wait for a lock. Any other failure raises StorageError.
        """
        self._last_flush = time.monotonic()
        try:
            self._store_or_leave_pending(patience)
        except (OSError, duckdb.Error, StorageError) as error:
            self._has_failed = True
            try:
                self._write_pending_file()
                consequence = "No finished result is lost"
            except OSError:
                consequence = f"The last {len(self._buffer.runs)} results were not stored; earlier ones are safe"
            raise StorageError(self._failure_message(error, consequence)) from None
        self._buffer = _Buffer(self._suite_toml)

    def _store_or_leave_pending(self, patience: float) -> None:
        try:
            with connect(self._database, read_only=False, patience=patience) as connection:
                insert(connection, self._buffer.batch(_stored_checksums(connection)))
                absorb_pending(connection, self._database)
            self._has_pending = False
            self._pending_checksums = set()
        except (BusyError, MissingError):
            self._write_pending_file()
            self._has_pending = True

    def _write_pending_file(self) -> None:
        if not self._buffer.is_empty():
            write_batch(pending_folder(self._database), self._buffer.batch(self._pending_checksums))
            self._pending_checksums.update(self._buffer.instances)

    def _failure_message(self, error: Exception, consequence: str) -> str:
        """Returns the message for a failed flush. `consequence` is a sentence about the buffered results."""
        if isinstance(error, ForeignError):
            return (
                f"{self._database}: another file took its place during the run. {consequence}; "
                "put it back and run again"
            )
        cause = one_line(error).removeprefix(f"{self._database}: ")
        return (
            f"{self._database}: cannot store results; is the disk full or read-only? ({cause}). {consequence}. "
            "Mend that and run again to do what is missing"
        )
