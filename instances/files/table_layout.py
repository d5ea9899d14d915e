"""Finds the table among a sheet's cells: its header, its columns of labels, and its numbers.

Titles above the table, notes below it, and blank rows and columns are skipped. Whatever could be a lost or an extra
number is an error that names its cell. The "body" is the rows below the header.
"""

import re
from collections import Counter
from itertools import pairwise

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.cell_numbers import is_number, numbers_of
from bilevel_bench.instances.files.sheets import Cell, Row, Sheet
from bilevel_bench.instances.limits import MAX_MAGNITUDE
from bilevel_bench.instances.tables import Label, Labels, Table

# Headers under which whole numbers are the rows' labels, and not data. A blank header counts too.
_LABEL_HEADER = re.compile(
    r"(date|datum|fecha|day|week|month|quarter|year|period|time|timestamp|scenario|observation|obs|sample|row|item"
    r"|project|name|index|id|no|nr|k|#|unnamed: 0)?[ _]?(id|no|number)?\.?",
    re.IGNORECASE,
)
_TOTAL = re.compile(
    r"((grand |sub-?)?totals?|totale|totaal|sum|summe|somme|suma|gesamt|average|mean|mittelwert)\b:?", re.IGNORECASE
)
# From this length, whole numbers that rise by 1 are more probably a numbering than data.
_MIN_NUMBERING_LENGTH = 5
# With fewer other numbers than this, a last row may well equal the sum of the others by chance.
_MIN_NUMBERS_UNDER_TOTAL = 4
# A total may differ from the sum by this share, since a spreadsheet rounds what it displays.
_TOTAL_TOLERANCE = 1e-4


def table_of(sheet: Sheet, source: str, may_be_negative: bool, may_have_total: bool) -> Table:
    """Returns the sheet's table, or raises an InputError that names the cell.

    Args:
        sheet: The cells.
        source: The words for the file and the sheet in a message.
        may_be_negative: Whether a negative number is allowed.
        may_have_total: Whether a last row that equals the sum of the others should be refused as a row of totals.
    """
    layout = _Layout(sheet, source)
    values = layout.values()
    layout.refuse_entries(np.abs(values) > MAX_MAGNITUDE, f"the number is above the limit of {MAX_MAGNITUDE:g}")
    if not may_be_negative:
        layout.refuse_entries(values < 0, "the number is negative, which only profits may be")
    layout.refuse_column_of_totals(values)
    if may_have_total:
        layout.refuse_last_row_of_totals(values)
    return Table(values, layout.row_labels(), layout.column_labels(), source)


class _Layout:
    """The places of a sheet's header, body, columns of labels and columns of numbers."""

    def __init__(self, sheet: Sheet, source: str) -> None:
        self._source = source
        self._delimiter = sheet.delimiter
        widths = Counter(len(row.cells) for row in sheet.rows if _has_number(row))
        if not widths:
            raise InputError(f"{source}: it holds no numbers{self._formula_hint()}")
        width = max(widths, key=lambda width: (widths[width], width))  # that of most rows
        self._header, body = _header_and_body(sheet.rows, width)
        self._body = _without_notes(body) if width > 1 else body

        rows = [self._header, *self._body] if self._header else self._body
        self._columns = sorted({column for row in rows for column in row.cells})
        self._label_columns = []
        for column in list(self._columns):
            if len(self._columns) > 1 and self._holds_labels(column):
                self._columns.remove(column)
                self._label_columns.append(column)
        self._refuse_row_named_total()
        self._refuse_numbering()

    def values(self) -> Array:
        """Returns the numbers."""
        cells = [self._filled(row, column) for row in self._body for column in self._columns]
        numbers = numbers_of(cells, self._place_of_number, prefers_point=self._delimiter != ";")
        return np.reshape(numbers, (len(self._body), len(self._columns)))

    def column_labels(self) -> Labels:
        """Returns the names in the header, if there is one."""
        if self._header is None:
            return ()
        return tuple(self._label(self._header, column) for column in self._columns)

    def row_labels(self) -> Labels:
        """Returns the names in the first column of labels, if every row has one."""
        if not self._label_columns or not all(self._label_columns[0] in row.cells for row in self._body):
            return ()
        return tuple(self._label(row, self._label_columns[0]) for row in self._body)

    def refuse_entries(self, is_faulty: np.ndarray, cause: str) -> None:
        """Raises an InputError for the first number that is marked in `is_faulty`, if there is one."""
        if is_faulty.any():
            raise InputError(f"{self._place_of_number(int(is_faulty.argmax()))}: {cause}")

    def refuse_column_of_totals(self, values: Array) -> None:
        """Raises an InputError for a column that is named like a total, and holds one."""
        # An item may really be called "Total", so a column must also hold the sums or the means of the others.
        for position, label in enumerate(self.column_labels()):
            others = np.delete(values, position, axis=1)
            if _TOTAL.search(label.text) and others.size and _summarises(values[:, position], others.T):
                raise InputError(f"{label.place}: the column {label.text!r} is not data; delete it")

    def refuse_last_row_of_totals(self, values: Array) -> None:
        """Raises an InputError if the last row holds the sums of the others, unless its label shows it to be data."""
        last_row = self._body[-1]
        others = values[:-1]
        labels = [_text(last_row.cells[column]) for column in self._label_columns if column in last_row.cells]
        is_data = bool(labels) and not any(map(_TOTAL.search, labels))
        if is_data or len(others) < 2 or np.count_nonzero(others) < _MIN_NUMBERS_UNDER_TOTAL:
            return
        if np.allclose(values[-1], others.sum(axis=0), rtol=_TOTAL_TOLERANCE, atol=0):
            raise InputError(
                f"{self._place(last_row, self._columns[0])}: this row holds the totals of the rows above; delete it, "
                "or if it is data, add a first column of labels"
            )

    def _refuse_row_named_total(self) -> None:
        column_names = self._header.cells.values() if self._header else ()
        for row in self._body:
            for column, cell in row.cells.items():
                if _TOTAL.fullmatch(_text(cell)) and cell not in column_names:
                    raise InputError(f"{self._place(row, column)}: the row {cell!r} is not data; delete it")

    def _holds_labels(self, column: int) -> bool:
        """Returns whether the column holds only text, or comes first and has different whole numbers as labels."""
        cells = [row.cells[column] for row in self._body if column in row.cells]
        numbers = [cell for cell in cells if is_number(cell)]
        if not numbers:
            return bool(cells)
        if column != self._columns[0] or self._header is None:
            return False
        if not _LABEL_HEADER.fullmatch(_text(self._header.cells.get(column, ""))):
            return False
        texts = [_text(cell) for cell in numbers]
        return all(map(str.isdigit, texts)) and len(set(texts)) == len(texts)

    def _refuse_numbering(self) -> None:
        """Raises an InputError if the first row or column of numbers may be a numbering, and so no data."""
        first_row = self._body[0]
        first_column = self._columns[0]
        place = self._place(first_row, first_column)
        column_cells = [row.cells.get(first_column, "") for row in self._body]
        if not self._label_columns and len(self._columns) > 1 and _is_numbering(column_cells):
            raise InputError(
                f"{place}: this column may number the rows or may be data; "
                "give it the header 'id', or put a column of labels before it"
            )
        row_cells = [first_row.cells.get(column, "") for column in self._columns]
        if self._header is None and len(self._body) > 1 and _is_numbering(row_cells):
            raise InputError(
                f"{place}: this row may number the columns or may be data; give the table a header with letters"
            )

    def _filled(self, row: Row, column: int) -> Cell:
        if column not in row.cells:
            raise InputError(f"{self._place(row, column)}: the cell is empty{self._formula_hint()}")
        return row.cells[column]

    def _formula_hint(self) -> str:
        return "" if self._delimiter else "; a formula has a value only once a spreadsheet program has saved the file"

    def _label(self, row: Row, column: int) -> Label:
        if column not in row.cells:
            raise InputError(f"{self._place(row, column)}: the cell is empty, so its column has no name")
        return Label(_text(row.cells[column]), self._place(row, column))

    def _place_of_number(self, position: int) -> str:
        row_index, column_index = divmod(position, len(self._columns))
        return self._place(self._body[row_index], self._columns[column_index])

    def _place(self, row: Row, column: int) -> str:
        return f"{self._source}, cell {_column_letters(column)}{row.number}"


def _header_and_body(rows: list[Row], width: int) -> tuple[Row | None, list[Row]]:
    """Returns the header, if there is one, and the rows below it. `width` is the number of cells in a typical row."""
    for position, row in enumerate(rows):
        # A header may lack the name of the column of labels. A title is narrower.
        if _is_header(row) and len(row.cells) >= width - 1:
            is_title = width <= 2 and _is_header(rows[position + 1]) if position + 1 < len(rows) else False
            if not is_title and position + 1 < len(rows):
                return row, rows[position + 1 :]
        if _has_number(row) and len(row.cells) >= width:
            break
    first_with_number = next(position for position, row in enumerate(rows) if _has_number(row))
    return None, rows[first_with_number:]


def _is_header(row: Row) -> bool:
    """Returns whether the row has no number, or starts with a header such as "date" and names items by numbers."""
    first_cell, *other_cells = row.cells.values()
    names_by_numbers = len(other_cells) > 1 and bool(_LABEL_HEADER.fullmatch(_text(first_cell)))
    return not _has_number(row) or names_by_numbers


def _without_notes(body: list[Row]) -> list[Row]:
    """Returns the rows without any notes at the end, which are single texts after a blank row."""
    for position in range(len(body) - 1, 0, -1):
        row = body[position]
        if len(row.cells) > 1 or _has_number(row):
            break
        if row.number > body[position - 1].number + 1:
            body = body[:position]
    return body


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells.values()))


def _text(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def _is_numbering(cells: list[Cell]) -> bool:
    texts = [_text(cell) for cell in cells]
    if len(texts) < _MIN_NUMBERING_LENGTH or not all(re.fullmatch(r"[0-9]{1,15}", text) for text in texts):
        return False
    return all(int(later) == int(earlier) + 1 for earlier, later in pairwise(texts))


def _summarises(summary: Array, rows: Array) -> bool:
    """Returns whether `summary` is the sum or the mean of the rows, as far as a spreadsheet would display it."""
    return any(np.allclose(summary, exact, rtol=0.01, atol=0) for exact in (rows.sum(axis=0), rows.mean(axis=0)))


def _column_letters(column: int) -> str:
    """Returns a spreadsheet's name for the column with this index: A for 0, Z for 25, and AA for 26."""
    quotient, remainder = divmod(column, 26)
    return (_column_letters(quotient - 1) if quotient else "") + chr(ord("A") + remainder)
