"""The report as one self-contained HTML page."""

from dataclasses import replace
from functools import partial
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from bilevel_bench.instances.tolerance import OPTIMALITY
from bilevel_bench.reports.contents import Report
from bilevel_bench.reports.elements.chart import Chart
from bilevel_bench.reports.elements.page import A4, Page
from bilevel_bench.reports.elements.table import Bold, Table

_MAX_ROWS = 300


def render_page(report: Report, page: Page = A4) -> str:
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
    return environment.get_template("report.html").render(
        report=report,
        runs=_packed(report.runs),
        max_rows=_MAX_ROWS,
        tolerance=f"{OPTIMALITY:.0e}".replace("e-0", "e-"),
    )


def _inline_svg(chart: Chart, page: Page) -> Markup:
    # Matplotlib has escaped all text; only the XML prologue must go.
    svg = chart.render("svg", page).decode()
    return Markup(svg[svg.index("<svg") :])


def _packed(table: Table) -> list[dict[str, Any]]:
    """By column, with each distinct text stored once, which keeps 50,000 runs to a few megabytes."""
    packed = []
    for column, cells in zip(table.columns, zip(*table.rows, strict=True), strict=True):
        entry: dict[str, Any] = {"title": column.title, "kind": column.kind}
        if column.numeric:
            digits = ".10g" if column.kind == "exact" else ".4g"
            entry["values"] = [float(format(cell, digits)) if isinstance(cell, float) else cell for cell in cells]
        else:
            numbers = {text: number for number, text in enumerate(sorted({cell or "" for cell in cells}))}
            entry |= {"texts": list(numbers), "values": [numbers[cell or ""] for cell in cells]}
        if any(cell is not None for cell in cells):
            packed.append(entry)
    return packed
