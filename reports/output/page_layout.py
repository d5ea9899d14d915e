"""Decides how a table fits the width of a page. `latex.latex_table` calls `lay_out`, and writes the result.

A table that is too wide is changed by these steps, in order, until it fits:

1. Its font is made smaller.
2. Its less important columns, which are marked `minor`, are left out from the right.
3. The text in its cells is wrapped.
4. It is split into *panels*. Each has some of the columns and all of the rows, and they are printed one below another.

Widths are in em, and columns are identified by their positions in the table.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from bilevel_bench.reports.elements.page import Page
from bilevel_bench.reports.elements.table import Bold, Column, Table
from bilevel_bench.reports.output.latex_text import POINTS_PER_EM, text_width

Panel = dict[int, float]
"""The width of each column of a panel, by position."""

COLUMN_GAP_POINTS = 7.0
_LARGE_FONT = 9
_SMALL_FONT = 8
# Wrapping never makes a column narrower than these widths on an A4 page, which were chosen by eye. The first is for
# names, and the second for prose and very long numbers.
_MIN_WRAPPED_NAME_WIDTH = 11.0
_MIN_WRAPPED_OTHER_WIDTH = 12.0
# A word of a title is kept in one line up to this width.
_MAX_TITLE_WORD_WIDTH = 6.0
# A longer cell is cut, because LaTeX cannot break a row across pages.
_MAX_CELL_CHARACTERS = 500


class _ColumnWidths(NamedTuple):
    """Three widths that a column could have, from the narrowest to the widest."""

    wrapped: float  # with its cells and its title wrapped as far as allowed
    unwrapped_cells: float  # with only its title wrapped
    unwrapped: float


@dataclass(frozen=True)
class Layout:
    """How a table is to be printed.

    Attributes:
        table: The table, in which every cell is the text to print.
        font_size: In points.
        panels: One or more. Each repeats the columns that name a row. The columns that name a group are in no panel,
            since a group's name is printed as a row.
        left_out: The titles of the minor columns that did not fit.
        page: The page that the table fits.
    """

    table: Table
    font_size: int
    panels: list[Panel]
    left_out: list[str]
    page: Page

    @property
    def page_width(self) -> float:
        """The width of the page's text, in em of the table's font."""
        return self.page.points / POINTS_PER_EM[self.font_size]


def lay_out(table: Table, page: Page) -> Layout:
    """Returns the layout that fits the table to the page with the fewest of the module's steps."""
    table = _with_cells_as_text(_without_uninformative_columns(table), page)
    # The first `grouped_by` columns name a group of rows. They need no width, since that name is printed as a row.
    columns = {position: _widths_of(table, position, page) for position in range(table.grouped_by, len(table.columns))}

    def fits_with_whole_cells(font_size: int) -> bool:
        return _spare_width([widths.unwrapped_cells for widths in columns.values()], font_size, page) >= 0

    left_out: list[str] = []
    for position in reversed(list(columns)):
        if table.columns[position].minor and not fits_with_whole_cells(_SMALL_FONT):
            del columns[position]
            left_out.insert(0, table.columns[position].title)
    font_size = _LARGE_FONT if fits_with_whole_cells(_LARGE_FONT) else _SMALL_FONT

    panel_positions = [list(columns)]
    if _spare_width([widths.wrapped for widths in columns.values()], font_size, page) < 0:
        naming_positions = list(columns)[: table.named_by]  # of the columns that identify a row
        row_names = {tuple(row[: naming_positions[-1] + 1]) for row in table.rows}
        if len(row_names) < len(table.rows):
            # Equal names would not identify a row across the panels, so each panel starts with the row's number.
            number_position = len(table.columns)
            table = _with_row_numbers(table)
            columns[number_position] = _widths_of(table, number_position, page)
            naming_positions = [number_position]
        panel_positions = _split_into_panels(naming_positions, columns, page)

    panels = []
    for positions in panel_positions:
        panels.append(_share_out_width({position: columns[position] for position in positions}, font_size, page))
    return Layout(table, font_size, panels, left_out, page)


def _without_uninformative_columns(table: Table) -> Table:
    """Returns the table without the columns that would tell the reader little.

    `trimmed` removes those that are shown only on request, and the optional ones that are all zero or empty. A column
    with a `least_spread` is removed too, unless its largest and smallest numbers differ by more than that.
    """
    table = table.trimmed()
    kept = []
    for position, column in enumerate(table.columns):
        cells = [row[position] for row in table.rows]
        numbers = [cell for cell in cells if isinstance(cell, int | float)]
        spread = max(numbers, default=0) - min(numbers, default=0)
        if column.least_spread is None or spread > column.least_spread:
            kept.append(position)
    return table.only(kept)


def _with_cells_as_text(table: Table, page: Page) -> Table:
    """Returns the table with each cell formatted, and with very long cells and titles cut."""
    # `relative_width` is the page's width as a share of an A4 article's, and is at most 1.
    max_length = int(_MAX_CELL_CHARACTERS * page.relative_width**2)

    def cut(text: str) -> str:
        return text if len(text) <= max_length else f"{text[:max_length]}..."

    columns = [replace(column, title=cut(column.title)) for column in table.columns]
    rows = [[cut(column.show(cell)) for column, cell in zip(table.columns, row, strict=True)] for row in table.rows]
    return replace(table, columns=columns, rows=rows)


def _with_row_numbers(table: Table) -> Table:
    rows = [[*row, str(number)] for number, row in enumerate(table.rows, 1)]
    return replace(table, columns=[*table.columns, Column("Row", "count")], rows=rows)


def _widths_of(table: Table, position: int, page: Page) -> _ColumnWidths:
    column = table.columns[position]
    cells = [row[position] for row in table.rows]
    # Each distinct text is measured once. A bold text equals its regular form but is wider, so the key has both.
    distinct_texts = {(cell, isinstance(cell, Bold)) for cell in cells if isinstance(cell, str)}
    widest_cell = max((text_width(text) for text, _ in distinct_texts), default=0.0)

    widest_title_word = max(map(text_width, column.title.split()), default=0.0)
    wrapped_title = min(widest_title_word, _MAX_TITLE_WORD_WIDTH * page.relative_width**0.5)
    wrap_width = _MIN_WRAPPED_NAME_WIDTH if column.kind in ("text", "solver") else _MIN_WRAPPED_OTHER_WIDTH
    wrapped_cells = min(widest_cell, wrap_width * page.relative_width)
    return _ColumnWidths(
        wrapped=max(wrapped_cells, wrapped_title),
        unwrapped_cells=max(widest_cell, wrapped_title),
        unwrapped=max(widest_cell, text_width(column.title)),
    )


def _spare_width(column_widths: Iterable[float], font_size: int, page: Page) -> float:
    """Returns the width that is left by these columns and their gaps. It is negative if they overflow."""
    widths = list(column_widths)
    points_for_columns = page.points - COLUMN_GAP_POINTS * (len(widths) - 1)
    return points_for_columns / POINTS_PER_EM[font_size] - sum(widths)


def _split_into_panels(
    naming_positions: Sequence[int], columns: Mapping[int, _ColumnWidths], page: Page
) -> list[list[int]]:
    """Returns the positions of each panel's columns: the naming ones, and as many others as fit, but at least one."""
    panels = [list(naming_positions)]
    for position in columns:
        if position in naming_positions:
            continue
        widths = [columns[candidate].wrapped for candidate in (*panels[-1], position)]
        has_other_columns = len(panels[-1]) > len(naming_positions)
        if has_other_columns and _spare_width(widths, _SMALL_FONT, page) < 0:
            panels.append(list(naming_positions))
        panels[-1].append(position)
    return panels


def _share_out_width(columns: Mapping[int, _ColumnWidths], font_size: int, page: Page) -> Panel:
    """Returns the widths of a panel's columns. Spare width is used to unwrap the cells first, and then the titles."""
    panel = {position: widths.wrapped for position, widths in columns.items()}
    _widen(panel, {position: widths.unwrapped_cells for position, widths in columns.items()}, font_size, page)
    _widen(panel, {position: widths.unwrapped for position, widths in columns.items()}, font_size, page)
    return panel


def _widen(panel: Panel, wanted: Mapping[int, float], font_size: int, page: Page) -> None:
    """Widens the panel's columns towards the wanted widths, by equal shares of the spare width.

    No column gets more than it wants. The columns that lack the least width go first, so that the part of their share
    that they do not use goes to the other columns.
    """
    positions = sorted(panel, key=lambda position: wanted[position] - panel[position])
    for already_widened, position in enumerate(positions):
        share = _spare_width(panel.values(), font_size, page) / (len(positions) - already_widened)
        panel[position] = max(panel[position], min(wanted[position], panel[position] + share))
