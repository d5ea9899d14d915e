"""Finds what a call has left behind in a worker process.

A worker is kept for the next call, because importing a solver takes longer than most small solves. That is safe only
if the last call left no thread or process running, and changed no setting of the whole process. `channel.py`
compares `process_state()` after each call with its value before the worker's first call.
"""

import decimal
import gc
import os
import resource
import signal
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

_TIMERS = (signal.ITIMER_REAL, signal.ITIMER_VIRTUAL, signal.ITIMER_PROF)
_RESOURCES = [getattr(resource, name) for name in dir(resource) if name.startswith("RLIMIT_")]


def process_state() -> dict[str, object]:
    """Returns all that must be equal before and after a call, if the worker is to be used again."""
    return {
        "threads": running_threads(),
        "child processes": {child.pid for child in psutil.Process().children()},
        # These include background processes whose parent has ended.
        "processes in the group": {pid for pid in psutil.pids() if _is_in_our_group(pid)},
        "working folder": _working_folder(),
        "environment": dict(os.environ),
        "standard streams": [(stream, getattr(stream, "closed", None)) for stream in (sys.stdout, sys.stderr)],
        "signal handlers": [signal.getsignal(number) for number in signal.valid_signals()],
        "timers": [any(signal.getitimer(timer)) for timer in _TIMERS],
        "resource limits": [resource.getrlimit(name) for name in _RESOURCES],
        "priority": os.getpriority(os.PRIO_PROCESS, 0),
        "usable cores": os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None,
        "tracing and profiling": (sys.gettrace(), sys.getprofile()),
        "interpreter": (sys.getrecursionlimit(), sys.getswitchinterval(), gc.isenabled(), gc.get_threshold()),
        "floating-point errors": np.geterr(),
        "decimal arithmetic": (decimal.getcontext().prec, decimal.getcontext().rounding),
    }


def running_threads() -> int:
    """Returns the number of threads that are running Python code, the calling one included."""
    return len(sys._current_frames())


def kill_child_processes() -> float:
    """Kills all processes that this one has started. Returns the processor seconds that they had used."""
    cpu_seconds = 0.0
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            times = child.cpu_times()
            cpu_seconds += times.user + times.system + times.children_user + times.children_system
            child.kill()
    return cpu_seconds


def _is_in_our_group(pid: int) -> bool:
    try:
        return os.getpgid(pid) == os.getpgrp()
    except OSError:
        return False


def _working_folder() -> Path | None:
    try:
        return Path.cwd()
    except OSError:  # the folder has been deleted
        return None
