"""Decides which row of a sheet is the table's header, and which rows are its "body", the rows of data.

Titles above the header and notes below the body are left out. `table_layout` calls this module.
"""

from collections import Counter

from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.cell_numbers import is_faulty_number, is_number
from bilevel_bench.instances.files.sheets import Row, text_of
from bilevel_bench.instances.tables import ITEM_HEADER, LABEL_HEADER, has_digit

# In a table of up to so many columns, a title in one cell is wide enough to be taken for the header.
_MAX_NARROW_WIDTH = 2


def header_and_body(rows: list[Row], source: str) -> tuple[Row | None, list[Row]]:
    """Returns the header, or None if there is none, and the body. Some row must have a number."""
    widths = Counter(len(row.cells) for row in rows if has_number(row))
    width = max(widths, key=lambda width: (widths[width], width))  # that of most rows
    rows = _without_notes(rows)
    for position, row in enumerate(rows[:-1]):
        below = rows[position + 1 :]
        # A header has at least width - 1 cells, since its corner may be blank. Shorter rows are titles.
        if len(row.cells) < width - 1:
            continue
        if _holds_only_names(row):
            is_title = width <= _MAX_NARROW_WIDTH and _holds_only_names(below[0])
            if not is_title:
                return row, below
        elif _names_columns_by_numbers(row, below, source):
            return row, below
        elif len(row.cells) >= width:
            break
    first_of_body = next(position for position, row in enumerate(rows) if not _holds_only_names(row))
    return None, rows[first_of_body:]


def has_number(row: Row) -> bool:
    """Returns whether some cell of the row is a number."""
    return any(map(is_number, row.cells.values()))


def _holds_only_names(row: Row) -> bool:
    """Returns whether the row has no number, and is not a row of data whose numbers are all faulty."""
    cells = list(row.cells.values())
    cells_after_label = cells[1:] or cells
    return not has_number(row) and not all(map(is_faulty_number, cells_after_label))


def _names_columns_by_numbers(row: Row, below: list[Row], source: str) -> bool:
    """Returns whether a row with numbers is the header. Raises InputError if it could as well be data.

    Only the row's "corner", its cell above the first column of the rows below, can show that it is the header.
    """
    first_column = min(below[0].cells)
    labels = [text_of(other.cells.get(first_column, "")) for other in below]
    value_count = len(below[0].cells) - 1
    has_the_same_columns = row.cells.keys() | {first_column} == below[0].cells.keys()
    if not has_the_same_columns:
        return False
    if first_column not in row.cells:
        # Under a blank corner stand labels, or else the row is data that lacks its first number.
        return not any(map(is_number, labels)) or labels in (_numbering(0, len(labels)), _numbering(1, len(labels)))
    corner = text_of(row.cells[first_column])
    if has_digit(corner) or is_faulty_number(corner) or not value_count:
        return False
    stands_above_dates = LABEL_HEADER.fullmatch(corner) and all(map(has_digit, labels))
    if ITEM_HEADER.fullmatch(corner) or stands_above_dates:
        return True
    if value_count > 1 and not any(map(is_number, labels)):
        raise InputError(
            f"{source}, row {row.number}: this row may be the header or data; give the table a header with letters"
        )
    return False


def _numbering(first: int, length: int) -> list[str]:
    return [str(number) for number in range(first, first + length)]


def _without_notes(rows: list[Row]) -> list[Row]:
    """Returns the rows without any notes at the end, which are single texts after a blank row."""
    for position in range(len(rows) - 1, 0, -1):
        row = rows[position]
        if len(row.cells) > 1 or not _holds_only_names(row):
            break
        if row.number > rows[position - 1].number + 1:
            rows = rows[:position]
    return rows
