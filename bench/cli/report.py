"""Commands on stored results: `report` and `query`."""

import json
import sys
from pathlib import Path
from typing import Any

import click

from bilevel_bench.cli.options import PATH, database_option, shift_option
from bilevel_bench.cli.output import print_table
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.writing import write_output
from bilevel_bench.reports.text import printable
from bilevel_bench.store import DEFAULT_DATABASE

_DEFAULT_QUERY = "SELECT label, backend, formulation, status, count(*) AS runs FROM results GROUP BY ALL ORDER BY ALL"


@click.command()
@click.option(
    "--db", "databases", type=PATH, multiple=True, default=[DEFAULT_DATABASE], help="The results database. Repeatable."
)
@click.option(
    "--label", "labels", metavar="NAME", multiple=True, help="Repeatable; two are also compared. Default: all."
)
@click.option("-o", "--output", type=PATH, help="Default: DATABASE.html beside the database.")
@click.option(
    "--export",
    "folder",
    type=PATH,
    metavar="FOLDER",
    help="Also write tables (CSV, Parquet, LaTeX) and figures (PDF, SVG).",
)
@click.option(
    "--solver",
    "solvers",
    metavar="NAME[=PRINTED]",
    multiple=True,
    help="Show only this solver, backend or formulation, as in cplex/tuned=CPLEX. Repeatable. Default: all.",
)
@click.option(
    "--columns",
    metavar="[TABLE=]A,B,...",
    multiple=True,
    help="The columns of the league, as in time,ratio,solved; or of another table. Repeatable.",
)
@click.option("--baseline", metavar="SOLVER", help="The solver that the league's ratios refer to. Default: the best.")
@click.option("--width", metavar="LENGTH|column", help="Of exported tables and figures, as in 8.5cm. Default: 345pt.")
@click.option("--math", is_flag=True, help="Set $...$ in the printed names of --solver as maths.")
@shift_option
def report(folder: Path | None, **options: Any) -> None:
    """Write a self-contained HTML report."""
    from bilevel_bench.publishing.report import write_report

    output = write_report(folder=folder, **options)
    click.echo(f"Report: {output}" + f"\nTables and figures: {folder}" * bool(folder), err=str(output) == "-")


@click.command()
@click.argument("sql", default=_DEFAULT_QUERY, metavar="[SQL]")
@database_option
@click.option(
    "--format", "kind", type=click.Choice(["table", "csv", "json", "raw"], case_sensitive=False), default="table"
)
def query(sql: str, db: Path, kind: str) -> None:
    """Run read-only SQL on the views: results, history, traces, suites, instances, sources, logs. Default: a count."""
    from bilevel_bench.reports.output.csv_and_parquet import csv_text
    from bilevel_bench.store.reader import users_query

    names, rows = users_query(db, sql)
    if kind == "csv":
        write_output(csv_text(names, rows), None)
    elif kind == "raw":
        text = "".join("\t".join(map(str, row)).removesuffix("\n") + "\n" for row in rows)
        write_output("\n".join(map(printable, text.split("\n"))) if sys.stdout.isatty() else text, None)
    elif kind == "json":
        if len(set(names)) < len(names):
            raise InputError("two columns have the same name, so JSON would lose one; rename it with AS")
        text = json.dumps([dict(zip(names, row, strict=True)) for row in rows], default=_plain)
        click.echo(json.dumps(json.loads(text, parse_constant=lambda _: None)))  # JSON has no NaN or infinity
    else:
        numeric = [i for i in range(len(names)) if any(isinstance(row[i], int | float) for row in rows)]
        print_table(names, (list(map(_shown, row)) for row in rows), numeric)


def _plain(value: Any) -> float | str:
    return float(value) if hasattr(value, "__float__") else str(value)


def _shown(value: Any) -> str:
    return "NULL" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
