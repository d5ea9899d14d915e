"""Keeps a process that a user's code has forked from running on in our code."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn


@contextmanager
def ending_forked_children() -> Iterator[None]:
    """Ends any child that was forked inside the block when it leaves the block, as if its program had ended there.

    Otherwise the child would go on as a second copy of the worker, and send its own results.
    """
    parent = os.getpid()
    try:
        yield
    except BaseException as error:
        if os.getpid() != parent:
            _exit(_exit_code(error))
        raise
    if os.getpid() != parent:
        _exit(0)


def _exit_code(error: BaseException) -> int:
    if isinstance(error, SystemExit) and isinstance(error.code, int | None):
        return error.code or 0
    traceback.print_exception(error)
    return 1


def _exit(code: int) -> NoReturn:
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(code)
