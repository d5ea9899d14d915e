"""Notices that this process was stopped, or that the machine slept."""

import time

_NOTICED_SECONDS = 0.5
# A long solve is not thrown away for a stall that is lost in its noise.
_NOTICED_SHARE = 0.01


class PauseDetector:
    """For a loop that looks at the clock many times a second."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._last = self._clocks()

    def was_paused(self) -> bool:
        """Since the last call. Time that another thread of this process kept the interpreter busy is no pause."""
        before, self._last = self._last, self._clocks()
        steady, wall, busy = (now - then for now, then in zip(self._last, before, strict=True))
        # The steady clock stands still while a machine sleeps; the wall clock does not.
        return max(steady, wall) - busy > max(_NOTICED_SECONDS, _NOTICED_SHARE * (before[0] - self._started))

    @staticmethod
    def _clocks() -> tuple[float, float, float]:
        return time.monotonic(), time.time(), time.process_time()
