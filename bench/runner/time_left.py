"""Estimates how long a running suite will still take, for the progress display.

A task that has a stored result is usually reused, which takes almost no time. So the estimate is

    (unfinished tasks - those expected to be reused) * (seconds so far / tasks solved so far).

In this file, a task is solved if it was run and not reused, whatever its status.
"""

import time


class TimeLeft:
    """The estimate for a suite of `total` tasks, of which `stored` have a result in the database."""

    def __init__(self, total: int, stored: int) -> None:
        self._started = time.monotonic()
        self._total = total
        self._stored = min(stored, total)
        self._finished = 0
        self._solved = 0
        # The counts of finished and of solved tasks, for only the tasks that had a stored result.
        self._stored_finished = 0
        self._stored_solved = 0
        self._expected_end: float | None = None

    def count(self, was_stored: bool, was_solved: bool) -> None:
        """Updates the estimate for one finished task. `was_solved` is False if the task was reused."""
        self._finished += 1
        if was_solved:
            self._solved += 1
        if was_stored:
            self._stored_finished += 1
        if was_stored and was_solved:
            self._stored_solved += 1
        if self._solved:
            now = time.monotonic()
            self._expected_end = now + self._expected_solves() * (now - self._started) / self._solved

    def seconds_left(self) -> float | None:
        """Returns the estimate, or None until a task has been solved."""
        if self._expected_end is None:
            return None
        return max(self._expected_end - time.monotonic(), 0.0)

    def _expected_solves(self) -> float:
        """Returns how many tasks must still be solved, if stored results are reused at the same rate as so far.

        Until a task with a stored result has finished, all stored results are expected to be reused.
        """
        unfinished = self._total - self._finished
        stored_unfinished = min(max(self._stored - self._stored_finished, 0), unfinished)
        reuse_rate = 1 - self._stored_solved / self._stored_finished if self._stored_finished else 1
        return unfinished - stored_unfinished * reuse_rate
