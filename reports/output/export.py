"""Lists the files that `report --export` writes: each table and each chart, in several formats."""

from collections.abc import Iterator, Sequence

from bilevel_bench.reports.elements.chart import Chart
from bilevel_bench.reports.elements.page import Page
from bilevel_bench.reports.elements.table import Table
from bilevel_bench.reports.output.csv_and_parquet import csv_table, parquet_table
from bilevel_bench.reports.output.latex import latex_document, latex_table


def exported_files(tables: Sequence[Table], charts: Sequence[Chart], page: Page) -> Iterator[tuple[str, str | bytes]]:
    """Yields the name and the content of each file. The LaTeX tables and the figures fit the width of `page`."""
    for table in tables:
        yield f"{table.name}.csv", csv_table(table)
        yield f"{table.name}.tex", latex_table(table, page)
        yield f"{table.name}.parquet", parquet_table(table)
    yield "tables.tex", latex_document(tables, page)
    for chart in charts:
        yield f"{chart.name}.svg", chart.render("svg", page)
        yield f"{chart.name}.pdf", chart.render("pdf", page)
