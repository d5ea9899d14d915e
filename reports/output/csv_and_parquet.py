"""Tables as CSV and Parquet. Text stays text in each."""

import csv
import json
from collections.abc import Iterable, Sequence
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import duckdb

from bilevel_bench.reports.elements.table import Entry, Table
from bilevel_bench.reports.statistics import Estimate
from bilevel_bench.reports.text import printable


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and (cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r")))
        return f"'{cell}" if risky else cell

    output = StringIO()
    csv.writer(output).writerows(map(inert, row) for row in (header, *rows))
    return output.getvalue()


def raw_columns(table: Table) -> dict[str, list[Any]]:
    """At full precision, with an interval's ends and an entry's parts in columns of their own."""
    columns: dict[str, list[Any]] = {}

    def add(title: str, cells: Iterable[Any]) -> None:
        while title.casefold() in map(str.casefold, columns):  # a solver may be called anything
            title += "_"
        columns[title] = list(cells)

    for column, cells in zip(table.columns, zip(*table.rows, strict=True), strict=True):
        if any(isinstance(cell, Entry) for cell in cells):
            parts = [cell.parts if isinstance(cell, Entry) else {} for cell in cells]
            for key in dict.fromkeys(key for own in parts for key in own):
                add(f"{column.title} {key}", (own.get(key) for own in parts))
            continue
        add(column.title, (cell.value if isinstance(cell, Estimate) else cell for cell in cells))
        for end in ("low", "high") if any(isinstance(cell, Estimate) for cell in cells) else ():
            add(f"{column.title} {end}", (getattr(cell, end, None) for cell in cells))
    return columns


def csv_table(table: Table) -> str:
    columns = raw_columns(table)
    return csv_text(list(columns), zip(*columns.values(), strict=True))


def parquet_table(table: Table) -> bytes:
    columns, texts = raw_columns(table), {column.title for column in table.columns if not column.numeric}

    def field(title: str, cells: list[Any]) -> str:
        types = {type(cell) for cell in cells} - {type(None)}
        kind = "VARCHAR" if title in texts or str in types else "BIGINT" if types == {int} else "DOUBLE"
        quoted = printable(title).replace('"', '""')
        return f'unnest(CAST(CAST(? AS JSON) AS {kind}[])) AS "{quoted}"'

    fields = ", ".join(field(*column) for column in columns.items())
    with duckdb.connect() as connection, TemporaryDirectory() as folder:
        connection.execute(f"CREATE TABLE export AS SELECT {fields}", list(map(json.dumps, columns.values())))
        try:
            connection.table("export").write_parquet(str(path := Path(folder, "table.parquet")))
        except duckdb.IOException as error:
            raise OSError(
                0, f"this temporary folder cannot be written; set TMPDIR to another ({error})", folder
            ) from None
        return path.read_bytes()
