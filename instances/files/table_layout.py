"""Finds the table among a sheet's cells: its header, its columns of labels, and its numbers.

Titles above the table, notes below it, and blank rows and columns are skipped. Whatever could be a lost or an extra
number is an error that names its cell. The "body" is the rows below the header. A "faulty number" is a cell that stands
for a number but is none, such as "5 kg" or "#N/A". The pattern `TOTAL` matches words such as "Total", "Sum" and "Mean".
"""

import re
from itertools import pairwise

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.cell_numbers import is_faulty_number, is_number, numbers_of
from bilevel_bench.instances.files.sheets import Cell, Row, Sheet, text_of
from bilevel_bench.instances.files.table_header import has_number, header_and_body
from bilevel_bench.instances.limits import MAX_MAGNITUDE
from bilevel_bench.instances.tables import ITEM_HEADER, LABEL_HEADER, TOTAL, Label, Labels, Table, has_digit

# From this length, whole numbers that rise by 1 are more probably a numbering than data.
_MIN_NUMBERING_LENGTH = 5
# A shorter run counts too if it starts at 0, or at _LEAST_UNUSUAL_START or above, as years do.
_MIN_UNUSUAL_NUMBERING_LENGTH = 3
_LEAST_UNUSUAL_START = 100
# A spreadsheet keeps 15 digits of a number, so no numbering has more.
_SHORT_WHOLE_NUMBER = re.compile(r"[0-9]{1,15}")
# A total or another summary is taken of at least so many rows.
_MIN_SUMMARISED_ROWS = 2
# With fewer nonzero numbers above it than this, a last row may well equal the sum of the others by chance.
_MIN_SUMMED_NUMBERS = 3
# A total may differ from the sum by this share, since a spreadsheet rounds what it displays.
_TOTAL_TOLERANCE = 1e-4
# The same for a column whose name already says that it is a total or a mean.
_NAMED_TOTAL_TOLERANCE = 0.01


def table_of(sheet: Sheet, source: str, may_be_negative: bool, holds_observations: bool) -> Table:
    """Returns the sheet's table, or raises an InputError that names the cell.

    Args:
        sheet: The cells.
        source: The words for the file and the sheet in a message.
        may_be_negative: Whether a negative number is allowed.
        holds_observations: Whether the rows are scenarios. A last row with the sums of the others is then refused.
    """
    layout = _Layout(sheet, source)
    values = layout.values()
    layout.refuse_entries(np.abs(values) > MAX_MAGNITUDE, f"the number is above the limit of {MAX_MAGNITUDE:g}")
    if not may_be_negative:
        layout.refuse_entries(values < 0, "the number is negative, which only profits may be")
    layout.refuse_column_of_totals(values)
    if holds_observations:
        layout.refuse_last_row_of_totals(values)
    table = Table(values, layout.row_labels(), layout.column_labels(), source)
    if holds_observations and layout.has_items_in_rows():
        return table.transposed()
    if holds_observations:
        _refuse_summary_among_dates(table.row_labels)
    return table


class _Layout:
    """The places of a sheet's header, body, columns of labels and columns of numbers."""

    def __init__(self, sheet: Sheet, source: str) -> None:
        self._source = source
        self._delimiter = sheet.delimiter
        if not any(map(has_number, sheet.rows)):
            raise InputError(f"{source}: it holds no numbers")
        self._header, self._body = header_and_body(sheet.rows, source)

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
        # Files with semicolons usually have decimal commas, so 1.234 may mean 1234 there, and is not taken as 1.234.
        numbers = numbers_of(cells, self._place_of_number, prefers_point=self._delimiter != ";")
        return np.reshape(numbers, (len(self._body), len(self._columns)))

    def column_labels(self) -> Labels:
        """Returns the names in the header, if there is one."""
        if self._header is None:
            return ()
        return tuple(self._label(self._header, column) for column in self._columns)

    def row_labels(self) -> Labels:
        """Returns the names in the first column of labels that has one in every row."""
        for column in self._label_columns:
            if all(column in row.cells for row in self._body):
                return tuple(self._label(row, column) for row in self._body)
        if self._label_columns and self._label_columns[0] < self._columns[0]:
            # A row without a label may hold units or totals, or would be matched with the wrong row of another table.
            column = self._label_columns[0]
            row = next(row for row in self._body if column not in row.cells)
            raise InputError(f"{self._place(row, column)}: the cell is empty; give the row a label, or delete the row")
        return ()

    def has_items_in_rows(self) -> bool:
        """Returns whether a header such as "Item" stands above the labels, and the other headers suggest scenarios.

        They suggest scenarios if each has a digit, as dates do, or if there is only one. With other headers the result
        is False, and `table_matching` may still transpose the table later. But it raises InputError if such a table is
        square, since a table that is read the wrong way round would then fit the other fields without any error.
        """
        if self._header is None or not self._label_columns:
            return False
        corner = text_of(self._header.cells.get(self._label_columns[0], ""))
        names = [label.text for label in self.column_labels()]
        if not ITEM_HEADER.fullmatch(corner):
            return False
        if len(names) == 1 or all(map(has_digit, names)):
            return True
        if len(names) == len(self._body):
            raise InputError(
                f"{self._place(self._header, self._label_columns[0])}: the items could be in the rows or in the "
                "columns; put them in the columns, and call this column 'scenario'"
            )
        return False

    def refuse_entries(self, is_faulty: Mask, cause: str) -> None:
        """Raises an InputError for the first number that is marked in `is_faulty`, if there is one."""
        if is_faulty.any():
            raise InputError(f"{self._place_of_number(int(is_faulty.argmax()))}: {cause}")

    def refuse_column_of_totals(self, values: Array) -> None:
        """Raises an InputError for a column that is named like a total, and holds one."""
        # An item may really be called "Total", so a column must also hold the sums or the means of the others.
        labels = self.column_labels()
        named_like_totals = [position for position, label in enumerate(labels) if TOTAL.search(label.text)]
        # A total leaves out any other summary, such as a column of means. But it includes an item called "Total".
        plainly_named_columns = np.delete(values, named_like_totals, axis=1)
        for position in named_like_totals:
            column = values[:, position]
            all_other_columns = np.delete(values, position, axis=1)
            if _summarises(column, plainly_named_columns) or _summarises(column, all_other_columns):
                label = labels[position]
                raise InputError(f"{label.place}: the column {label.text!r} is not data; delete it")

    def refuse_last_row_of_totals(self, values: Array) -> None:
        """Raises an InputError if the last row holds the sums of the others, unless its label shows it to be data."""
        last_row = self._body[-1]
        others = values[:-1]
        labels = [text_of(last_row.cells[column]) for column in self._label_columns if column in last_row.cells]
        is_data = bool(labels) and not any(map(TOTAL.search, labels))
        if is_data or len(others) < _MIN_SUMMARISED_ROWS or np.count_nonzero(others) < _MIN_SUMMED_NUMBERS:
            return
        if np.allclose(values[-1], others.sum(axis=0), rtol=_TOTAL_TOLERANCE, atol=0):
            raise InputError(
                f"{self._place(last_row, self._columns[0])}: this row holds the totals of the rows above; delete it, "
                "or if it is data, give every row a label that does not suggest a total"
            )

    def _refuse_row_named_total(self) -> None:
        # A matrix has the items on both axes. If one item is called "Total", that name is in the header too.
        column_names = self._header.cells.values() if self._header else ()
        for row in self._body:
            for column, cell in row.cells.items():
                if isinstance(cell, str) and TOTAL.fullmatch(cell) and cell not in column_names:
                    raise InputError(f"{self._place(row, column)}: the row {cell!r} is not data; delete it")

    def _holds_labels(self, column: int) -> bool:
        """Returns whether the column holds labels, and so no data.

        A column with a header such as "Date" or "Year" holds labels if it has no numbers. So does a first column with
        such a header whose numbers are whole, and all different or sorted. Any other column holds labels if it has no
        numbers, and at least one of its cells is not a faulty number.
        """
        texts = [text_of(row.cells[column]) for row in self._body if column in row.cells]
        name = text_of(self._header.cells.get(column, "")) if self._header else None
        is_named_as_labels = name is not None and bool(LABEL_HEADER.fullmatch(name))
        numbers = [text for text in texts if is_number(text)]
        if not numbers:
            return bool(texts) and (is_named_as_labels or not all(map(is_faulty_number, texts)))
        if column != self._columns[0] or not is_named_as_labels or not all(map(str.isdigit, numbers)):
            return False
        return len(set(numbers)) == len(numbers) or numbers == sorted(numbers, key=float)

    def _refuse_numbering(self) -> None:
        """Raises an InputError if the first row or column of numbers may be a numbering, and so no data."""
        first_row = self._body[0]
        first_column = self._columns[0]
        place = self._place(first_row, first_column)
        column_cells = [row.cells.get(first_column, "") for row in self._body]
        has_labels_before_it = any(column < first_column for column in self._label_columns)
        if not has_labels_before_it and len(self._columns) > 1 and _is_numbering(column_cells):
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
            raise InputError(f"{self._place(row, column)}: the cell is empty")
        return row.cells[column]

    def _label(self, row: Row, column: int) -> Label:
        if column not in row.cells:
            raise InputError(f"{self._place(row, column)}: the cell is empty, so its column has no name")
        return Label(text_of(row.cells[column]), self._place(row, column))

    def _place_of_number(self, position: int) -> str:
        row_index, column_index = divmod(position, len(self._columns))
        return self._place(self._body[row_index], self._columns[column_index])

    def _place(self, row: Row, column: int) -> str:
        return f"{self._source}, cell {_column_letters(column)}{row.number}"


def _refuse_summary_among_dates(labels: Labels) -> None:
    """Raises an InputError for a first or last label such as "Avg.", if most labels have digits, as years do."""
    words = [label for label in labels if not has_digit(label.text)]
    date_count = len(labels) - len(words)
    if date_count < max(len(words), _MIN_SUMMARISED_ROWS):
        return
    for label in (labels[0], labels[-1]):
        if label in words:
            raise InputError(
                f"{label.place}: the row {label.text!r} seems to hold units or a summary; delete it, "
                "or if it is data, give it a label with a digit, as most rows have"
            )


def _is_numbering(cells: list[Cell]) -> bool:
    """Returns whether the cells are whole numbers that rise by 1, and are unlikely to do so by chance."""
    texts = [text_of(cell) for cell in cells]
    if not all(_SHORT_WHOLE_NUMBER.fullmatch(text) for text in texts):
        return False
    numbers = list(map(int, texts))
    is_usual_data = 0 < numbers[0] < _LEAST_UNUSUAL_START
    min_length = _MIN_NUMBERING_LENGTH if is_usual_data else _MIN_UNUSUAL_NUMBERING_LENGTH
    return len(numbers) >= min_length and all(later == earlier + 1 for earlier, later in pairwise(numbers))


def _summarises(summary: Array, table: Array) -> bool:
    """Returns whether `summary` is the sum or the mean of the table's columns, as far as a spreadsheet displays it."""
    if not table.size:
        return False
    sum_and_mean = (table.sum(axis=1), table.mean(axis=1))
    return any(np.allclose(summary, exact, rtol=_NAMED_TOTAL_TOLERANCE, atol=0) for exact in sum_and_mean)


def _column_letters(column: int) -> str:
    """Returns a spreadsheet's name for the column with this index: A for 0, Z for 25, and AA for 26."""
    quotient, remainder = divmod(column, 26)
    return (_column_letters(quotient - 1) if quotient else "") + chr(ord("A") + remainder)
