"""Chooses and checks the folder in which Numba's `cache=True` keeps the compiled search.

The module `compiling` and the command `bilevel-bench doctor` call it. It works around three faults of Numba's cache:

- Numba notices an edit only in a function's own file, and not in the files of the functions that it calls. So each
  folder is named by a hash of all source files of the search.
- Numba would run damaged machine code. So each of its files gets a checksum file, and is deleted unless it matches.
- Numba raises an error if a folder is full. So a folder is first tested for room, and several are tried in turn.
"""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

# A folder must have room for so many bytes: several times the size of the compiled search.
_REQUIRED_BYTES = 2**22
_SOURCES = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
_SOURCE_HASH = hashlib.sha256(_SOURCES).hexdigest()[:16]


def cache_folders() -> Iterator[Path]:
    """Yields the folders for this version of the search, in order of preference. They need not exist."""
    for parent in _parent_folders():
        yield parent / _SOURCE_HASH


def prepare_folder(folder: Path, function_name: str) -> None:
    """Deletes damaged files. Raises OSError unless the folder then holds the function or has room for it."""
    for file in _damaged_files(folder):
        file.unlink(missing_ok=True)
    suffixes = {file.suffix for file in _numba_files(folder, function_name)}
    if suffixes != {".nbi", ".nbc"}:
        _require_room(folder)


def write_checksums(folder: Path, function_name: str) -> None:
    """Writes a checksum beside each file that Numba has just saved for the function."""
    for file in _numba_files(folder, function_name):
        _checksum_file(file).write_bytes(_checksum(file))


def cache_report() -> Iterator[str]:
    """Yields `doctor`'s lines: the trouble with each folder, up to the first that can take the compiled search."""
    for folder in cache_folders():
        try:
            for file in _damaged_files(folder):
                yield f"{file} is damaged or unreadable; the next solve that needs it compiles it again"
            _require_room(folder)
        except OSError as error:
            yield f"{folder} cannot be written: {error.strerror}"
        else:
            yield f"it is saved in {folder}"
            return
    yield "no folder can take it, so each process may have to compile it; set NUMBA_CACHE_DIR"


def _numba_files(folder: Path, function_name: str = "*") -> list[Path]:
    """Returns Numba's index files (.nbi) and code files (.nbc). Their names start with `module.function-line`."""
    return sorted(folder.glob(f"*/*.{function_name}-*.nb[ci]"))


def _checksum_file(file: Path) -> Path:
    return file.with_name(f"{file.name}.sha256")


def _checksum(file: Path) -> bytes:
    return hashlib.sha256(file.read_bytes()).hexdigest().encode()


def _damaged_files(folder: Path) -> list[Path]:
    """Returns Numba's files that cannot be read, have no checksum, or do not match their checksum."""
    return [file for file in _numba_files(folder) if not _is_intact(file)]


def _is_intact(file: Path) -> bool:
    try:
        return _checksum_file(file).read_bytes() == _checksum(file)
    except OSError:
        return False


def _require_room(folder: Path) -> None:
    """Raises OSError unless the folder and its subfolders have room.

    It writes a test file, because the free space that the system reports does not take a user's quota into account.
    """
    folder.mkdir(parents=True, exist_ok=True)
    for tested_folder in (folder, *folder.glob("*/")):
        with tempfile.TemporaryFile(dir=tested_folder) as file:
            file.write(bytes(_REQUIRED_BYTES))


def _parent_folders() -> Iterator[Path]:
    """Yields NUMBA_CACHE_DIR if it is set, the package's folder, the user's cache, and a private temporary folder."""
    numba_config: Any = numba.config
    if numba_config.CACHE_DIR:
        yield Path(numba_config.CACHE_DIR).absolute()
    yield Path(__file__).with_name("__pycache__")
    with suppress(RuntimeError):  # raised for a user without a home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "bilevel-bench")
    with suppress(OSError):
        private = Path(tempfile.gettempdir(), f"bilevel-bench-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        # The cache holds code, so nobody else may be able to write to it.
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private
