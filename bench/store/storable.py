"""Makes a run fit the columns of the database, and says what had to change.

Left to itself, DuckDB refuses a whole batch for one text that is not valid Unicode, and silently stores NULL for a
number that overflows its column. So `writer.py` and `pending_file.py` pass every run through `storable_run` first.
"""

import math
import reprlib
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from bilevel_bench.store.database import Connection
from bilevel_bench.tasks.task import source_id

Row = dict[str, Any]

NOT_UNICODE = "is not valid Unicode, and is stored with ? for each invalid character"
_LEFT_OUT = "is left out"
_NUMBER = (int, float, np.integer, np.floating)
_LARGEST_INTEGER = {"INTEGER": 2**31 - 1, "BIGINT": 2**63 - 1}


class UnstorableError(ValueError):
    """The row cannot be stored at all. The message names the field and the cause."""


class Column(NamedTuple):
    """A column of one of our tables."""

    sql_type: str
    is_required: bool
    """True if it may not be NULL."""


class Change(NamedTuple):
    """A value that could not be stored as it was."""

    column: str
    effect: str
    """The cause and what is stored instead, worded to follow the column's name."""

    def __str__(self) -> str:
        return f"{self.column} {self.effect}"

    @property
    def loses_the_value(self) -> bool:
        """True if NULL is stored in place of the value. For a list, it is said of the first entry that was changed."""
        return self.effect.endswith(_LEFT_OUT)


def table_columns(connection: Connection, table: str) -> dict[str, Column]:
    """Returns the columns of one of our tables, by name and in their order."""
    described = connection.execute(f"DESCRIBE {table}").fetchall()
    return {name: Column(sql_type, is_required=nullable == "NO") for name, sql_type, nullable, *_ in described}


def storable_text(text: str) -> str:
    """Returns the text with ? for each lone surrogate, which is how Python keeps a byte that it could not decode."""
    return text.encode(errors="replace").decode()


def storable_sources(sources: Mapping[str, str]) -> dict[str, str]:
    """Returns a user's source files, by name, with names and texts that can be stored."""
    return {storable_text(file): storable_text(text) for file, text in sources.items()}


def storable_run(run: Row, columns: Mapping[str, Column], sources: Mapping[str, str]) -> tuple[Row, list[Change]]:
    """Returns the run as it can be stored, and the changes, which are also noted in its message.

    `columns` are those of stored_runs, and `sources` are the files that the run's source_id stands for.
    The seals are not updated. Raises UnstorableError if a required column would be NULL.
    """
    stored = dict(run)
    changes = []
    notes = []
    for name, column in columns.items():
        value = run.get(name)
        stored[name], effect = _storable_value(value, column.sql_type)
        if column.is_required and stored[name] is None:
            raise UnstorableError(f"its {name} is {_shortened(value)}, but must be of type {column.sql_type}")
        if effect:
            changes.append(Change(name, effect))
            notes.append(f"{name} {effect} (it was {_shortened(value)})")
    stored_sources = storable_sources(sources)
    if stored_sources != sources:
        stored["source_id"] = source_id(stored_sources)
        changes.append(Change("source code", NOT_UNICODE))
        notes.append(str(changes[-1]))
    if notes:
        stored["message"] = "; ".join(filter(None, [stored["message"], *notes]))
    return stored, changes


def _shortened(value: object) -> str:
    """Returns the value as short, printable text."""
    try:
        return storable_text(reprlib.repr(value))
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "too long to print"


def _storable_value(value: Any, sql_type: str) -> tuple[Any, str | None]:
    """Returns the value to store, and the text for `Change.effect`, which is None if the value is unchanged."""
    if value is None:
        return None, None
    if sql_type.endswith("[]") and isinstance(value, list | tuple):
        entries = [_storable_value(entry, sql_type.removesuffix("[]")) for entry in value]
        effects = (f"has an entry that {effect}" for _, effect in entries if effect)
        return [entry for entry, _ in entries], next(effects, None)
    if sql_type == "VARCHAR" and isinstance(value, str):
        text = storable_text(value)
        effect = None if text == value else NOT_UNICODE
        return text, effect
    with suppress(ValueError, OverflowError):
        return _converted(value, sql_type), None
    return None, f"does not fit the type {sql_type}, and {_LEFT_OUT}"


def _converted(value: Any, sql_type: str) -> Any:
    """Returns the same number, truth value or time in a type that JSON has. Raises ValueError if it does not fit."""
    if sql_type == "TIMESTAMP" and isinstance(value, str):
        return datetime.fromisoformat(value).isoformat()
    if sql_type == "BOOLEAN" and value in (True, False):
        return bool(value)
    if sql_type == "DOUBLE" and isinstance(value, _NUMBER) and not math.isnan(value):
        return float(value)
    if sql_type in _LARGEST_INTEGER and isinstance(value, _NUMBER):
        whole = int(value)
        if whole == value and abs(whole) <= _LARGEST_INTEGER[sql_type]:
            return whole
    raise ValueError(sql_type)
