"""Creating and opening the database. DuckDB locks the file, so it is only ever held for a moment."""

import os
import time
import uuid
from pathlib import Path

import duckdb

from bilevel_bench.instances.errors import InputError
from bilevel_bench.store.schema import SCHEMA_VERSION, upgrade

Connection = duckdb.DuckDBPyConnection

_RETRY_SECONDS = 0.02
# One thread keeps storage out of the way of timed solves. No extension is ever downloaded.
_CONFIG: dict[str, str | bool | int | float | list[str]] = {"threads": 1, "autoinstall_known_extensions": False}


class BusyError(Exception):
    """Another connection holds the database."""


class StorageError(InputError):
    """The database or its folder cannot be read or written."""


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
                connection.execute("CHECKPOINT")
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


def connect(path: Path, read_only: bool, patience: float) -> Connection:
    """Opens one of our databases. Raises BusyError after `patience` seconds."""
    deadline = time.monotonic() + patience
    while (connection := _try_connect(path, read_only)) is None:
        if time.monotonic() >= deadline:
            raise BusyError
        time.sleep(_RETRY_SECONDS)
    try:
        [(version,)] = connection.execute("SELECT schema_version FROM bilevel_bench_meta").fetchall()
    except (duckdb.Error, ValueError):
        version = None
    if version == SCHEMA_VERSION:
        return connection
    connection.close()
    if isinstance(version, int) and version > SCHEMA_VERSION:
        raise StorageError(
            f"{path}: written by a newer bilevel-bench (schema version {version}; this one reads up to "
            f"{SCHEMA_VERSION}); upgrade, or choose another database"
        )
    raise StorageError(f"{path}: not a bilevel-bench database; choose another path")


def _try_connect(path: Path, read_only: bool) -> Connection | None:
    # If this very process has the file open, as a notebook may, only its own settings are accepted.
    for mode, config in ((read_only, _CONFIG), (read_only, {}), (False, {})):
        try:
            return duckdb.connect(path.absolute(), read_only=mode, config=config)
        except duckdb.ConnectionException:
            continue
        except duckdb.Error as error:
            if "lock" in str(error).replace(str(path.absolute()), "").lower().split():
                return None
            what = "not a bilevel-bench database, or unreadable" if read_only else "cannot write the database"
            raise StorageError(f"{path}: {what}: {one_line(error)}") from None
    return None
