"""Moves the results that are in files beside a database into it, so that the database can be sent as one file.

The command `labels` calls `gather`. Results can be in two other places: the folder DATABASE.pending (`pending.py`), and
DuckDB's write-ahead log DATABASE.wal, which remains if a process is killed while it has the database open.
"""

import warnings
from contextlib import suppress
from pathlib import Path

import duckdb

from bilevel_bench.instances.errors import InputWarning
from bilevel_bench.store.database import BusyError, StorageError, connect, one_line
from bilevel_bench.store.pending import absorb_pending, pending_folder, rejected_folder

# The wait for a locked file. A running suite locks it only for a moment.
_PATIENCE_SECONDS = 1.0


def gather(database: Path) -> list[Path]:
    """Moves the pending results and the write-ahead log into the database, and returns the paths that they had.

    It warns and returns an empty list if the database file still lacks some results afterwards. That is so if they
    could not be moved, or if the folder DATABASE.rejected holds results that could not be stored.
    """
    absorbed_paths = _absorb_side_files(database)
    rejected = rejected_folder(database)
    if not any(rejected.glob("*.json")):
        return absorbed_paths
    message = (
        f"{database}: {rejected.name} beside it holds files with results that could not be stored. "
        "Run their suites again to replace those results, and then delete the folder"
    )
    warnings.warn(message, InputWarning, stacklevel=2)
    return []


def _absorb_side_files(database: Path) -> list[Path]:
    """Does the work of `gather`, but ignores rejected files. With nothing to move, the database is not even opened."""
    side_files = _side_files(database)
    if not side_files:
        return []
    cause = "another program is using it"
    try:
        with suppress(BusyError), connect(database, read_only=False, patience=_PATIENCE_SECONDS) as connection:
            absorb_pending(connection, database)
            connection.execute("CHECKPOINT")  # moves the write-ahead log into the file
    except (StorageError, OSError, duckdb.Error) as error:
        cause = one_line(error).removeprefix(f"{database}: ")
    remaining = _side_files(database)
    if not remaining:
        return side_files
    names = " and ".join(path.name for path in remaining)
    message = (
        f"{database}: this file alone does not hold everything: {names} beside it "
        f"could not be taken in ({cause}). Send them together, or mend that and run 'bilevel-bench labels' again"
    )
    warnings.warn(message, InputWarning, stacklevel=2)
    return []


def _side_files(database: Path) -> list[Path]:
    """Returns the paths of the write-ahead log and of the pending folder, where they exist and are not empty."""
    # If the path is a symbolic link, DuckDB 1 keeps its log beside the link, and DuckDB 2 beside the link's target.
    possible_logs = {Path(f"{path}.wal").resolve() for path in (database, database.resolve())}
    paths = sorted(log for log in possible_logs if log.exists() and log.stat().st_size)
    try:
        has_pending = any(path.suffix == ".json" for path in pending_folder(database).iterdir())
    except OSError as error:
        has_pending = isinstance(error, PermissionError)  # a folder that we may not read could hold results
    if has_pending:
        paths.append(pending_folder(database))
    return paths
