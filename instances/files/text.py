"""Reads a file within a size limit, and decodes text in whatever encoding an editor saved it.

The readers of instances, solutions, suites and users' code all use this module. Its errors do not name the file, so
callers put the file's name before the message.
"""

import codecs
import warnings
from pathlib import Path

from bilevel_bench.instances.errors import GuessedEncodingWarning, InputError

# A byte order mark is the first bytes of a file, which announce its encoding.
# UTF-32's little-endian mark starts with UTF-16's, so UTF-32 must be tested first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECODED_BYTE_ORDER_MARK = "\ufeff"
# Old DOS programs end a file with this character.
_CONTROL_Z = "\x1a"
# Python's error handler "surrogateescape" decodes an invalid byte as the code point 0xDC00 + byte. This table maps each
# such code point to the character that the byte means in Windows-1252.
_ESCAPED_BYTES_AS_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Returns a file's content. Raises InputError if the file cannot be read or has more than `max_bytes`."""
    try:
        if path.stat().st_size <= max_bytes:
            with path.open("rb") as file:
                # A pipe or a device reports no size, so the read itself must be limited.
                content = file.read() if path.is_file() else file.read(max_bytes + 1)
            if len(content) <= max_bytes:
                return content
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    raise InputError(f"the file is larger than the limit of {max_bytes // 2**20} MiB")


def decode(content: bytes) -> str:
    """Returns a file's content as text with Unix line endings.

    UTF-8, UTF-16 and UTF-32 are detected. Bytes that are invalid in UTF-8 are read as Windows-1252, with a warning. If
    that guess is wrong it can alter a name, but never a number, since digits are ASCII.
    """
    encoding = _detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"the file starts as {encoding.upper()} text but is damaged") from None
        # Only the invalid bytes are reinterpreted, so that one stray byte does not garble the rest of a UTF-8 file.
        text = content.decode(errors="surrogateescape").translate(_ESCAPED_BYTES_AS_WINDOWS_1252)
        message = "it is not UTF-8, so it was read as Windows-1252; if names look wrong, save it as UTF-8"
        warnings.warn(message, GuessedEncodingWarning, stacklevel=2)
    text = text.lstrip(_DECODED_BYTE_ORDER_MARK).rstrip(_CONTROL_Z)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _detect_encoding(content: bytes) -> str:
    """Returns the name of the Unicode encoding that the first bytes suggest. The default is UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16 without a mark, a first character from ASCII has one zero byte, whose position gives the byte order.
    if b"\0" in content[:2]:
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return "utf-8"
