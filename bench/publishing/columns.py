"""Applies the option `--columns` to a report's tables, for `write_report`.

An entry is one value of that option: an optional "TABLE=", and then words that are separated by commas. Each word
selects one column by its title, or by a part of its title.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from bilevel_bench.instances.errors import InputError, choose, spelling, unknown_name_message
from bilevel_bench.reports.elements.table import Column, Table

Columns = Sequence[str] | Mapping[str, str | Sequence[str]]
"""Entries such as "time,solved" and "formulations=rows,lp gap", or a mapping from a table's name to its columns."""

# The tables to which an entry applies if it names none.
_LEAGUE_TABLES = ("league", "league-by-model", "league-by-class", "league-by-size", "reference")


def with_columns(tables: Sequence[Table], columns: Columns) -> dict[str, Table]:
    """Returns all the tables by name.

    A table for which the user has chosen columns keeps only those, and the columns that name its groups and rows.
    """
    by_name = {table.name: table for table in tables}
    words_by_table: dict[str, list[str]] = {}
    for typed_name, words in _entries(columns):
        if typed_name:
            names = [choose("table", typed_name, by_name)]
        else:
            names = [name for name in _LEAGUE_TABLES if name in by_name]
        for name in names:
            words_by_table.setdefault(name, []).extend(word for word in words if word.strip())
    for name, chosen_words in sorted(words_by_table.items()):
        by_name[name] = _with_chosen_columns(by_name[name], chosen_words)
    return by_name


def _entries(columns: Columns) -> Iterator[tuple[str, Sequence[str]]]:
    """Yields each entry's table, or "" if it names none, and its words for the columns."""
    if isinstance(columns, Mapping):
        for table, words in columns.items():
            yield table, words.split(",") if isinstance(words, str) else words
    else:
        for entry in columns:
            table, _, text = entry.rpartition("=")
            yield table, text.split(",")


def _with_chosen_columns(table: Table, words: Sequence[str]) -> Table:
    table = table.only(_column_position(table, word) for word in words)
    # A chosen column is never hidden, so it loses the fields that say when to hide it.
    columns = [Column(column.title, column.kind, exported_last=column.exported_last) for column in table.columns]
    return replace(table, columns=columns)


def _column_position(table: Table, word: str) -> int:
    """Returns the position of the column whose title is the word, or else starts with it, or else contains it.

    Case, spaces, dashes and underscores are ignored. Raises InputError if no title matches. It also does if no title
    equals the word, and the first of the other two rules that matches any title matches several.
    """
    titles = [column.title for column in table.columns]
    plain_titles = [spelling(title) for title in titles]
    plain_word = spelling(word)
    if plain_word in plain_titles:
        return plain_titles.index(plain_word)
    starting = [position for position, title in enumerate(plain_titles) if title.startswith(plain_word)]
    containing = [position for position, title in enumerate(plain_titles) if plain_word in title]
    matches = starting or containing
    if not matches:
        raise InputError(f"--columns: in the table {table.name}, {unknown_name_message('column', word, titles)}")
    if len(matches) > 1:
        candidates = " or ".join(repr(titles[position]) for position in matches)
        raise InputError(f"--columns: {word!r} could be {candidates}")
    return matches[0]
