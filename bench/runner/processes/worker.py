"""Calls functions in a worker process, and enforces time and memory limits from outside that process.

Solvers and users' code can hang, crash or exhaust the memory, so they never run in the runner's own process. A
supervisor thread calls `Worker.call`, which sends a function to a child process and monitors the child until the
function ends. The child runs `channel.py`. The child is kept for the next call, unless it has died, has been killed,
holds too much memory, or has been changed by the call (`leftovers.py`).

A call consists of phases, such as "building" and "solving". The function announces each phase with its time limit.
"""

import pickle
import re
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, TypeVarTuple

import psutil

from bilevel_bench.backends.interface import Status
from bilevel_bench.runner.processes.channel import Channel
from bilevel_bench.runner.processes.launching import take_or_launch
from bilevel_bench.runner.processes.pauses import PauseDetector
from bilevel_bench.runner.processes.protocol import Phase, Raised, Replace, Restart, Returned

Arguments = TypeVarTuple("Arguments")
Message = TypeVar("Message")
Value = TypeVar("Value")

_BYTES_PER_MB = 10**6
# By default, the workers of a machine share this much memory. The rest is left to the system and the runner.
_USABLE_MEMORY_MB = 0.8 * psutil.virtual_memory().total / _BYTES_PER_MB
# A process is replaced if it holds this share of the next call's memory limit before that call has begun.
_MOST_RETAINED_MEMORY_SHARE = 0.5
# Every call begins in this phase. Its limit is generous, since a new process must first import its libraries.
_STARTING = "starting"
_STARTING_SECONDS = 120.0
# The interval at which the limits are checked.
_POLL_SECONDS = 0.02
# Listing a process's children reads the whole process table, so it is done less often.
_CHILD_SCAN_SECONDS = 0.5
# The time that a process gets to exit after its connection has closed.
_EXIT_SECONDS = 1
# A call starts again if a process was suspended or the machine slept, since its times are then wrong. The tries are
# limited, so that the call ends even on a machine that keeps pausing.
_MOST_TRIES = 20
# A person or the system sends these. A crash gives another signal, such as SIGSEGV.
_SIGNALS_FROM_OUTSIDE = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT)
# Writing this to Linux's /proc/PID/clear_refs resets VmHWM, the process's peak resident memory.
_RESET_PEAK_MEMORY = "5"


@dataclass
class WorkerLostError(Exception):
    """The worker process died, or was killed for exceeding a limit."""

    status: Status
    """The status for the run: `time_limit`, `memory_limit` or `error`."""
    message: str
    phase: str = _STARTING
    """The phase in which the process ended."""
    seconds: float = 0.0
    """The wall-clock time of that phase."""
    cpu_seconds: float = 0.0
    """The processor time of that phase."""
    from_outside: bool = False
    """True if the cause seems to lie outside the task, as when someone killed the process."""

    def __str__(self) -> str:
        return self.message


class _PausedError(Exception):
    """The worker or its supervisor was suspended, so the times of this call are wrong."""


class CallCancelledError(Exception):
    """The call was stopped, because its result is no longer wanted."""


class Worker:
    """Calls functions in a child process, and starts a new process whenever the last one is unusable.

    Attributes:
        is_cancelled: Is asked repeatedly during a call. If it returns True, the call raises CallCancelledError.
        workers_on_machine: The number of workers among which the default memory limit is divided.
    """

    def __init__(self) -> None:
        self.is_cancelled: Callable[[], bool] = lambda: False
        self.workers_on_machine = 1
        self._child: _ChildProcess | None = None
        self._peak_memory_at_close: float | None = None

    def call(
        self,
        function: Callable[[Channel[Message], *Arguments], Value],
        *arguments: *Arguments,
        memory_limit: float | None = None,
        on_message: Callable[[Message | Restart], None] = lambda message: None,
    ) -> Value:
        """Returns the value of `function(channel, *arguments)`, which runs in the child process.

        Args:
            function: A function at the top level of a module, so that it can be pickled.
            *arguments: Its arguments after the channel.
            memory_limit: In MB, for the process and its descendants. The default is a share of the machine's memory.
            on_message: Is called with each message that the function sends through its channel.

        Raises:
            InputError: The function raised it.
            RuntimeError: The function raised any other error.
            WorkerLostError: The process died or exceeded a limit.
        """
        memory_limit = memory_limit or _USABLE_MEMORY_MB / self.workers_on_machine
        for _ in range(_MOST_TRIES):
            child = self._usable_child(memory_limit)
            try:
                reply = child.call((function, arguments), memory_limit, on_message, self.is_cancelled)
            except _PausedError:
                self.close()
                on_message(Restart())
                continue
            except BaseException:
                self.close()
                raise
            if child.must_be_replaced:
                self.close()
            if isinstance(reply, Raised):
                raise reply.error
            value: Value = reply.value
            return value
        message = f"the machine or the runner paused in each of {_MOST_TRIES} tries, so no time could be measured"
        raise WorkerLostError(Status.ERROR, message, from_outside=True)

    def peak_memory(self) -> float | None:
        """Returns the most resident memory since the latest call began, in MB, or None before the first call."""
        return self._child.peak_memory() if self._child else self._peak_memory_at_close

    def close(self) -> None:
        """Kills the child process, if there is one. The next call starts another."""
        if self._child:
            self._peak_memory_at_close = self._child.peak_memory()
            self._child.kill()
            self._child = None

    def _usable_child(self, memory_limit: float) -> "_ChildProcess":
        if self._child and not self._child.is_usable(memory_limit):
            self.close()
        if self._child is None:
            self._child = _ChildProcess()
        return self._child


class _RunningPhase(NamedTuple):
    """The phase that a call is in."""

    name: str
    time_limit: float
    began: float
    """The reading of `time.monotonic()` at its start, less the seconds of its limit that were already spent then."""
    cpu_began: float
    """The processor seconds of the child process at its start, less the same spent seconds."""


class _ChildProcess:
    """One worker process, the connection to it, and the measurement of its time and memory."""

    def __init__(self) -> None:
        self._launched = take_or_launch()
        self._process = self._launched.process
        self._connection = Connection(self._launched.socket.detach())
        self._process_info = psutil.Process(self._process.pid)
        self._descendants: list[psutil.Process] = []
        self._descendants_listed_at = time.monotonic()
        self._has_been_used = False
        self._last_cpu_seconds = 0.0
        self._peak_mb = 0.0
        self._linux_tracks_peak = False
        self.must_be_replaced = False

    def peak_memory(self) -> float:
        """Returns the call's peak memory in MB: the maximum of our samples and of any peak that Linux recorded.

        A sample includes the process's descendants. Linux's peak is that of the process alone.
        """
        self._sample_memory()
        if self._linux_tracks_peak:
            with suppress(OSError):
                status = Path(f"/proc/{self._process.pid}/status").read_text()
                for kibibytes in re.findall(r"VmHWM:\s*(\d+)", status):
                    self._peak_mb = max(self._peak_mb, int(kibibytes) * 1024 / _BYTES_PER_MB)
        return self._peak_mb

    def is_usable(self, memory_limit: float) -> bool:
        """Returns False if the process has died, or if it still holds much memory from earlier calls."""
        if self._process.poll() is not None:
            return False
        return not self._has_been_used or self._sample_memory() < _MOST_RETAINED_MEMORY_SHARE * memory_limit

    def call(
        self, request: Any, memory_limit: float, on_message: Callable[[Any], None], is_cancelled: Callable[[], bool]
    ) -> Returned | Raised:
        """Sends the request, a function with its arguments, and monitors the process until the function ends.

        Returns the last message of the call. If this raises an error instead, the caller must kill the process.
        """
        self._has_been_used = True
        self._reset_peak_memory()
        last_check = time.monotonic()
        phase = _RunningPhase(_STARTING, _STARTING_SECONDS, last_check, self._cpu_seconds())
        try:
            self._connection.send(request)
            phase = phase._replace(began=time.monotonic())
            pauses = PauseDetector()
            while True:
                has_message = self._connection.poll(_POLL_SECONDS)
                message = self._receive() if has_message else None
                now = time.monotonic()
                if pauses.was_paused():
                    raise _PausedError
                if isinstance(message, Returned | Raised):
                    return message
                if isinstance(message, Phase):
                    cpu_began = self._cpu_seconds() - message.spent
                    phase = _RunningPhase(message.name, message.seconds, now - message.spent, cpu_began)
                elif isinstance(message, Replace):
                    self.must_be_replaced = True
                elif has_message:
                    on_message(message)
                if now - last_check >= _POLL_SECONDS:
                    last_check = now
                    if is_cancelled():
                        raise CallCancelledError
                    self._require_running(has_message)
                    self._enforce_limits(phase, now, memory_limit)
        except (EOFError, OSError):
            raise self._unexpected_end_error(phase) from None

    def kill(self) -> None:
        """Kills the process and all that it has started."""
        # The descendants are killed one by one, since some may have left the process group.
        for process in {*self._descendants, *self._list_descendants()}:
            with suppress(psutil.Error):
                process.kill()
        self._launched.kill()
        self._connection.close()

    def _receive(self) -> Any:
        """Returns the next message. Raises EOFError if the worker has gone, or has sent something unreadable."""
        content = self._connection.recv_bytes()
        try:
            return pickle.loads(content)
        except Exception:  # damaged data can make pickle raise anything
            raise EOFError from None

    def _require_running(self, may_have_messages: bool) -> None:
        """Raises EOFError if the process has died and its messages are read, or _PausedError if it is suspended."""
        # The process itself is polled, because its connection stays open if one of its children has inherited that.
        if not may_have_messages and self._process.poll() is not None:
            raise EOFError
        with suppress(psutil.Error):
            if self._process_info.status() == psutil.STATUS_STOPPED:
                raise _PausedError

    def _enforce_limits(self, phase: _RunningPhase, now: float, memory_limit: float) -> None:
        """Raises WorkerLostError if the process is over its memory limit or over the phase's time limit."""
        used_mb = self._sample_memory()
        if used_mb > memory_limit:
            message = f"killed while {phase.name}: it used {used_mb:.0f} MB, over the limit of {memory_limit:.0f} MB"
            raise self._lost_error(phase, Status.MEMORY_LIMIT, message)
        if now - phase.began > phase.time_limit:
            status = Status.ERROR if phase.name == _STARTING else Status.TIME_LIMIT
            message = f"killed while {phase.name}: it had not stopped after {phase.time_limit:.3g} s"
            raise self._lost_error(phase, status, message)

    def _lost_error(self, phase: _RunningPhase, status: Status, message: str) -> WorkerLostError:
        """Returns the error for a call that ends now, with the times of its phase."""
        seconds = time.monotonic() - phase.began
        cpu_seconds = max(self._cpu_seconds() - phase.cpu_began, 0.0)
        return WorkerLostError(status, message, phase.name, seconds, cpu_seconds)

    def _unexpected_end_error(self, phase: _RunningPhase) -> WorkerLostError:
        """Returns the error for a process that ended, or broke its connection, without being killed by us."""
        # The times are taken first, because finding the cause may have to wait for the process.
        error = self._lost_error(phase, Status.ERROR, message="")
        error.message = f"the worker {self._cause_of_death()} while {phase.name}"
        # A negative return code is the number of the signal that ended the process.
        signal_number = -(self._process.returncode or 0)
        error.from_outside = phase.name == _STARTING or signal_number in _SIGNALS_FROM_OUTSIDE
        return error

    def _cause_of_death(self) -> str:
        """Returns how the process ended, in words that can follow "the worker"."""
        try:
            code = self._process.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            return "closed or damaged its connection"
        if code == -signal.SIGKILL:
            return "was killed by SIGKILL, perhaps by the system for lack of memory,"
        if code >= 0:
            return f"exited with code {code}"
        try:
            return f"crashed with {signal.Signals(-code).name}"
        except ValueError:  # most real-time signals have no name
            return f"crashed with signal {-code}"

    def _list_descendants(self) -> list[psutil.Process]:
        try:
            return self._process_info.children(recursive=True)
        except psutil.Error:
            return []

    def _cpu_seconds(self) -> float:
        """Returns the processor time of the process and its ended children, or the last reading if it has gone."""
        with suppress(psutil.Error):
            times = self._process_info.cpu_times()
            self._last_cpu_seconds = times.user + times.system + times.children_user + times.children_system
        return self._last_cpu_seconds

    def _reset_peak_memory(self) -> None:
        self._peak_mb = 0.0
        try:
            Path(f"/proc/{self._process.pid}/clear_refs").write_text(_RESET_PEAK_MEMORY)
            self._linux_tracks_peak = True
        except OSError:
            self._linux_tracks_peak = False

    def _sample_memory(self) -> float:
        """Returns the resident memory of the process and its descendants in MB, and updates the peak."""
        if time.monotonic() - self._descendants_listed_at > _CHILD_SCAN_SECONDS:
            self._descendants = self._list_descendants()
            self._descendants_listed_at = time.monotonic()
        total_bytes = 0
        for process in (self._process_info, *self._descendants):
            with suppress(psutil.Error):
                total_bytes += process.memory_info().rss
        total_mb = total_bytes / _BYTES_PER_MB
        self._peak_mb = max(self._peak_mb, total_mb)
        return total_mb
