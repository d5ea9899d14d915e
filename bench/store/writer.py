"""Stores results within a second of their arrival, without holding the database or waiting for it."""

import time
import uuid
import warnings
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import duckdb

from bilevel_bench.instances.errors import InputWarning
from bilevel_bench.instances.instance import Instance
from bilevel_bench.store.batches import insert
from bilevel_bench.store.database import (
    BusyError,
    ForeignError,
    MissingError,
    StorageError,
    connect,
    create_if_missing,
    one_line,
)
from bilevel_bench.store.outbox import Outbox, stored_checksums
from bilevel_bench.store.pending import absorb_pending, pending_folder, rejected_folder, write_batch
from bilevel_bench.store.reader import reading
from bilevel_bench.store.run_hashes import label_seal, seal
from bilevel_bench.store.schema import SCHEMA_VERSION
from bilevel_bench.store.storable import (
    NOT_UNICODE,
    Change,
    UnstorableError,
    storable_run,
    storable_text,
    table_columns,
)
from bilevel_bench.tasks.task import Task, suite_id

_FLUSH_SECONDS = 0.8
_PATIENCE_SECONDS = 0.1
_LAST_PATIENCE_SECONDS = 0.5


class Writer:
    def __init__(self, database: Path, label: str, suite_toml: str, suite_tasks: int | None = None) -> None:
        create_if_missing(database)
        # This also refuses a file that is not ours, before anything opens it for writing.
        with reading(database) as connection:
            self._had_instances = stored_checksums(connection)
            self._run_columns = table_columns(connection, "stored_runs")
        self._database = database
        self._suite_toml = storable_text(suite_toml)
        self._reported_changes: set[Change] = set()
        if self._suite_toml != suite_toml:
            warnings.warn(f"{database}: the text of the suite {NOT_UNICODE}", InputWarning, stacklevel=2)
        self._stamp = {"label": label, "suite_id": suite_id(self._suite_toml), "stored_format": SCHEMA_VERSION}
        self._stamp["suite_tasks"] = suite_tasks
        self._outbox = Outbox(self._suite_toml)
        self._waiting_instances: set[str] = set()
        self._flushed = time.monotonic()
        self._waiting = self._broken = False

    def add(self, row: dict[str, Any], task: Task | None = None) -> None:
        """Queues a result for the next flush. A value that does not fit its column is changed, with a warning."""
        now = datetime.now(UTC).replace(tzinfo=None).isoformat()
        given = row | self._stamp | {"run_id": uuid.uuid4().hex, "finished_at": now}
        try:
            run, changes = storable_run(given, self._run_columns, task.solver.sources if task else {})
        except UnstorableError as error:
            kept = write_batch(rejected_folder(self._database), {"stored_runs": [given]})
            message = f"{self._database}: a run cannot be stored, since {error}. It is kept in {kept}"
            warnings.warn(message, InputWarning, stacklevel=2)
            return
        self._outbox.runs.append(run | {"seal": seal(run), "label_seal": label_seal(run)})
        if task:
            self._outbox.add_instance(task)
            self._outbox.add_sources(task)
        for change in changes:
            if change not in self._reported_changes:
                self._reported_changes.add(change)
                message = f"{self._database}: a run's {change}; the message of each such run says so"
                warnings.warn(message, InputWarning, stacklevel=2)

    def reuse(self, task: Task) -> None:
        """Supplies the instance that a run of format 1 was stored without."""
        if isinstance(task.source, Instance) and task.source.checksum not in self._had_instances:
            self._outbox.add_instance(task)

    def flush_if_due(self) -> None:
        if self._outbox and time.monotonic() - self._flushed >= _FLUSH_SECONDS:
            self._flush(_PATIENCE_SECONDS)

    def close(self) -> None:
        if self._broken:
            return
        create_if_missing(self._database)  # not before: it may have been moved away for a moment only
        if self._outbox or self._waiting:
            self._flush(_LAST_PATIENCE_SECONDS)
        if self._waiting:
            message = (
                f"{self._database} is held by another program, so new results wait in "
                f"{pending_folder(self._database).name} beside it. bilevel-bench reads them there, and moves "
                "them in when it next finds the database free"
            )
            warnings.warn(message, InputWarning, stacklevel=2)

    def _flush(self, patience: float) -> None:
        self._flushed = time.monotonic()
        try:
            try:
                with connect(self._database, read_only=False, patience=patience) as connection:
                    insert(connection, self._outbox.batch(stored_checksums(connection)))
                    absorb_pending(connection, self._database)
                self._waiting, self._waiting_instances = False, set()
            except (BusyError, MissingError):
                self._leave_pending()
                self._waiting = True
        except (OSError, duckdb.Error, StorageError) as error:
            self._broken = True
            raise StorageError(self._rescue(error)) from None
        self._outbox = Outbox(self._suite_toml)

    def _leave_pending(self) -> None:
        if self._outbox:
            write_batch(pending_folder(self._database), self._outbox.batch(self._waiting_instances))
            self._waiting_instances.update(self._outbox.instances)

    def _rescue(self, error: Exception) -> str:
        try:
            self._leave_pending()
            fate = "No finished result is lost"
        except OSError:
            fate = f"The last {len(self._outbox.runs)} results were not stored; earlier ones are safe"
        cause = one_line(error).removeprefix(f"{self._database}: ")
        if isinstance(error, ForeignError):
            return f"{self._database}: another file took its place during the run. {fate}; put it back and run again"
        return (
            f"{self._database}: cannot store results; is the disk full or read-only? ({cause}). {fate}. "
            "Mend that and run again to do what is missing"
        )
