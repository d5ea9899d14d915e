"""Starts worker processes. `worker.py` then sends them calls and monitors them.

A command and its worker each take a while to import their libraries. With `launched_early`, they do so at the same
time. For that reason, this module imports only the standard library.
"""

import os
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

# Keeps the linear algebra libraries from using cores that the task's `threads` does not grant.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Without this, a set of strings has another order in each worker, and so one solver seed could give different runs.
# A value in the user's environment overrides this setting, but does not override _ONE_THREAD.
_FIXED_HASHES = {"PYTHONHASHSEED": "0"}
# This shell script waits for the end of its input, and then kills its process group, which is the worker's.
_WATCHDOG_SCRIPT = "trap '' HUP; read _; kill -9 0"


class LaunchedProcess:
    """A worker process that has been started, with its watchdog.

    Args:
        preloaded: Modules that the process imports before it waits for its first call.
        blocked: Modules that cannot be imported in the process, as if they were not installed.

    Attributes:
        process: The worker process.
        socket: The supervisor's end of the connection to it.
    """

    def __init__(self, preloaded: Sequence[str] = (), blocked: Sequence[str] = ()) -> None:
        self.socket, worker_socket = socket.socketpair()
        with worker_socket:
            arguments = [str(worker_socket.fileno()), " ".join(preloaded), " ".join(blocked)]
            # -P keeps the working folder off the import path, since users' modules there could shadow a library.
            # A separate process group keeps the terminal's Ctrl-C from the worker, and lets one signal kill the
            # worker together with its children.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "bilevel_bench.runner.processes.channel", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=2,  # what a solver prints goes to our standard error, and not among a command's results
                pass_fds=[worker_socket.fileno()],
                process_group=0,
                env=_FIXED_HASHES | os.environ | _ONE_THREAD,
            )
        # The watchdog is a shell that kills the worker when the shell's input closes. That input closes when the runner
        # ends, even by kill -9. So no worker outlives the runner.
        self._watchdog = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHDOG_SCRIPT], stdin=subprocess.PIPE, process_group=self.process.pid
        )

    def kill(self) -> None:
        """Kills the process and the others in its process group."""
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self._watchdog.communicate()
        self.process.wait()
        self.socket.close()


# The processes of `launched_early` that no worker has taken yet.
_waiting: list[LaunchedProcess] = []


@contextmanager
def launched_early(preloaded: Sequence[str], blocked: Sequence[str] = ()) -> Iterator[None]:
    """Starts a process now, for the first worker that needs one in the `with` block. If none does, it is killed."""
    _waiting.append(LaunchedProcess(preloaded, blocked))
    try:
        yield
    finally:
        while _waiting:
            _waiting.pop().kill()


def take_or_launch() -> LaunchedProcess:
    """Returns a process that was launched early, or else a new one."""
    with suppress(IndexError):
        return _waiting.pop()
    return LaunchedProcess()
