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
    type=click.Choice(["lp", "mps", "aux"], case_sensitive=False),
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
    """Write MILPs as LP or MPS files, or bi-level problems as MPS and AUX files.

    FILE is an instance file, the name of a library problem, or a suite. For a suite, the command writes a folder with
    all its MILPs, and a .solu file that lists their answers.

    With -o NAME.aux or --format aux, it writes the bi-level problem itself, for solvers such as MibS.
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
    extension = first_milp_file.suffix
    exported_a_suite = len(paths) > 1 and paths[-1].suffix == ".solu"
    is_bilevel = len(paths) > 1 and extension.lower() == ".aux"
    if exported_a_suite:
        format_name = extension.removeprefix(".").upper()
        files = counted(sum(path.suffix == extension for path in paths), f"{format_name} file")
        if is_bilevel:
            files += ", each with its MPS file,"
        click.echo(f"Wrote {files} to {output}, and their answers to {paths[-1]}.")
    elif is_bilevel:
        click.echo(f"Wrote {paths[0]} and {paths[1]}. Both levels minimise, so the leader's profit is negated.")
    is_mps = options["format"] == "mps" or ".mps" in [suffix.lower() for suffix in first_milp_file.suffixes]
    # The note says that the solvers CBC and GLPK need --minimize to read an MPS file correctly.
    if is_mps and not is_bilevel and not options["minimize"]:
        click.echo(f"Note: {NEEDS_MINIMIZE}.", err=True)
