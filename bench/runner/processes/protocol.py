"""The messages that control a call in a worker process.

`channel.py` sends them, and `worker.py` receives them. The called function may also send messages of other types, such
as those of `runner/messages.py`, which are passed on to its caller.
"""

from typing import Any, NamedTuple


class Phase(NamedTuple):
    """Starts a step of the call that has its own time limit, such as "building" or "solving".

    The worker is killed unless the next phase begins, or the call returns, within `seconds - spent` seconds.
    """

    name: str
    seconds: float
    """The time limit of the phase."""
    spent: float
    """The seconds of that limit that were used before this message."""


class Returned(NamedTuple):
    """Ends a call whose function returned this value."""

    value: Any


class Raised(NamedTuple):
    """Ends a call whose function raised this error."""

    error: Exception


class Replace:
    """Asks for a new worker after this call, because the call left a thread, a process or a changed setting behind."""


class Restart:
    """Tells the caller to discard the messages so far, because the call starts again.

    That happens if a process was suspended or the machine slept, since the measured times are then wrong.
    This is the only message that comes from the supervisor's side, and not from the worker.
    """
