"""The types of the Python interface's arguments, and conversions that several functions share."""

from collections.abc import Iterable
from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import TypeVar

FilePath = str | PathLike[str]
Number = float | str
Seconds = float | str | timedelta
Seeds = int | str | Iterable[int | str]
_Names = TypeVar("_Names")


def as_names(names: _Names) -> _Names | list[str]:
    """Returns a single name as a list of one, so that it is not read letter by letter. A collection is unchanged."""
    return [names] if isinstance(names, str) else names


def optional_path(path: FilePath | None) -> Path | None:
    """Returns the path as a `Path`, and None as it is."""
    return None if path is None else Path(path)
