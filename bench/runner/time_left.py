"""How long a run has left."""

import time


class Pace:
    """Reused tasks take almost no time, so only those that must be solved are projected."""

    def __init__(self, total: int, stored: int) -> None:
        self._started = time.monotonic()
        self._total, self._stored = total, min(stored, total)
        self._seen = self._solved = self._stored_seen = self._stored_solved = 0
        self._finish: float | None = None

    def count(self, was_stored: bool, was_solved: bool) -> None:
        self._seen += 1
        self._solved += was_solved
        self._stored_seen += was_stored
        self._stored_solved += was_stored and was_solved
        left, now = self._total - self._seen, time.monotonic()
        stored_left = min(max(self._stored - self._stored_seen, 0), left)
        reusable = stored_left * (1 - self._stored_solved / self._stored_seen) if self._stored_seen else stored_left
        if self._solved:
            self._finish = now + (left - reusable) * (now - self._started) / self._solved

    def seconds_left(self) -> float | None:
        return None if self._finish is None else max(self._finish - time.monotonic(), 0.0)
