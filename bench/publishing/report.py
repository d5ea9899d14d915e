"""Writes a report, and its tables and figures."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bilevel_bench.instances.files.export_folder import OwnFiles
from bilevel_bench.instances.files.writing import format_for, refuse_overwriting, write_output
from bilevel_bench.publishing.appraisal import CheckerAppraisal
from bilevel_bench.publishing.columns import Columns, with_columns
from bilevel_bench.publishing.commits import by_commit
from bilevel_bench.publishing.integrity_warnings import doubts
from bilevel_bench.publishing.page import chosen_page
from bilevel_bench.publishing.solvers import Solvers, chosen_lineup, with_baseline
from bilevel_bench.reports.contents import gather
from bilevel_bench.reports.output.export import exported_files
from bilevel_bench.reports.output.html import render_page
from bilevel_bench.reports.runs import Run
from bilevel_bench.reports.shown_solvers import Lineup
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
    """By default beside the first database."""
    output = output or databases[0].parent / f"{databases[0].stem}.html"
    refuse_overwriting(output, *databases)
    page = chosen_page(width, solvers if math else ())

    def choose(runs: Sequence[Run]) -> Lineup:
        lineup = chosen_lineup(runs, solvers) if solvers else Lineup.of_all(runs)
        return with_baseline(lineup, runs, baseline) if baseline else lineup

    with reading_together(databases, labels) as (connection, found):
        ordered = None if labels else by_commit(connection, found, [Path(), databases[0].parent])
        order = "as given" if labels else "by their commits" if ordered else "by when they were run"
        report = gather(connection, ordered or found, shift, choose, order, CheckerAppraisal(connection))
        report = replace(report, cautions=[*doubts(connection, found), *report.cautions])
    tables = with_columns(report.tables(), columns)
    sections = [replace(own, tables=[tables[table.name] for table in own.tables]) for own in report.sections]
    files = folder and OwnFiles(folder, "report", output, *databases)
    format_for(output, dict.fromkeys((".html", ".htm"), "HTML"))
    write_output(render_page(replace(report, sections=sections), page), output, *databases)
    if files:
        for name, content in exported_files(list(tables.values()), report.charts(), page):
            files.write(name, content)
        files.remove_the_rest()
    return output
