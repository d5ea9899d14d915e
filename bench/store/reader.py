"""Reading the database at any time: during a run, or while a notebook holds it."""

import subprocess
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import duckdb

from bilevel_bench.instances.errors import InputError, unknown
from bilevel_bench.instances.files.temporary import temporary_folder
from bilevel_bench.instances.risk_level import intended_alpha
from bilevel_bench.store.database import BusyError, Connection, OutdatedError, StorageError, connect, one_line
from bilevel_bench.store.pending import absorb_pending, copy_pending, pending_files
from bilevel_bench.store.schema import create_views

_PATIENCE_SECONDS = 0.4
_COPY_ATTEMPTS = 20
_COPY = ("env", "LC_ALL=C", "cp")  # its errors must be recognised in any locale


@contextmanager
def reading(database: Path, named: Path | None = None) -> Iterator[Connection]:
    """A read-only connection that sees every stored result, those still waiting included.

    A file that is held, or has an earlier format, is read through a copy and stays as it is. Messages call it `named`.
    """
    _require_file(database)
    if connection := _direct(database):
        with connection:
            yield _with_our_views(connection, named or database)
        return
    with copied(database) as copy, connect(copy, read_only=True, patience=0) as connection:
        yield _with_our_views(connection, database)


@contextmanager
def copied(database: Path) -> Iterator[Path]:
    """A temporary copy in the current format, with the waiting results in it."""
    _require_file(database)
    with temporary_folder(f"a copy of {database}") as folder:
        _snapshot(database, copy := Path(folder, database.name))  # a user's view may call the database by its name
        yield copy


def _require_file(database: Path) -> None:
    if not database.is_file():
        cause = "it is not a file" if database.exists() else "'bilevel-bench run' creates one"
        raise StorageError(f"{database}: no such database; {cause}")


def _with_our_views(connection: Connection, database: Path) -> Connection:
    """A view is code, and whoever sent the file could have made it show anything."""
    try:
        create_views(connection, temporary=True)
    except duckdb.Error as error:
        raise StorageError(f"{database}: its tables are damaged: {one_line(error).partition(' LINE ')[0]}") from None
    return connection


def _direct(database: Path) -> Connection | None:
    with suppress(BusyError, OutdatedError):
        connection = connect(database, read_only=True, patience=_PATIENCE_SECONDS)
        if not pending_files(database):
            return connection
        connection.close()
        with suppress(StorageError, OSError, duckdb.Error):  # a read-only or full disk can still be read
            with connect(database, read_only=False, patience=0) as writable:
                absorb_pending(writable, database)
            return connect(database, read_only=True, patience=_PATIENCE_SECONDS)
    return None


def _snapshot(database: Path, copy: Path) -> None:
    """Copies the database and its log at a moment when neither changes, and merges what is waiting."""
    sources = [database.resolve(), Path(f"{database.resolve()}.wal")]
    targets = [copy, Path(f"{copy}.wal")]

    def state() -> list[tuple[int, int] | None]:
        return [
            (stat.st_size, stat.st_mtime_ns) if path.exists() and (stat := path.stat()) else None for path in sources
        ]

    cause = "it keeps changing"
    for _ in range(_COPY_ATTEMPTS):
        try:
            waiting, before = pending_files(database), state()
            for source, target, present in zip(sources, targets, before, strict=True):
                target.unlink(missing_ok=True)
                if present:
                    # Closing the file in this process would release a lock that a notebook holds on it.
                    subprocess.run([*_COPY, source, target], check=True, capture_output=True, restore_signals=False)
                    target.chmod(0o600)
            if state() == before:
                with connect(copy, read_only=False, patience=0, copy_of=database) as connection:
                    copy_pending(connection, database, waiting)
                return
        except StorageError as error:
            raise StorageError(str(error).replace(str(copy), str(database))) from None
        except subprocess.CalledProcessError as error:
            cause = " ".join(error.stderr.decode(errors="replace").split())
        except (OSError, duckdb.Error) as error:
            cause = one_line(error)
    raise StorageError(f"{database}: it must be read through a copy, and none could be made: {cause}")


def users_query(database: Path, sql: str) -> tuple[list[str], list[tuple[Any, ...]]]:
    """The names of its columns, and its rows."""
    with reading(database) as connection:
        try:
            cursor = connection.execute(sql)
            if cursor is None or not cursor.description:
                raise InputError("the query is empty")
            return [column[0] for column in cursor.description], cursor.fetchall()
        except duckdb.Error as error:
            cause = " ".join(str(error).partition("\nLINE ")[0].split())
            raise InputError(f"{database}: the query failed: {cause}") from None


def reusable_keys(connection: Connection, label: str) -> dict[str, str]:
    """The key of each task's current run. A crash says nothing about the next try, so it is left out."""
    query = "SELECT task_id, task_key FROM results WHERE label = ? AND status <> 'error' AND task_key IS NOT NULL"
    return dict(connection.execute(query, [label]).fetchall())


def stored_truths(connection: Connection) -> list[tuple[list[str], str, float | None, bool, float]]:
    """For each problem that the reference has searched: its origins and checksum, its id, and what was found.

    Before format 3, a proof beside huge profits could be false. Before format 4, alpha was taken as stated.
    """
    alphas = connection.execute("SELECT DISTINCT alpha FROM stored_runs WHERE alpha IS NOT NULL").fetchall()
    corrected = [alpha for (alpha,) in alphas if intended_alpha(alpha) != alpha]
    query = """
        SELECT list(DISTINCT origin) || [any_value(instance_checksum)], problem_id, max(reference_objective),
            bool_or(reference_status <> 'time_limit'), coalesce(max(reference_seconds), 0)
        FROM stored_runs
        WHERE reference_status IS NOT NULL AND stored_format >= if(list_contains(?::DOUBLE[], alpha), 4, 3)
        GROUP BY problem_id
    """
    return connection.execute(query, [corrected]).fetchall()


def unconfirmed(connection: Connection, label: str) -> dict[str, str]:
    """The problem of each task whose claim nothing confirms."""
    query = """
        SELECT task_id, problem_id FROM results
        WHERE label = ? AND status IN ('optimal', 'infeasible') AND confirmed_by IS NULL
    """
    return dict(connection.execute(query, [label]).fetchall())


def logged(connection: Connection, label: str) -> set[str]:
    query = "SELECT task_id FROM results JOIN logs USING (run_id) WHERE label = ?"
    return {task_id for (task_id,) in connection.execute(query, [label]).fetchall()}


def as_dicts(cursor: Connection) -> list[dict[str, Any]]:
    names = [column[0] for column in cursor.description]
    return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]


def require_labels(database: Path | str, wanted: Sequence[str], present: Collection[str]) -> None:
    for label in wanted:
        if label not in present:
            raise InputError(f"{database}: {unknown('label', label, present)}")


def known_labels(connection: Connection, database: Path | str, wanted: Sequence[str] = ()) -> list[str]:
    """The wanted labels, or all of them, oldest first."""
    query = "SELECT label FROM history GROUP BY label ORDER BY min(finished_at), label"
    present = [label for (label,) in connection.execute(query).fetchall()]
    require_labels(database, wanted, present)
    if not present:
        raise InputError(f"{database}: it holds no results yet")
    return list(dict.fromkeys(wanted)) or present
