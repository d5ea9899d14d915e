"""A table of unrounded values, and the rules for showing them to a reader.

The sections and the gate build `Table` objects. HTML, LaTeX and plain text print the strings of `Table.shown`, while
CSV and Parquet store the unrounded values.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from bilevel_bench.reports.statistics import Estimate


@dataclass(frozen=True)
class Entry:
    """A cell that combines several values, such as "1.20 (4/5)".

    Attributes:
        text: What a reader sees.
        parts: The values by name. CSV and Parquet give each a column of its own. A value whose name is empty gets
            the title of the cell's column.
        best: Whether the cell is the best of its row or table, and so is set in bold.
    """

    text: str
    parts: Mapping[str, str | float | None]
    best: bool = False


@dataclass(frozen=True)
class PartialEstimate(Estimate):
    """An estimate from only some of its row's instances. A reader sees `coverage`, such as "2 of 5", after it."""

    coverage: str = ""


class Bold(str):
    """A cell's text that is set in bold, in the formats that have bold type."""


Cell = str | int | float | Estimate | Entry | None

ColumnKind = Literal[
    "text",  # a short text, such as a name
    "solver",  # a solver's printed name, which HTML marks with the solver's colour
    "prose",  # a text that may be long
    "count",  # no decimals
    "exact",  # ten significant digits
    "short",  # three significant digits
    "value",  # one decimal if 10 <= |value| < 1e9, and otherwise four significant digits
    "ratio",  # two decimals
    "percent",  # one decimal
    "probability",  # three decimals
]
# The "z" prints -0.0 as 0.0.
_FIXED_FORMATS = {"count": ",.0f", "exact": ".10g", "ratio": "z,.2f", "percent": "z,.1f", "probability": ".3f"}


@dataclass(frozen=True)
class Column:
    """A column's title, the format of its cells, and the conditions under which it is hidden.

    CSV and Parquet files ignore those conditions.

    Attributes:
        title: The heading.
        kind: How the cells are formatted.
        optional: The column is hidden if all its cells are zero or empty.
        minor: LaTeX leaves the column out if the table is too wide for the page.
        on_request: The column is hidden unless `--columns` names it.
        least_spread: LaTeX leaves the column out unless its largest and smallest numbers differ by more than this.
        exported_last: CSV and Parquet put the column after the others, whose positions users' scripts may rely on.
    """

    title: str
    kind: ColumnKind = "text"
    optional: bool = False
    minor: bool = False
    on_request: bool = False
    least_spread: float | None = None
    exported_last: bool = False

    @property
    def numeric(self) -> bool:
        return self.kind not in ("text", "solver", "prose")

    def show(self, cell: Cell) -> str:
        """Returns the text of a cell. An estimate's interval follows its value in square brackets."""
        if cell is None:
            return "-"
        if isinstance(cell, str):
            return cell
        if isinstance(cell, Entry):
            return Bold(cell.text) if cell.best else cell.text
        if not isinstance(cell, Estimate):
            return self._show_number(cell)
        if isinstance(cell, PartialEstimate):
            # A few equal values give an interval without width, which would look like certainty.
            estimate = Estimate(cell.value) if cell.low == cell.high else Estimate(cell.value, cell.low, cell.high)
            return f"{self.show(estimate)} on {cell.coverage}"
        if cell.low is None or cell.high is None:
            return self._show_number(cell.value)
        return f"{self._show_number(cell.value)} [{self._show_number(cell.low)}, {self._show_number(cell.high)}]"

    def _show_number(self, value: float) -> str:
        if self.kind == "short":
            return three_digits(value)
        if self.kind in _FIXED_FORMATS:
            return format(value, _FIXED_FORMATS[self.kind])
        return format(value, ",.1f" if 10 <= abs(value) < 1e9 else "z.4g")


@dataclass(frozen=True)
class Table:
    """Rows of cells under their columns.

    Attributes:
        name: The name of its exported files, and the name by which `--columns` refers to it.
        title: The heading.
        columns: The columns, from left to right.
        rows: One cell for each column, in each row.
        note: An explanation that is printed below the table.
        grouped_by: The number of leading columns whose values define a group of consecutive rows, such as the rows
            of one model. Those values are the group's name, and are shown once for each group.
        named_by: The number of columns that identify a row within its group, such as the solver's name. They come
            directly after the `grouped_by` columns.
    """

    name: str
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    grouped_by: int = 0
    named_by: int = 1

    def only(self, positions: Iterable[int]) -> "Table":
        """Returns the table with the columns that name groups and rows, followed by those at these positions."""
        naming_positions = range(self.grouped_by + self.named_by)
        kept = list(dict.fromkeys([*naming_positions, *positions]))
        columns = [self.columns[position] for position in kept]
        rows = [[row[position] for position in kept] for row in self.rows]
        return replace(self, columns=columns, rows=rows)

    def trimmed(self) -> "Table":
        """Returns the table without its `on_request` columns, and without `optional` ones that are zero or empty."""
        kept = []
        for position, column in enumerate(self.columns):
            is_dispensable = column.optional and all(_is_zero_or_empty(row[position]) for row in self.rows)
            if not column.on_request and not is_dispensable:
                kept.append(position)
        return self.only(kept)

    def shown(self, limit: int | None = None) -> list[list[str]]:
        """Returns the texts of the first `limit` rows. A group's name is blank in all but its first row."""
        shown_rows = []
        previous_group = None
        for row in self.rows[:limit]:
            texts = [column.show(cell) for column, cell in zip(self.columns, row, strict=True)]
            group = texts[: self.grouped_by]
            if group == previous_group:
                texts[: self.grouped_by] = ["" for _ in group]
            shown_rows.append(texts)
            previous_group = group
        return shown_rows


def _is_zero_or_empty(cell: Cell) -> bool:
    is_zero_count = isinstance(cell, Entry) and cell.parts.get("count") == 0
    return is_zero_count or not cell


def count_of(count: int, total: int, best: bool = False) -> Entry:
    """Returns a cell such as "3 of 25"."""
    return Entry(f"{count:,} of {total:,}", {"count": count, "of": total}, best)


def with_instance_count(estimate: Estimate | None, count: int, total: int) -> Estimate | None:
    """Returns the cell for an estimate from `count` of a row's `total` instances. It says so unless that is all."""
    if estimate is None or count == total:
        return estimate
    return PartialEstimate(estimate.value, estimate.low, estimate.high, f"{count:,} of {total:,}")


def three_digits(value: float) -> str:
    """Returns a number with three significant digits, or as a whole number if it rounds to 100 or more."""
    if value == 0:
        return "0"
    if abs(value) >= 99.95:
        return f"{value:,.0f}"
    return f"{value:#.3g}"
