"""The `compare` command."""

import sys
from pathlib import Path
from typing import Any

import click

from bilevel_bench.cli.options import NUMBER, PATH, database_option, one_database, shift_option
from bilevel_bench.cli.output import say
from bilevel_bench.instances.files.writing import format_for, write_output
from bilevel_bench.reports import DEFAULT_THRESHOLD

_EXTENSIONS = {".txt": "text", ".log": "text", ".md": "markdown", ".markdown": "markdown", ".json": "json"}


@click.command()
@click.argument("base")
@click.argument("new")
@database_option
@one_database("--base-db", "The database that holds BASE. Default: --db.")
@click.option("--label", metavar="NAME", help="BASE and NEW are formulations, backends or settings within this label.")
@click.option("--pair", nargs=2, multiple=True, metavar="OLD NEW", help="Pair two such names. Repeatable.")
@click.option(
    "--format",
    "kind",
    type=click.Choice(["text", "markdown", "json"], case_sensitive=False),
    help="Default: by the output's extension, else text.",
)
@click.option("-o", "--output", type=PATH, help="Default: standard output.")
@click.option(
    "--threshold", type=NUMBER, default=DEFAULT_THRESHOLD, help="The least mean ratio of work that is a slow-down."
)
@click.option("--max-ratio", type=NUMBER, metavar="R", help="Fail if one task takes R times the work.")
@click.option("--allow-missing", is_flag=True, help="List tasks missing from NEW without failing.")
@shift_option
def compare(db: Path, base_db: Path | None, kind: str | None, output: Path | None, **options: Any) -> None:
    """Compare two labels, or two solvers within one. Exit 1 on a regression, 2 if there is nothing to compare."""
    from bilevel_bench.publishing import comparison

    found = comparison.compare(db=db, base_db=base_db, **options)
    write_output(getattr(found, format_for(output, _EXTENSIONS, kind)), output, db, base_db or db)
    if output and str(output) != "-":
        say(found.headline)
    sys.exit(0 if found.ok else 1)
