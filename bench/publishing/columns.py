"""The columns that a user has chosen for a report's tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from bilevel_bench.instances.errors import InputError, choose, spelling, unknown
from bilevel_bench.reports.elements.table import Column, Table

Columns = Sequence[str] | Mapping[str, str | Sequence[str]]

_LEAGUES = ("league", "league-by-model", "league-by-class", "league-by-size", "reference")


def with_columns(tables: Sequence[Table], columns: Columns) -> dict[str, Table]:
    """By name. An entry is a list with commas, for the league's tables; or TABLE=LIST."""
    found, wanted = {table.name: table for table in tables}, dict[str, list[str]]()
    entries = columns.items() if isinstance(columns, Mapping) else (entry.rpartition("=")[::2] for entry in columns)
    for name, listed in entries:
        words = listed.split(",") if isinstance(listed, str) else listed
        for table in [choose("table", name, found)] if name else found.keys() & _LEAGUES:
            wanted.setdefault(table, []).extend(word for word in words if word.strip())
    return found | {name: _narrowed(found[name], words) for name, words in sorted(wanted.items())}


def _narrowed(table: Table, words: Sequence[str]) -> Table:
    table = table.only(_position(table, word) for word in words)
    return replace(table, columns=[Column(column.title, column.kind) for column in table.columns])


def _position(table: Table, word: str) -> int:
    """A title, or a start or other part of only one."""
    titles = [column.title for column in table.columns]
    for matches in (str.__eq__, str.startswith, str.__contains__):
        found = [i for i, title in enumerate(titles) if matches(spelling(title), spelling(word))]
        if len(found) == 1 or (found and matches is str.__eq__):
            return found[0]
        if found:
            raise InputError(f"--columns: {word!r} could be {' or '.join(repr(titles[i]) for i in found)}")
    raise InputError(f"--columns: in the table {table.name}, {unknown('column', word, titles)}")
