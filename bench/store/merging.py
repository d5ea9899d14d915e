"""Copies the runs of other databases into one, for `labels merge` and for a report on several files.

The database that receives runs is the target, and each of the others is a source. A source is only read, through a
temporary copy. A run keeps its run_id, so merging again adds nothing twice.

A label shows only the latest run of each task. So if a source and the target have runs of the same task under the same
label, one run would hide the other. In that case all the new runs of that label in the source go to another label,
LABEL@FILE, where FILE is a part of the source's path (`_short_name`).
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import NamedTuple

from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.instances.files.temporary import temporary_folder
from bilevel_bench.store.anonymous import write_anonymous
from bilevel_bench.store.batches import SHARED_TABLES, keys_in_use
from bilevel_bench.store.catalogue import sql_string
from bilevel_bench.store.database import Connection, create_if_missing
from bilevel_bench.store.editing import editing
from bilevel_bench.store.labels import check_label
from bilevel_bench.store.reader import copied, known_labels, reading, require_labels
from bilevel_bench.store.run_hashes import MOVED_LABEL_SEAL

# The source is attached under this name. The slash keeps it from being the target's name, which DuckDB takes from the
# target's file name.
_SOURCE = '"source/copy"'
# The ends of two queries: for the source's runs with the label $label, and for those of them that the target lacks.
_FROM_SOURCE_RUNS = f"FROM {_SOURCE}.stored_runs WHERE label = $label"
_FROM_NEW_RUNS = f"{_FROM_SOURCE_RUNS} AND run_id NOT IN (SELECT run_id FROM stored_runs)"


class Merged(NamedTuple):
    """What was done with one label of one source."""

    source: Path
    label: str
    """The label's name in the source."""
    into: str
    """The label of the target that got its runs."""
    added: int
    """The number of runs that were copied."""
    present: int
    """The number of runs that the target had already."""


class _Source(NamedTuple):
    """A database to merge from."""

    path: Path
    copy: Path
    """A temporary copy of it in the current format."""
    labels: list[str]
    """The labels to take from it."""
    short_name: str
    """The FILE of LABEL@FILE."""


def merge_databases(
    database: Path, others: Sequence[Path], wanted: Sequence[str] = (), into: str | None = None, anonymous: bool = False
) -> list[Merged]:
    """Copies runs into a database, and returns what was done with each label. All files are checked first.

    Args:
        database: The target. It is created if it is missing.
        others: The sources.
        wanted: The labels to copy. By default, all are copied.
        into: The label of the target that gets all copied runs, even if some runs are then hidden. By default, the
            runs keep their label, or go to LABEL@FILE.
        anonymous: Whether to leave out all that could identify the authors. The target must then be a new file.
    """
    if anonymous:
        return _merge_anonymously(database, others, wanted, into)
    if into is not None:
        check_label(into)
    with ExitStack() as copies:
        sources = []
        available_labels: list[str] = []
        for other in others:
            if other.exists() and database.exists() and other.samefile(database):
                raise InputError(f"{other}: this is the database itself; name another to merge from, or another --db")
            copy = copies.enter_context(copied(other))
            with reading(copy, named=other) as connection:
                labels = known_labels(connection, other)
            available_labels += labels
            if wanted:
                labels = [label for label in labels if label in wanted]
            sources.append(_Source(other, copy, labels, _short_name(other, database)))
        # Each wanted label must be in at least one of the sources.
        require_labels(_joined_paths(others), wanted, dict.fromkeys(available_labels).keys())
        create_if_missing(database)
        with reading(database):
            pass  # refuses a file that is not one of our databases, before it is opened for writing
        return [merged for source in sources for merged in _merge_source(database, source, into)]


def _merge_anonymously(database: Path, others: Sequence[Path], wanted: Sequence[str], into: str | None) -> list[Merged]:
    """Merges the sources into a temporary database, and writes an anonymous copy of that to `database`."""
    if database.exists():
        raise InputError(f"{database}: it exists, and may hold names; give --anonymous a new file with --db")
    with temporary_folder("the merged runs") as folder:
        private = folder / database.name
        merged = merge_databases(private, others, wanted, into)
        pseudonyms = write_anonymous(private, database)
    return [entry._replace(into=pseudonyms.label(entry.into)) for entry in merged]


@contextmanager
def reading_together(databases: Sequence[Path], wanted: Sequence[str]) -> Iterator[tuple[Connection, list[str]]]:
    """Yields a connection that reads the databases as if all were merged into the first. No file is changed.

    With it comes a list of the names that the `wanted` labels have after the merge, or of all labels if none is wanted.
    One wanted label can give several names, such as LABEL and LABEL@FILE, if several files have it.
    """
    distinct_databases = {path.resolve(): path for path in databases}
    first, *others = distinct_databases.values()
    if not others:
        with reading(first) as connection:
            yield connection, known_labels(connection, first, wanted)
        return
    with copied(first) as target:
        with reading(target, named=first) as connection:
            # For each label of any file, the labels that hold its runs after the merge.
            new_names = {label: [label] for label in _stored_labels(connection)}
        for other in others:
            for merged in _merge_for_reading(target, other, _short_name(other, first)):
                new_names.setdefault(merged.label, []).append(merged.into)
        chosen = [name for label in wanted for name in new_names.get(label, [label])]
        with reading(target) as connection:
            yield connection, known_labels(connection, _joined_paths([first, *others]), chosen)


def databases_by_run(databases: Sequence[Path]) -> dict[str, Path]:
    """Returns, by run id, the first of the databases that holds the run. No file is changed."""
    by_run: dict[str, Path] = {}
    for database in databases:
        with copied(database) as copy, reading(copy, named=database) as connection:
            for (run_id,) in connection.execute("SELECT run_id FROM stored_runs").fetchall():
                by_run.setdefault(run_id, database)
    return by_run


def _merge_for_reading(target: Path, other: Path, short_name: str) -> list[Merged]:
    """Merges all labels of `other` into the temporary `target`, and warns of each that gets another name."""
    with copied(other) as copy:
        with reading(copy, named=other) as connection:
            labels = _stored_labels(connection)
        merged_labels = _merge_source(target, _Source(other, copy, labels, short_name))
    for merged in merged_labels:
        if merged.added and merged.into != merged.label:
            message = f"{other}: its label {merged.label!r} is shown as {merged.into!r}, so that no run is hidden"
            warnings.warn(message, InputWarning, stacklevel=4)
    return merged_labels


def _joined_paths(databases: Sequence[Path]) -> str:
    return " and ".join(map(str, databases))


def _stored_labels(connection: Connection) -> list[str]:
    return [label for (label,) in connection.execute("SELECT DISTINCT label FROM stored_runs ORDER BY 1").fetchall()]


def _short_name(source: Path, target: Path) -> str:
    """Returns the last part of the source's path that differs from the target's, without the file's extension.

    For the source ann/bench.duckdb and the target results/bench.duckdb, that is "ann". The parts are
    compared from the end. If none differs, the result is the source's file name.
    """
    source_parts = source.absolute().with_suffix("").parts
    target_parts = target.absolute().with_suffix("").parts
    name = source_parts[-1]
    for source_part, target_part in zip(reversed(source_parts), reversed(target_parts), strict=False):
        if source_part != target_part:
            name = source_part
            break
    return "".join(filter(str.isprintable, name))


def _merge_source(target: Path, source: _Source, into: str | None = None) -> list[Merged]:
    """Copies the source's labels, with the suites, instances and source code of their runs, in one transaction."""
    with editing(target) as connection:
        connection.execute(f"ATTACH {sql_string(str(source.copy))} AS {_SOURCE} (READ_ONLY)")
        merged = [_merge_label(connection, source, label, into) for label in source.labels]
        for table, key in SHARED_TABLES.items():
            connection.execute(
                f"INSERT INTO {table} BY NAME FROM {_SOURCE}.{table} "
                f"WHERE {key} IN ({keys_in_use(table)}) AND {key} NOT IN (SELECT {key} FROM {table})"
            )
        return merged


def _merge_label(connection: Connection, source: _Source, label: str, into: str | None) -> Merged:
    """Copies the new runs of one label to `into`, or else to the first label in which they hide no run."""
    # The labels of the target that hold runs of this label from an earlier merge, latest first, with their counts.
    present_by_label = dict(
        connection.execute(
            f"SELECT label, count(*) FROM stored_runs WHERE run_id IN (SELECT run_id {_FROM_SOURCE_RUNS}) "
            "GROUP BY label ORDER BY max(finished_at) DESC, label",
            {"label": label},
        ).fetchall()
    )
    if not into:
        candidates = _candidate_labels(list(present_by_label), label, source.short_name)
        into = next(name for name in candidates if not _would_hide(connection, label, name))
    # The label seal is a hash of a run's task_id and label, so MOVED_LABEL_SEAL computes it for the new label.
    columns = f"* REPLACE ($into AS label, {MOVED_LABEL_SEAL} AS label_seal)"
    [(added,)] = connection.execute(
        f"INSERT INTO stored_runs BY NAME SELECT {columns} {_FROM_NEW_RUNS}",
        {"label": label, "into": into},
    ).fetchall()
    return Merged(source.path, label, into, added, present=sum(present_by_label.values()))


def _candidate_labels(earlier_labels: list[str], label: str, short_name: str) -> Iterator[str]:
    """Yields the labels that could take the label's new runs, in the order of preference and without end."""
    yield from earlier_labels
    yield label
    yield f"{label}@{short_name}"
    for number in count(2):
        yield f"{label}@{short_name}-{number}"


def _would_hide(connection: Connection, label: str, into: str) -> bool:
    """Returns whether `into` has a run of the same task as one of the label's new runs, so that one would be hidden.

    `label` is a label of the source, and `into` is one of the target. The new runs are those that the target lacks.
    A run of `into` does not count if the source has it too, since one of the two runs is then hidden there as well.
    """
    query = f"""
        SELECT 1 FROM stored_runs
        WHERE label = $into AND task_id IN (SELECT task_id {_FROM_NEW_RUNS})
            AND run_id NOT IN (SELECT run_id {_FROM_SOURCE_RUNS})
        LIMIT 1
    """
    return bool(connection.execute(query, {"label": label, "into": into}).fetchall())
