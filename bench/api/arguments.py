"""The types of the Python interface's arguments, and conversions that several functions share."""

from collections.abc import Iterable, Mapping
from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import TypeVar

FilePath = str | PathLike[str]
Number = float | str
Seconds = float | str | timedelta
Seeds = int | str | Iterable[int | str]
_Value = TypeVar("_Value")


def as_names(names: Iterable[str] | None) -> list[str]:
    """Returns the names as a list. A single name is not read letter by letter, and None gives an empty list."""
    if isinstance(names, str):
        return [names]
    return [] if names is None else [str(name) for name in names]


def as_names_or_mapping(names: Iterable[str] | Mapping[str, _Value]) -> list[str] | Mapping[str, _Value]:
    """Returns a mapping as it is, and any other names as a list."""
    return names if isinstance(names, Mapping) else as_names(names)


def as_labels(labels: Iterable[str] | None) -> list[str]:
    """Returns the labels as a list. Empty text, like None, gives an empty list, which stands for all labels."""
    return as_names(labels or None) if isinstance(labels, str) else as_names(labels)


def optional_path(path: FilePath | None) -> Path | None:
    """Returns the path as a `Path`, and None as it is."""
    return None if path is None else Path(path)
