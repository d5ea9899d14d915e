"""A warm worker process, with limits enforced from outside it."""

import os
import pickle
import re
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar, TypeVarTuple

import psutil

from bilevel_bench.backends.interface import Status
from bilevel_bench.runner.processes.channel import Channel
from bilevel_bench.runner.processes.pauses import PauseDetector
from bilevel_bench.runner.processes.protocol import Phase, Raised, Replace, Restart, Returned

Arguments = TypeVarTuple("Arguments")
Message = TypeVar("Message")
Value = TypeVar("Value")

_MB = 10**6
_USABLE_MEMORY = 0.8 * psutil.virtual_memory().total / _MB
_STARTUP_SECONDS = 120.0
_POLL_SECONDS = 0.02
# Listing a process's children reads the whole process table, so it is done less often.
_CHILD_SCAN_SECONDS = 0.5
_MAX_RESTARTS = 20
_SENT_BY_OTHERS = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Without this, a set of strings has another order in each worker, and so one solver seed could give different runs.
_FIXED_HASHES = {"PYTHONHASHSEED": "0"}


@dataclass
class WorkerLostError(Exception):
    """The worker died, or was killed for passing a limit. The seconds are those of the phase that it was in."""

    status: Status
    message: str
    phase: str = "starting"
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    from_outside: bool = False
    """Neither the task nor its limits are known to be the cause."""

    def __str__(self) -> str:
        return self.message


class _PausedError(Exception):
    """The worker or its supervisor stood still, so no time of this call can be trusted."""


class AbandonedError(Exception):
    """The result is no longer wanted."""


class Worker:
    """Calls functions in a child process, which is started again whenever it has been lost."""

    def __init__(self) -> None:
        self.abandoned: Callable[[], bool] = lambda: False
        self.sharing = 1
        """How many workers share the machine. With no limit given, each may use its share of 80%."""
        self._child: _Child | None = None
        self._last_peak: float | None = None

    def call(
        self,
        function: Callable[[Channel[Message], *Arguments], Value],
        *arguments: *Arguments,
        memory_limit: float | None = None,
        on_message: Callable[[Message | Restart], None] = lambda message: None,
    ) -> Value:
        """Returns function(channel, *arguments). Raises what it raises, or WorkerLostError."""
        limit = memory_limit or _USABLE_MEMORY / self.sharing
        for _ in range(_MAX_RESTARTS):
            if self._child and not self._child.is_fit(limit):
                self.close()
            child = self._child = self._child or _Child()
            try:
                end = child.exchange((function, arguments), limit, on_message, self.abandoned)
            except _PausedError:
                self.close()
                on_message(Restart())
                continue
            except BaseException:
                self.close()
                raise
            if child.has_leftovers:
                self.close()
            if isinstance(end, Raised):
                raise end.error
            value: Value = end.value
            return value
        message = f"the machine or the runner paused in each of {_MAX_RESTARTS} tries, so no time could be measured"
        raise WorkerLostError(Status.ERROR, message, from_outside=True)

    def peak_memory(self) -> float | None:
        """In MB, since the call began."""
        return self._child.peak_memory() if self._child else self._last_peak

    def close(self) -> None:
        if self._child:
            self._last_peak = self._child.peak_memory()
            self._child.kill()
            self._child = None


class _Child:
    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            # -P keeps the working folder, where users have modules of any name, off the path. A process
            # group of its own shields the worker from the terminal's Ctrl-C and lets one signal end it all.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "bilevel_bench.runner.processes.channel", str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=2,
                pass_fds=[theirs.fileno()],
                process_group=0,
                env=_FIXED_HASHES | os.environ | _ONE_THREAD,
            )
        # Its input closes when this process ends, even by kill -9, and it then kills the worker's group.
        self._watchdog = subprocess.Popen(
            ["/bin/sh", "-c", "trap '' HUP; read _; kill -9 0"], stdin=subprocess.PIPE, process_group=self._process.pid
        )
        self._connection = Connection(ours.detach())
        self._root = psutil.Process(self._process.pid)
        self._descendants: list[psutil.Process] = []
        self._scanned = time.monotonic()
        self._calls, self._cpu, self._peak = 0, 0.0, 0.0
        self._knows_high_water = False
        self.has_leftovers = False

    def peak_memory(self) -> float:
        """The largest sample, or what Linux has noted between samples."""
        self._memory()
        with suppress(OSError):
            status = Path(f"/proc/{self._process.pid}/status").read_text() if self._knows_high_water else ""
            self._peak = max([self._peak, *(int(size) * 1024 / _MB for size in re.findall(r"VmHWM:\s*(\d+)", status))])
        return self._peak

    def is_fit(self, memory_limit: float) -> bool:
        """False if it has died, or if what earlier tasks left in memory would count against the next."""
        return self._process.poll() is None and (not self._calls or self._memory() < memory_limit / 2)

    def exchange(
        self, request: Any, memory_limit: float, on_message: Callable[[Any], None], abandoned: Callable[[], bool]
    ) -> Returned | Raised:
        self._calls, self._peak, self._knows_high_water = self._calls + 1, 0.0, False
        with suppress(OSError):
            self._knows_high_water = bool(Path(f"/proc/{self._process.pid}/clear_refs").write_text("5"))
        phase, allowed = "starting", _STARTUP_SECONDS
        began = inspected = time.monotonic()
        cpu_began = self._cpu_seconds()

        def lost(status: Status, message: str, from_outside: bool = False) -> WorkerLostError:
            seconds, cpu_seconds = time.monotonic() - began, max(self._cpu_seconds() - cpu_began, 0.0)
            return WorkerLostError(status, message, phase, seconds, cpu_seconds, from_outside)

        try:
            self._connection.send(request)
            began, pauses = time.monotonic(), PauseDetector()
            while True:
                ready = self._connection.poll(_POLL_SECONDS)
                received = self._receive() if ready else None
                now = time.monotonic()
                if pauses.was_paused():
                    raise _PausedError
                if isinstance(received, Returned | Raised):
                    return received
                if isinstance(received, Phase):
                    phase, allowed, spent = received
                    began, cpu_began = now - spent, self._cpu_seconds() - spent
                elif isinstance(received, Replace):
                    self.has_leftovers = True
                elif ready:
                    on_message(received)
                if now - inspected < _POLL_SECONDS:
                    continue
                inspected = now
                if abandoned():
                    raise AbandonedError
                if not ready and self._process.poll() is not None:
                    raise EOFError  # a process that it started still holds the connection open
                if self._is_stopped():
                    raise _PausedError
                if (used := self._memory()) > memory_limit:
                    message = f"killed while {phase}: it used {used:.0f} MB, over the limit of {memory_limit:.0f} MB"
                    raise lost(Status.MEMORY_LIMIT, message)
                if now - began > allowed:
                    status = Status.ERROR if phase == "starting" else Status.TIME_LIMIT
                    raise lost(status, f"killed while {phase}: it had not stopped after {allowed:.3g} s")
        except (EOFError, OSError):
            error = lost(Status.ERROR, "")
            error.message = f"the worker {self._ending()} while {phase}"
            error.from_outside = phase == "starting" or -(self._process.returncode or 0) in _SENT_BY_OTHERS
            raise error from None

    def kill(self) -> None:
        # The scan finds processes that have left the group.
        for process in {*self._descendants, *self._scan()}:
            with suppress(psutil.Error):
                process.kill()
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._watchdog.communicate()
        self._process.wait()
        self._connection.close()

    def _receive(self) -> Any:
        """Returns the next message. Raises EOFError if the worker has gone, or has sent something unreadable."""
        content = self._connection.recv_bytes()
        try:
            return pickle.loads(content)
        except Exception:  # damaged data can make pickle raise anything
            raise EOFError from None

    def _ending(self) -> str:
        try:
            code = self._process.wait(1)
        except subprocess.TimeoutExpired:
            return "closed or damaged its connection"
        if code == -signal.SIGKILL:
            return "was killed by SIGKILL, perhaps by the system for lack of memory,"
        return f"exited with code {code}" if code >= 0 else f"crashed with {signal.Signals(-code).name}"

    def _scan(self) -> list[psutil.Process]:
        try:
            return self._root.children(recursive=True)
        except psutil.Error:
            return []

    def _is_stopped(self) -> bool:
        try:
            return self._root.status() == psutil.STATUS_STOPPED
        except psutil.Error:
            return False

    def _cpu_seconds(self) -> float:
        """The last reading stands in once the process has gone."""
        with suppress(psutil.Error):
            self._cpu = sum(self._root.cpu_times()[:4])
        return self._cpu

    def _memory(self) -> float:
        if time.monotonic() - self._scanned > _CHILD_SCAN_SECONDS:
            self._descendants, self._scanned = self._scan(), time.monotonic()
        total = 0
        for process in (self._root, *self._descendants):
            with suppress(psutil.Error):
                total += process.memory_info().rss
        self._peak = max(self._peak, total / _MB)
        return total / _MB
