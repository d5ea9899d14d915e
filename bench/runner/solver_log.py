"""A solver's own log. It goes through a file, which outlives a killed worker and can never block a solver."""

import codecs
import ctypes
import io
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any

from bilevel_bench.instances.files.temporary import no_room, temporary_folder

_KEPT_AT_EACH_END = 500_000
_POLL_SECONDS = 0.1
_PROBE = b"\0"

OnLog = Callable[[str], object]


class _Lossy(io.FileIO):
    """A log that finds no room must not end the solve."""

    def write(self, content: Any, /) -> int:
        with suppress(OSError):
            super().write(content)
        return len(content)


@contextmanager
def printing_into(path: Path | None) -> Iterator[None]:
    """For the worker. It takes in what compiled code prints, too."""
    if path is None:
        yield
        return
    _flush()
    saved = {number: os.dup(number) for number in (1, 2)}
    with path.open("ab") as file:
        for number in saved:
            os.dup2(file.fileno(), number)
    text = io.TextIOWrapper(_Lossy(1, "w", closefd=False), "utf-8", "backslashreplace", write_through=True)
    try:
        with redirect_stdout(text), redirect_stderr(text):
            yield
    finally:
        _flush()
        for number, original in saved.items():
            os.dup2(original, number)
            os.close(original)


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    ctypes.CDLL(None).fflush(None)


@contextmanager
def log_file(on_log: OnLog | None) -> Iterator[Path]:
    """For the supervisor. `on_log` gets the text as it is written."""
    with temporary_folder("the solver's log") as folder, (folder / "solver.log").open("w+b") as file:
        ended, decoder = threading.Event(), codecs.getincrementaldecoder("utf-8")("replace")

        def follow() -> None:
            is_last = False
            while on_log and not is_last:
                is_last = ended.wait(_POLL_SECONDS)
                on_log(decoder.decode(file.read().removesuffix(_PROBE)))

        (follower := threading.Thread(target=follow)).start()
        try:
            yield Path(file.name)
        finally:
            ended.set()
            follower.join()


def cut_off(path: Path) -> str | None:
    """A warning, if the log can take no more. Solvers pass over that in silence. Call it after `kept_text`."""
    try:
        with path.open("ab", buffering=0) as file:
            file.write(_PROBE)
    except OSError as error:
        return f"the log is cut off: {no_room('it', error.strerror)}"
    return None


def kept_text(path: Path) -> str:
    """Both ends of a long log, which hold the model and the result."""
    with path.open("rb") as file:
        content = file.read(_KEPT_AT_EACH_END)
        if (skipped := path.stat().st_size - 2 * _KEPT_AT_EACH_END) > 0:
            file.seek(skipped, os.SEEK_CUR)
            content += f"\nbilevel-bench: {skipped:,} bytes are left out here\n".encode()
        return (content + file.read()).decode(errors="replace")
