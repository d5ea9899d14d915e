"""The worker's end of the connection to its supervisor, and the worker's main loop."""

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
from bilevel_bench.runner.processes.leftovers import process_state
from bilevel_bench.runner.processes.protocol import Phase, Raised, Replace, Returned

Message = TypeVar("Message", contravariant=True)


class Channel(Generic[Message]):
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._renew_lock()
        # A backend's forked child may report too, and the thread that held the lock does not exist there.
        os.register_at_fork(after_in_child=self._renew_lock)

    def _renew_lock(self) -> None:
        self._lock = threading.Lock()  # solvers call back from threads of their own

    def send(self, message: Message | Phase | Replace | Returned | Raised) -> None:
        with self._lock:
            self._connection.send(message)

    def begin(self, phase: str, seconds: float, spent: float = 0.0) -> None:
        self.send(Phase(phase, seconds, spent))


def serve(connection: Connection) -> None:
    """Calls each function that the supervisor sends, and answers with its value or its error."""
    channel = Channel[Never](connection)
    clean_state = None
    while True:
        function, arguments = connection.recv()
        clean_state = clean_state or process_state()
        end = _call(function, channel, arguments)
        if process_state() != clean_state:
            channel.send(Replace())
        with suppress(ValueError, AttributeError):  # the call has closed or replaced it
            sys.stdout.flush()
        channel.send(end)


def _call(function: Callable[..., Any], channel: Channel[Never], arguments: tuple[Any, ...]) -> Returned | Raised:
    try:
        with warnings.catch_warnings():  # restores the warning filters
            return Returned(function(channel, *arguments))
    except InputError as error:
        return Raised(error)
    except Exception as error:  # the supervisor may not be able to import its type
        return Raised(RuntimeError(f"{type(error).__name__}: {error}"))


if __name__ == "__main__":
    # A solver's log must not stop this background group on a terminal with `stty tostop`.
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    assert isinstance(sys.stdout, io.TextIOWrapper)
    sys.stdout.reconfigure(line_buffering=True)  # so that a killed solver's log is whole
    os.set_inheritable(int(sys.argv[1]), False)
    try:
        serve(Connection(int(sys.argv[1])))
    except (EOFError, OSError):
        sys.exit(0)
