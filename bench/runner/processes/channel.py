"""The worker's end of the connection to its supervisor, and the worker's main loop."""

import io
import os
import signal
import sys
import threading
from multiprocessing.connection import Connection
from typing import Generic, Never, TypeVar

from bilevel_bench.instances.errors import InputError
from bilevel_bench.runner.processes.protocol import Phase, Raised, Returned

Message = TypeVar("Message", contravariant=True)


class Channel(Generic[Message]):
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._lock = threading.Lock()  # solvers call back from threads of their own

    def send(self, message: Message | Phase | Returned | Raised) -> None:
        with self._lock:
            self._connection.send(message)

    def begin(self, phase: str, seconds: float, spent: float = 0.0) -> None:
        self.send(Phase(phase, seconds, spent))


def serve(connection: Connection) -> None:
    channel = Channel[Never](connection)
    while True:
        function, arguments = connection.recv()
        try:
            channel.send(Returned(function(channel, *arguments)))
        except InputError as error:
            channel.send(Raised(error))
        except Exception as error:  # the supervisor may not be able to import its type
            channel.send(Raised(RuntimeError(f"{type(error).__name__}: {error}")))
        sys.stdout.flush()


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
