"""What passes between any worker and its supervisor, beside the messages of the function that it runs."""

from typing import Any, NamedTuple


class Phase(NamedTuple):
    """The worker is killed unless its next phase begins, or its call returns, within `seconds` less `spent`."""

    name: str
    seconds: float
    spent: float


class Returned(NamedTuple):
    value: Any


class Raised(NamedTuple):
    error: Exception


class Replace:
    """The call has left something behind in the worker, so the next call needs a new one."""


class Restart:
    """The call was disturbed and is made again, so its earlier messages are void."""
