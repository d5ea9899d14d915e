"""Writes a report's tables as LaTeX for `export`. They need the packages booktabs and longtable, and no other.

`page_layout` has fitted a table to the page's width, in one or more panels of columns. This module deals with its
height, which it estimates in lines of text. Widths are in em unless their name says points.

A *panel* has some of the table's columns and all of its rows. A *group* is a set of consecutive rows that have the same
values in the table's first `grouped_by` columns. Those values are the group's name, which is printed as a row of its
own. `Table.shown` gives the texts of the cells, and leaves that name blank in all but the group's first row.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Literal

from bilevel_bench.reports.elements.page import A4, Page
from bilevel_bench.reports.elements.table import Bold, Table
from bilevel_bench.reports.output.latex_text import (
    BOLD_FACTOR,
    POINTS_PER_EM,
    breakable_latex_text,
    latex_text,
    text_width,
)
from bilevel_bench.reports.output.page_layout import COLUMN_GAP_POINTS, Layout, Panel, lay_out
from bilevel_bench.reports.text import printable

# Estimated heights in lines: of a page, of a table's header with its rules, and of a group's name with its space.
_PAGE_LINES = 45
_HEADER_LINES = 4
_GROUP_NAME_LINES = 1.5
# Wrapped text does not fill its lines. So its lines are estimated as this factor times (text width / column width).
_WRAPPING_FACTOR = 1.3
# A group's name is in italics. The layout assumes that they are at most this many times as wide as regular text.
_ITALIC_FACTOR = 1.1
# A word in a table's note may be broken across lines if it is wider than this.
_MAX_NOTE_WORD_WIDTH = 30
# The width of one column of a two-column A4 article.
_A4_COLUMN_POINTS = 221
# The sum of both side margins, on a page that is made wider than A4.
_MARGINS_POINTS = 145
# A text that exceeds its column by less than this differs only by round-off.
_WIDTH_TOLERANCE = 1e-9


def latex_table(table: Table, page: Page = A4) -> str:
    r"""Returns LaTeX for the table, to be included with \input.

    A table that is taller than a page becomes a `longtable`. If the user gave a width, the document may have two
    columns, where a `longtable` is not allowed. The table is then split into several `tabular`s that each fit a page.
    """
    layout = lay_out(table, page)
    environments = []
    if page.width is None:
        is_long = _is_taller_than_page(layout)
        environments = [_environment(layout, panel, is_long) for panel in layout.panels]
    else:
        for panel in layout.panels:
            environments += [_environment(part, panel, is_long=False) for part in _page_sized_parts(layout, panel)]

    comments = [table.title, table.note]
    if layout.left_out:
        comments.append(f"Left out to fit the page, unless --columns names them: {', '.join(layout.left_out)}")
    lines = [f"% {printable(comment)}" for comment in comments if comment]
    font = rf"\fontsize{{{layout.font_size}}}{{{layout.font_size + 2}}}\selectfont"
    lines.append(rf"\begingroup{font}\setlength{{\tabcolsep}}{{{COLUMN_GAP_POINTS / 2:g}pt}}%")
    lines.append("\n\\par\\medskip\n".join(environments))
    lines.append(r"\par\endgroup")
    return "\n".join(lines) + "\n"


def _is_taller_than_page(layout: Layout) -> bool:
    # Each row takes at least a line, so a table with _PAGE_LINES rows is too tall whatever rows follow them.
    first_rows = layout.table.shown(_PAGE_LINES)
    panel_heights = [
        _HEADER_LINES + sum(_row_height(row, layout, panel) for row in first_rows) for panel in layout.panels
    ]
    return sum(panel_heights) > _PAGE_LINES


def _row_height(row: Sequence[str], layout: Layout, panel: Panel) -> float:
    """Returns the estimated lines of a row in a panel, including its group's name if it starts a group."""
    width_ratio = max(text_width(row[position]) / width for position, width in panel.items())
    lines = math.ceil(width_ratio * _WRAPPING_FACTOR) if width_ratio > 1 else 1
    group = row[: layout.table.grouped_by]
    if not any(group):
        return lines
    further_name_lines = math.floor(text_width(", ".join(group)) * _WRAPPING_FACTOR / layout.page_width)
    return lines + _GROUP_NAME_LINES + further_name_lines


def _page_sized_parts(layout: Layout, panel: Panel) -> Iterator[Layout]:
    """Yields the layout several times, each with the next rows that fit on one page in this panel."""
    table = layout.table
    title_width_ratio = max(text_width(table.columns[position].title) / width for position, width in panel.items())
    available_lines = _PAGE_LINES - _HEADER_LINES - title_width_ratio * _WRAPPING_FACTOR
    starts = [0]
    used_lines = 0.0
    for number, row in enumerate(table.shown()):
        height = _row_height(row, layout, panel)
        if used_lines > 0 and used_lines + height > available_lines:
            starts.append(number)
            used_lines = 0.0
        used_lines += height
    for start, end in pairwise([*starts, len(table.rows)]):
        yield replace(layout, table=replace(table, rows=table.rows[start:end]))


def _environment(layout: Layout, panel: Panel, is_long: bool) -> str:
    """Returns one panel as a `longtable` if `is_long`, and otherwise as a `tabular`."""
    table = layout.table
    name = "longtable" if is_long else "tabular"
    alignment = "".join("r" if table.columns[position].numeric else "l" for position in panel)
    begin = rf"\begin{{{name}}}{{@{{}}{alignment}@{{}}}}"
    titles = [column.title for column in table.columns]
    lines = [begin if is_long else rf"\noindent{begin}", r"\toprule", _row(titles, layout, panel, "b"), r"\midrule"]
    if is_long:
        lines.append(r"\endhead")  # the header is repeated on each page
    for number, row in enumerate(table.shown()):
        group = row[: table.grouped_by]
        if any(group):
            space = r"\addlinespace" if number > 0 else ""
            lines.append(space + _group_row(", ".join(group), layout, len(panel), is_long))
        lines.append(_row(row, layout, panel, "t"))
    lines += [r"\bottomrule", rf"\end{{{name}}}%"]
    return "\n".join(lines)


def _group_row(name: str, layout: Layout, column_count: int, is_long: bool) -> str:
    """Returns a row that holds a group's name across all columns."""
    cell = r"\itshape " + _cell(name, layout.page_width / _ITALIC_FACTOR, layout, "t", is_numeric=False)
    row_end = r"\\"
    if is_long:
        # \rlap hides the cell's width, which could otherwise widen a longtable until LaTeX has run again.
        cell = rf"\rlap{{{cell}}}"
        row_end = r"\\*"  # no page break follows
    return rf"\multicolumn{{{column_count}}}{{@{{}}l@{{}}}}{{{cell}}} {row_end}"


def _row(texts: Sequence[str], layout: Layout, panel: Panel, anchor: Literal["t", "b"]) -> str:
    cells = [
        _cell(texts[position], width, layout, anchor, layout.table.columns[position].numeric)
        for position, width in panel.items()
    ]
    return " & ".join(cells) + r" \\"


def _cell(text: str, width: float, layout: Layout, anchor: Literal["t", "b"], is_numeric: bool) -> str:
    """Returns LaTeX for a cell, wrapped if it is wider than `width`.

    `anchor` says which line of a wrapped cell is level with the other cells of its row: "t" the top, "b" the bottom.
    """
    is_bold = isinstance(text, Bold)
    fits = text_width(text) <= width + _WIDTH_TOLERANCE
    max_word_width = width / BOLD_FACTOR if is_bold else width
    body = _text_with_maths(text, layout.page, None if fits else max_word_width)
    if is_bold:
        body = rf"\textbf{{{body}}}"
    if fits:
        return body
    points = math.floor(10 * width * POINTS_PER_EM[layout.font_size]) / 10  # rounded down to one decimal
    alignment = r"\raggedleft" if is_numeric else r"\raggedright"
    return rf"\parbox[{anchor}]{{{points:g}pt}}{{{alignment}\strut {body}\strut}}"


def _text_with_maths(text: str, page: Page, max_word_width: float | None) -> str:
    """Returns the text escaped for LaTeX, except for the formulas in the solver names that `--math` applies to.

    If `max_word_width` is given, places for a line break are inserted in each word that is wider.
    """
    pieces = page.pieces(text)
    if max_word_width is None:
        return "".join(piece.text if piece.is_maths else latex_text(piece.text) for piece in pieces)
    return r"\allowbreak{}".join(
        piece.text if piece.is_maths else breakable_latex_text(piece.text, max_word_width) for piece in pieces
    )


def latex_document(tables: Sequence[Table], page: Page = A4) -> str:
    """Returns an article that inputs every table's file. It has two columns if the tables are narrow enough."""
    has_two_columns = page.points <= _A4_COLUMN_POINTS
    options = "a4paper,twocolumn" if has_two_columns else "a4paper"
    lines = [rf"\documentclass[{options}]{{article}}", r"\usepackage{booktabs,longtable}"]
    if page.points > A4.points:
        paper_points = page.points + _MARGINS_POINTS
        lines.append(rf"\textwidth={page.points:.1f}pt \oddsidemargin=0pt \pdfpagewidth={paper_points:.1f}pt")
    lines.append(r"\begin{document}")
    if has_two_columns:
        lines.append(r"\raggedbottom")
    for table in tables:
        lines += [rf"\section*{{{latex_text(table.title)}}}", rf"\input{{{table.name}.tex}}"]
        if table.note:
            note = _text_with_maths(table.note, page, _MAX_NOTE_WORD_WIDTH * page.relative_width)
            lines.append(rf"\medskip{{\small\raggedright {note}\par}}")
    lines.append(r"\end{document}")
    return "\n".join(lines) + "\n"
