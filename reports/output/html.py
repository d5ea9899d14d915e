"""Renders a `Report` as one HTML page that needs no other file, with the Jinja template templates/report.html."""

from dataclasses import replace
from functools import partial
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from bilevel_bench.instances.tolerance import OPTIMALITY
from bilevel_bench.reports.contents import Report
from bilevel_bench.reports.elements.chart import Chart
from bilevel_bench.reports.elements.page import A4, Page
from bilevel_bench.reports.elements.table import Bold, Column, Table

# The most rows of a table, to keep the page small. The table of all runs is drawn by a script, and has no limit.
_MAX_ROWS = 300


def render_page(report: Report, page: Page = A4) -> str:
    """Returns the HTML.

    `page` holds the user's options for printing. Only its list of solver names with LaTeX formulas is used here,
    because its width applies only to exported files.
    """
    environment = Environment(
        loader=PackageLoader("bilevel_bench.reports.output"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters["svg"] = partial(_inline_svg, page=replace(page, width=None))
    environment.tests["bold"] = lambda text: isinstance(text, Bold)
    environment.tests["failure_in"] = _reports_failure
    return environment.get_template("report.html").render(
        report=report,
        runs=_script_data(report.runs),
        max_rows=_MAX_ROWS,
        # The relative tolerance for objective values, written as 1e-6 and not as 1e-06.
        tolerance=f"{OPTIMALITY:.0e}".replace("e-0", "e-"),
    )


def _inline_svg(chart: Chart, page: Page) -> Markup:
    """Returns the chart's SVG without its XML prologue. Matplotlib has already escaped all text in it."""
    svg = chart.render("svg", page).decode()
    return Markup(svg[svg.index("<svg") :])


def _reports_failure(text: str, column: Column) -> bool:
    """Returns whether a cell reports a wrong answer, a failure or a regression. The page highlights such cells."""
    if column.title in ("Wrong", "Failed") and column.kind == "count":
        return text != "0"
    return (
        (column.numeric and text in ("wrong", "failed"))
        or (column.title == "Status" and text in ("wrong", "error"))
        or (column.title == "Gate" and text.startswith("fails"))
        or (column.title == "Verdict" and text == "worse")
    )


def _script_data(table: Table) -> list[dict[str, Any]]:
    """Returns the table of all runs as templates/report.js reads it, with one dictionary for each non-empty column.

    A column of numbers holds them, rounded, in "values". A column of text holds its distinct texts in "texts", sorted.
    Its "values" hold, for each row, the position of that row's text in "texts". That keeps 50,000 runs to a few
    megabytes.
    """
    columns = []
    cells_by_column = zip(*table.rows, strict=True)
    for column, cells in zip(table.columns, cells_by_column, strict=True):
        if all(cell is None for cell in cells):
            continue
        data: dict[str, Any] = {"title": column.title, "kind": column.kind}
        if column.numeric:
            digits = ".10g" if column.kind == "exact" else ".4g"
            data["values"] = [float(format(cell, digits)) if isinstance(cell, float) else cell for cell in cells]
        else:
            data["texts"] = sorted({cell or "" for cell in cells})
            positions = {text: position for position, text in enumerate(data["texts"])}
            data["values"] = [positions[cell or ""] for cell in cells]
        columns.append(data)
    return columns
