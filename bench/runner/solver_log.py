"""A solver's own log. It goes through a file, which outlives a killed worker and can never block a solver."""

import codecs
import ctypes
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

_KEPT_AT_EACH_END = 500_000
_POLL_SECONDS = 0.1

OnLog = Callable[[str], object]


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
    try:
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
    with tempfile.NamedTemporaryFile(prefix="bilevel-bench-", suffix=".log") as file:
        ended, decoder = threading.Event(), codecs.getincrementaldecoder("utf-8")("replace")

        def follow() -> None:
            is_last = False
            while on_log and not is_last:
                is_last = ended.wait(_POLL_SECONDS)
                on_log(decoder.decode(file.read()))

        (follower := threading.Thread(target=follow)).start()
        try:
            yield Path(file.name)
        finally:
            ended.set()
            follower.join()


def kept_text(path: Path) -> str:
    """Both ends of a long log, which hold the model and the result."""
    with path.open("rb") as file:
        content = file.read(_KEPT_AT_EACH_END)
        if (skipped := path.stat().st_size - 2 * _KEPT_AT_EACH_END) > 0:
            file.seek(skipped, os.SEEK_CUR)
            content += f"\nbilevel-bench: {skipped:,} bytes are left out here\n".encode()
        return (content + file.read()).decode(errors="replace")
