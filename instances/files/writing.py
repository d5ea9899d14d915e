"""Writes the output files of all commands.

The format follows the file's extension, unless the option --format is given. A file is replaced whole or not at all,
and never if it is one of the command's inputs or a results database.
"""

import io
import re
import sys
import unicodedata
import uuid
import warnings
from collections.abc import Mapping
from pathlib import Path

from bilevel_bench.instances.errors import InputError, InputWarning

# Matches a real extension, such as ".csv", but not the ".5" at the end of a file name such as "beta0.5".
_EXTENSION = re.compile(r"\.[a-z][a-z0-9]{0,7}")
_COMBINING_ACCENT = re.compile(r"[\u0300-\u036f]")
_UNSAFE_CHARACTERS = re.compile(r"[^A-Za-z0-9_.]+")
# File systems usually allow 255 bytes in a name. This limit leaves room for what a caller adds, such as the extension.
_MAX_STEM_LENGTH = 80
# Every DuckDB file has these four bytes at this offset.
_DUCKDB_MARK = b"DUCK"
_DUCKDB_MARK_OFFSET = 8


def file_stem(text: str) -> str:
    """Returns the text as part of a file name that is safe in any file system and shell.

    Accents are removed, other unsafe characters become hyphens, and only the end of a long text is kept.
    """
    without_accents = _COMBINING_ACCENT.sub("", unicodedata.normalize("NFKD", text))
    safe_text = _UNSAFE_CHARACTERS.sub("-", without_accents)
    return safe_text[-_MAX_STEM_LENGTH:].strip("-.") or "unnamed"


def format_for(path: Path | None, extensions: Mapping[str, str], chosen: str | None = None, *inputs: Path) -> str:
    """Returns the name of the format to write, and warns if the file's extension suggests another format.

    Args:
        path: The output file, or None for standard output.
        extensions: The format for each known extension, as in {".lp": "lp"}. The first entry gives the
            format if neither `chosen` nor the extension does.
        chosen: The value of the option --format, if any. It takes precedence over the extension.
        *inputs: The command's input files, which `path` must not be.
    """
    extension = ""
    if path:
        # This comes first, so that the user is not warned about a file that will not be written.
        refuse_overwriting(path, *inputs)
        extension = path.suffix.lower()
    default_format = next(iter(extensions.values()))
    format_name = chosen or extensions.get(extension) or default_format
    if _EXTENSION.fullmatch(extension) and extensions.get(extension) != format_name:
        reason = "as --format says" if chosen else f"since only {', '.join(extensions)} can be written"
        message = f"{path}: written as {format_name}, not as {extension[1:]}, {reason}"
        warnings.warn(message, InputWarning, stacklevel=3)
    return format_name


def refuse_overwriting(path: Path, *inputs: Path) -> None:
    """Raises InputError if the output path is a folder, one of the command's input files, or a DuckDB database."""
    if path.is_dir():
        raise InputError(f"{path}: it is a folder; name a file to write")
    is_input = any(path.resolve() == input_path.resolve() for input_path in inputs)
    if is_input or _is_database(path):
        raise InputError(f"{path}: writing here would destroy an input or a database; choose another path")


def write_output(content: str | bytes, path: Path | None, *inputs: Path) -> None:
    """Writes a command's output, and creates any missing folders. Raises InputError if it cannot.

    Args:
        content: What to write. Text is encoded as UTF-8.
        path: The output file. None or "-" means standard output.
        *inputs: The command's input files, which `path` must not be.
    """
    if path is None or str(path) == "-":
        _write_to_standard_output(content)
        return
    refuse_overwriting(path, *inputs)
    is_device_or_pipe = path.exists() and not path.is_file()
    try:
        if is_device_or_pipe:
            path.write_bytes(as_bytes(content))
        else:
            _replace_atomically(path.resolve(), as_bytes(content))
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {error.strerror}") from None


def as_bytes(content: str | bytes) -> bytes:
    """Returns text in UTF-8, with "?" for any invalid character. Bytes are returned unchanged."""
    return content.encode(errors="replace") if isinstance(content, str) else content


def _is_database(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        header = file.read(_DUCKDB_MARK_OFFSET + len(_DUCKDB_MARK))
    return header[_DUCKDB_MARK_OFFSET:] == _DUCKDB_MARK


def _write_to_standard_output(content: str | bytes) -> None:
    # Output that is redirected to a file or a pipe is UTF-8, whatever the locale.
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    sys.stdout.write(content if isinstance(content, str) else content.decode())


def _replace_atomically(path: Path, content: bytes) -> None:
    """Writes a temporary file beside the path and renames it, so that a failure leaves any old file intact."""
    temporary_file = path.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary_file.write_bytes(content)
        temporary_file.replace(path)
    except OSError:
        if temporary_file.exists():
            temporary_file.unlink()
        raise
