"""Creating and opening the database. DuckDB locks the file, so it is only ever held for a moment."""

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

_RETRY_SECONDS = 0.02
# One thread keeps storage out of the way of timed solves. No extension is ever downloaded.
_CONFIG: dict[str, str | bool | int | float | list[str]] = {"threads": 1, "autoinstall_known_extensions": False}


class BusyError(Exception):
    """Another connection holds the database."""


class OutdatedError(Exception):
    """The database has an earlier format or lacks one of our views, and was opened for reading only."""


class StorageError(InputError):
    """The database or its folder cannot be read or written."""


class MissingError(StorageError):
    """There is no such file."""


class ForeignError(StorageError):
    """The file is not a database that this version can use."""


def one_line(error: Exception) -> str:
    return error.strerror if isinstance(error, OSError) and error.strerror else " ".join(str(error).split())


def create_if_missing(path: Path) -> None:
    """The file appears whole or not at all, even with a second run doing the same."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.new")
    try:
        if path.exists() and (path.is_dir() or path.stat().st_size):
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            # The default format of DuckDB 2 cannot be opened by DuckDB 1.
            config = _CONFIG | {"storage_compatibility_version": "v1.0.0"}
            with duckdb.connect(draft.absolute(), config=config) as connection:
                upgrade(connection, 0)
            _publish(draft, path)
        finally:
            draft.unlink(missing_ok=True)
            Path(f"{draft}.wal").unlink(missing_ok=True)
    except (OSError, duckdb.Error) as error:
        raise StorageError(f"{path}: cannot create the database: {one_line(error)}") from None


def _publish(draft: Path, path: Path) -> None:
    try:
        os.link(draft, path)
    except OSError:  # it exists by now, or the file system has no links
        if not path.exists() or (path.is_file() and not path.stat().st_size):
            draft.replace(path)


def connect(path: Path, read_only: bool, patience: float, copy_of: Path | None = None) -> Connection:
    """Opens one of our databases, and upgrades it if it may write. Raises BusyError after `patience` seconds."""
    deadline = time.monotonic() + patience
    while (connection := _try_connect(path, read_only)) is None:
        if time.monotonic() >= deadline:
            raise BusyError
        time.sleep(_RETRY_SECONDS)
    try:
        if (version := _format(connection, path)) < SCHEMA_VERSION or not has_our_views(connection):
            if read_only:
                raise OutdatedError
            _upgrade(connection, version, path, copy_of)
    except BaseException:
        connection.close()
        raise
    return connection


def _upgrade(connection: Connection, version: int, path: Path, copy_of: Path | None) -> None:
    try:
        told = upgrade(connection, version)
    except (duckdb.ProgrammingError, duckdb.IntegrityError, duckdb.DependencyException) as error:
        cause = one_line(error).partition(" LINE ")[0]
        raise StorageError(
            f"{path}: cannot bring it to format {SCHEMA_VERSION}, and it is unchanged. Its tables are damaged, or "
            f"something that you added is in the way and must be renamed: {cause}"
        ) from None
    for news in told:
        where = f"{copy_of}: in what is read from it," if copy_of else f"{path}: from now on,"
        warn_once(copy_of or path, f"{where} {news}")


def warn_once(database: Path, message: str) -> None:
    """Warns, unless this process has given the same warning for this database. A command may open it several times."""
    _warn_and_remember(database.resolve(), message)


@cache
def _warn_and_remember(database: Path, message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def _format(connection: Connection, path: Path) -> int:
    """0 for a database with nothing in it, which is what DuckDB leaves wherever it is pointed."""
    try:
        [(version,)] = connection.execute("SELECT schema_version FROM bilevel_bench_meta").fetchall()
    except (duckdb.Error, ValueError):
        kinds = connection.execute("SELECT type FROM duckdb_databases() WHERE NOT internal").fetchall()
        is_empty = not connection.execute("SELECT 1 FROM information_schema.tables").fetchall()
        version = 0 if is_empty and kinds == [("duckdb",)] else None
    if not isinstance(version, int):
        raise ForeignError(f"{path}: not a bilevel-bench database; choose another path")
    if version > SCHEMA_VERSION:
        raise ForeignError(
            f"{path}: written by a newer bilevel-bench (schema version {version}; this one reads up to "
            f"{SCHEMA_VERSION}); upgrade, or choose another database"
        )
    return version


def _try_connect(path: Path, read_only: bool) -> Connection | None:
    # If this very process has the file open, as a notebook may, only its own settings are accepted.
    for mode, config in ((read_only, _CONFIG), (read_only, {}), (False, {})):
        if not path.exists():  # DuckDB would create one
            raise MissingError(f"{path}: no such database")
        try:
            return duckdb.connect(path.absolute(), read_only=mode, config=config)
        except duckdb.ConnectionException:
            continue
        except duckdb.Error as error:
            if "lock" in str(error).replace(str(path.absolute()), "").lower().split():
                return None
            if "not a valid DuckDB" in str(error):
                raise ForeignError(f"{path}: not a bilevel-bench database; choose another path") from None
            what = "not a bilevel-bench database, or unreadable" if read_only else "cannot write the database"
            raise StorageError(f"{path}: {what}: {one_line(error)}") from None
    return None
