"""Writes a report's HTML page and its exported files, for the commands `report` and `run` and for `bb.report`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bilevel_bench.instances.files.export_folder import ExportFolder
from bilevel_bench.instances.files.writing import format_for, refuse_overwriting, write_output
from bilevel_bench.publishing.checker_evaluator import CheckerEvaluator
from bilevel_bench.publishing.columns import Columns, with_columns
from bilevel_bench.publishing.commands import page_commands
from bilevel_bench.publishing.commits import by_commit
from bilevel_bench.publishing.integrity_warnings import integrity_warnings
from bilevel_bench.publishing.page import chosen_page
from bilevel_bench.publishing.solvers import Solvers, chosen_solvers, with_baseline
from bilevel_bench.reports.contents import Report, gather
from bilevel_bench.reports.output.export import exported_files
from bilevel_bench.reports.output.html import render_page
from bilevel_bench.reports.runs import Run
from bilevel_bench.reports.shown_solvers import ShownSolvers
from bilevel_bench.store.merging import reading_together


def write_report(
    databases: Sequence[Path],
    labels: Sequence[str],
    output: Path | None,
    shift: float,
    folder: Path | None = None,
    solvers: Solvers = (),
    columns: Columns = (),
    baseline: str | None = None,
    width: str | float | None = None,
    math: bool = False,
) -> Path:
    """Writes the report, and returns the path of its HTML file.

    Args:
        databases: They are read as if they were merged.
        labels: The labels to cover, oldest first. If it is empty, all labels are covered, in the order of their Git
            commits if that is known, and otherwise in the order in which they were run.
        output: The HTML file. By default it lies beside the first database, and is named after it.
        shift: The shift of the geometric means, in seconds.
        folder: Where to export the tables and figures, if anywhere.
        solvers: The solvers to show, with their printed names. If it is empty, all are shown.
        columns: The columns to show in some tables.
        baseline: The solver that the league's ratios refer to, in place of the fastest.
        width: The width of exported tables and figures: a number of points, a length such as "8.5cm", or "column".
        math: Whether `$...$` in a printed name is a formula.
    """
    output = output or databases[0].parent / f"{databases[0].stem}.html"
    refuse_overwriting(output, *databases)
    # The width of exported tables and figures, and the printed names that hold formulas.
    typesetting = chosen_page(width, solvers if math else ())
    report = _read_report(databases, labels, shift, solvers, baseline)
    tables = with_columns(report.tables(), columns)
    sections = [
        replace(section, tables=[tables[table.name] for table in section.tables]) for section in report.sections
    ]

    # Both calls check their path before anything is written. `format_for` is called only to check the extension.
    export_folder = ExportFolder(folder, "report", output, *databases) if folder else None
    format_for(output, {".html": "HTML", ".htm": "HTML"})
    html = render_page(replace(report, sections=sections), typesetting, page_commands(databases, labels))
    write_output(html, output, *databases)
    if export_folder:
        for name, content in exported_files(list(tables.values()), report.charts(), typesetting):
            export_folder.write(name, content)
        export_folder.remove_the_rest()  # deletes the unedited files of earlier reports that were not written again
    return output


def _read_report(
    databases: Sequence[Path], labels: Sequence[str], shift: float, solvers: Solvers, baseline: str | None
) -> Report:
    """Returns the report's content. The databases are closed again before any chart is drawn."""

    def choose_solvers(runs: Sequence[Run]) -> ShownSolvers:
        shown = chosen_solvers(runs, solvers) if solvers else ShownSolvers.of_all(runs)
        return with_baseline(shown, runs, baseline) if baseline else shown

    with reading_together(databases, labels) as (connection, stored_labels):
        ordered_labels = stored_labels
        if labels:
            order_description = "as given"
        # The Git history is sought in the working folder, and then in the first database's folder.
        elif commit_order := by_commit(connection, stored_labels, [Path(), databases[0].parent]):
            ordered_labels = commit_order
            order_description = "by their commits"
        else:
            order_description = "by when they were run"
        report = gather(
            connection, ordered_labels, shift, choose_solvers, order_description, CheckerEvaluator(connection)
        )
        return replace(report, cautions=[*integrity_warnings(connection, stored_labels), *report.cautions])
