"""The program that a worker process runs, and the worker's end of the connection to its supervisor.

`launching.py` starts this module with three arguments: the file descriptor of a socket, the modules to import at once,
and the modules to block. The process then calls each function that arrives on the socket, until the supervisor closes
it.
"""

import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, Generic, Never, TypeVar

from bilevel_bench.instances.errors import InputError
from bilevel_bench.runner.processes.fast_imports import block, preload
from bilevel_bench.runner.processes.leftovers import process_state
from bilevel_bench.runner.processes.protocol import Phase, Raised, Replace, Returned

Message = TypeVar("Message", contravariant=True)


class Channel(Generic[Message]):
    """Lets a function in the worker send messages to its supervisor.

    A phase is a step of the function with its own time limit, after which the supervisor kills the worker. A function
    that takes a `Channel[Never]` announces phases, and sends no messages of its own.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._renew_lock()
        # A process that a backend forks may send too. If another thread holds the lock at the moment of the fork, the
        # child's copy of the lock would never be released. So the child gets a new lock.
        os.register_at_fork(after_in_child=self._renew_lock)

    def _renew_lock(self) -> None:
        self._lock = threading.Lock()  # solvers' callbacks may send from several threads

    def send(self, message: Message | Phase | Replace | Returned | Raised) -> None:
        """Sends one message. Any thread may call it."""
        with self._lock:
            self._connection.send(message)

    def begin(self, phase: str, seconds: float, spent: float = 0.0) -> None:
        """Starts the named phase, such as "solving", with a time limit of `seconds`, of which `spent` are used."""
        self.send(Phase(phase, seconds, spent))


def serve(connection: Connection) -> None:
    """Calls each function that the supervisor sends, and answers with its value or its error.

    If a call changes the state of the process (`leftovers.py`), the supervisor is asked to replace the process.
    """
    channel = Channel[Never](connection)
    state_before_first_call = None
    while True:
        function, arguments = connection.recv()
        state_before_first_call = state_before_first_call or process_state()
        reply = _call(function, channel, arguments)
        if process_state() != state_before_first_call:
            channel.send(Replace())
        with suppress(ValueError, AttributeError):  # the function may have closed or replaced sys.stdout
            sys.stdout.flush()
        channel.send(reply)


def _call(function: Callable[..., Any], channel: Channel[Never], arguments: tuple[Any, ...]) -> Returned | Raised:
    """Calls the function, and returns the message that reports its value or its error."""
    try:
        with warnings.catch_warnings():  # restores the warning filters
            return Returned(function(channel, *arguments))
    except InputError as error:
        return Raised(error)
    except Exception as error:  # the supervisor may not be able to import the error's class
        return Raised(RuntimeError(f"{type(error).__name__}: {error}"))


if __name__ == "__main__":
    # The worker is a background process, which a terminal with `stty tostop` would suspend when a solver prints.
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    assert isinstance(sys.stdout, io.TextIOWrapper)
    sys.stdout.reconfigure(line_buffering=True)  # so that a killed solver's log is whole
    descriptor_text, preloaded_modules, blocked_modules = sys.argv[1:]
    socket_descriptor = int(descriptor_text)
    os.set_inheritable(socket_descriptor, False)
    block(blocked_modules.split())
    preload(preloaded_modules.split())
    try:
        serve(Connection(socket_descriptor))
    except (EOFError, OSError):  # the supervisor has closed the connection
        sys.exit(0)
