"""Writing files in the format that their names promise, and without harming what is there."""

import io
import re
import sys
import unicodedata
import uuid
import warnings
from collections.abc import Mapping
from pathlib import Path

from bilevel_bench.instances.errors import InputError, InputWarning

_EXTENSION = re.compile(r"\.[a-z][a-z0-9]{0,7}")
_MAX_STEM = 80


def file_stem(text: str) -> str:
    """A part of a name that suits any file system, shell and .solu file."""
    plain = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return re.sub(r"[^A-Za-z0-9_.]+", "-", plain)[-_MAX_STEM:].strip("-.") or "unnamed"


def format_for(path: Path | None, extensions: Mapping[str, str], chosen: str | None = None, *inputs: Path) -> str:
    """The chosen format, else that of the file's extension, else the first. It warns if the name then misleads."""
    if path:
        refuse_overwriting(path, *inputs)  # a refusal needs no warning before it
    extension = path.suffix.lower() if path else ""
    kind = chosen or extensions.get(extension) or next(iter(extensions.values()))
    if _EXTENSION.fullmatch(extension) and extensions.get(extension) != kind:
        remedy = "as --format says" if chosen else f"since only {', '.join(extensions)} can be written"
        warnings.warn(f"{path}: written as {kind}, not as {extension[1:]}, {remedy}", InputWarning, stacklevel=3)
    return kind


def refuse_overwriting(path: Path, *inputs: Path) -> None:
    """An output must not replace a folder, one of the command's inputs, or any results database."""
    if path.is_dir():
        raise InputError(f"{path}: it is a folder; name a file to write")
    clash = any(path.resolve() == given.resolve() for given in inputs)
    if not clash and path.is_file():
        with path.open("rb") as file:
            clash = file.read(12)[8:] == b"DUCK"
    if clash:
        raise InputError(f"{path}: writing here would destroy an input or a database; choose another path")


def write_output(content: str | bytes, path: Path | None, *inputs: Path) -> None:
    """To standard output if there is no path. A file is replaced whole or not at all."""
    if path is None or str(path) == "-":
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8", errors="replace")
        sys.stdout.write(content if isinstance(content, str) else content.decode())
        return
    refuse_overwriting(path, *inputs)
    special = path.exists() and not path.is_file()
    target = path if special else path.resolve()
    draft = target if special else target.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
        if not special:
            draft.replace(target)
    except OSError as error:
        if not special and draft.exists():
            draft.unlink()
        raise InputError(f"{path}: cannot write the file: {error.strerror}") from None
