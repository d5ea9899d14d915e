"""Numbers as people type them.

The readers of files and options use `parse_number`, which also accepts a decimal comma. Exact arithmetic uses
`look_typed` and `as_integers` to recover the decimal, such as 0.1, that a person meant by a float.
"""

import re
import warnings
from collections.abc import Iterable
from decimal import Decimal
from math import lcm
from typing import Any

from bilevel_bench.instances.errors import MAX_SHOWN_VALUE, InputWarning

# The result of a computation almost always needs 15 to 17 significant digits, so a float with at most 13 is
# taken to have been typed.
_MAX_TYPED_DIGITS = 13
# Up to here, a float holds every integer exactly.
_MAX_EXACT_INTEGER = 2**53
UNICODE_MINUS = "\u2212"

DECIMAL_COMMA = re.compile(r"[+\-\u2212]?\d+,\d+(?:[eE][+-]?\d+)?")
"""Matches a number with a decimal comma, such as 0,5 or -1,5e3."""
# As in 1,234, which may mean 1234 or 1.234.
_AMBIGUOUS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# As in 1,234,567 or 1'234 or 1 234.
_SEPARATED_DIGITS = re.compile(r"\d[,'\s]\s*\d")


def parse_number(typed: str) -> float:
    """Returns the number in a text, which may have a decimal point or comma. Raises ValueError with the cause."""
    text = typed.strip().replace(UNICODE_MINUS, "-")
    if _AMBIGUOUS_COMMA.fullmatch(text):
        alternatives = f"{text.replace(',', '')} or {text.replace(',', '.')}"
        raise ValueError(f"{typed!r} is ambiguous; write {alternatives}")
    if DECIMAL_COMMA.fullmatch(text):
        text = text.replace(",", ".")
    try:
        return float(text)
    except ValueError:
        message = f"{typed[:MAX_SHOWN_VALUE]!r} is not a number"
        if _SEPARATED_DIGITS.search(text):
            message += "; write one, without thousands separators"
        raise ValueError(message) from None


def parse_share(typed: str) -> float:
    """Returns the number in a text such as "0.95" or "95%". Raises ValueError with the cause."""
    text = typed.strip()
    if not text.endswith("%"):
        return parse_number(typed)
    percent = parse_number(text.removesuffix("%"))
    # The division is decimal, because in floating point 99.9 / 100 is not 0.999.
    return float(Decimal(repr(percent)) / 100)


def with_decimal_comma(what: str, value: Any) -> Any:
    """Returns text such as "1,5" as the number 1.5, and any other value unchanged.

    This is for options in which the user may have meant the list 1, 5. A warning that names the option, `what`, says
    how the text was read.
    """
    if not (isinstance(value, str) and DECIMAL_COMMA.fullmatch(value.strip())):
        return value
    number = parse_number(value)
    # Nobody means a list by 1,05, since its second entry would have a leading zero.
    could_be_list = not re.search(r",0\d", value)
    if could_be_list:
        warnings.warn(f"{what}: {value!r} is read as the number {number!r}, not as a list", InputWarning, stacklevel=2)
    return number


def look_typed(values: Iterable[float]) -> bool:
    """Returns whether every value looks as if a person typed it: it is an integer, or has few significant digits.

    Any other value is taken to be the result of a computation, and so to carry round-off.
    """
    for value in values:
        is_exact_integer = value % 1 == 0 and abs(value) <= _MAX_EXACT_INTEGER
        if not is_exact_integer and float(f"{value:.{_MAX_TYPED_DIGITS}g}") != value:
            return False
    return True


def as_integers(values: Iterable[float]) -> list[int]:
    """Returns the values multiplied by their least common denominator: [0.1, 0.25] gives [2, 5].

    Each value is read as the decimal that Python prints for it, so 0.1 is exactly 1/10.
    """
    fractions = [Decimal(repr(float(value))).as_integer_ratio() for value in values]
    common_denominator = lcm(*(denominator for _, denominator in fractions))
    return [numerator * (common_denominator // denominator) for numerator, denominator in fractions]
