"""Detects that this process was suspended, as by Ctrl-Z, or that the machine slept.

A solve time that includes such a pause is wrong, so `worker.py` makes the call again.
"""

import time
from typing import NamedTuple

# A gap is the time between two readings of the clocks in which this process did not run. It counts as a pause if it
# exceeds both of the next two limits. A machine that is merely busy causes gaps that are shorter than this limit.
_LEAST_PAUSE_SECONDS = 0.5
# This limit is a share of the time since the worker's call began. With it, a long solve is not repeated for a gap that
# is within its timing noise.
_LEAST_PAUSE_SHARE = 0.01


class _Clocks(NamedTuple):
    """A reading of three clocks, in seconds."""

    monotonic: float
    """Stands still while the machine sleeps."""
    wall: float
    """Runs on while the machine sleeps."""
    processor: float
    """The processor time of all threads of this process."""


def _read_clocks() -> _Clocks:
    return _Clocks(time.monotonic(), time.time(), time.process_time())


class PauseDetector:
    """Finds long gaps between the calls of `was_paused`, which a loop must make many times a second."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._last_reading = _read_clocks()

    def was_paused(self) -> bool:
        """Returns whether there was a pause since this method was last called, or else since the detector was made.

        Time in which another thread of this process kept the interpreter busy is not a pause.
        """
        before = self._last_reading
        now = self._last_reading = _read_clocks()
        elapsed = max(now.monotonic - before.monotonic, now.wall - before.wall)
        idle_seconds = elapsed - (now.processor - before.processor)
        return idle_seconds > max(_LEAST_PAUSE_SECONDS, _LEAST_PAUSE_SHARE * (before.monotonic - self._started))
