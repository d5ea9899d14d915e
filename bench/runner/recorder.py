"""Times a backend, and passes its progress on unchecked, so that watching takes almost none of the solver's time."""

import math
import os
import time
from dataclasses import replace

import numpy as np

from bilevel_bench.backends.contract import Clock
from bilevel_bench.instances.arrays import Array
from bilevel_bench.judging.judge import ReportedBound, ReportedIncumbent
from bilevel_bench.runner.messages import Message
from bilevel_bench.runner.processes.channel import Channel
from bilevel_bench.tasks.result import Timing

_MIN_LOAD_SECONDS = 120.0
_UNTHINNED_BOUNDS = 20


def hard_limit(time_limit: float) -> float:
    """When a solver that has not stopped by itself is killed."""
    return time_limit + 1 + min(0.05 * time_limit, 30)


def _cpu_clock() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


class Recorder(Clock):
    """The clock starts at `search_seconds`, which the formulation has already spent."""

    def __init__(self, channel: Channel[Message], time_limit: float, timing: Timing, search_seconds: float) -> None:
        super().__init__()
        self._channel, self._time_limit, self._timing = channel, time_limit, timing
        self._bound, self._bounds_sent, self._next_bound_at = math.inf, 0, 0.0
        self._is_loading = False
        self._searched = self._spent = self._cpu_spent = search_seconds
        self.least_bound: float | None = None
        """Of all that were reported, since not each is passed on."""
        self._start()

    def seconds(self) -> float:
        return self._seconds() - self._searched

    def loading(self) -> None:
        self._is_loading = True
        self._spent, self._cpu_spent = self._seconds(), self._cpu_seconds()
        self._channel.begin("loading the model", max(self._time_limit, _MIN_LOAD_SECONDS))

    def solving(self) -> None:
        self._is_loading = False
        self._count_as_building(self._seconds() - self._spent)
        self._start()

    def finish(self, load_seconds: float) -> None:
        seconds, cpu = self._seconds(), self._cpu_seconds()
        if load := seconds - self._spent if self._is_loading else min(load_seconds, seconds - self._spent):
            self._count_as_building(load)
        self._channel.send(replace(self._timing, solve_seconds=seconds - load, cpu_seconds=max(cpu - load, 0.0)))

    def incumbent(self, x: Array) -> None:
        self._channel.send(ReportedIncumbent(self._seconds(), (np.asarray(x) > 0.5).tobytes()))

    def bound(self, value: float) -> None:
        if not -math.inf < value < self._bound:
            return
        self.least_bound = min(float(value), self._bound if self.least_bound is None else self.least_bound)
        if (now := self._seconds()) >= self._next_bound_at or self._bounds_sent < _UNTHINNED_BOUNDS:
            self._bound, self._bounds_sent, self._next_bound_at = value, self._bounds_sent + 1, now * 1.1
            self._channel.send(ReportedBound(now, float(value)))

    def _start(self) -> None:
        self._channel.begin("solving", hard_limit(self._time_limit), min(self._spent, self._time_limit))
        self._started, self._cpu_started = time.perf_counter() - self._spent, _cpu_clock() - self._cpu_spent

    def _seconds(self) -> float:
        return time.perf_counter() - self._started

    def _cpu_seconds(self) -> float:
        return _cpu_clock() - self._cpu_started

    def _count_as_building(self, seconds: float) -> None:
        self._timing = Timing(build_seconds=(self._timing.build_seconds or 0) + seconds)
        self._channel.send(self._timing)
