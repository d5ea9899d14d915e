"""Formats counts, durations and plain-text tables for the commands and the reports.

The module imports only the standard library when it is loaded, so that it does not slow down `--help`.
"""

import math
import re
from collections.abc import Collection, Iterable, Sequence


def counted(count: int, noun: str) -> str:
    """Returns the count with the noun in the singular or the plural, as in "1 run" and "1,200 runs"."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def duration(seconds: float) -> str:
    """Returns a time in its two largest units, rounded up, as in "2 min 5 s" and "1 h 30 min"."""
    whole_seconds = math.ceil(seconds)
    if whole_seconds < 3600:
        amounts = divmod(whole_seconds, 60)
        units = ("min", "s")
    else:
        amounts = divmod(math.ceil(whole_seconds / 60), 60)
        units = ("h", "min")
    parts = [f"{amount:,} {unit}" for amount, unit in zip(amounts, units, strict=True) if amount]
    return " ".join(parts) or "0 s"


def span_text(values: Sequence[float]) -> str:
    """Returns the least and the largest value, as in "0.1 to 0.5", or one number if the two are equal."""
    low = min(values)
    high = max(values)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def printable(text: str) -> str:
    """Returns the text with a space for each control character, which a terminal would obey and SVG forbids."""
    return "".join(character if character.isprintable() else " " for character in text)


def file_stem(*parts: str) -> str:
    """Returns the parts joined by dashes, with a dash for each character that is not an ASCII letter or a digit."""
    return re.sub(r"[^A-Za-z0-9]", "-", "-".join(parts))


def first_few(texts: Sequence[str], limit: int, separator: str) -> str:
    """Returns the first `limit` texts joined by `separator`, followed by "..." if there are more."""
    if len(texts) > limit:
        return separator.join([*texts[:limit], "..."])
    return separator.join(texts)


def table_lines(rows: Iterable[Sequence[str]], right: Collection[int] = ()) -> list[str]:
    """Returns one line for each row, padded so that the columns line up in a terminal.

    No cell is cut or wrapped, because part of a number would be read as a wrong number.

    Args:
        rows: The cells of each row, including the header.
        right: The positions of the columns that are aligned to the right.
    """
    from rich.cells import cell_len  # the width on a terminal, where a Chinese character takes two places

    printable_rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*printable_rows, strict=True)]
    lines = []
    for row in printable_rows:
        padded_cells = []
        for position, cell in enumerate(row):
            padding = " " * (widths[position] - cell_len(cell))
            padded_cells.append(padding + cell if position in right else cell + padding)
        lines.append("  ".join(padded_cells).rstrip())
    return lines


def chosen_names(item_names: Iterable[str], x: Iterable[float]) -> str:
    """Returns the names of the items that x chooses, as a list for a person to read."""
    chosen = [name for name, entry in zip(item_names, x, strict=False) if entry > 0.5]
    separator = "; " if any("," in name for name in chosen) else ", "
    return separator.join(chosen) or "none"
