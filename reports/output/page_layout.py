"""Fits a table into a width: by a smaller font, fewer minor columns, wrapping, and last by splitting."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from bilevel_bench.reports.elements.page import Page
from bilevel_bench.reports.elements.table import Bold, Column, Table
from bilevel_bench.reports.output.latex_text import POINTS_AN_EM, ems

COLUMN_GAP_POINTS = 7.0
_LARGE, _SMALL = POINTS_AN_EM
# In em. A name is wrapped from the first width on, and prose or an absurd number from the second.
_NAME, _PROSE, _TITLE_WORD = 11.0, 12.0, 6.0
_MAX_CHARACTERS = 500


class _Need(NamedTuple):
    """A column's widths, in em."""

    least: float
    cells: float
    """No cell is wrapped."""
    all: float
    """Nor is the title."""


@dataclass(frozen=True)
class Layout:
    table: Table
    """All of its cells are text as it is shown."""
    size: int
    panels: list[dict[int, float]]
    """The width of each column, in em, for each part of the table. Every part repeats the columns that name a row."""
    left_out: list[str]
    page: Page

    @property
    def text_width(self) -> float:
        return self.page.points / POINTS_AN_EM[self.size]


def lay_out(table: Table, page: Page) -> Layout:
    table = table.trimmed()
    table = _as_shown(table.only(i for i in range(len(table.columns)) if _says_something(table, i)), page)
    needs = {i: _need(table, i, page) for i in range(table.grouped_by, len(table.columns))}
    minor, left_out = [i for i in needs if table.columns[i].minor], list[str]()
    while minor and _slack({i: need.cells for i, need in needs.items()}, _SMALL, page) < 0:
        del needs[position := minor.pop()]
        left_out.insert(0, table.columns[position].title)
    size = _LARGE if _slack({i: need.cells for i, need in needs.items()}, _LARGE, page) >= 0 else _SMALL
    parts = [list(needs)]
    if _slack({i: need.least for i, need in needs.items()}, size, page) < 0:
        names = list(needs)[: table.named_by]
        if len({tuple(row[: names[-1] + 1]) for row in table.rows}) < len(table.rows):
            table, names = _numbered(table), [len(table.columns)]
            needs = {names[0]: _need(table, names[0], page)} | needs
        parts = _split(names, needs, page)
    return Layout(table, size, [_widened({i: needs[i] for i in part}, size, page) for part in parts], left_out, page)


def _says_something(table: Table, position: int) -> bool:
    values = [cell for row in table.rows if isinstance(cell := row[position], int | float)]
    least = table.columns[position].least_spread
    return least is None or max(values, default=0) - min(values, default=0) > least


def _as_shown(table: Table, page: Page) -> Table:
    most = int(_MAX_CHARACTERS * page.narrowing**2)

    def cut(text: str) -> str:
        """A row cannot be taller than a page."""
        return text if len(text) <= most else f"{text[:most]}..."

    rows = [[cut(column.show(cell)) for column, cell in zip(table.columns, row, strict=True)] for row in table.rows]
    return replace(table, columns=[replace(column, title=cut(column.title)) for column in table.columns], rows=rows)


def _numbered(table: Table) -> Table:
    rows = [[*row, str(number)] for number, row in enumerate(table.rows, 1)]
    return replace(table, columns=[*table.columns, Column("Row", "count")], rows=rows)


def _need(table: Table, position: int, page: Page) -> _Need:
    column = table.columns[position]
    texts = {(isinstance(cell := row[position], Bold), cell) for row in table.rows}
    cells = max((ems(text) for _, text in texts if isinstance(text, str)), default=0.0)
    word = min(max(map(ems, column.title.split()), default=0.0), _TITLE_WORD * page.narrowing**0.5)
    least = min(cells, (_NAME if column.kind in ("text", "solver") else _PROSE) * page.narrowing)
    return _Need(max(least, word), max(cells, word), max(cells, ems(column.title)))


def _slack(widths: dict[int, float], size: int, page: Page) -> float:
    return (page.points - COLUMN_GAP_POINTS * (len(widths) - 1)) / POINTS_AN_EM[size] - sum(widths.values())


def _split(names: Sequence[int], needs: dict[int, _Need], page: Page) -> list[list[int]]:
    parts = [list(names)]
    for position in needs:
        if position not in names:
            is_full = _slack({i: needs[i].least for i in (*parts[-1], position)}, _SMALL, page) < 0
            if is_full and len(parts[-1]) > len(names):
                parts.append(list(names))
            parts[-1].append(position)
    return parts


def _widened(needs: dict[int, _Need], size: int, page: Page) -> dict[int, float]:
    """What is left goes to cells before titles, and in equal shares as far as each can use it."""
    widths = {i: need.least for i, need in needs.items()}
    for wish in ({i: need.cells for i, need in needs.items()}, {i: need.all for i, need in needs.items()}):
        waiting = sorted(needs, key=lambda i, wish=wish: wish[i] - widths[i])  # type: ignore[misc]
        for served, i in enumerate(waiting):
            widths[i] = max(widths[i], min(wish[i], widths[i] + _slack(widths, size, page) / (len(waiting) - served)))
    return widths
