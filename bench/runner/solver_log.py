"""Captures the log that a solver prints, for tasks that ask for it.

The supervisor makes a temporary file (`log_file`), the worker redirects its output there (`printing_into`), and the
supervisor reads it afterwards (`kept_text`). A file is used because it outlives a killed worker, and because a full
pipe would block the solver.
"""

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

from bilevel_bench.instances.files.temporary import no_room_message, temporary_folder

# Of a log over 1 MB, only the start and the end are stored. They describe the MILP and the result.
_BYTES_KEPT_AT_EACH_END = 500_000
# The interval at which new text is passed to `on_log`.
_POLL_SECONDS = 0.1
# This byte is appended to a finished log to test whether the disk is full. It is never shown or stored.
_TEST_BYTE = b"\0"
# The file descriptors of standard output and standard error.
_STDOUT = 1
_STDERR = 2

OnLog = Callable[[str], object]
"""Is called with each new piece of a log's text."""


class _FileIgnoringErrors(io.FileIO):
    """A file that drops what it cannot write, so that a full disk does not end the solve."""

    def write(self, content: Any, /) -> int:
        with suppress(OSError):
            super().write(content)
        return len(content)


@contextmanager
def printing_into(path: Path | None) -> Iterator[None]:
    """Appends all that this process prints to the file, including the output of compiled code.

    If `path` is None, the output is not redirected.
    """
    if path is None:
        yield
        return
    _flush_output()
    originals = {descriptor: os.dup(descriptor) for descriptor in (_STDOUT, _STDERR)}
    with path.open("ab") as file:
        for descriptor in originals:
            os.dup2(file.fileno(), descriptor)
    raw_stream = _FileIgnoringErrors(_STDOUT, "w", closefd=False)
    text_stream = io.TextIOWrapper(raw_stream, "utf-8", "backslashreplace", write_through=True)
    try:
        with redirect_stdout(text_stream), redirect_stderr(text_stream):
            yield
    finally:
        _flush_output()
        for descriptor, original in originals.items():
            os.dup2(original, descriptor)
            os.close(original)


def _flush_output() -> None:
    """Writes out the buffers of Python and of the C library."""
    sys.stdout.flush()
    sys.stderr.flush()
    ctypes.CDLL(None).fflush(None)


@contextmanager
def log_file(on_log: OnLog | None) -> Iterator[Path]:
    """Yields the path of an empty temporary file. A thread passes whatever is written there to `on_log`."""
    with temporary_folder("the solver's log") as folder, (folder / "solver.log").open("w+b") as file:
        ended = threading.Event()
        # A read may end in the middle of a character, which this decoder keeps for the next read.
        decoder = codecs.getincrementaldecoder("utf-8")("replace")

        def pass_on_new_text() -> None:
            is_last_read = False
            while on_log and not is_last_read:
                is_last_read = ended.wait(_POLL_SECONDS)
                on_log(decoder.decode(file.read().removesuffix(_TEST_BYTE)))

        thread = threading.Thread(target=pass_on_new_text)
        thread.start()
        try:
            yield Path(file.name)
        finally:
            ended.set()
            thread.join()


def kept_text(path: Path) -> str:
    """Returns the text of the log to store: all of a short log, and both ends of a long one."""
    with path.open("rb") as file:
        content = file.read(_BYTES_KEPT_AT_EACH_END)
        skipped_bytes = path.stat().st_size - 2 * _BYTES_KEPT_AT_EACH_END
        if skipped_bytes > 0:
            file.seek(skipped_bytes, os.SEEK_CUR)
            content += f"\nbilevel-bench: {skipped_bytes:,} bytes are left out here\n".encode()
        return (content + file.read()).decode(errors="replace")


def truncation_warning(path: Path) -> str | None:
    """Returns a warning if the log cannot grow, as on a full disk, since solvers do not report that.

    The test appends a byte to the file, so call `kept_text` first.
    """
    try:
        with path.open("ab", buffering=0) as file:
            file.write(_TEST_BYTE)
    except OSError as error:
        return f"the log is cut off: {no_room_message('it', error.strerror)}"
    return None
