"""Describes the printed page that exported tables and figures must fit.

`publishing` makes a `Page` from the options `--width` and `--math`, and the charts and the LaTeX tables read it.
Lengths are in TeX's points, of which 72.27 make an inch.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

A4_TEXT_POINTS = 345.0
"""The width of the text in LaTeX's class `article` on A4 paper."""
COLUMN_POINTS = 213.0
"""7.5 cm, the narrowest column of the usual two-column styles."""
MATHS = re.compile(r"(\$[^$]+\$)")
"""A LaTeX formula between dollar signs."""


class Piece(NamedTuple):
    """A part of a text that is either one formula, with its dollar signs, or ordinary text."""

    text: str
    is_maths: bool


@dataclass(frozen=True)
class Page:
    """The user's choices for exported tables and figures.

    Attributes:
        width: The available width in points. None means a one-column A4 article. If the user gives a width, the
            document may have two columns.
        names_with_maths: The printed names of solvers in which `$...$` is a formula. Elsewhere, $ is ordinary text.
    """

    width: float | None = None
    names_with_maths: tuple[str, ...] = ()

    @property
    def points(self) -> float:
        """The available width."""
        return self.width or A4_TEXT_POINTS

    @property
    def relative_width(self) -> float:
        """The available width as a share of an A4 article's, and at most 1."""
        return min(self.points / A4_TEXT_POINTS, 1.0)

    def pieces(self, text: str) -> Iterator[Piece]:
        """Yields the formulas and the ordinary parts of a text, in order.

        `$...$` counts as a formula only where it lies inside an occurrence of one of `names_with_maths`.
        """
        longest_first = sorted(self.names_with_maths, key=len, reverse=True)
        any_name = "|".join(map(re.escape, longest_first))
        # Splitting by a pattern with one group puts the matches at the odd positions.
        parts = re.split(f"({any_name})", text) if any_name else [text]
        for part_position, part in enumerate(parts):
            is_name = part_position % 2 == 1
            pieces = MATHS.split(part) if is_name else [part]
            for position, piece in enumerate(pieces):
                if piece:
                    yield Piece(piece, is_maths=position % 2 == 1)


A4 = Page()
