"""Numbers as people type them."""

import re
from collections.abc import Iterable
from decimal import Decimal
from math import lcm

_TYPED_DIGITS = 13
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def parse_number(typed: str) -> float:
    """A number typed as text. Raises ValueError with the cause."""
    text = typed.strip().replace("\u2212", "-")
    if _MAYBE_THOUSANDS.fullmatch(text):
        readings = f"{text.replace(',', '')} or {text.replace(',', '.')}"
        raise ValueError(f"{typed!r} is ambiguous; write {readings}")
    if _DECIMAL_COMMA.fullmatch(text):
        text = text.replace(",", ".")
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{typed[:40]!r} is not a number") from None


def look_typed(values: Iterable[float]) -> bool:
    """Whether all are whole or short. A longer number was computed, and so carries round-off."""
    return all((v % 1 == 0 and abs(v) <= 2**53) or float(f"{v:.{_TYPED_DIGITS}g}") == v for v in values)


def as_integers(values: Iterable[float]) -> list[int]:
    """The numbers in a common unit that makes them whole, each read as the decimal that it prints as."""
    ratios = [Decimal(repr(float(value))).as_integer_ratio() for value in values]
    unit = lcm(*(below for _, below in ratios))
    return [above * (unit // below) for above, below in ratios]
