"""Printing lines and tables."""

from collections.abc import Collection, Iterable, Sequence

import click

from bilevel_bench.reports.text import printable


def say(*lines: str) -> None:
    click.echo("\n".join(map(printable, lines)))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], right: Collection[int] = ()) -> None:
    """Never cuts or wraps a cell: half a number is a wrong number."""
    from rich.cells import cell_len

    lines = [list(map(printable, row)) for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for number, line in enumerate(lines):
        padding = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = [
            pad + cell if i in right else cell + pad for i, (cell, pad) in enumerate(zip(line, padding, strict=True))
        ]
        click.secho("  ".join(cells).rstrip(), bold=number == 0 or None)
