"""One change to the database, made whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from bilevel_bench.store.database import BusyError, Connection, StorageError, connect, one_line
from bilevel_bench.store.pending import absorb_pending
from bilevel_bench.store.schema import create_views

_PATIENCE_SECONDS = 3.0


@contextmanager
def editing(database: Path) -> Iterator[Connection]:
    """A transaction that covers the waiting results too."""
    try:
        with connect(database, read_only=False, patience=_PATIENCE_SECONDS) as connection:
            absorb_pending(connection, database)
            create_views(connection, temporary=True)
            connection.begin()
            yield connection
            connection.commit()
    except BusyError:
        raise StorageError(f"{database}: another program holds it, so nothing was changed; close that first") from None
    except (OSError, duckdb.Error) as error:
        raise StorageError(f"{database}: nothing was changed, since it cannot be written: {one_line(error)}") from None
