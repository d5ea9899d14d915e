"""Tables of raw values, and how a cell is shown to a reader."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from bilevel_bench.reports.statistics import Estimate


@dataclass(frozen=True)
class Entry:
    """Several values in one cell. CSV and Parquet give each of the `parts` a column."""

    text: str
    parts: Mapping[str, str | float | None]
    best: bool = False


class Bold(str):
    """Shown text that stands out, wherever the format allows."""


Cell = str | int | float | Estimate | Entry | None
Kind = Literal["text", "solver", "prose", "count", "exact", "short", "value", "ratio", "percent"]


@dataclass(frozen=True)
class Column:
    title: str
    kind: Kind = "text"
    optional: bool = False
    """Readers are spared it while all its cells are zero or empty."""
    minor: bool = False
    """It gives way where a page is too narrow."""
    on_request: bool = False
    """Readers see it only if it is chosen."""
    least_spread: float | None = None
    """A paper is spared it unless its cells differ by more."""

    @property
    def numeric(self) -> bool:
        return self.kind not in ("text", "solver", "prose")

    def show(self, cell: Cell) -> str:
        if cell is None:
            return "-"
        if isinstance(cell, str):
            return cell
        if isinstance(cell, Entry):
            return Bold(cell.text) if cell.best else cell.text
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
    named_by: int = 1
    """How many columns after those name a row."""

    def only(self, positions: Iterable[int]) -> "Table":
        """The columns that name groups and rows always stay."""
        kept = list(dict.fromkeys([*range(self.grouped_by + self.named_by), *positions]))
        return replace(
            self, columns=[self.columns[i] for i in kept], rows=[[row[i] for i in kept] for row in self.rows]
        )

    def trimmed(self) -> "Table":
        """Without the optional columns that say nothing."""
        wanted = [i for i, column in enumerate(self.columns) if not column.on_request]
        return self.only(i for i in wanted if not self.columns[i].optional or any(row[i] for row in self.rows))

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
