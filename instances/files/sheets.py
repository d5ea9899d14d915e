"""Reads the cells of a CSV or TSV file, or of one sheet of an .xlsx workbook, for `table_layout`."""

import csv
import io
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from bilevel_bench.instances.errors import InputError, choose
from bilevel_bench.instances.files.binary import is_zip, reporting_damage
from bilevel_bench.instances.files.text import decode
from bilevel_bench.instances.limits import MAX_TABLE_BYTES, MAX_TABLE_CELLS
from bilevel_bench.instances.tables import clean_name, has_digit
from bilevel_bench.instances.typed_numbers import DECIMAL_COMMA

# The delimiters of a text file, in the order in which they are tried. The comma is last, since numbers may hold it.
_DELIMITERS = ("\t", ";", "|", ",")
# For a file with one column. Such a file has no tabs, so no line is split.
_NO_DELIMITER = "\t"
# Excel's own hint at a file's delimiter is a first line such as "sep=;".
_DELIMITER_HINT = "sep="
# The first bytes of an .xls file, and of an encrypted .xlsx file.
_OLD_EXCEL_START = b"\xd0\xcf\x11\xe0"

Cell = float | str
"""A number of a workbook, or a text. The cells of a text file are all texts."""


class Row(NamedTuple):
    """A row that is not blank: its number from 1, and its cells that are not blank, by their column from 0."""

    number: int
    cells: dict[int, Cell]


class Sheet(NamedTuple):
    """The cells of one sheet or text file.

    Attributes:
        rows: The rows that are not blank.
        name: The sheet's name in its workbook, or "" for a text file.
        delimiter: The delimiter of a text file, or "" for a workbook.
    """

    rows: list[Row]
    name: str = ""
    delimiter: str = ""


def read_sheet(content: bytes, sheet_name: str, is_vector: bool) -> Sheet:
    """Returns the cells in a file's content, or raises an InputError that does not name the file.

    Args:
        content: The whole file. Its format is recognised by its first bytes.
        sheet_name: The sheet to read. It may be "" if a workbook has only one sheet with cells.
        is_vector: Whether the table must be a single row or column.
    """
    if content.startswith(_OLD_EXCEL_START):
        raise InputError("this is an old .xls file or has a password; save it as .xlsx without a password")
    if is_zip(content):
        return _read_workbook(content, sheet_name)
    if sheet_name:
        raise InputError(f"this is a text file, so it has no sheet {sheet_name!r}")
    return _read_text(decode(content), is_vector)


def text_of(cell: Cell) -> str:
    """Returns a cell as text. A whole number has no decimal point."""
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def _read_text(text: str, is_vector: bool) -> Sheet:
    lines = text.split("\n")
    if lines[0].lower().startswith(_DELIMITER_HINT) and len(lines[0]) > len(_DELIMITER_HINT):
        delimiter = lines[0][len(_DELIMITER_HINT)]
        text = text.removeprefix(lines[0])
    else:
        delimiter = _delimiter_of([line for line in lines if line.strip()], is_vector)
    _check_cell_count(text.count(delimiter))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return Sheet(_rows_of(reader), delimiter=delimiter)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not valid CSV: {error}") from None


def _delimiter_of(lines: list[str], is_vector: bool) -> str:
    """Returns the first delimiter that occurs outside quotes in most lines with digits, if there is one."""
    # The even parts of a line that is split at quotes lie outside them.
    unquoted = ["".join(line.split('"')[::2]).strip() for line in lines if has_digit(line)]
    occurrences = Counter(delimiter for line in unquoted for delimiter in _DELIMITERS if delimiter in line)
    common = [delimiter for delimiter in _DELIMITERS if 2 * occurrences[delimiter] > len(unquoted)]
    if common == [","] and is_vector:
        # A spreadsheet saves one column with decimal commas without quotes, and its header then has no comma.
        has_one_name = "," not in lines[0] and lines[0].strip()[0].isalpha()
        if has_one_name and all(DECIMAL_COMMA.fullmatch(line) for line in unquoted if "," in line):
            return _NO_DELIMITER
    return common[0] if common else _NO_DELIMITER


def _read_workbook(content: bytes, sheet_name: str) -> Sheet:
    import openpyxl  # slow to import, and seldom needed

    # openpyxl warns of styles and other parts that it skips.
    with reporting_damage(".xlsx workbook"), warnings.catch_warnings(action="ignore"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # zipfile never unpacks more than a member's stated size.
            if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
                raise InputError(f"the workbook unpacks to more than the limit of {MAX_TABLE_BYTES // 2**20} MiB")
        # openpyxl gives either the saved values or the formulas, so the workbook is opened twice.
        load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
        with_values = load(io.BytesIO(content), data_only=True).worksheets
        with_formulas = load(io.BytesIO(content), data_only=False).worksheets
        records_by_title = {}
        for values, formulas in zip(with_values, with_formulas, strict=True):
            records_by_title[values.title] = _records_of(values, formulas)
        return _chosen_sheet(records_by_title, sheet_name)


def _records_of(with_values: Any, with_formulas: Any) -> Iterator[list[Any]]:
    """Yields the rows of one worksheet, given twice. A formula without a saved value appears as its text."""
    with_values.reset_dimensions()  # some programs state a wrong size, which would cut off rows
    with_formulas.reset_dimensions()
    for cells, formulas in zip(with_values.iter_rows(), with_formulas.iter_rows(values_only=True), strict=True):
        # A formula whose saved value is the empty text has no value either, but its type is not "n", for number.
        yield [
            formula if cell.value is None and cell.data_type == "n" else cell.value
            for cell, formula in zip(cells, formulas, strict=True)
        ]


def _chosen_sheet(worksheets: dict[str, Iterator[list[Any]]], sheet_name: str) -> Sheet:
    """Returns the named sheet, or without a name the only sheet that has cells. Raises InputError if several have."""
    if sheet_name:
        names = [sheet_name if sheet_name in worksheets else choose("sheet", sheet_name, worksheets)]
    else:
        names = list(worksheets)
    chosen = Sheet([], names[0])
    for name in names:
        rows = _rows_of(worksheets[name])
        if rows and chosen.rows:
            listed = ", ".join(map(repr, names))
            raise InputError(f"it has the sheets {listed}; choose one by adding #{chosen.name} to the file's name")
        if rows:
            chosen = Sheet(rows, name)
    return chosen


def _rows_of(records: Iterable[Sequence[Any]]) -> list[Row]:
    rows = []
    cell_count = 0
    for number, record in enumerate(records, start=1):
        cell_count += len(record) or 1
        _check_cell_count(cell_count)
        cells = {column: cell for column, value in enumerate(record) if (cell := _cell_of(value)) != ""}
        if cells:
            rows.append(Row(number, cells))
    return rows


def _cell_of(value: Any) -> Cell:
    """Returns a workbook's number as a float, and anything else, such as a date, as text. A blank cell gives ""."""
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return clean_name(value)


def _check_cell_count(count: int) -> None:
    if count > MAX_TABLE_CELLS:
        raise InputError(f"the table has more than the limit of {MAX_TABLE_CELLS:,} cells")
