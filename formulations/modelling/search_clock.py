"""Times the heuristics and the presolve that a formulation runs, and tells them when to stop.

That work is called the formulation's search. An example is the tabu search of `tuned`. It has nothing to do with the
reference's exact search or with a solver's branch and bound. A formulation's search runs while the MILP is being
built, but it counts as solving and so shares the time limit with the solver.

While a MILP is being built, the runner makes one clock the *active* one, so that any code can get it from
`active_clock`. That clock counts only the time inside `with milp.searching()`. Each long loop of a heuristic or of the
presolve calls `require_time_left`. The presolve is the formulation's own, in `formulations/presolve`, not a solver's.
"""

import math
import resource
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Self


class SearchClock:
    """Adds up the time of a formulation's search, which may take `allowed_seconds` in all.

    Attributes:
        seconds: The wall-clock time of the `running` blocks that have ended.
        cpu_seconds: The processor time of those blocks.
        was_stopped: Whether a heuristic or the presolve found its time used up, even if that was only its share from
            `limited_to`. The MILP that is built then depends on the machine's speed.
    """

    def __init__(self, allowed_seconds: float = math.inf) -> None:
        self.seconds = 0.0
        self.cpu_seconds = 0.0
        self.was_stopped = False
        self._allowed_seconds = allowed_seconds
        self._deadline = math.inf
        self._is_running = False

    @property
    def seconds_left(self) -> float:
        """The time that the `running` block may still take. It is 0 once the block must stop, and inf outside one."""
        left = self._deadline - time.perf_counter()
        if left <= 0:
            self.was_stopped = True
        return max(left, 0.0)

    @contextmanager
    def activated(self) -> Iterator[Self]:
        """Makes this the clock that `active_clock` returns inside the block."""
        token = _active.set(self)
        try:
            yield self
        finally:
            _active.reset(token)

    @contextmanager
    def running(self) -> Iterator[Self]:
        """Adds the time of the block to this clock. A block inside another is counted once."""
        if self._is_running:
            yield self
            return
        started = time.perf_counter()
        cpu_started = cpu_clock()
        self._deadline = started + self._allowed_seconds - self.seconds
        self._is_running = True
        try:
            yield self
        finally:
            self._is_running = False
            self._deadline = math.inf
            self.seconds += time.perf_counter() - started
            self.cpu_seconds += cpu_clock() - cpu_started

    @contextmanager
    def limited_to(self, share: float) -> Iterator[None]:
        """Gives the block only this share of the time that is left, so that the steps after it get the rest."""
        outer_deadline = self._deadline
        self._deadline = time.perf_counter() + share * self.seconds_left
        try:
            yield
        finally:
            self._deadline = outer_deadline


_active: ContextVar[SearchClock] = ContextVar("search_clock")


def active_clock() -> SearchClock:
    """Returns the clock that was activated, or one without a limit if none was."""
    return _active.get(None) or SearchClock()


def require_time_left() -> None:
    """Raises TimeoutError if the formulation's search has used up its time."""
    if active_clock().seconds_left == 0:
        raise TimeoutError


def cpu_clock() -> float:
    """Returns the processor seconds used so far by this process and by its child processes that have ended."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime
