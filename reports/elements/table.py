"""Tables of raw values, and how a cell is shown to a reader."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from bilevel_bench.reports.statistics import Estimate

Cell = str | int | float | Estimate | None
Kind = Literal["text", "solver", "prose", "count", "exact", "short", "value", "ratio", "percent"]


@dataclass(frozen=True)
class Column:
    title: str
    kind: Kind = "text"

    @property
    def numeric(self) -> bool:
        return self.kind not in ("text", "solver", "prose")

    def show(self, cell: Cell) -> str:
        if cell is None:
            return "-"
        if isinstance(cell, str):
            return cell
        if not isinstance(cell, Estimate):
            return self._number(cell)
        if cell.low is None or cell.high is None:
            return self._number(cell.value)
        return f"{self._number(cell.value)} [{self._number(cell.low)}, {self._number(cell.high)}]"

    def _number(self, value: float) -> str:
        if self.kind == "short":
            return three_digits(value)
        formats = {"count": ",.0f", "exact": ".10g", "ratio": "z,.2f", "percent": "z,.1f"}
        return format(value, formats.get(self.kind, ",.1f" if 10 <= abs(value) < 1e9 else "z.4g"))


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    grouped_by: int = 0
    """How many leading columns name a group, and are shown only on its first row."""

    def shown(self, limit: int | None = None) -> list[list[str]]:
        lines, previous = [], None
        for row in self.rows[:limit]:
            cells = [column.show(cell) for column, cell in zip(self.columns, row, strict=True)]
            group = cells[: self.grouped_by]
            lines.append([""] * len(group) + cells[len(group) :] if group == previous else cells)
            previous = group
        return lines


def three_digits(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}" if value else "0"
