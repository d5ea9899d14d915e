"""The `run` command, which loads a suite, has `runner/` execute it, prints a summary, and writes a report."""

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
    from bilevel_bench.runner.dispatch import RunSummary
    from bilevel_bench.runner.forecast import Forecast

# The largest value of --jobs, the number of solves at once. Each solve is a process, so a mistyped number could
# overload the machine. The limit is arbitrary.
_MAX_JOBS = 1024


@click.command()
@click.argument("name_or_path", metavar="[SUITE]", default="quick")
@database_option
@click.option("--label", metavar="NAME", help="The name to store the results under. Default: the suite's name.")
@click.option(
    "--jobs", type=click.IntRange(1, _MAX_JOBS), default=1, help="The number of solves to run at once on this machine."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster whose scheduler has this address.")
@click.option(
    "--backend",
    "backends",
    metavar="NAME",
    multiple=True,
    help="Replace the suite's backends with one from `list`, or FILE.py:NAME for your own. Repeatable.",
)
@click.option(
    "--formulation",
    "formulations",
    metavar="NAME",
    multiple=True,
    help="Replace the suite's formulations with one from `list`, or FILE.py:NAME for your own. Repeatable.",
)
@click.option("--time-limit", metavar="TIME", help="Replace the time limit of each solve, as in 60, 60s or '10 min'.")
@click.option("--memory-limit", metavar="MB", help="Replace the memory limit of each solve, as in 4000 or 4GB.")
@click.option(
    "--seeds",
    metavar="SEEDS",
    help="Replace the seeds of the suite's families with a count (5), a range (0-4) or a list (1,5,9).",
)
@click.option("--solver-seeds", metavar="SEEDS", help="Replace the suite's solver seeds, in the notation of --seeds.")
@proof_option
@click.option("--log", "--logs", "logs", is_flag=True, default=None, help="Keep the solvers' logs in the database.")
@click.option("--dry-run", is_flag=True, help="Only count the tasks, and say how long they can take.")
@click.option("--force", is_flag=True, help="Run tasks again even if their results are stored.")
@click.option(
    "--report", "report_path", type=PATH, help="The report to write. Default: DATABASE-LABEL.html beside the database."
)
@click.option("--no-report", is_flag=True, help="Write no report.")
@shift_option
def run(
    name_or_path: str,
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
    **overrides: Any,
) -> None:
    """Run a suite, store the results, and write a report.

    SUITE is a TOML file or the name of a built-in suite; the default is `quick`. If the label already has results, only
    the missing and the changed tasks are run. The exit code is 1 if an answer is wrong or a run fails.
    """
    if report_path and no_report:
        raise click.UsageError("--report and --no-report exclude each other")
    if scheduler and jobs > 1:
        raise click.UsageError("--jobs is for this machine; with --scheduler, the cluster's threads decide")
    from bilevel_bench.runner.dispatch import run as run_suite
    from bilevel_bench.runner.forecast import forecast
    from bilevel_bench.suites.suite import Suite

    suite = Suite.load(name_or_path, backends, formulations, **overrides)
    if label is None:
        label = suite.name
    # If the suite derives its radii by `samples` or `reliability`, tell the user which radii each instance got.
    for note in suite.radius_notes():
        click.echo(printable(note), err=True)
    if dry_run:
        _print_forecast(forecast(suite, db, label, jobs, scheduler, force), jobs)
        return

    if not no_report:
        report_path = report_path or db.parent / f"{db.stem}-{file_stem(label)}.html"
        # The report must not replace an input. That is checked now, so that the error does not come after a long run.
        refuse_overwriting(report_path, db, Path(name_or_path), *suite.files())
    with progress() as show_progress:
        summary = run_suite(suite, db, label, jobs, scheduler, force, show_progress)
    _print_summary(summary, db, label, shift)
    if report_path:
        from bilevel_bench.publishing.report import write_report

        page = write_report([db], [label], report_path, shift)
        page_is_on_stdout = str(report_path) == "-"
        click.echo(f"Report: {page}", err=page_is_on_stdout)
    sys.exit(0 if summary.ok else 1)


def _print_summary(summary: "RunSummary", db: Path, label: str, shift: float) -> None:
    """Prints tables and remarks on the results of the suite's tasks, and how many tasks were run."""
    from bilevel_bench.publishing.summary import closing_summary

    tables, remarks = closing_summary(db, label, summary.task_ids, shift)
    for number, table in enumerate(tables):
        if number > 0:
            click.echo()
        numeric_columns = [i for i, column in enumerate(table.columns) if column.numeric]
        row_texts = table.shown()
        print_table([column.title for column in table.columns], row_texts, numeric_columns)
    say(*remarks)
    # `summary.solved` counts the tasks that were run now, whatever their status.
    counts = f"Ran {summary.solved:,} tasks and reused {summary.reused:,}."
    if summary.lost:
        counts += f" {summary.lost:,} could not be run again, and show their earlier results."
    click.echo(counts)
    click.echo(f"Database: {db}")


def _print_forecast(forecast: "Forecast", jobs: int) -> None:
    """Prints the output of --dry-run: the number of tasks to run, and the longest that they can take."""
    tasks_to_run = forecast.tasks - forecast.reused
    click.echo(f"{counted(forecast.tasks, 'task')}: {forecast.reused:,} would be reused and {tasks_to_run:,} run.")
    if tasks_to_run:
        click.echo(f"Solving takes at most {duration(forecast.solve_seconds)} with {counted(jobs, 'job')}.")
        # This is the most that can be added by solvers that overrun their time limit, and by the reference's searches.
        extra_time = duration(forecast.further_seconds)
        click.echo(f"Overruns and proofs can add {extra_time}; building and checking come on top.")
