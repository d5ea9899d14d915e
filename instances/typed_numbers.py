"""Numbers as people type them."""

import re
import warnings
from collections.abc import Iterable
from decimal import Decimal
from math import lcm
from typing import Any

from bilevel_bench.instances.errors import InputWarning

_TYPED_DIGITS = 13
DECIMAL_COMMA = re.compile(r"[+\-\u2212]?\d+,\d+(?:[eE][+-]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def parse_number(typed: str) -> float:
    """A number typed as text. Raises ValueError with the cause."""
    text = typed.strip().replace("\u2212", "-")
    if _MAYBE_THOUSANDS.fullmatch(text):
        readings = f"{text.replace(',', '')} or {text.replace(',', '.')}"
        raise ValueError(f"{typed!r} is ambiguous; write {readings}")
    if DECIMAL_COMMA.fullmatch(text):
        text = text.replace(",", ".")
    try:
        return float(text)
    except ValueError:
        hint = "; write one, without thousands separators" * bool(re.search(r"\d[,'\s]\s*\d", text))
        raise ValueError(f"{typed[:40]!r} is not a number{hint}") from None


def parse_share(typed: str) -> float:
    """A number typed as text, such as 0.95 or 95%. Raises ValueError with the cause."""
    text = typed.strip()
    if not text.endswith("%"):
        return parse_number(typed)
    # In floating point, 99.9 / 100 is not 0.999.
    return float(Decimal(repr(parse_number(text.removesuffix("%")))) / 100)


def with_decimal_comma(what: str, value: Any) -> Any:
    """Where a list might be meant, text such as 1,5 is one number, with a warning. All else stays as it is."""
    if not (isinstance(value, str) and DECIMAL_COMMA.fullmatch(value.strip())):
        return value
    number = parse_number(value)
    if not re.search(r",0\d", value):  # no list has an entry such as 05
        warnings.warn(f"{what}: {value!r} is read as the number {number!r}, not as a list", InputWarning, stacklevel=2)
    return number


def look_typed(values: Iterable[float]) -> bool:
    """Whether all are whole or short. A longer number was computed, and so carries round-off."""
    return all((v % 1 == 0 and abs(v) <= 2**53) or float(f"{v:.{_TYPED_DIGITS}g}") == v for v in values)


def as_integers(values: Iterable[float]) -> list[int]:
    """The numbers in a common unit that makes them whole, each read as the decimal that it prints as."""
    ratios = [Decimal(repr(float(value))).as_integer_ratio() for value in values]
    unit = lcm(*(below for _, below in ratios))
    return [above * (unit // below) for above, below in ratios]
