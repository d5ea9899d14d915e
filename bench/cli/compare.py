"""The `compare` command, which writes the comparison from `publishing/comparison.py` as text, Markdown or JSON."""

import sys
from pathlib import Path
from typing import Any

import click

from bilevel_bench.cli.options import PATH, database_option, read_flag, shift_option, single_database_option
from bilevel_bench.cli.output import say
from bilevel_bench.instances.files.writing import format_for, write_output
from bilevel_bench.reports import DEFAULT_THRESHOLD

_FORMAT_BY_EXTENSION = {".txt": "text", ".log": "text", ".md": "markdown", ".markdown": "markdown", ".json": "json"}


@click.command()
@click.argument("base")
@click.argument("new")
@database_option
@single_database_option("--base-db", "The database that holds BASE. Default: that of --db.")
@click.option(
    "--label",
    metavar="NAME",
    help="Compare within this label. BASE and NEW are then formulations, backends or names of settings.",
)
@click.option(
    "--pair",
    nargs=2,
    multiple=True,
    metavar="OLD NEW",
    help="Match a formulation, backend or name of settings in the base runs with one in the new runs. Repeatable.",
)
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["text", "markdown", "json"], case_sensitive=False),
    help="The format of the output. Default: by the extension of --output, else text.",
)
@click.option("-o", "--output", type=PATH, help="The file to write. Default: standard output.")
@click.option(
    "--threshold",
    default=str(DEFAULT_THRESHOLD),
    callback=read_flag,
    metavar="RATIO",
    help="The least mean ratio of new work to base work that counts as a slow-down.",
)
@click.option(
    "--max-ratio",
    callback=read_flag,
    metavar="RATIO",
    help="Also fail if a single task takes more than RATIO times its base work.",
)
@click.option("--allow-missing", is_flag=True, help="Do not fail if tasks of BASE are missing from NEW; list them.")
@shift_option
def compare(db: Path, base_db: Path | None, output_format: str | None, output: Path | None, **options: Any) -> None:
    """Test whether new runs are wrong or slower than base runs.

    BASE and NEW are two labels, or with --label two solvers within one label. The exit code is 1 for a regression, and
    2 if there is nothing to compare.
    """
    from bilevel_bench.publishing.comparison import compare as compare_runs

    comparison = compare_runs(db=db, base_db=base_db, **options)
    texts = {"text": comparison.text, "markdown": comparison.markdown, "json": comparison.json}
    # --format takes precedence over the extension of the output file. With neither, the format is text.
    chosen_format = format_for(output, _FORMAT_BY_EXTENSION, output_format)
    text = texts[chosen_format]
    files_not_to_overwrite = [db, base_db or db]
    write_output(text, output, *files_not_to_overwrite)
    wrote_a_file = output is not None and str(output) != "-"  # "-" means standard output
    if wrote_a_file:
        say(comparison.headline)
    sys.exit(0 if comparison.ok else 1)
