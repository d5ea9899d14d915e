"""Creates and opens the database file, and turns DuckDB's failures into errors that a user can act on.

DuckDB locks the file: one process may write it, or several may read it. So callers close each connection soon, and
`connect` waits briefly for a lock. Most code uses `reader.reading`, `editing.editing` or `writer.Writer`, which are
built on this module.
"""

import os
import time
import uuid
import warnings
from functools import cache
from pathlib import Path

import duckdb

from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.store.schema import SCHEMA_VERSION, has_our_views, upgrade

Connection = duckdb.DuckDBPyConnection

# The interval at which a locked file is tried again.
_RETRY_SECONDS = 0.02
# With one thread, DuckDB takes few cores away from timed solves. No extension is ever downloaded.
_CONFIG: dict[str, str | bool | int | float | list[str]] = {"threads": 1, "autoinstall_known_extensions": False}


class BusyError(Exception):
    """Another connection has locked the database."""


class OutdatedError(Exception):
    """The database needs an upgrade, and was opened for reading only. It has an earlier format or lacks a view."""


class StorageError(InputError):
    """The database or its folder cannot be read or written."""


class MissingError(StorageError):
    """The database file does not exist."""


class ForeignError(StorageError):
    """The file is not a bilevel-bench database, or has a newer format than this release knows."""


def one_line(error: Exception) -> str:
    """Returns the error's cause as one line of text."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return " ".join(str(error).split())


def cause_without_sql(error: duckdb.Error) -> str:
    """Returns the error's cause as one line, without the SQL that DuckDB quotes after it."""
    return one_line(error).partition(" LINE ")[0]


def create_if_missing(path: Path) -> None:
    """Creates a database with no runs, if the file is missing or has no content.

    It is built under a temporary name. So it appears whole or not at all, even if two processes do this at once.
    """
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.new")
    try:
        if path.exists() and (path.is_dir() or path.stat().st_size):
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            # DuckDB 1 cannot open a file that DuckDB 2 writes with its default settings.
            config = _CONFIG | {"storage_compatibility_version": "v1.0.0"}
            with duckdb.connect(draft.absolute(), config=config) as connection:
                upgrade(connection, version=0)
            _put_in_place(draft, path)
        finally:
            draft.unlink(missing_ok=True)
            Path(f"{draft}.wal").unlink(missing_ok=True)
    except (OSError, duckdb.Error) as error:
        raise StorageError(f"{path}: cannot create the database: {one_line(error)}") from None


def _put_in_place(draft: Path, path: Path) -> None:
    """Gives the new database `draft` the name `path`, unless another process has put a database there meanwhile."""
    try:
        os.link(draft, path)  # unlike renaming, this never overwrites a file
    except OSError:  # the path exists, or the file system has no hard links
        if not path.exists() or (path.is_file() and not path.stat().st_size):
            draft.replace(path)


def connect(path: Path, read_only: bool, patience: float, copy_of: Path | None = None) -> Connection:
    """Returns a connection to a database of the current format. An earlier format is upgraded unless `read_only`.

    Args:
        path: The database file.
        read_only: Whether to open it for reading only.
        patience: The seconds to wait if another process has locked the file.
        copy_of: The original file, if `path` is a temporary copy. Warnings then name the original.

    Raises:
        BusyError: The file is still locked.
        OutdatedError: The file needs an upgrade, and `read_only` is set.
        StorageError: The file is missing, is not one of our databases, or cannot be opened or upgraded.
    """
    deadline = time.monotonic() + patience
    while (connection := _try_connect(path, read_only)) is None:
        if time.monotonic() >= deadline:
            raise BusyError
        time.sleep(_RETRY_SECONDS)
    try:
        version = _format_version(connection, path)
        if version < SCHEMA_VERSION or not has_our_views(connection):
            if read_only:
                raise OutdatedError
            _upgrade_and_warn(connection, version, path, copy_of)
    except BaseException:
        connection.close()
        raise
    return connection


def _upgrade_and_warn(connection: Connection, version: int, path: Path, copy_of: Path | None) -> None:
    """Upgrades the database from the format `version`, and warns of each effect on the user's own tables and views."""
    try:
        messages = upgrade(connection, version)
    except (duckdb.ProgrammingError, duckdb.IntegrityError, duckdb.DependencyException) as error:
        raise StorageError(
            f"{path}: cannot bring it to format {SCHEMA_VERSION}, and it is unchanged. Its tables are damaged, or "
            f"something that you added is in the way and must be renamed: {cause_without_sql(error)}"
        ) from None
    prefix = f"{copy_of}: in what is read from it," if copy_of else f"{path}: from now on,"
    for message in messages:
        warn_once(copy_of or path, f"{prefix} {message}")


def warn_once(database: Path, message: str) -> None:
    """Warns, unless this process has given the same warning for this database. A command may open it several times."""
    _warn_and_remember(database.resolve(), message)


@cache
def _warn_and_remember(database: Path, message: str) -> None:
    """Warns. The cache skips a later call with the same arguments, and `database` serves only as part of its key."""
    warnings.warn(message, InputWarning, stacklevel=3)


def _format_version(connection: Connection, path: Path) -> int:
    """Returns the database's format, or raises ForeignError.

    A DuckDB file with no tables has the format 0. A notebook creates such a file by connecting to a new path.
    """
    try:
        [(version,)] = connection.execute("SELECT schema_version FROM bilevel_bench_meta").fetchall()
    except (duckdb.Error, ValueError):
        # DuckDB can open other types of file too, such as SQLite's.
        file_types = connection.execute("SELECT type FROM duckdb_databases() WHERE NOT internal").fetchall()
        has_tables = bool(connection.execute("SELECT 1 FROM information_schema.tables").fetchall())
        version = 0 if file_types == [("duckdb",)] and not has_tables else None
    if not isinstance(version, int):
        raise ForeignError(f"{path}: not a bilevel-bench database; choose another path")
    if version > SCHEMA_VERSION:
        raise ForeignError(
            f"{path}: written by a newer bilevel-bench (schema version {version}; this one reads up to "
            f"{SCHEMA_VERSION}); upgrade, or choose another database"
        )
    return version


def _try_connect(path: Path, read_only: bool) -> Connection | None:
    """Returns a connection, or None if the file is in use."""
    # If this process has the file open already, as a notebook may, DuckDB accepts only that connection's settings.
    # So three settings are tried in turn: ours, DuckDB's defaults, and DuckDB's defaults with the right to write.
    # The last is tried even if the caller wants only to read.
    for as_read_only, config in ((read_only, _CONFIG), (read_only, {}), (False, {})):
        if not path.exists():  # DuckDB would create the file
            raise MissingError(f"{path}: no such database")
        try:
            return duckdb.connect(path.absolute(), read_only=as_read_only, config=config)
        except duckdb.ConnectionException:  # the settings differ
            continue
        except duckdb.Error as error:
            text_without_path = str(error).replace(str(path.absolute()), "")
            if "lock" in text_without_path.lower().split():
                return None
            if "not a valid DuckDB" in str(error):
                raise ForeignError(f"{path}: not a bilevel-bench database; choose another path") from None
            failure = "not a bilevel-bench database, or unreadable" if read_only else "cannot write the database"
            raise StorageError(f"{path}: {failure}: {one_line(error)}") from None
    return None
