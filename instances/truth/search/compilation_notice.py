"""Tells the user why the first use of the reference is slow."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core.event import Event, Listener, install_listener

_MESSAGE = "Compiling the reference search. This takes half a minute or more, and the result is kept for later runs."


class _Notice(Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self._was_shown = False

    def on_start(self, event: Event) -> None:
        if not self._was_shown:
            self._was_shown = True
            print(_MESSAGE, file=sys.stderr, flush=True)

    def on_end(self, event: Event) -> None: ...


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Prints one line if Numba compiles inside the block. Loading code from Numba's cache prints nothing."""
    with install_listener("numba:compile", _Notice()):
        yield
