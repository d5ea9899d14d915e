"""The `report` command, which passes its flags to `write_report` in `publishing/report.py`."""

from pathlib import Path
from typing import Any

import click

from bilevel_bench.cli.options import PATH, shift_option
from bilevel_bench.store import DEFAULT_DATABASE


@click.command()
@click.option(
    "--db", "databases", type=PATH, multiple=True, default=[DEFAULT_DATABASE], help="The results database. Repeatable."
)
@click.option(
    "--label",
    "labels",
    metavar="NAME",
    multiple=True,
    help="A label to report on. Repeatable. A report on exactly two labels also compares them. Default: all.",
)
@click.option("-o", "--output", type=PATH, help="The page to write. Default: DATABASE.html beside the database.")
@click.option(
    "--export",
    "folder",
    type=PATH,
    metavar="FOLDER",
    help="Also write the tables (CSV, Parquet, LaTeX) and the figures (PDF, SVG) to this folder.",
)
@click.option(
    "--solver",
    "solvers",
    metavar="NAME[=PRINTED]",
    multiple=True,
    help="Show only the solvers that NAME selects. NAME is one solver, written BACKEND/FORMULATION, or a backend, a "
    "formulation, a name of settings or a label. If it selects one solver, PRINTED replaces that solver's whole name, "
    "as in cplex/tuned=CPLEX. If it selects several, PRINTED replaces only the backend, formulation or settings that "
    "NAME names. Repeatable. Default: all.",
)
@click.option(
    "--columns",
    metavar="[TABLE=]A,B,...",
    multiple=True,
    help="The columns to show in the league, as in time,ratio,solved. With TABLE=, they apply to that table instead. "
    "Repeatable.",
)
@click.option(
    "--baseline", metavar="SOLVER", help="The solver that the league's ratios refer to. Default: the fastest."
)
@click.option(
    "--width",
    metavar="LENGTH|column",
    help="The width of exported tables and figures, as in 8.5cm; `column` suits a two-column page. Default: 345pt.",
)
@click.option("--math", is_flag=True, help="Typeset $...$ in the printed names of --solver as mathematics.")
@shift_option
def report(folder: Path | None, **options: Any) -> None:
    """Write a self-contained HTML report on stored results."""
    from bilevel_bench.publishing.report import write_report

    page = write_report(folder=folder, **options)
    # If the page itself went to standard output, these lines must not be mixed with it.
    page_is_on_stdout = str(page) == "-"
    click.echo(f"Report: {page}", err=page_is_on_stdout)
    if folder:
        click.echo(f"Tables and figures: {folder}", err=page_is_on_stdout)
