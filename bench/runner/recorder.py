"""Times a backend, and passes the incumbents and bounds that it reports to the supervisor.

`solving.py` makes one Recorder for each job, and gives it to the backend both as `job.progress` and as the job's clock.
In this file, a report is one incumbent or one bound. Nothing is checked here, since checking would use the backend's
time. The judge checks the reports afterwards.
"""

import math
import os
import threading
import time
from typing import Any

from bilevel_bench.backends.interface import Clock
from bilevel_bench.formulations.modelling.search_clock import cpu_clock
from bilevel_bench.judging.claims import ReportedBound, ReportedIncumbent, bound_as_float, packed_leader
from bilevel_bench.runner.messages import Message, Warned
from bilevel_bench.runner.processes.channel import Channel
from bilevel_bench.tasks.result import Timing

# A solver is killed when it overruns its time limit by a margin: a fixed time plus a capped share of the limit.
# Solvers look at the clock only now and then, so they need some such margin. The exact numbers are arbitrary.
_OVERRUN_SECONDS = 1
_OVERRUN_SHARE = 0.05
_OVERRUN_SHARE_CAP_SECONDS = 30
# The limit for loading a MILP into the solver is the larger of this and the task's time limit.
_LEAST_LOAD_LIMIT_SECONDS = 120.0
# Sending a bound takes about 20 microseconds, and a solver may report one at every node. So the number of bounds that
# are sent is limited to the first number below, plus the second for each second of solving. Beyond that limit, a bound
# is held back unless it improves on the last sent bound by more than the third number. Of the bounds that were held
# back, only the latest is sent: just before the next bound that is sent, or at the end of the job.
_BOUNDS_BEFORE_RATE_LIMIT = 1000
_BOUNDS_SENT_EACH_SECOND = 100
_IMPROVEMENT_SENT_AT_ONCE = 1e-3  # relative to the bound


def hard_limit(time_limit: float) -> float:
    """Returns the seconds after which a solver that has not stopped by itself is killed."""
    return time_limit + _OVERRUN_SECONDS + min(_OVERRUN_SHARE * time_limit, _OVERRUN_SHARE_CAP_SECONDS)


class Recorder(Clock):
    """The clock and the receiver of reports for one job.

    `build` holds the times of building the MILP. Its `solve_seconds` are those that the formulation spent in
    heuristics. They count as solving, so the clock starts at that value and not at zero.
    """

    def __init__(self, channel: Channel[Message], n1: int, time_limit: float, build: Timing) -> None:
        super().__init__()
        self._channel = channel
        self._n1 = n1
        self._time_limit = time_limit
        self._pid = os.getpid()
        self._build_seconds = build.build_seconds
        self._heuristic_seconds = build.solve_seconds or 0.0
        self._seconds_at_pause = self._heuristic_seconds
        self._cpu_seconds_at_pause = build.cpu_seconds or 0.0
        self._is_loading = False
        self._is_finished = False
        self._first_report_at = math.inf
        self._least_bound = math.inf
        self._bounds_sent = 0
        self._last_sent_bound = math.inf
        self._unsent_bound: ReportedBound | None = None
        self._warned_of: set[str] = set()
        self._resume()

    def seconds(self) -> float:
        """Returns the backend's solving time so far, without the formulation's heuristics.

        A pause for loading is taken off only when it ends, so during a pause the value keeps growing.
        """
        return self._elapsed() - self._heuristic_seconds

    def loading(self) -> None:
        """Pauses the clock while the backend loads the model into its solver."""
        if not self._may_pause():
            return
        self._is_loading = True
        self._seconds_at_pause = self._elapsed()
        self._cpu_seconds_at_pause = cpu_clock() - self._cpu_started
        self._channel.begin("loading the model", max(self._time_limit, _LEAST_LOAD_LIMIT_SECONDS))

    def solving(self) -> None:
        """Ends a pause that `loading` began, and adds its length to the time of building."""
        if not (self._may_pause() and self._is_loading):
            return
        self._is_loading = False
        self._build_seconds = (self._build_seconds or 0.0) + self._elapsed() - self._seconds_at_pause
        self._channel.send(Timing(build_seconds=self._build_seconds))
        self._resume()

    def incumbent(self, x: Any) -> None:
        """Sends the leader `x` with the present time. A malformed one gives a warning instead."""
        try:
            leader = packed_leader(x, self._n1)  # one byte for each item
        except ValueError as error:
            self._warn_once("incumbent", error)
            return
        self._send(ReportedIncumbent(self._time_of_report(), leader))

    def bound(self, value: Any) -> None:
        """Sends an upper bound on the optimum with the present time, if it is the least so far."""
        try:
            bound = bound_as_float(value)
        except ValueError as error:
            self._warn_once("bound", error)
            return
        if bound >= self._least_bound:
            return
        self._least_bound = bound
        report = ReportedBound(self._time_of_report(), bound)
        is_within_rate = self._bounds_sent < _BOUNDS_BEFORE_RATE_LIMIT + _BOUNDS_SENT_EACH_SECOND * report.seconds
        if is_within_rate or self._last_sent_bound - bound > _IMPROVEMENT_SENT_AT_ONCE * abs(bound):
            self._bounds_sent += 1
            self._last_sent_bound = bound
            self._send_unsent_bound()
            self._send(report)
        else:
            self._unsent_bound = report

    def finish(self) -> Timing:
        """Stops the clock and returns the times. Later reports are ignored."""
        self.solving()
        timing = Timing(
            build_seconds=self._build_seconds,
            solve_seconds=self._elapsed(),
            cpu_seconds=cpu_clock() - self._cpu_started,
        )
        self._send_unsent_bound()
        self._is_finished = True
        return timing

    def seconds_to_first_report(self) -> float:
        """Returns the time from the call of the backend to its first report, or infinity if it has made none."""
        return self._first_report_at - self._heuristic_seconds

    def _may_pause(self) -> bool:
        """Returns whether the caller is the worker's main thread.

        Another thread or process may not pause the clock, because the main thread could be solving meanwhile.
        """
        return os.getpid() == self._pid and threading.current_thread() is threading.main_thread()

    def _resume(self) -> None:
        """Starts the clock from its reading at the pause, and gives the supervisor the time limit that is left."""
        seconds_spent = min(self._seconds_at_pause, self._time_limit)
        self._channel.begin("solving", hard_limit(self._time_limit), seconds_spent)
        self._started = time.perf_counter() - self._seconds_at_pause
        self._cpu_started = cpu_clock() - self._cpu_seconds_at_pause

    def _elapsed(self) -> float:
        return time.perf_counter() - self._started

    def _time_of_report(self) -> float:
        """Returns the clock's reading for a report, and remembers that of the first report."""
        seconds = self._elapsed()
        self._first_report_at = min(self._first_report_at, seconds)
        return seconds

    def _send_unsent_bound(self) -> None:
        report = self._unsent_bound
        self._unsent_bound = None
        if report:
            self._send(report)

    def _warn_once(self, kind: str, cause: ValueError) -> None:
        if kind not in self._warned_of:
            self._warned_of.add(kind)
            self._send(Warned(f"a reported {kind} was ignored: {cause}"))

    def _send(self, message: Message) -> None:
        if not self._is_finished:
            self._channel.send(message)
