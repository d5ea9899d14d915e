"""Keeps results in the folder DATABASE.pending while the database is locked or missing, and stores them later.

Each pending file holds one batch as JSON: some runs, with the shared rows that they refer to. Shared rows are suites,
instances, and the source files of users' code. `writer.py` makes the pending files. The next process that opens the
database for writing inserts their rows and deletes the files.

Inserting a file twice does no harm. A damaged file moves to the folder DATABASE.rejected once its good rows are stored,
so that it blocks nothing and is not lost.
"""

import json
import time
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from bilevel_bench.reports.text import counted
from bilevel_bench.store.batches import SHARED_TABLES, Batch, has_stored_test_set, insert
from bilevel_bench.store.database import Connection, one_line, warn_once
from bilevel_bench.store.pending_file import PendingFile, read_pending_file
from bilevel_bench.store.storable import Row, table_columns

# Each INSERT scans the stored ids, so runs are collected from several files until there are this many, and are then
# inserted together. That number of runs takes little memory.
_RUNS_AT_ONCE = 1000
# A process that has stored all pending files removes their folder, and a write at that moment fails. The first try and
# both retries are unlikely to fail in this way.
_WRITE_RETRIES = 2


def pending_folder(database: Path) -> Path:
    """Returns the path DATABASE.pending. If `database` is a symbolic link, the folder is beside the link's target."""
    resolved = database.resolve()
    return resolved.with_name(f"{resolved.name}.pending")


def rejected_folder(database: Path) -> Path:
    """Returns the path DATABASE.rejected, the folder for results that could not be stored."""
    return pending_folder(database).with_suffix(".rejected")


def pending_files(database: Path) -> list[Path]:
    """Returns the pending files, oldest first."""
    try:
        return sorted(path for path in pending_folder(database).iterdir() if path.suffix == ".json")
    except OSError:
        return []


def write_batch(folder: Path, batch: Batch) -> Path:
    """Writes the batch to a new file in the folder, and returns its path. The file appears whole or not at all."""
    draft = folder / f"{time.time_ns()}-{uuid.uuid4().hex}.draft"
    attempts_left = _WRITE_RETRIES
    while True:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_text(json.dumps(batch, default=repr), encoding="utf-8")
            return draft.replace(draft.with_suffix(".json"))
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            if not (attempts_left and isinstance(error, FileNotFoundError)):
                raise
            attempts_left -= 1


def absorb_pending(connection: Connection, database: Path) -> None:
    """Stores the pending results in the database, and removes their files. A damaged file is moved, with a warning."""
    paths = pending_files(database)
    if not paths:
        return
    damaged = {file.path: file for file in _store(connection, database, paths)}
    for path in paths:
        if path in damaged:
            _reject(database, damaged[path])
        else:
            path.unlink(missing_ok=True)
    with suppress(OSError):
        pending_folder(database).rmdir()


def copy_pending(copy: Connection, database: Path, paths: Iterable[Path]) -> None:
    """Stores the results of these pending files in a copy of the database. The original and these files stay."""
    for file in _store(copy, database, paths):
        _warn_of_damage(database, file, "The rest is left out, and the file is unchanged")


def _store(connection: Connection, database: Path, paths: Iterable[Path]) -> list[PendingFile]:
    """Inserts all that can be stored of the files, and returns those that are damaged."""
    run_columns = table_columns(connection, "stored_runs")
    damaged = []
    runs: list[Row] = []
    for path in paths:
        file = read_pending_file(path, run_columns)
        insert(connection, file.shared)
        for change in dict.fromkeys(file.changes):  # the values that had to be changed to fit their columns
            warn_once(database, f"{pending_folder(database)}: a run's {change}; the run's message says so")
        if file.faults:
            damaged.append(file)
        else:
            runs += file.runs
        if len(runs) >= _RUNS_AT_ONCE:
            _insert_runs(connection, runs)
            runs = []
    # Damaged files come last, since another file may have supplied the shared rows that one of them has lost.
    for file in damaged:
        if file.may_lack_shared_rows:
            _drop_runs_without_shared_rows(connection, file)
        runs += file.runs
    _insert_runs(connection, runs)
    return damaged


def _insert_runs(connection: Connection, runs: list[Row]) -> None:
    distinct = {run["run_id"]: run for run in runs}
    insert(connection, {"stored_runs": list(distinct.values())})


def _drop_runs_without_shared_rows(connection: Connection, file: PendingFile) -> None:
    """Takes the runs out of `file.runs` whose suite, instance or source is lost, since no audit could pass them."""
    for table, key in SHARED_TABLES.items():
        stored = {value for (value,) in connection.execute(f"SELECT {key} FROM {table}").fetchall()}
        complete = [run for run in file.runs if stored.issuperset(_needed_keys(run, table))]
        lacking = len(file.runs) - len(complete)
        if lacking:
            file.faults.append(f"the row of {table} for {counted(lacking, 'run')} is lost")
        file.runs = complete


def _needed_keys(run: Row, table: str) -> list[str]:
    """Returns the keys of the rows that the run needs in this shared table."""
    if table != "stored_instances":
        key = run[SHARED_TABLES[table]]
        return [] if key is None else [key]
    checksums = []
    is_generated = run["family"] is not None  # such an instance is made again from its recipe, and is not stored
    is_format_1 = run["stored_format"] is None  # that format had no such column, and stored no instances
    if not is_generated and not is_format_1:
        checksums.append(run["instance_checksum"])
    if has_stored_test_set(run):
        checksums.append(run["test_checksum"])
    return checksums


def _reject(database: Path, file: PendingFile) -> None:
    """Moves a damaged file out of the pending folder, and warns of it."""
    folder = rejected_folder(database)
    target = folder / file.path.name
    try:
        folder.mkdir(exist_ok=True)
        if target.exists():
            target = target.with_stem(f"{target.stem}-{uuid.uuid4().hex}")
        file.path.rename(target)
        consequence = f"The rest is not stored, and the file is kept as {target}"
    except OSError as error:
        cause = one_line(error)
        consequence = f"The rest is not stored, and the file stays, since it cannot be moved to {folder}: {cause}"
    _warn_of_damage(database, file, consequence)


def _warn_of_damage(database: Path, file: PendingFile, consequence: str) -> None:
    """Warns of the file's first two faults. `consequence` is a sentence that says what was done about them."""
    cause = file.faults[0]
    if len(file.faults) > 1:
        cause += f"; {file.faults[1]}"
    if len(file.faults) > 2:
        cause += f"; and {len(file.faults) - 2:,} more"
    recovered = counted(len(file.runs), "run")
    message = f"{file.path}: this file is damaged ({cause}). {recovered} could be recovered. {consequence}"
    warn_once(database, message)
