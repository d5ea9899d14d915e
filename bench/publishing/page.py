"""Checks the options `--width` and `--math`, and turns them into a `Page` for `write_report`.

A `Page` holds the width that exported tables and figures may take, and the solvers' names that contain LaTeX formulas.
A printed name is the name under which a report shows a solver. The user gives it as `--solver NAME=PRINTED`.
"""

import re
from collections.abc import Mapping

from matplotlib.mathtext import MathTextParser

from bilevel_bench.instances.errors import InputError
from bilevel_bench.publishing.solvers import Solvers
from bilevel_bench.reports.elements.page import COLUMN_POINTS, MATHS, Page

# TeX's units of length. A number without a unit is in points.
_POINTS_PER_UNIT = {
    "": 1.0,
    "pt": 1.0,
    "bp": 72.27 / 72,
    "pc": 12.0,
    "in": 72.27,
    "cm": 72.27 / 2.54,
    "mm": 72.27 / 25.4,
}
# The accepted widths, from about 6 cm to 35 cm.
_MIN_POINTS = 170
_MAX_POINTS = 1000
_LENGTH = re.compile(r"(?P<number>\d+(?:[.,]\d+)?) *(?P<unit>[a-z]*)")
# In NAME=PRINTED, a printed name that has a dollar sign: all that follows the last = before the first dollar sign.
_PRINTED_NAME_WITH_DOLLAR = re.compile(r"=([^=$]*\$.*)")
# A character that has a special meaning in a LaTeX table, without a backslash before it.
_UNESCAPED_SPECIAL = re.compile(r"(?<!\\)[%#&]")


def chosen_page(width: str | float | None, solvers: Solvers) -> Page:
    """Returns the page of this width, on which `$...$` in the printed names of `solvers` is a formula.

    Raises InputError for an invalid width or formula.
    """
    names = _printed_names(solvers)
    for name in names:
        for formula in MATHS.findall(name):
            if not _is_valid_formula(formula):
                raise InputError(f"--solver: {formula} in {name!r} is not maths that LaTeX and Matplotlib both set")
    points = None if width is None else _width_in_points(str(width))
    return Page(points, tuple(names))


def _printed_names(solvers: Solvers) -> list[str]:
    """Returns the printed names that may hold a formula."""
    if isinstance(solvers, Mapping):
        return [name for name in solvers.values() if name]
    matches = [_PRINTED_NAME_WITH_DOLLAR.search(entry) for entry in solvers]
    return [match[1].strip() for match in matches if match]


def _is_valid_formula(formula: str) -> bool:
    """Returns whether Matplotlib can parse the formula, and it has no character that would break a LaTeX table."""
    if not formula.isascii() or _UNESCAPED_SPECIAL.search(formula):
        return False
    try:
        MathTextParser("path").parse(formula)
    except ValueError:
        return False
    return True


def _width_in_points(width: str) -> float:
    text = width.strip().lower()
    if text == "column":  # one column of a two-column paper
        return COLUMN_POINTS
    length = _LENGTH.fullmatch(text)
    if not length or length["unit"] not in _POINTS_PER_UNIT:
        raise InputError(f"--width: {width!r} is neither 'column' nor a length in pt, bp, pc, mm, cm or in")
    points = float(length["number"].replace(",", ".")) * _POINTS_PER_UNIT[length["unit"]]
    if not _MIN_POINTS <= points <= _MAX_POINTS:
        raise InputError(f"--width: {width!r} is {points:.0f} pt; it must be from {_MIN_POINTS} to {_MAX_POINTS} pt")
    return points
