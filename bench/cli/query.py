"""The `query` command, which runs a user's SQL on a database and prints the rows in the chosen format."""

import json
import sys
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import click

from bilevel_bench.cli.options import database_option
from bilevel_bench.cli.output import print_table
from bilevel_bench.instances.files.writing import write_output
from bilevel_bench.reports.text import printable

_DEFAULT_QUERY = "SELECT label, backend, formulation, status, count(*) AS runs FROM results GROUP BY ALL ORDER BY ALL"

_Rows = Sequence[Sequence[Any]]


@click.command()
@click.argument("sql", default=_DEFAULT_QUERY, metavar="[SQL]")
@database_option
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["table", "csv", "json", "latex", "markdown", "raw"], case_sensitive=False),
    default="table",
    help="The format of the output. `raw` prints stored text, such as a log, as it is.",
)
def query(sql: str, db: Path, output_format: str) -> None:
    """Run a read-only SQL query on the database.

    The views are results, history, traces, suites, instances, sources and logs. Without SQL, the command counts the
    results by label, backend, formulation and status.
    """
    from bilevel_bench.reports.output.csv_and_parquet import csv_text
    from bilevel_bench.store.reader import rows_by_name, users_query

    column_names, rows = users_query(db, sql)
    if output_format == "csv":
        write_output(csv_text(column_names, rows), None)  # None means standard output
    elif output_format == "raw":
        _print_raw(rows)
    elif output_format == "json":
        _print_json(rows_by_name(column_names, rows))
    elif output_format in ("latex", "markdown"):
        write_output(_typeset(column_names, rows, output_format), None)
    else:
        _print_as_table(column_names, rows)


def _print_raw(rows: _Rows) -> None:
    """Prints the values with tabs between them and no header. Each row ends in a line break."""
    text = ""
    for row in rows:
        row_text = "\t".join(map(str, row))
        text += row_text.removesuffix("\n") + "\n"
    if sys.stdout.isatty():
        # Stored text may hold control characters, which a terminal would obey.
        text = "\n".join(printable(line) for line in text.split("\n"))
    write_output(text, None)


def _print_json(rows: list[dict[str, Any]]) -> None:
    """Prints a JSON list with one object for each row."""
    text = json.dumps(rows, default=_as_json_value)
    # Python writes NaN and Infinity, which are not valid JSON. Parsing the text again makes them null at any depth.
    finite_objects = json.loads(text, parse_constant=lambda _: None)
    click.echo(json.dumps(finite_objects))


def _as_json_value(value: Any) -> float | str:
    """Returns a number or a text for a value of a type that JSON lacks, such as a decimal or a date."""
    return float(value) if hasattr(value, "__float__") else str(value)


def _typeset(column_names: Sequence[str], rows: _Rows, output_format: str) -> str:
    """Returns the rows as a table in LaTeX or Markdown, with all text escaped. NULL is shown as a dash."""
    from bilevel_bench.reports.elements.markdown import markdown_table
    from bilevel_bench.reports.elements.table import Column, Table
    from bilevel_bench.reports.output.latex import latex_table

    numeric_columns = _numeric_columns(column_names, rows)
    columns = [Column(name, "exact" if i in numeric_columns else "text") for i, name in enumerate(column_names)]
    cells = [[None if value is None else _format_cell(value) for value in row] for row in rows]
    table = Table("query", "It needs the packages booktabs and longtable.", columns, cells)
    return latex_table(table) if output_format == "latex" else "\n".join(markdown_table(table)) + "\n"


def _numeric_columns(column_names: Sequence[str], rows: _Rows) -> list[int]:
    return [i for i in range(len(column_names)) if any(isinstance(row[i], int | float | Decimal) for row in rows)]


def _print_as_table(column_names: Sequence[str], rows: _Rows) -> None:
    """Prints aligned columns. Those with numbers are aligned on the right."""
    cells = ([_format_cell(value) for value in row] for row in rows)
    print_table(column_names, cells, _numeric_columns(column_names, rows))


def _format_cell(value: Any) -> str:
    if value is None:
        return "NULL"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
