"""The `export` command, which calls `api.export` and says what it wrote."""

from pathlib import Path
from typing import Any

import click

from bilevel_bench.cli.options import PATH, is_given, milp_options
from bilevel_bench.reports.text import counted


@click.command()
@click.argument("file", type=PATH)
@milp_options
@click.option(
    "--format",
    type=click.Choice(["lp", "mps"], case_sensitive=False),
    help="The file format. Default: mps for a suite; otherwise by the extension of --output, else lp.",
)
@click.option(
    "--scale-objective",
    is_flag=True,
    help="Multiply a tiny or huge objective by a factor that brings it near 1. The file's header gives the factor.",
)
@click.option(
    "--minimize", is_flag=True, help="Minimise the negated objective. CBC and GLPK need that to read an MPS file."
)
@click.option(
    "--proof-limit",
    metavar="TIME",
    help="For a suite, the time that the reference may spend on each answer in the .solu file. "
    "Default: 60 s up to n1 = 24, else 5 s.",
)
@click.option("-o", "--output", type=PATH, help="The file to write, or a folder for a suite. Default: standard output.")
def export(file: Path, output: Path | None, formulation: str, **options: Any) -> None:
    """Write MILPs as LP or MPS files.

    FILE is an instance file, the name of a library problem, or a suite. For a suite, the command writes a folder with
    all its MILPs, and a .solu file that lists their answers.
    """
    from bilevel_bench import api
    from bilevel_bench.backends.model_files import NEEDS_MINIMIZE
    from bilevel_bench.exporting.export import BuildError

    # The flag's default must not replace the formulations of a suite.
    given_formulation = formulation if is_given("formulation") else None
    try:
        paths = api.export(file, output or "-", formulation=given_formulation, **options)  # "-" is standard output
    except BuildError as error:
        raise click.ClickException(str(error)) from None  # exits with 1

    first_milp_file = paths[0]
    exported_a_suite = len(paths) > 1
    if exported_a_suite:
        *milp_files, answers_file = paths
        format_name = first_milp_file.suffix.removeprefix(".").upper()
        files = counted(len(milp_files), f"{format_name} file")
        click.echo(f"Wrote {files} to {output}, and their answers to {answers_file}.")
    is_mps = options["format"] == "mps" or ".mps" in [suffix.lower() for suffix in first_milp_file.suffixes]
    # The note says that the solvers CBC and GLPK need --minimize to read an MPS file correctly.
    if is_mps and not options["minimize"]:
        click.echo(f"Note: {NEEDS_MINIMIZE}.", err=True)
