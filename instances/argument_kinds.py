"""Refuses an argument of a Python function that has a wrong type, such as a list in place of a number.

Only the type is tested here. The code that uses the value tests its range and its spelling.
"""

import reprlib
from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from os import PathLike, fspath
from typing import Any, NamedTuple

import numpy as np

from bilevel_bench.instances.errors import MAX_SHOWN_VALUE, InputError


class Kind(NamedTuple):
    """The values that an argument takes."""

    description: str
    """Words that can follow "it must be", such as "a number"."""
    accepts: Callable[[Any], bool]
    advice_for_several: str | None = None
    """Is added to the message if several values are given."""

    def require(self, argument: str, value: Any) -> None:
        """Raises an InputError that names the argument, unless its value is of this kind."""
        if self.accepts(value):
            return
        message = f"{argument} is {described(value)}; it must be {self.description}"
        if self.advice_for_several and is_list_like(value):
            message += f". {self.advice_for_several}"
        raise InputError(message)

    def or_none(self) -> "Kind":
        """Returns the kind that also takes None."""
        return self._replace(accepts=lambda value: value is None or self.accepts(value))


def described(value: Any) -> str:
    """Returns a value and its type in a few words, such as "[1, 2] (list)"."""
    if value is None:
        return "None"
    one_line = " ".join(reprlib.repr(value).split())
    return f"{one_line[:MAX_SHOWN_VALUE]} ({type(value).__name__})"


def is_list_like(value: Any) -> bool:
    """Returns whether the value is a list, a tuple, a range, a set, or an array or series with at least one axis."""
    return isinstance(value, list | tuple | range | set | frozenset) or _axis_count(value) not in (None, 0)


def is_number(value: Any) -> bool:
    """Returns whether the value is one real number, of Python or NumPy."""
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "iuf"
    return isinstance(value, Real | Decimal) and not isinstance(value, np.timedelta64)


def is_path(value: Any) -> bool:
    """Returns whether the value is text or a path object that can name a file."""
    if not isinstance(value, str | PathLike):
        return False
    text = fspath(value)
    return isinstance(text, str) and "\0" not in text


def _axis_count(value: Any) -> int | None:
    count = getattr(value, "ndim", None)
    return count if isinstance(count, int) else None


PATH = Kind("a path, as text or a Path", is_path)
