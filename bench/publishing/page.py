"""The width that a user has chosen, and the printed names that hold maths."""

import re
from collections.abc import Mapping

from matplotlib.mathtext import MathTextParser

from bilevel_bench.instances.errors import InputError
from bilevel_bench.publishing.solvers import Solvers
from bilevel_bench.reports.elements.page import COLUMN_POINTS, MATHS, Page

_POINTS = {"": 1.0, "pt": 1.0, "bp": 72.27 / 72, "pc": 12.0, "in": 72.27, "cm": 72.27 / 2.54, "mm": 72.27 / 25.4}
_NARROWEST, _WIDEST = 170, 1000
# All that follows the last = before the first dollar sign.
_PRINTED = re.compile(r"=([^=$]*\$.*)")


def chosen_page(width: str | float | None, solvers: Solvers) -> Page:
    if isinstance(solvers, Mapping):
        names = [printed for printed in solvers.values() if printed]
    else:
        names = [found[1].strip() for entry in solvers if (found := _PRINTED.search(entry))]
    for name in names:
        for maths in MATHS.findall(name):
            try:
                if not maths.isascii() or re.search(r"(?<!\\)[%#&]", maths):
                    raise ValueError
                MathTextParser("path").parse(maths)
            except ValueError:
                raise InputError(
                    f"--solver: {maths} in {name!r} is not maths that LaTeX and Matplotlib both set"
                ) from None
    return Page(None if width is None else _points(str(width)), tuple(names))


def _points(width: str) -> float:
    if (text := width.strip().lower()) == "column":
        return COLUMN_POINTS
    found = re.fullmatch(r"(\d+(?:[.,]\d+)?) *([a-z]*)", text)
    if not found or found[2] not in _POINTS:
        raise InputError(f"--width: {width!r} is neither 'column' nor a length in pt, bp, pc, mm, cm or in")
    if not _NARROWEST <= (points := float(found[1].replace(",", ".")) * _POINTS[found[2]]) <= _WIDEST:
        raise InputError(f"--width: {width!r} is {points:.0f} pt; it must be from {_NARROWEST} to {_WIDEST} pt")
    return points
