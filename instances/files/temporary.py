"""Temporary folders that give a clear message when their disk is full.

The user did not choose the temporary folder, so the system's "No space left on device" would not tell them which disk
is full. The message here names the folder and says how to use another.
"""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bilevel_bench.instances.errors import InputError

# The system's messages for a full disk, an exhausted quota and a file above the size limit.
_NO_ROOM_MESSAGES = [os.strerror(number) for number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)]


def no_room_message(purpose: str, cause: object) -> str:
    """Returns the message for a full temporary folder.

    Args:
        purpose: What was to be written, as a noun phrase that can follow "no room for".
        cause: The system's error message.
    """
    folder = f" {tempfile.tempdir}" if tempfile.tempdir else ""
    return f"the temporary folder{folder} has no room for {purpose} ({cause}); free some, or set TMPDIR to another"


@contextmanager
def temporary_folder(purpose: str) -> Iterator[Path]:
    """Yields a new folder, and deletes it after the `with` block.

    If the block fails for lack of room in that folder, the error becomes an InputError (see `no_room_message`).

    Args:
        purpose: What will be written there, as a noun phrase for that message.
    """
    try:
        directory = tempfile.TemporaryDirectory(prefix="bilevel-bench-")
    except OSError as error:
        raise InputError(no_room_message(purpose, error.strerror)) from None
    with directory as folder:
        try:
            yield Path(folder)
        except Exception as error:
            # A failure of DuckDB or of an external program is no OSError, and has its path and cause only as text.
            # So the text is searched, together with that of any exception during whose handling this one was raised.
            message = f"{error} {error.__context__}"
            causes = [cause for cause in _NO_ROOM_MESSAGES if cause in message]
            if causes and folder in message:
                raise InputError(no_room_message(purpose, causes[0])) from None
            raise
