"""The paper that exported tables and figures are for."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

A4_TEXT_POINTS = 345.0
COLUMN_POINTS = 213.0
"""7.5 cm, the narrowest column of the usual two-column styles."""
MATHS = re.compile(r"(\$[^$]+\$)")


@dataclass(frozen=True)
class Page:
    width: float | None = None
    """In TeX's points. If one is given, the paper may have two columns."""
    names_with_maths: tuple[str, ...] = ()
    """Printed names that the user has typed. A dollar sign anywhere else is text."""

    @property
    def points(self) -> float:
        return self.width or A4_TEXT_POINTS

    @property
    def narrowing(self) -> float:
        return min(self.points / A4_TEXT_POINTS, 1.0)

    def pieces(self, text: str) -> Iterator[tuple[str, bool]]:
        """Each with whether it is maths."""
        names = "|".join(map(re.escape, sorted(self.names_with_maths, key=len, reverse=True)))
        for number, part in enumerate(re.split(f"({names})", text) if names else [text]):
            own = MATHS.split(part) if number % 2 else [part]
            yield from ((piece, bool(place % 2)) for place, piece in enumerate(own) if piece)


A4 = Page()
