"""Ends a child process that a user's code created with `os.fork`, before the child returns into bilevel-bench's code.

Every call of a user's formulation or backend runs inside `ending_forked_children`.
"""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn


@contextmanager
def ending_forked_children() -> Iterator[None]:
    """Makes a child process that was forked inside the `with` block exit when the child reaches the block's end.

    Otherwise the child would go on as a second copy of the worker, and report a second result for the same task.
    """
    parent_pid = os.getpid()
    try:
        yield
    except BaseException as error:
        if os.getpid() != parent_pid:
            _exit(_exit_code(error))
        raise
    if os.getpid() != parent_pid:
        _exit(0)


def _exit_code(error: BaseException) -> int:
    """Returns the exit code that Python would give for this uncaught exception, and prints any traceback."""
    if isinstance(error, SystemExit) and isinstance(error.code, int | None):
        return error.code or 0
    traceback.print_exception(error)
    return 1


def _exit(code: int) -> NoReturn:
    """Ends the process at once, without running the clean-up handlers that it inherited from the worker."""
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(code)
