"""The worker's end of the connection to its supervisor, and the worker's main loop."""

import io
import os
import signal
import sys
import threading
from multiprocessing.connection import Connection
from typing import Any

from bilevel_bench.instances.errors import InputError


class Channel:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._lock = threading.Lock()  # solvers call back from threads of their own

    def send(self, kind: str, value: Any) -> None:
        with self._lock:
            self._connection.send((kind, value))

    def begin(self, phase: str, seconds: float, spent: float = 0.0) -> None:
        """Asks to be killed unless the next phase begins, or the call returns, within `seconds` less `spent`."""
        self.send("phase", (phase, seconds, spent))


def serve(connection: Connection) -> None:
    channel = Channel(connection)
    while True:
        function, arguments = connection.recv()
        try:
            channel.send("return", function(channel, *arguments))
        except InputError as error:
            channel.send("raise", error)
        except Exception as error:  # the supervisor may not be able to import its type
            channel.send("raise", RuntimeError(f"{type(error).__name__}: {error}"))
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
