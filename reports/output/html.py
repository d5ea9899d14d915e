"""Renders a `Report` as one HTML page that needs no other file, with the Jinja template templates/report.html."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from bilevel_bench.instances.tolerance import OPTIMALITY
from bilevel_bench.reports.contents import Report
from bilevel_bench.reports.elements.chart import Chart
from bilevel_bench.reports.elements.page import A4, Page
from bilevel_bench.reports.elements.table import Bold, Cell, Column
from bilevel_bench.reports.runs import Run
from bilevel_bench.reports.sections.all_runs import RunTable

# The most rows of a table, to keep the page small. The table of all runs is drawn by a script, and has no limit.
_MAX_ROWS = 300


class Commands(NamedTuple):
    """The options of the commands that the page offers, as unquoted words. `publishing` supplies them."""

    report_options: Sequence[str]
    """The options of `report` that select the report's databases and labels."""
    repeat_options: Callable[[Run], Sequence[str]]
    """Gives the options that `solve --run RUN_ID` needs for a run."""


_WITHOUT_OPTIONS = Commands(report_options=(), repeat_options=lambda run: ())


def render_page(report: Report, page: Page = A4, commands: Commands = _WITHOUT_OPTIONS) -> str:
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
        runs=_script_data(report.runs, commands),
        export_command=shlex.join(["bilevel-bench", "report", *commands.report_options, "--export", "tables"]),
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


def _script_data(table: RunTable, commands: Commands) -> dict[str, Any]:
    """Returns the table of all runs as templates/runs.js reads it. Empty columns are left out."""
    columns = []
    for column, cells in table.page_columns():
        if any(cell is not None for cell in cells):
            columns.append({"title": column.title, "kind": column.kind, **_column_data(column, cells)})
    repeat_options = [shlex.join(commands.repeat_options(run)) for run in table.runs]
    return {"columns": columns, "repeatOptions": _numbered_texts(repeat_options)}


def _column_data(column: Column, cells: Sequence[Cell]) -> dict[str, Any]:
    """Returns a column's numbers, rounded, under the key "values". A column of text is given by `_numbered_texts`."""
    if not column.numeric:
        return _numbered_texts([str(cell or "") for cell in cells])
    digits = ".10g" if column.kind == "exact" else ".4g"
    return {"values": [float(format(cell, digits)) if isinstance(cell, float) else cell for cell in cells]}


def _numbered_texts(texts: Sequence[str]) -> dict[str, Any]:
    """Returns the distinct texts, sorted, under "texts", and the position of each row's text among them under "values".

    That keeps 50,000 runs to a few megabytes.
    """
    distinct_texts = sorted(set(texts))
    positions = {text: position for position, text in enumerate(distinct_texts)}
    return {"texts": distinct_texts, "values": [positions[text] for text in texts]}
