"""Writes a report's tables as CSV and Parquet, with all columns and unrounded numbers.

`export` calls `csv_table` and `parquet_table`. The commands use `csv_text` for the results of a query.
"""

import csv
import json
from collections.abc import Iterable, Iterator, Sequence
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import duckdb

from bilevel_bench.reports.elements.table import Cell, Entry, Table
from bilevel_bench.reports.statistics import Estimate
from bilevel_bench.reports.text import printable


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Returns the rows as CSV. A text that a spreadsheet would run as a formula gets a leading apostrophe."""
    output = StringIO()
    writer = csv.writer(output)
    for row in (header, *rows):
        writer.writerow(f"'{cell}" if _looks_like_formula(cell) else cell for cell in row)
    return output.getvalue()


def _looks_like_formula(cell: object) -> bool:
    if not isinstance(cell, str):
        return False
    return cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))


def raw_columns(table: Table) -> dict[str, list[Any]]:
    """Returns the unrounded values of each column, by title.

    A cell with several values is spread over several columns. An `Estimate` holds a value and the two ends of its
    interval. An `Entry`, such as "1.20 (4/5)", holds the named values in its `parts`.
    """
    columns: dict[str, list[Any]] = {}
    cells_by_column = zip(*table.rows, strict=True)
    columns_with_cells = list(zip(table.columns, cells_by_column, strict=True))
    in_place = [(column, cells) for column, cells in columns_with_cells if not column.exported_last]
    moved = [(column, cells) for column, cells in columns_with_cells if column.exported_last]
    # The ambiguity set is the leftmost of the moved columns, and the manual promises it as the last column of a file.
    for column, cells in [*in_place, *reversed(moved)]:
        for title, values in _split_column(column.title, cells):
            # A solver's name can equal another title, and DuckDB ignores case in the names of columns.
            unique_title = title
            while unique_title.casefold() in map(str.casefold, columns):
                unique_title += "_"
            columns[unique_title] = values
    return columns


def _split_column(title: str, cells: Sequence[Cell]) -> Iterator[tuple[str, list[Any]]]:
    """Yields the title and the values of each column of single values that this column's cells hold."""
    if any(isinstance(cell, Entry) for cell in cells):
        parts_of_cells = [cell.parts if isinstance(cell, Entry) else {} for cell in cells]
        part_names = dict.fromkeys(name for parts in parts_of_cells for name in parts)
        for name in part_names:
            yield f"{title} {name}" if name else title, [parts.get(name) for parts in parts_of_cells]
        return
    yield title, [cell.value if isinstance(cell, Estimate) else cell for cell in cells]
    if any(isinstance(cell, Estimate) for cell in cells):
        yield f"{title} low", [cell.low if isinstance(cell, Estimate) else None for cell in cells]
        yield f"{title} high", [cell.high if isinstance(cell, Estimate) else None for cell in cells]


def csv_table(table: Table) -> str:
    """Returns the content of the table's CSV file."""
    columns = raw_columns(table)
    return csv_text(list(columns), zip(*columns.values(), strict=True))


def parquet_table(table: Table) -> bytes:
    """Returns the content of the table's Parquet file, which DuckDB writes through a temporary file."""
    text_titles = {column.title for column in table.columns if not column.numeric}
    # Each column is passed to DuckDB as one parameter, a JSON array, and is unpacked into rows there.
    expressions = []
    parameters = []
    for title, values in raw_columns(table).items():
        sql_type = "VARCHAR" if title in text_titles else _sql_type(values)
        quoted_title = printable(title).replace('"', '""')
        expressions.append(f'unnest(CAST(CAST(? AS JSON) AS {sql_type}[])) AS "{quoted_title}"')
        parameters.append(json.dumps(values))
    with duckdb.connect() as connection, TemporaryDirectory() as folder:
        connection.execute(f"CREATE TABLE export AS SELECT {', '.join(expressions)}", parameters)
        path = Path(folder, "table.parquet")
        try:
            connection.table("export").write_parquet(str(path))
        except duckdb.IOException as error:
            message = f"this temporary folder cannot be written; set TMPDIR to another ({error})"
            raise OSError(0, message, folder) from None
        return path.read_bytes()


def _sql_type(values: Sequence[object]) -> str:
    types = {type(value) for value in values if value is not None}
    if str in types:
        return "VARCHAR"
    return "BIGINT" if types == {int} else "DOUBLE"
