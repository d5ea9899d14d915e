"""Reads one pending file for `pending.py`, and recovers the good rows of a damaged one.

The file holds a batch as JSON: a list of rows for each table. Besides the runs, these are the shared rows that the runs
refer to: suites, instances and sources. Sources are the files of a user's formulation and backend. A `suite_id` and a
`source_id` are hashes of those texts, and a run's seal is a hash of its columns. So damage shows as a row that does not
match its hash.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bilevel_bench.store.batches import KEYS, Batch, source_rows
from bilevel_bench.store.database import one_line
from bilevel_bench.store.run_hashes import seal
from bilevel_bench.store.schema import SCHEMA_VERSION
from bilevel_bench.store.storable import Change, Column, Row, UnstorableError, storable_run, storable_text
from bilevel_bench.tasks.task import source_id, suite_id

# For each table, a column that no other table has. It shows to which table a recovered row belongs.
_IDENTIFYING_COLUMN = {
    "stored_suites": "toml",
    "stored_instances": "json",
    "stored_sources": "text",
    "stored_runs": "run_id",
}
_START_OF_ROW = re.compile(r'\{\s*"')


@dataclass
class PendingFile:
    """What can be stored of one pending file, and what is wrong with the rest."""

    path: Path
    shared: Batch = field(default_factory=dict)
    """Its suites, instances and sources."""
    runs: list[Row] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    """The values of its runs that had to be changed to fit their columns."""
    faults: list[str] = field(default_factory=list)
    """Why some of the file cannot be stored."""
    may_lack_shared_rows: bool = False
    """Whether the damage may have destroyed a suite, an instance or a source that its runs refer to."""


def read_pending_file(path: Path, run_columns: Mapping[str, Column]) -> PendingFile:
    """Returns the rows of the file, ready to be inserted. `run_columns` are the columns of stored_runs."""
    file = PendingFile(path)
    rows = _rows_by_table(file)
    file.shared["stored_suites"] = _intact_suites(file, rows)
    file.shared["stored_instances"] = _intact_instances(file, rows)
    sources = _intact_sources(file, rows)
    file.shared["stored_sources"] = [row for files in sources.values() for row in source_rows(files)]
    # No run has been checked yet, so any fault so far concerns the file as a whole or one of its shared rows.
    file.may_lack_shared_rows = bool(file.faults)
    for number, run in enumerate(rows.get("stored_runs", []), 1):
        try:
            _add_run(file, run, run_columns, sources)
        except UnstorableError as error:
            file.faults.append(f"run {number}: {error}")
    return file


def _rows_by_table(file: PendingFile) -> dict[str, list[Any]]:
    """Returns the file's rows, unchecked. If the file is not a valid batch, it returns the complete rows in it."""
    try:
        text = file.path.read_text(encoding="utf-8", errors="replace")
    except FileNotFoundError:
        raise  # another process has just stored and deleted it
    except OSError as error:
        file.faults.append(f"it cannot be read: {one_line(error)}")
        return {}
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        file.faults.append(f"it is cut off or is not JSON: {error}")
    else:
        if _is_batch(content):
            return dict(content)
        file.faults.append("it is not a list of stored_runs with their suites, instances and sources")
    recovered = list(_complete_objects(text))
    return {table: [row for row in recovered if column in row] for table, column in _IDENTIFYING_COLUMN.items()}


def _is_batch(content: object) -> bool:
    if not isinstance(content, dict) or "stored_runs" not in content:
        return False
    return all(table in KEYS and isinstance(rows, list) for table, rows in content.items())


def _complete_objects(text: str) -> Iterator[Row]:
    """Yields every complete JSON object in the text, at any depth."""
    decoder = json.JSONDecoder()
    for start in _START_OF_ROW.finditer(text):
        with suppress(ValueError, RecursionError):
            yield decoder.raw_decode(text, start.start())[0]


def _rows_with_text_in_columns(file: PendingFile, rows: Batch, table: str, *columns: str) -> list[Row]:
    """Returns the table's rows that have text in each of the columns, and notes the others as faults."""
    good = []
    for number, row in enumerate(rows.get(table, []), 1):
        if isinstance(row, dict) and all(isinstance(row.get(column), str) for column in columns):
            good.append(row)
        else:
            file.faults.append(f"row {number} of {table} must have text in {' and '.join(columns)}")
    return good


def _intact_suites(file: PendingFile, rows: Batch) -> list[Row]:
    """Returns the suites that match their hash.

    A damaged text must not be stored, because a suite_id is inserted only once, so the right text could never follow.
    """
    intact = []
    for row in _rows_with_text_in_columns(file, rows, "stored_suites", "suite_id", "toml"):
        if _is_unicode(row["toml"]) and suite_id(row["toml"]) == row["suite_id"]:
            intact.append(row)
        else:
            file.faults.append("the text of a suite does not match its suite_id")
    return intact


def _intact_instances(file: PendingFile, rows: Batch) -> list[Row]:
    """Returns the instances that can be stored. The audit checks their numbers."""
    intact = []
    for row in _rows_with_text_in_columns(file, rows, "stored_instances", "instance_checksum", "json"):
        if _is_unicode(row["instance_checksum"] + row["json"]):
            intact.append(row)
        else:
            file.faults.append("the json of an instance is not valid Unicode")
    return intact


def _is_unicode(text: str) -> bool:
    return storable_text(text) == text


def _intact_sources(file: PendingFile, rows: Batch) -> dict[str, dict[str, str]]:
    """Returns, by source_id, the sets of source files that are complete and match their hash."""
    sources: dict[str, dict[str, str]] = defaultdict(dict)
    for row in _rows_with_text_in_columns(file, rows, "stored_sources", "source_id", "file", "text"):
        sources[row["source_id"]][row["file"]] = row["text"]
    intact = {key: files for key, files in sources.items() if source_id(files) == key}
    if len(intact) < len(sources):
        file.faults.append("some source files do not match their source_id")
    return intact


def _add_run(
    file: PendingFile, run: object, columns: Mapping[str, Column], sources: Mapping[str, Mapping[str, str]]
) -> None:
    """Adds the run to `file.runs` with values that fit their columns, or raises UnstorableError.

    If the run matched its seal, it gets a new seal for the changed values. Otherwise it keeps the old one, so that the
    audit reports it. `sources` are the file's intact sets of source files, by source_id.
    """
    if not isinstance(run, dict):
        raise UnstorableError("it is not a JSON object")
    stored, changes = storable_run(run, columns, sources.get(str(run.get("source_id")), {}))
    if (stored["stored_format"] or 1) > SCHEMA_VERSION:
        raise UnstorableError(f"its stored_format is {stored['stored_format']}, so it needs a newer bilevel-bench")
    if _matches_its_seal(run):
        stored["seal"] = seal(stored)
    elif run.get("seal") is not None:
        # A run that does not match its seal is still stored, unless the run or its file shows further damage. Then no
        # number in the run can be trusted.
        lost_columns = [change.column for change in changes if change.loses_the_value]
        if lost_columns:
            raise UnstorableError(f"its {lost_columns[0]} is damaged, and it does not match its seal")
        if file.may_lack_shared_rows:
            raise UnstorableError("it does not match its seal")
    file.runs.append(stored)
    file.changes += changes


def _matches_its_seal(run: Row) -> bool:
    try:
        return run.get("seal") == seal(run)
    except (OverflowError, RecursionError):  # no such run could have been sealed
        return False
