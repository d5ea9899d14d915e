"""Opens the database for reading at any time, even during a run or while a notebook has locked it.

`reading` is how commands, reports and the audit get a connection. It opens the file itself if it can. If the file is
locked or has an earlier format, it opens a temporary copy, which is upgraded and includes the pending results.
"""

import subprocess
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import duckdb

from bilevel_bench.instances.errors import InputError, unknown_name_message
from bilevel_bench.instances.files.temporary import temporary_folder
from bilevel_bench.store.database import (
    BusyError,
    Connection,
    OutdatedError,
    StorageError,
    cause_without_sql,
    connect,
    one_line,
)
from bilevel_bench.store.pending import absorb_pending, copy_pending, pending_files
from bilevel_bench.store.schema import create_views

# The wait for a locked file before it is copied instead. A running suite locks it only for a moment.
_PATIENCE_SECONDS = 0.4
# A copy is made again if the file changed meanwhile, as during a run. The number of attempts is arbitrary.
_COPY_ATTEMPTS = 20
# Another process makes the copy. This process may hold a lock on the file, as when it is a notebook with its own
# connection. The system would release that lock if this process opened the file again and closed it.
# The locale is set so that errors such as a full disk can be recognised.
_COPY_COMMAND = ("env", "LC_ALL=C", "cp")


@contextmanager
def reading(database: Path, named: Path | None = None) -> Iterator[Connection]:
    """Yields a read-only connection that sees every result, including the pending ones.

    A file that is locked or has an earlier format is not changed. If `database` is itself a temporary copy, `named` is
    the path of the original, for messages.
    """
    _require_file(database)
    if connection := _connect_directly(database):
        with connection:
            _use_our_views(connection, named or database)
            yield connection
        return
    with copied(database) as copy, connect(copy, read_only=True, patience=0) as connection:
        _use_our_views(connection, database)
        yield connection


@contextmanager
def copied(database: Path) -> Iterator[Path]:
    """Yields the path of a temporary copy, which has the current format and includes the pending results."""
    _require_file(database)
    with temporary_folder(f"a copy of {database}") as folder:
        copy = Path(folder, database.name)  # the same name, since a user's view may refer to the database by it
        _make_copy(database, copy)
        yield copy


def _require_file(database: Path) -> None:
    if not database.is_file():
        cause = "it is not a file" if database.exists() else "'bilevel-bench run' creates one"
        raise StorageError(f"{database}: no such database; {cause}")


def _use_our_views(connection: Connection, database: Path) -> None:
    """Makes queries use this release's views and not the file's, which whoever sent the file could have changed."""
    try:
        create_views(connection, temporary=True)
    except duckdb.Error as error:
        raise StorageError(f"{database}: its tables are damaged: {cause_without_sql(error)}") from None


def _connect_directly(database: Path) -> Connection | None:
    """Returns a read-only connection to the file itself, after moving in any pending results.

    Returns None if the file must be read through a copy.
    """
    with suppress(BusyError, OutdatedError):
        connection = connect(database, read_only=True, patience=_PATIENCE_SECONDS)
        if not pending_files(database):
            return connection
        connection.close()
        with suppress(StorageError, OSError, duckdb.Error):  # the disk may be read-only or full
            with connect(database, read_only=False, patience=0) as writable:
                absorb_pending(writable, database)
            return connect(database, read_only=True, patience=_PATIENCE_SECONDS)
    return None


def _make_copy(database: Path, copy: Path) -> None:
    """Copies the database, upgrades the copy, and inserts the pending results into it."""
    cause = "it keeps changing"
    for _ in range(_COPY_ATTEMPTS):
        try:
            # The pending files are listed before the database is copied. So a result that another process moves into
            # the database meanwhile is in this list or in the copy.
            pending_paths = pending_files(database)
            if _copy_files(database.resolve(), copy):
                with connect(copy, read_only=False, patience=0, copy_of=database) as connection:
                    copy_pending(connection, database, pending_paths)
                return
        except StorageError as error:
            raise StorageError(str(error).replace(str(copy), str(database))) from None
        except subprocess.CalledProcessError as error:
            cause = " ".join(error.stderr.decode(errors="replace").split())
        except (OSError, duckdb.Error) as error:
            cause = one_line(error)
    raise StorageError(f"{database}: it must be read through a copy, and none could be made: {cause}")


def _copy_files(database: Path, copy: Path) -> bool:
    """Copies the database file and DuckDB's write-ahead log. Returns False if either changed meanwhile."""
    originals = [database, Path(f"{database}.wal")]
    targets = [copy, Path(f"{copy}.wal")]
    states = [_file_state(original) for original in originals]
    for original, target, state in zip(originals, targets, states, strict=True):
        target.unlink(missing_ok=True)
        if state is not None:
            # Python ignores the signal for an exceeded file size limit. With restore_signals=False, cp ignores it too,
            # and so prints the cause of its failure instead of being killed.
            subprocess.run([*_COPY_COMMAND, original, target], check=True, capture_output=True, restore_signals=False)
            target.chmod(0o600)  # the original may be read-only
    return states == [_file_state(original) for original in originals]


def _file_state(path: Path) -> tuple[int, int] | None:
    """Returns the file's size and the time of its last change, or None if it does not exist."""
    if not path.exists():
        return None
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def users_query(database: Path, sql: str) -> tuple[list[str], list[tuple[Any, ...]]]:
    """Runs a user's read-only query, and returns the names of its columns and its rows."""
    with reading(database) as connection:
        try:
            cursor = connection.execute(sql)
            if cursor is None or not cursor.description:
                raise InputError("the query is empty")
            return [column[0] for column in cursor.description], cursor.fetchall()
        except duckdb.Error as error:
            cause = " ".join(str(error).partition("\nLINE ")[0].split())
            raise InputError(f"{database}: the query failed: {cause}") from None


def as_dicts(cursor: Connection) -> list[dict[str, Any]]:
    """Returns the rows of an executed query, each as a dict by column name."""
    return rows_by_name([column[0] for column in cursor.description], cursor.fetchall())


def rows_by_name(column_names: Sequence[str], rows: Iterable[Sequence[Any]]) -> list[dict[str, Any]]:
    """Returns each row as a dict by column name. Raises InputError for a repeated name, which would lose a column."""
    for name, count in Counter(column_names).items():
        if count > 1:
            raise InputError(f"the query has {count} columns named {name!r}; give each its own name with AS")
    return [dict(zip(column_names, row, strict=True)) for row in rows]


def require_labels(database: Path | str, wanted: Sequence[str], present: Collection[str]) -> None:
    """Raises InputError if a wanted label is not among the present ones. `database` is only for the message."""
    for label in wanted:
        if label not in present:
            raise InputError(f"{database}: {unknown_name_message('label', label, present)}")


def known_labels(connection: Connection, database: Path | str, wanted: Sequence[str] = ()) -> list[str]:
    """Returns the wanted labels, each once. If none is wanted, it returns all labels, oldest first.

    Raises InputError if a wanted label does not exist, or if the database has no runs.
    """
    query = "SELECT label FROM history GROUP BY label ORDER BY min(finished_at), label"
    present = [label for (label,) in connection.execute(query).fetchall()]
    require_labels(database, wanted, present)
    if not present:
        raise InputError(f"{database}: it holds no results yet")
    return list(dict.fromkeys(wanted)) or present
