"""Numbers as people type them."""

import re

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
