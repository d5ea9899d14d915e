"""Stores results within a second of their arrival, without holding the database or waiting for it."""

import hashlib
import time
import uuid
import warnings
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import duckdb

from bilevel_bench.instances.errors import InputWarning
from bilevel_bench.store.batches import Batch, absorb_pending, empty_batch, insert, pending_folder, set_aside
from bilevel_bench.store.database import (
    BusyError,
    ForeignError,
    MissingError,
    StorageError,
    connect,
    create_if_missing,
    one_line,
)
from bilevel_bench.store.reader import reading
from bilevel_bench.store.schema import SCHEMA_VERSION

_FLUSH_SECONDS = 0.8
_PATIENCE_SECONDS = 0.1
_LAST_PATIENCE_SECONDS = 0.5


class Writer:
    def __init__(self, database: Path, label: str, suite_toml: str) -> None:
        create_if_missing(database)
        with reading(database):
            pass  # refuses a file that is not ours before anything opens it for writing
        self._database, self._label = database, label
        self._suite_id = hashlib.sha256(suite_toml.encode()).hexdigest()[:32]
        self._suite = {"suite_id": self._suite_id, "toml": suite_toml}
        self._batch = self._new_batch()
        self._flushed = time.monotonic()
        self._waiting = self._broken = False

    def add(self, row: dict[str, Any]) -> None:
        now = datetime.now(UTC).replace(tzinfo=None).isoformat()
        stamp = {"label": self._label, "run_id": uuid.uuid4().hex, "suite_id": self._suite_id, "finished_at": now}
        self._batch["stored_runs"].append(row | stamp | {"stored_format": SCHEMA_VERSION})

    def flush_if_due(self) -> None:
        if self._batch["stored_runs"] and time.monotonic() - self._flushed >= _FLUSH_SECONDS:
            self._flush(_PATIENCE_SECONDS)

    def close(self) -> None:
        if self._broken:
            return
        create_if_missing(self._database)  # not before: it may have been moved away for a moment only
        if self._batch["stored_runs"] or self._waiting:
            self._flush(_LAST_PATIENCE_SECONDS)
        if self._waiting:
            message = (
                f"{self._database} is held by another program, so new results wait in "
                f"{pending_folder(self._database).name} beside it. bilevel-bench reads them there, and moves "
                "them in when it next finds the database free"
            )
            warnings.warn(message, InputWarning, stacklevel=2)

    def _new_batch(self) -> Batch:
        """Each names its suite, since it may end up in another file than the batch before."""
        return empty_batch() | {"stored_suites": [self._suite]}

    def _flush(self, patience: float) -> None:
        self._flushed = time.monotonic()
        try:
            try:
                with connect(self._database, read_only=False, patience=patience) as connection:
                    insert(connection, self._batch)
                    absorb_pending(connection, self._database)
                self._waiting = False
            except (BusyError, MissingError):
                if self._batch["stored_runs"]:
                    set_aside(self._database, self._batch)
                self._waiting = True
        except (OSError, duckdb.Error, StorageError) as error:
            self._broken = True
            raise StorageError(self._rescue(error)) from None
        self._batch = self._new_batch()

    def _rescue(self, error: Exception) -> str:
        try:
            set_aside(self._database, self._batch)
            fate = "No finished result is lost"
        except OSError:
            fate = f"The last {len(self._batch['stored_runs'])} results were not stored; earlier ones are safe"
        cause = one_line(error).removeprefix(f"{self._database}: ")
        if isinstance(error, ForeignError):
            return f"{self._database}: another file took its place during the run. {fate}; put it back and run again"
        return (
            f"{self._database}: cannot store results; is the disk full or read-only? ({cause}). {fate}. "
            "Mend that and run again to do what is missing"
        )
