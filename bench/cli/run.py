"""The `run` command."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bilevel_bench.cli.options import PATH, database_option, proof_option, shift_option
from bilevel_bench.cli.output import print_table, say
from bilevel_bench.cli.progress import progress
from bilevel_bench.instances.files.writing import file_stem, refuse_overwriting
from bilevel_bench.reports.text import counted, duration, printable

if TYPE_CHECKING:
    from bilevel_bench.runner.forecast import Forecast


@click.command()
@click.argument("suite", default="quick")
@database_option
@click.option("--label", metavar="NAME", help="The name to store results under. Default: the suite's name.")
@click.option("--jobs", type=click.IntRange(1, 1024), default=1, help="Solves to run at once on this machine.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option(
    "--backend",
    "backends",
    metavar="NAME",
    multiple=True,
    help="Replace the suite's backends; FILE.py:NAME is your own. Repeatable.",
)
@click.option(
    "--formulation", "formulations", metavar="NAME", multiple=True, help="Replace the suite's formulations. Repeatable."
)
@click.option("--time-limit", metavar="S", help="Replace the suite's limit for each solve: 60, 60s, 10 min.")
@click.option("--memory-limit", metavar="MB", help="Replace the suite's: 4000, 4GB.")
@click.option("--seeds", metavar="SEEDS", help="Replace the seeds of the suite's families: a count, or 0-4, or 1,5,9.")
@click.option("--solver-seeds", metavar="SEEDS", help="Replace the suite's solver seeds, written alike.")
@proof_option
@click.option("--log", "--logs", "logs", is_flag=True, default=None, help="Keep the solvers' logs in the database.")
@click.option("--dry-run", is_flag=True, help="Only count the tasks, and say how long they can take.")
@click.option("--force", is_flag=True, help="Run tasks again even if their results are stored.")
@click.option("--report", "report_path", type=PATH, help="Default: DATABASE-LABEL.html beside the database.")
@click.option("--no-report", is_flag=True, help="Write no report.")
@shift_option
def run(
    suite: str,
    db: Path,
    label: str | None,
    jobs: int,
    scheduler: str | None,
    backends: tuple[str, ...],
    formulations: tuple[str, ...],
    dry_run: bool,
    force: bool,
    report_path: Path | None,
    no_report: bool,
    shift: float,
    **replaced: Any,
) -> None:
    """Run a suite: a TOML file or a built-in name. Running a label again does only what is missing or changed."""
    if report_path and no_report:
        raise click.UsageError("--report and --no-report exclude each other")
    if scheduler and jobs > 1:
        raise click.UsageError("--jobs is for this machine; with --scheduler, the cluster's threads decide")
    from bilevel_bench.publishing.summary import closing_summary
    from bilevel_bench.runner.dispatch import run as run_suite
    from bilevel_bench.runner.forecast import forecast
    from bilevel_bench.suites.suite import Suite

    loaded = Suite.load(suite, backends, formulations, **replaced)
    label = loaded.name if label is None else label
    for line in dict.fromkeys(line for grid in loaded.grids for line in grid.chosen_radii):
        click.echo(printable(line), err=True)
    if dry_run:
        _print_forecast(forecast(loaded, db, label, jobs, scheduler, force), jobs)
        return
    if not no_report:
        report_path = report_path or db.parent / f"{db.stem}-{file_stem(label)}.html"
        refuse_overwriting(report_path, db, Path(suite), *loaded.files())
    with progress() as on_progress:
        summary = run_suite(loaded, db, label, jobs, scheduler, force, on_progress)
    tables, lines = closing_summary(db, label, summary.task_ids, shift)
    for number, table in enumerate(tables):
        click.echo("\n" * number, nl=False)
        numeric = [i for i, column in enumerate(table.columns) if column.numeric]
        print_table([column.title for column in table.columns], table.shown(), numeric)
    say(*lines)
    lost = f" {summary.lost:,} could not be run again, and show their earlier results." * bool(summary.lost)
    click.echo(f"Ran {summary.solved:,} tasks and reused {summary.reused:,}.{lost}\nDatabase: {db}")
    if report_path:
        from bilevel_bench.publishing.report import write_report

        click.echo(f"Report: {write_report([db], [label], report_path, shift)}", err=str(report_path) == "-")
    sys.exit(0 if summary.ok else 1)


def _print_forecast(found: "Forecast", jobs: int) -> None:
    to_run = found.tasks - found.reused
    click.echo(f"{counted(found.tasks, 'task')}: {found.reused:,} would be reused and {to_run:,} run.")
    if to_run:
        click.echo(f"Solving takes at most {duration(found.solve_seconds)} with {counted(jobs, 'job')}.")
        click.echo(f"Overruns and proofs can add {duration(found.further_seconds)}; building and checking come on top.")
