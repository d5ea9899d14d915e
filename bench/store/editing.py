"""Opens the database for one change, such as a merge, which is made completely or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from bilevel_bench.store.database import BusyError, Connection, StorageError, connect, one_line
from bilevel_bench.store.pending import absorb_pending
from bilevel_bench.store.schema import create_views

# The wait for a locked file. It is longer than a reader's wait, since an edit cannot use a copy instead.
_PATIENCE_SECONDS = 3.0


@contextmanager
def editing(database: Path) -> Iterator[Connection]:
    """Yields a connection in a transaction, which is committed if the block ends without an error.

    Pending results are moved into the database first, so that the change applies to them too.
    """
    try:
        with connect(database, read_only=False, patience=_PATIENCE_SECONDS) as connection:
            absorb_pending(connection, database)
            create_views(connection, temporary=True)  # the views in the file could have been edited
            connection.begin()
            yield connection
            connection.commit()
    except BusyError:
        raise StorageError(f"{database}: another program holds it, so nothing was changed; close that first") from None
    except (OSError, duckdb.Error) as error:
        raise StorageError(f"{database}: nothing was changed, since it cannot be written: {one_line(error)}") from None
