"""Bringing the runs of one database into another. A run keeps its id, so it can never arrive twice."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain, count
from pathlib import Path
from typing import NamedTuple

from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.instances.files.temporary import temporary_folder
from bilevel_bench.store.anonymous import write_anonymous
from bilevel_bench.store.batches import SHARED
from bilevel_bench.store.database import Connection, create_if_missing
from bilevel_bench.store.editing import editing
from bilevel_bench.store.labels import check_label
from bilevel_bench.store.reader import copied, known_labels, reading, require_labels
from bilevel_bench.store.run_hashes import MOVED_LABEL_SEAL

# A database is called by its file's name, which this must not be.
_THEIRS = '"their/copy"'
_THEIR_RUNS = f"FROM {_THEIRS}.stored_runs WHERE label = $label"
_NEW_RUNS = f"{_THEIR_RUNS} AND run_id NOT IN (SELECT run_id FROM stored_runs)"


class Merged(NamedTuple):
    source: Path
    label: str
    into: str
    added: int
    present: int
    """Runs that were there already."""


def merge_databases(
    database: Path, others: Sequence[Path], wanted: Sequence[str] = (), into: str | None = None, anonymous: bool = False
) -> list[Merged]:
    """The others are only read, and all are checked before any is merged."""
    if anonymous:
        if database.exists():
            raise InputError(f"{database}: it exists, and may hold names; give --anonymous a new file with --db")
        with temporary_folder("the merged runs") as folder:
            merged = merge_databases(private := folder / database.name, others, wanted, into)
            names = write_anonymous(private, database)
        return [entry._replace(into=names.label(entry.into)) for entry in merged]
    if into is not None:
        check_label(into)
    with ExitStack() as stack:
        sources = []
        for other in others:
            if other.exists() and database.exists() and other.samefile(database):
                raise InputError(f"{other}: this is the database itself; name another to merge from, or another --db")
            with reading(copy := stack.enter_context(copied(other)), other) as connection:
                sources.append((other, copy, known_labels(connection, other)))
        present = list(dict.fromkeys(label for *_, labels in sources for label in labels))
        require_labels(_listed(others), wanted, present)
        create_if_missing(database)
        with reading(database):
            pass  # refuses a file that is not ours
        return [
            merged
            for other, copy, labels in sources
            for merged in _merge(database, database, other, copy, [n for n in labels if n in (wanted or labels)], into)
        ]


@contextmanager
def reading_together(databases: Sequence[Path], wanted: Sequence[str]) -> Iterator[tuple[Connection, list[str]]]:
    """As if all were merged into the first, and what the wanted labels are then called. No file is changed."""
    first, *others = {path.resolve(): path for path in databases}.values()
    if not others:
        with reading(first) as connection:
            yield connection, known_labels(connection, first, wanted)
        return
    with copied(first) as together:
        with reading(together, first) as connection:
            places = [(label, label) for label in _labels(connection)]
        for other in others:
            with copied(other) as copy:
                with reading(copy, other) as connection:
                    labels = _labels(connection)
                for merged in _merge(together, first, other, copy, labels):
                    places.append((merged.label, merged.into))
                    if merged.added and merged.into != merged.label:
                        message = (
                            f"{other}: its label {merged.label!r} is shown as {merged.into!r}, so that no run is hidden"
                        )
                        warnings.warn(message, InputWarning, stacklevel=3)
        chosen = [place for name in wanted for place in [to for label, to in places if label == name] or [name]]
        with reading(together) as connection:
            yield connection, known_labels(connection, _listed([first, *others]), chosen)


def _listed(databases: Sequence[Path]) -> str:
    return " and ".join(map(str, databases))


def _labels(connection: Connection) -> list[str]:
    return [label for (label,) in connection.execute("SELECT DISTINCT label FROM stored_runs ORDER BY 1").fetchall()]


def _short_name(other: Path, database: Path) -> str:
    """The last part of its path that tells it from the database."""
    theirs, ours = (path.absolute().with_suffix("").parts[::-1] for path in (other, database))
    name = next((part for part, own in zip(theirs, ours, strict=False) if part != own), theirs[0])
    return "".join(filter(str.isprintable, name))


def _merge(
    target: Path, ours: Path, other: Path, copy: Path, labels: Sequence[str], into: str | None = None
) -> list[Merged]:
    """`target` is `ours` or a copy of it, and `copy` is one of `other`."""
    with editing(target) as connection:
        quoted = str(copy).replace("'", "''")
        connection.execute(f"ATTACH '{quoted}' AS {_THEIRS} (READ_ONLY)")
        merged = [
            Merged(other, label, *_merge_label(connection, label, _short_name(other, ours), into)) for label in labels
        ]
        for table, key in SHARED.items():
            connection.execute(
                f"INSERT INTO {table} BY NAME FROM {_THEIRS}.{table} "
                f"WHERE {key} IN (SELECT {key} FROM stored_runs) AND {key} NOT IN (SELECT {key} FROM {table})"
            )
        return merged


def _merge_label(connection: Connection, label: str, owner: str, into: str | None) -> tuple[str, int, int]:
    earlier = connection.execute(
        f"SELECT label, count(*) FROM stored_runs WHERE run_id IN (SELECT run_id {_THEIR_RUNS}) "
        "GROUP BY label ORDER BY max(finished_at) DESC, label",
        {"label": label},
    ).fetchall()
    # Where its earlier runs are, even after a renaming; else under its own name; else under a new one.
    numbered = (f"{label}@{owner}-{number}" for number in count(2))
    names = chain(dict(earlier), [label, f"{label}@{owner}"], numbered)
    into = into or next(name for name in names if not _would_hide(connection, label, name))
    moved = f"* REPLACE ($into AS label, {MOVED_LABEL_SEAL} AS label_seal)"
    [(added,)] = connection.execute(
        f"INSERT INTO stored_runs BY NAME SELECT {moved} {_NEW_RUNS}",
        {"label": label, "into": into},
    ).fetchall()
    return into, added, sum(number for _, number in earlier)


def _would_hide(connection: Connection, label: str, into: str) -> bool:
    """Of two runs of one task, a label shows only the later. That is right only if one database had both."""
    query = f"""
        SELECT 1 FROM stored_runs
        WHERE label = $into AND task_id IN (SELECT task_id {_NEW_RUNS})
            AND run_id NOT IN (SELECT run_id {_THEIR_RUNS})
        LIMIT 1
    """
    return bool(connection.execute(query, {"label": label, "into": into}).fetchall())
