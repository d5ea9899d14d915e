"""How the search is compiled, and where the result is kept."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which the rounding allowance covers. Full fastmath could drop a test against infinity.
# Nothing is allocated in compiled code, so it needs no reference counts.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "nogil": True, "_nrt": False}


def compiled(function: Function) -> Function:
    """For functions that only compiled code calls."""
    return cast(
        Function, numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    )


def entry_point(function: Function) -> Function:
    """Cached with all that it calls. Numba watches only its own file, so the folder's name covers the others."""
    sources = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
    settings: Any = numba.config
    before = settings.CACHE_DIR
    try:
        for place in _cache_places(before):
            with suppress(OSError):
                folder = place / hashlib.sha256(sources).hexdigest()[:16]
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                settings.CACHE_DIR = str(folder)
                return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        settings.CACHE_DIR = before
    return cast(Function, numba.njit(**_OPTIONS)(function))


def _cache_places(chosen: str) -> Iterator[Path]:
    if chosen:
        yield Path(chosen)
    yield Path(__file__).with_name("__pycache__")
    with suppress(RuntimeError):  # a user without a home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "bilevel-bench")
    with suppress(OSError):
        private = Path(tempfile.gettempdir(), f"bilevel-bench-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        # The cache holds code, so nobody else may be able to write it.
        if (found := private.lstat()).st_uid == os.getuid() and not found.st_mode & 0o077:
            yield private
