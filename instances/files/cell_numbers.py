"""Reads the numbers in a table's cells as spreadsheets display them, such as 1.234,50 or $1,200 or 5%.

The text 1,234 may mean 1234 or 1.234. So the whole table is taken to have one decimal mark, which its other cells show.
"""

import re
from collections.abc import Callable, Iterable

from bilevel_bench.instances.errors import InputError, short_repr
from bilevel_bench.instances.files.sheets import Cell
from bilevel_bench.instances.typed_numbers import UNICODE_MINUS, parse_share

_CURRENCY = re.compile(r" ?[$€£¥] ?")


def _number_pattern(decimal_mark: str, thousands_mark: str) -> re.Pattern[str]:
    """Returns a pattern for a number with these marks. A space or an apostrophe may separate thousands too."""
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands_mark} '\u2019]\d{{3}})+"
    mantissa = rf"(?:{grouped}|\d+)(?:[{decimal_mark}]\d*)?|[{decimal_mark}]\d+"
    return re.compile(rf"(?P<number>[+-]?(?:{mantissa})(?:[eE][+-]?\d{{1,3}})?)(?P<percent> ?%)?", re.ASCII)


_PATTERN_BY_DECIMAL_MARK = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_FAULTY_NUMBER = re.compile(
    r"[^\w]*\d[\d.,' ]*\D*"  # digits with other signs around them, such as (90) or 5 kg
    r"|#[A-Z].+"  # a spreadsheet's error, such as #N/A
    r"|=.+"  # a formula
    r"|n/?a|nan|null|[-\u2013?]",  # a mark for a missing value
    re.IGNORECASE,
)
_NOT_PART_OF_FLOAT = re.compile(r"[^\d.eE+-]")


def is_number(cell: Cell) -> bool:
    """Returns whether the cell is a number under either decimal mark."""
    return any(_value(cell, mark) is not None for mark in _PATTERN_BY_DECIMAL_MARK)


def is_faulty_number(cell: Cell) -> bool:
    """Returns whether the cell is not a number but stands for one, as "900*", "5 kg", "#N/A" or a formula does."""
    return isinstance(cell, str) and not is_number(cell) and bool(_FAULTY_NUMBER.fullmatch(cell))


def numbers_of(cells: Iterable[Cell], place_of: Callable[[int], str], prefers_point: bool) -> list[float]:
    """Returns the numbers in the cells, or raises InputError.

    Args:
        cells: All of a table's numbers.
        place_of: Returns where the cell with this position stands, for a message.
        prefers_point: Whether an ambiguous 1.234 is read with a decimal point. If False, it is refused.
    """
    cells = list(cells)
    with_point = [_value(cell, ".") for cell in cells]
    point_fits = None not in with_point
    if point_fits and prefers_point and not any("," in str(cell) for cell in cells):
        return [value for value in with_point if value is not None]
    with_comma = [_value(cell, ",") for cell in cells]

    def described(position: int) -> str:
        return f"{place_of(position)}: {short_repr(cells[position])}"

    for position, readings in enumerate(zip(with_point, with_comma, strict=True)):
        if readings == (None, None):
            is_formula = str(cells[position]).startswith("=")
            hint = "; a formula has a value only once a spreadsheet program has saved the file" if is_formula else ""
            raise InputError(f"{described(position)} is not a number{hint}")
    comma_fits = None not in with_comma
    if not point_fits and not comma_fits:
        point_cell = described(with_comma.index(None))
        raise InputError(f"{described(with_point.index(None))} has a decimal comma, but {point_cell} a decimal point")
    if point_fits and comma_fits and with_point != with_comma:
        position = next(position for position, value in enumerate(with_point) if value != with_comma[position])
        readings_text = f"{with_point[position]:.15g} or {with_comma[position]:.15g}"
        raise InputError(
            f"{described(position)} may mean {readings_text}; write it without a thousands separator, "
            "or with another number of decimals"
        )
    return [value for value in (with_point if point_fits else with_comma) if value is not None]


def _value(cell: Cell, decimal_mark: str) -> float | None:
    """Returns the cell's number if the table has this decimal mark, or None if it is then no number."""
    if isinstance(cell, float):
        return cell
    text = _CURRENCY.sub("", cell, count=1).replace(UNICODE_MINUS, "-")
    match = _PATTERN_BY_DECIMAL_MARK[decimal_mark].fullmatch(text)
    if not match:
        return None
    number = match["number"]
    if decimal_mark == ",":
        number = number.replace(".", "").replace(",", ".")
    number = _NOT_PART_OF_FLOAT.sub("", number)
    return parse_share(f"{number}%") if match["percent"] else float(number)
