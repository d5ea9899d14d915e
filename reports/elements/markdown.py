"""Writes tables and text as GitHub's Markdown, for the commands `compare` and `query`."""

import re
from collections.abc import Sequence

from bilevel_bench.reports.elements.table import Table
from bilevel_bench.reports.text import printable


def markdown_table(table: Table, max_rows: int | None = None) -> list[str]:
    """Returns the lines of the table's header and of its first rows. Numbers are aligned on the right."""
    header = _row([column.title for column in table.columns])
    alignments = "|" + "".join("--:|" if column.numeric else "---|" for column in table.columns)
    return [header, alignments, *map(_row, table.shown(max_rows))]


def escape_markdown(text: str) -> str:
    """Returns Markdown that shows the text literally, on one line."""
    escaped = re.sub(r"([\\`*_\[\]|~#$])", r"\\\1", printable(text))
    escaped = escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An invisible word joiner after @ keeps GitHub from notifying a person of that name.
    return escaped.replace("@", "@&#8288;")


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(map(escape_markdown, cells))} |"
