"""Tables as CSV and Parquet. Text stays text in each."""

import csv
import json
from collections.abc import Iterable, Sequence
from io import StringIO
from pathlib import Path
from typing import Any

import duckdb

from bilevel_bench.reports.elements.table import Table
from bilevel_bench.reports.statistics import Estimate


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and (cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r")))
        return f"'{cell}" if risky else cell

    output = StringIO()
    csv.writer(output).writerows(map(inert, row) for row in (header, *rows))
    return output.getvalue()


def raw_columns(table: Table) -> dict[str, list[Any]]:
    """At full precision, with an interval's ends in columns of their own."""
    columns: dict[str, list[Any]] = {}
    for column, cells in zip(table.columns, zip(*table.rows, strict=True), strict=True):
        columns[column.title] = [cell.value if isinstance(cell, Estimate) else cell for cell in cells]
        if any(isinstance(cell, Estimate) for cell in cells):
            columns |= {
                f"{column.title} {end}": [getattr(cell, end, None) for cell in cells] for end in ("low", "high")
            }
    return columns


def write_parquet(table: Table, path: Path) -> None:
    columns, texts = raw_columns(table), {column.title for column in table.columns if not column.numeric}

    def kind(title: str, cells: list[Any]) -> str:
        whole = {type(cell) for cell in cells} - {type(None)} == {int}
        return "VARCHAR" if title in texts else "BIGINT" if whole else "DOUBLE"

    fields = ", ".join(
        f'unnest(CAST(CAST(? AS JSON) AS {kind(*column)}[])) AS "{column[0]}"' for column in columns.items()
    )
    with duckdb.connect() as connection:
        connection.execute(f"CREATE TABLE export AS SELECT {fields}", list(map(json.dumps, columns.values())))
        try:
            connection.table("export").write_parquet(str(path.absolute()))
        except duckdb.IOException as error:
            raise OSError(0, str(error), str(path)) from None
