"""Brings the results that lie beside a database into it, so that the one file can be sent."""

import warnings
from contextlib import suppress
from pathlib import Path

import duckdb

from bilevel_bench.instances.errors import InputWarning
from bilevel_bench.store.database import BusyError, StorageError, connect, one_line
from bilevel_bench.store.pending import absorb_pending, pending_folder, rejected_folder

_PATIENCE_SECONDS = 1.0


def gather(database: Path) -> list[Path]:
    """Takes in what lies beside the database. Returns that if the file now holds everything, and else warns."""
    taken = _take_in(database)
    rejected = rejected_folder(database)
    if not any(rejected.glob("*.json")):
        return taken
    message = (
        f"{database}: {rejected.name} beside it holds files with results that could not be stored. "
        "Run their suites again to replace those results, and then delete the folder"
    )
    warnings.warn(message, InputWarning, stacklevel=2)
    return []


def _take_in(database: Path) -> list[Path]:
    """Returns what it took in, and warns of what it could not. A file that is whole already stays untouched."""
    if not (before := _beside(database)):
        return []
    cause = "another program is using it"
    try:
        with suppress(BusyError), connect(database, read_only=False, patience=_PATIENCE_SECONDS) as connection:
            absorb_pending(connection, database)
            connection.execute("CHECKPOINT")
    except (StorageError, OSError, duckdb.Error) as error:
        cause = one_line(error).removeprefix(f"{database}: ")
    if not (left := _beside(database)):
        return before
    message = (
        f"{database}: this file alone does not hold everything: {' and '.join(path.name for path in left)} beside it "
        f"could not be taken in ({cause}). Send them together, or mend that and run 'bilevel-bench labels' again"
    )
    warnings.warn(message, InputWarning, stacklevel=2)
    return []


def _beside(database: Path) -> list[Path]:
    # DuckDB 1 keeps its log beside a link, and DuckDB 2 beside the link's target.
    logs = {Path(f"{path}.wal").resolve() for path in (database, database.resolve())}
    found = sorted(log for log in logs if log.exists() and log.stat().st_size)
    try:
        waits = any(path.suffix == ".json" for path in pending_folder(database).iterdir())
    except OSError as error:
        waits = isinstance(error, PermissionError)
    return found + [pending_folder(database)] * waits
