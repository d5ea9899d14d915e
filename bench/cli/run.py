"""The `run` command."""

import sys
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bilevel_bench.cli.options import PATH, database_option, proof_option, shift_option
from bilevel_bench.cli.output import print_table, say
from bilevel_bench.cli.progress import progress
from bilevel_bench.instances.files.writing import file_stem, refuse_overwriting
from bilevel_bench.reports.text import counted, duration

if TYPE_CHECKING:
    from bilevel_bench.runner.forecast import Forecast

_MAX_SIZE_ROWS = 40
_MAX_REASONS = 5
_SUMMARY_COLUMNS = (
    "Class",
    "Size",
    "Model",
    "Solver",
    "Time (s)",
    "Ratio to best",
    "Solved",
    "Stopped",
    "Wrong",
    "Failed",
    "Too large",
)


@click.command()
@click.argument("suite", default="quick")
@database_option
@click.option("--label", metavar="NAME", help="The name to store results under. Default: the suite's name.")
@click.option("--jobs", type=click.IntRange(1, 1024), default=1, help="Solves to run at once on this machine.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--backend", "backends", metavar="NAME", multiple=True, help="Replace the suite's backends. Repeatable.")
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
    from bilevel_bench.runner.dispatch import run as run_suite
    from bilevel_bench.runner.forecast import forecast
    from bilevel_bench.suites.suite import Suite

    loaded = Suite.load(suite, backends, formulations, **replaced)
    label = loaded.name if label is None else label
    if dry_run:
        _print_forecast(forecast(loaded, db, label, jobs, scheduler, force), jobs)
        return
    if not no_report:
        report_path = report_path or db.parent / f"{db.stem}-{file_stem(label)}.html"
        refuse_overwriting(report_path, db, Path(suite), *loaded.files())
    with progress() as on_progress:
        summary = run_suite(loaded, db, label, jobs, scheduler, force, on_progress)
    _print_summary(db, label, summary.task_ids, shift)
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


def _print_summary(db: Path, label: str, task_ids: Collection[str], shift: float) -> None:
    from bilevel_bench.reports.runs import load_runs
    from bilevel_bench.reports.sections.correctness import correctness, new_records, unconfirmed
    from bilevel_bench.reports.sections.failures import trouble_table
    from bilevel_bench.reports.sections.league import Leagues
    from bilevel_bench.reports.sections.matrix import matrix
    from bilevel_bench.store.reader import reading

    with reading(db) as connection:
        runs = [run for run in load_runs(connection, [label]) if run.task_id in task_ids]
    leagues = Leagues(runs, shift, {})
    tables = leagues.tables()
    # Where solvers ran different problems, only the table by size compares them.
    table = tables[0] if leagues.overall.common or len(tables[-1].rows) > _MAX_SIZE_ROWS else tables[-1]
    table = table.trimmed()
    kept = [i for i, column in enumerate(table.columns) if column.title in _SUMMARY_COLUMNS]
    numeric = [place for place, i in enumerate(kept) if table.columns[i].numeric]
    print_table([table.columns[i].title for i in kept], ([row[i] for i in kept] for row in table.shown()), numeric)
    lines = [f"Time is the shifted geometric mean (shift {shift:g} s) on common problems, with 95% intervals.", ""]
    lines += [leagues.winner(), *(found[1] if (found := matrix(leagues, [label])) else [])]
    for solver, time, _, solved, *_ in leagues.reference_table().shown() if leagues.apart else []:
        lines.append(f"Apart from the league: {solver} solved {solved}, with a time of {time} s.")
    lines += [correctness(runs), *new_records(runs), *unconfirmed(runs), *leagues.cautions]
    trouble = trouble_table(runs, leagues.name)
    lines += ["  {}: {}, {}, {}: {}".format(*row) for row in trouble.shown(_MAX_REASONS)]
    if len(trouble.rows) > _MAX_REASONS:
        lines.append(f"  ... and {len(trouble.rows) - _MAX_REASONS:,} more; the report lists them.")
    say(*lines)
