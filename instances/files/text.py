"""Text files as people save them. Every text format is read through here."""

import codecs
import warnings
from pathlib import Path

from bilevel_bench.instances.errors import GuessedEncodingWarning, InputError

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        if path.stat().st_size <= max_bytes:
            with path.open("rb") as file:
                # Pipes and devices report no size, so there the read itself is bounded.
                content = file.read(-1 if path.is_file() else max_bytes + 1)
            if len(content) <= max_bytes:
                return content
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    raise InputError(f"the file is larger than the limit of {max_bytes // 2**20} MiB")


def decode(content: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32; else Windows-1252, which can alter names but never a number."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"the file starts as {encoding.upper()} text but is damaged") from None
        # Byte by byte, so that one stray byte does not garble the rest of a UTF-8 file.
        text = content.decode(errors="surrogateescape").translate(_WINDOWS_1252)
        message = "it is not UTF-8, so it was read as Windows-1252; if names look wrong, save it as UTF-8"
        warnings.warn(message, GuessedEncodingWarning, stacklevel=2)
    # Old DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
