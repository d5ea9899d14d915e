"""Prints the commands' lines and tables to standard output, without control characters."""

from collections.abc import Collection, Iterable, Sequence

import click

from bilevel_bench.reports.text import printable, table_lines


def say(*lines: str) -> None:
    """Prints each argument on a line of its own."""
    click.echo("\n".join(map(printable, lines)))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], right: Collection[int] = ()) -> None:
    """Prints a table with a bold header. `right` holds the positions of the columns that are aligned to the right."""
    header_line, *row_lines = table_lines([header, *rows], right)
    click.secho(header_line, bold=True)
    for line in row_lines:
        click.echo(line)
