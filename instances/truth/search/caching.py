"""Where the compiled search is kept. Numba passes on every failure of its cache, but here one only costs compiling."""

import hashlib
import io
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache

# Several times the size of the compiled search.
_ROOM_BYTES = 2**22
_DIGEST_BYTES = hashlib.sha256().digest_size
# Numba watches only a function's own file, so the folder's name covers those that it calls.
_SOURCES = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))


class Cache(NullCache):  # type: ignore[misc]
    """Uses the first folder that holds the function, or has room for it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in _folders():
            with suppress(Exception):
                for file in _damaged(folder):
                    file.unlink(missing_ok=True)
                if (found := _cache_in(folder, self._function).load_overload(signature, context)) is None:
                    _require_room(folder)
                return found
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        for folder in _folders():
            with suppress(Exception):
                _require_room(folder)
                _cache_in(folder, self._function).save_overload(signature, compiled)
                return


def cache_report() -> Iterator[str]:
    """What is the matter with each folder, up to the one that can take the compiled search."""
    for folder in _folders():
        try:
            for file in _damaged(folder):
                yield f"{file} is damaged or unreadable; the next solve that needs it compiles it again"
            _require_room(folder)
        except OSError as error:
            yield f"{folder} cannot be written: {error.strerror}"
        else:
            yield f"it is saved in {folder}"
            return
    yield "no folder can take it, so each process may have to compile it; set NUMBA_CACHE_DIR"


def _cache_in(folder: Path, function: Callable[..., Any]) -> Any:
    """Numba's own, with a digest after each file's content. It would run damaged machine code."""
    settings: Any = numba.config
    before, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
    try:
        cache = FunctionCache(function)
    finally:
        settings.CACHE_DIR = before
    if not Path(cache.cache_path).is_relative_to(folder):
        raise PermissionError(folder)  # Numba has chosen a folder itself
    opened = cache._cache_file._open_for_write

    @contextmanager
    def with_digest(path: str) -> Iterator[io.BytesIO]:
        yield (content := io.BytesIO())
        with opened(path) as file:
            file.write(content.getvalue() + hashlib.sha256(content.getvalue()).digest())

    cache._cache_file._open_for_write = with_digest
    return cache


def _damaged(folder: Path) -> list[Path]:
    def is_whole(file: Path) -> bool:
        with suppress(OSError):
            content = file.read_bytes()
            return hashlib.sha256(content[:-_DIGEST_BYTES]).digest() == content[-_DIGEST_BYTES:]
        return False

    return [file for file in sorted(folder.glob("*/*.nb[ci]")) if not is_whole(file)]


def _require_room(folder: Path) -> None:
    """By writing, since free space says nothing of a quota."""
    folder.mkdir(parents=True, exist_ok=True)
    for inner in (folder, *folder.glob("*/")):
        with tempfile.TemporaryFile(dir=inner) as file:
            file.write(bytes(_ROOM_BYTES))


def _folders() -> Iterator[Path]:
    return (place / hashlib.sha256(_SOURCES).hexdigest()[:16] for place in _places())


def _places() -> Iterator[Path]:
    settings: Any = numba.config
    if settings.CACHE_DIR:
        yield Path(settings.CACHE_DIR).absolute()
    yield Path(__file__).with_name("__pycache__")
    with suppress(RuntimeError):  # a user without a home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "bilevel-bench")
    with suppress(OSError):
        private = Path(tempfile.gettempdir(), f"bilevel-bench-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        # The cache holds code, so nobody else may be able to write it.
        if (found := private.lstat()).st_uid == os.getuid() and not found.st_mode & 0o077:
            yield private
