"""Commands on stored results: `report`, `compare` and `query`."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bilevel_bench.cli.options import PATH, database_option, finite, shift_option
from bilevel_bench.cli.output import print_table, refuse_overwriting, write_output
from bilevel_bench.instances.errors import InputError, unknown
from bilevel_bench.reports import DEFAULT_THRESHOLD

if TYPE_CHECKING:
    from bilevel_bench.reports.runs import Run

_DEFAULT_QUERY = "SELECT label, backend, formulation, status, count(*) AS runs FROM results GROUP BY ALL ORDER BY ALL"


@click.command()
@database_option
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
@shift_option
def report(db: Path, labels: tuple[str, ...], output: Path | None, folder: Path | None, shift: float) -> None:
    """Write a self-contained HTML report."""
    write_report(db, labels, output or db.parent / f"{db.stem}.html", shift, folder)


def write_report(db: Path, labels: Sequence[str], output: Path, shift: float, folder: Path | None = None) -> None:
    from bilevel_bench.reports.contents import gather
    from bilevel_bench.reports.output.export import export_report
    from bilevel_bench.reports.output.html import render_page
    from bilevel_bench.store.reader import known_labels, reading

    refuse_overwriting(output, db)
    with reading(db) as connection:
        gathered = gather(connection, known_labels(connection, db, labels), shift)
    write_output(render_page(gathered), output, db)
    click.echo(f"Report: {output}", err=str(output) == "-")
    if folder:
        export_report(gathered, folder)
        click.echo(f"Tables and figures: {folder}", err=str(output) == "-")


@click.command()
@click.argument("base")
@click.argument("new")
@database_option
@click.option("--base-db", type=PATH, help="The database that holds BASE. Default: --db.")
@click.option("--label", metavar="NAME", help="Compare the formulations BASE and NEW within this label.")
@click.option("--format", "kind", type=click.Choice(["text", "markdown", "json"], case_sensitive=False), default="text")
@click.option("-o", "--output", type=PATH, help="Default: standard output.")
@click.option(
    "--threshold",
    type=click.FloatRange(min=1),
    default=DEFAULT_THRESHOLD,
    callback=finite,
    help="The least ratio of work that is a slow-down.",
)
@click.option("--allow-missing", is_flag=True, help="List tasks missing from NEW without failing.")
@shift_option
def compare(
    base: str,
    new: str,
    db: Path,
    base_db: Path | None,
    label: str | None,
    kind: str,
    output: Path | None,
    **options: Any,
) -> None:
    """Compare two labels, or two formulations within one. Exit 1 on a regression, 2 if nothing pairs."""
    from bilevel_bench.reports.gate import presentation
    from bilevel_bench.reports.gate.comparison import compare_runs

    before, after = _side(base_db or db, base, label), _side(db, new, label)
    comparison = compare_runs(before, after, (base, new), across_formulations=label is not None, **options)
    if not comparison.paired:
        raise InputError(
            f"nothing to compare: {base!r} and {new!r} share no task (instance content, model, backend, formulation, "
            "settings name and seed must agree); for two formulations, run both in one label and use --label"
        )
    write_output(getattr(presentation, f"as_{kind}")(comparison), output, db, base_db or db)
    if output and str(output) != "-":
        click.echo(presentation.headline(comparison))
    sys.exit(1 if comparison.regressed else 0)


def _side(db: Path, name: str, label: str | None) -> "list[Run]":
    """The runs of the label `name`, or of the formulation `name` within `label`."""
    from bilevel_bench.reports.runs import load_runs
    from bilevel_bench.store.reader import known_labels, reading

    with reading(db) as connection:
        runs = load_runs(connection, known_labels(connection, db, [name if label is None else label]))
    if label is None:
        return runs
    present = sorted({run.formulation for run in runs if run.formulation})
    spellings = [found for found in (name, name.lower(), name.removeprefix("./")) if found in present]
    if not spellings:
        raise InputError(f"{db}: label {label!r}: {unknown('formulation', name, present)}")
    return [run for run in runs if run.formulation == spellings[0]]


@click.command()
@click.argument("sql", default=_DEFAULT_QUERY, metavar="[SQL]")
@database_option
@click.option("--format", "kind", type=click.Choice(["table", "csv", "json"], case_sensitive=False), default="table")
def query(sql: str, db: Path, kind: str) -> None:
    """Run read-only SQL on the views results, history, traces and suites. Without SQL, count the runs."""
    import duckdb

    from bilevel_bench.reports.output.csv_and_parquet import csv_text
    from bilevel_bench.store.reader import reading

    with reading(db) as connection:
        try:
            cursor = connection.execute(sql)
            if cursor is None or not cursor.description:
                raise InputError("the query is empty")
            names, rows = [column[0] for column in cursor.description], cursor.fetchall()
        except duckdb.Error as error:
            cause = " ".join(str(error).partition("\nLINE ")[0].split())
            raise InputError(f"{db}: the query failed: {cause}") from None
    if kind == "csv":
        write_output(csv_text(names, rows), None)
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
