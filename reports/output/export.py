"""Writes a report's tables and charts as files for a paper."""

from pathlib import Path

from bilevel_bench.reports.contents import Report
from bilevel_bench.reports.output.csv_and_parquet import csv_text, raw_columns, write_parquet
from bilevel_bench.reports.output.latex import latex_document, latex_table


def export_report(report: Report, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for table in report.tables():
        columns = raw_columns(table)
        (folder / f"{table.name}.csv").write_bytes(
            csv_text(list(columns), zip(*columns.values(), strict=True)).encode()
        )
        (folder / f"{table.name}.tex").write_text(latex_table(table), encoding="utf-8")
        write_parquet(table, folder / f"{table.name}.parquet")
    (folder / "tables.tex").write_text(latex_document(report.tables()), encoding="utf-8")
    for chart in report.charts():
        (folder / f"{chart.name}.svg").write_bytes(chart.render("svg"))
        (folder / f"{chart.name}.pdf").write_bytes(chart.render("pdf"))
