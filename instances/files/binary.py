"""What the readers of the binary formats .npz, .mat and .xlsx share."""

from collections.abc import Iterator
from contextlib import contextmanager

from bilevel_bench.instances.errors import InputError


def is_zip(content: bytes) -> bool:
    """Returns whether a file starts as a ZIP archive does. Both .npz and .xlsx files are such archives."""
    return content.startswith(b"PK\x03\x04")


@contextmanager
def reporting_damage(kind: str) -> Iterator[None]:
    """Turns any exception into an InputError, since the libraries raise almost any type for a damaged file.

    `kind` names the format in the message, as in ".npz file".
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"not a readable {kind}: {error}") from None
