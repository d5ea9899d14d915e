"""The `export` command."""

from pathlib import Path
from typing import Any

import click

from bilevel_bench.cli.options import PATH, is_given, problem_options
from bilevel_bench.reports.text import counted


@click.command()
@click.argument("file", type=PATH)
@problem_options
@click.option(
    "--format",
    type=click.Choice(["lp", "mps"], case_sensitive=False),
    help="Default: mps for a suite; else by the output's extension, else lp.",
)
@click.option(
    "--scale-objective", is_flag=True, help="Bring a tiny or huge objective near 1; the header gives the factor."
)
@click.option("--minimize", is_flag=True, help="Write the negated problem. CBC and GLPK need that to read MPS.")
@click.option(
    "--proof-limit",
    metavar="S",
    help="Seconds for the reference to find each value of a suite's .solu file. Default: 60 up to n1 = 24, else 5.",
)
@click.option("-o", "--output", type=PATH, help="A file, or for a suite a folder. Default: standard output.")
def export(file: Path, output: Path | None, formulation: str, **options: Any) -> None:
    """Write the MILP of an instance file or a library problem as LP or MPS, or those of a whole suite."""
    from bilevel_bench import api
    from bilevel_bench.backends.model_files import NEEDS_MINIMIZE
    from bilevel_bench.exporting.export import BuildError

    chosen = formulation if is_given("formulation") else None
    try:
        *models, last = api.export(file, output or "-", formulation=chosen, **options)
    except BuildError as error:
        raise click.ClickException(str(error)) from None
    if models:
        files = counted(len(models), f"{models[0].suffix[1:].upper()} file")
        click.echo(f"Wrote {files} to {output}, and their answers to {last}.")
    is_mps = options["format"] == "mps" or ".mps" in map(str.lower, (*models, last)[0].suffixes)
    if is_mps and not options["minimize"]:
        click.echo(f"Note: {NEEDS_MINIMIZE}.", err=True)
