"""The temporary folder. Users never chose it, so a lack of room there must say what it is and how to move it."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bilevel_bench.instances.errors import InputError

_NO_ROOM = [os.strerror(number) for number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)]


def no_room(purpose: str, cause: object) -> str:
    folder = f" {tempfile.tempdir}" if tempfile.tempdir else ""
    return f"the temporary folder{folder} has no room for {purpose} ({cause}); free some, or set TMPDIR to another"


@contextmanager
def temporary_folder(purpose: str) -> Iterator[Path]:
    try:
        made = tempfile.TemporaryDirectory(prefix="bilevel-bench-")
    except OSError as error:
        raise InputError(no_room(purpose, error.strerror)) from None
    with made as folder:
        try:
            yield Path(folder)
        except Exception as error:  # DuckDB and cp give the file and the cause only as text
            text = f"{error} {error.__context__}"
            if folder in text and (causes := [cause for cause in _NO_ROOM if cause in text]):
                raise InputError(no_room(purpose, causes[0])) from None
            raise
