"""The class `Listing`, which holds a parsed solution file of any format, and helpers for the parsers.

The modules `solver_listings` and `plain_listings` make a listing without knowing the problem. The module `solutions`
then matches its names with an instance's x and y. The function `solve_by_command`, with which a backend runs an
external solver, matches them with the variables (columns) of a MILP.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from enum import Enum, auto
from typing import NamedTuple

from bilevel_bench.instances.errors import MAX_SHOWN_VALUE, InputError
from bilevel_bench.instances.typed_numbers import parse_number

_LEADER_OR_FOLLOWER_NAME = re.compile(r"[xy][\W_]*\d+\W?", re.IGNORECASE)
# Keeps a message short. The value is arbitrary.
_MOST_NAMES_SHOWN = 3


class Content(Enum):
    """What a file says that it holds."""

    SOLUTION = auto()
    INFEASIBLE = auto()
    """The claim that the problem has no solution."""
    NOTHING = auto()
    """No solution and no claim, as when a search stops before its first solution."""


class Sense(Enum):
    """Whether a stated objective value is the leader's profit (MAXIMIZE) or the negative of it (MINIMIZE)."""

    MAXIMIZE = auto()
    MINIMIZE = auto()
    UNKNOWN = auto()
    """A solver wrote the file, and did not say whether it maximised the profit or minimised the negative of it."""


class Line(NamedTuple):
    """One line of a file: its number, from 1, and its text without the blank space at its ends."""

    number: int
    text: str


class Entry(NamedTuple):
    """One variable of a file. `place` locates it for a message, as in "line 3"."""

    name: str
    value: float
    place: str


class StatedValue(NamedTuple):
    """An objective value in a file. `rounding` is half a unit in its last digit: 0.005 for 65.23."""

    value: float
    rounding: float
    sense: Sense


@dataclass
class Listing:
    """A parsed solution file. A file gives x and y in one of three ways: `entries`, `columns` or `vectors`.

    A file that gives `vectors` may also have `entries`, for other variables.
    """

    content: Content = Content.SOLUTION
    entries: dict[str, Entry] = field(default_factory=dict)
    """Variables by name."""
    columns: list[float] = field(default_factory=list)
    """The values of all columns of a MILP, in their order and without names."""
    vectors: dict[str, list[float]] = field(default_factory=dict)
    """The vector `x`, and perhaps `y`."""
    objective: StatedValue | None = None
    lists_zeros: bool = False
    """Whether the format lists every variable, so that a missing name is an error and not a zero."""
    notes: list[str] = field(default_factory=list)
    """Sentences for the user about parts of the file that the parser skipped."""

    def add(self, name: str, typed: str, place: str) -> None:
        """Adds a variable.

        Args:
            name: The variable's name.
            typed: Its value, as the file spells it.
            place: Where it stands in the file, for messages.
        """
        if name in self.entries:
            raise InputError(f"{place}: {name} is given twice")
        self.entries[name] = Entry(name, finite_number(typed, f"{place}: {name}"), place)


def numbered_lines(text: str) -> Iterator[Line]:
    """Yields every line of a file, including blank ones."""
    for number, line in enumerate(text.split("\n"), 1):
        yield Line(number, line.strip())


def finite_number(typed: str, what: str) -> float:
    """Reads a number, or raises an `InputError`.

    Args:
        typed: The number, as the file spells it.
        what: Its place or field, with which the error begins.
    """
    try:
        number = parse_number(typed)
    except ValueError as error:
        raise InputError(f"{what}: {error}") from None
    if not math.isfinite(number):
        raise InputError(f"{what} is {number}; it must be finite")
    return number


def stated_value(typed: str, sense: Sense, what: str = "the objective value") -> StatedValue:
    """Reads an objective value, and how precisely it is given.

    Args:
        typed: The value, as the file spells it.
        sense: What the format says about its sign.
        what: Its place or field, with which an error begins.
    """
    value = finite_number(typed, what)
    try:
        # Decimal accepts neither Unicode's minus sign nor a decimal comma.
        digits = Decimal(typed.strip().replace("\u2212", "-").replace(",", "."))
    except InvalidOperation:
        raise InputError(f"{what}: the exponent of {typed[:MAX_SHOWN_VALUE]!r} is out of range") from None
    # The power of ten of the last digit: -2 for 65.23, and 0 for 65.
    last_place = int(digits.as_tuple().exponent)
    # The exponent of a zero, as in 0e9, says nothing about its precision.
    if value == 0:
        last_place = min(last_place, 0)
    return StatedValue(value, 10.0**last_place / 2, sense)


def resembles_x_or_y(name: str) -> bool:
    """Returns whether a name could be meant as an entry of x or y, as x_1, X_1, x1 and x[1] could.

    Args:
        name: A variable's name.
    """
    return bool(_LEADER_OR_FOLLOWER_NAME.fullmatch(name))


def some_names(names: list[str]) -> str:
    """Returns the first few names, and a count of the rest, for a message.

    Args:
        names: At least one name.
    """
    shown = ", ".join(name[:MAX_SHOWN_VALUE] for name in names[:_MOST_NAMES_SHOWN])
    if len(names) <= _MOST_NAMES_SHOWN:
        return shown
    return f"{shown} and {len(names) - _MOST_NAMES_SHOWN:,} more"


def malformed_line(number: int, line: str, expected: str) -> InputError:
    """Returns the error for a line that does not fit its format.

    Args:
        number: The line's number, from 1.
        line: Its text.
        expected: What it should be, as in "a name and its value".
    """
    return InputError(f"line {number} ({line.strip()[:MAX_SHOWN_VALUE]!r}) should be {expected}")
