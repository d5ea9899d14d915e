"""The error and the warning for bad input, and helpers that word their messages.

All code that reads a user's files, options or names uses this module. The command line prints an `InputError` as one
line, without a traceback.

In the examples, `bb` is the package, as after `import bilevel_bench as bb`.
"""

import re
import sys
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

INVISIBLE = r"[\v\f\x85\xa0\xad\u1680\u2000-\u200f\u2028-\u202f\u205f-\u2069\u3000\ufeff]"
"""A pattern for Unicode's unusual spaces and zero-width marks. Text copied from a web page or a PDF often has them."""

# These limits keep a message to about one line. Their exact values are arbitrary.
MAX_SHOWN_VALUE = 40
"""The most characters of a faulty value that a message repeats."""
MAX_SHOWN_NAME = 80
"""The most characters of an unknown name that a message repeats."""
# If there are more valid names than this, the message for an unknown name does not list them.
_MAX_LISTED_NAMES = 30

_NOT_PRINTABLE_ASCII = re.compile(r"[^ -~]")
# Spaces, underscores, the hyphen, Unicode's dashes and minus sign, and invisible characters.
_WORD_SEPARATOR = re.compile(rf"[\s_\-\u2010-\u2015\u2212]|{INVISIBLE}")


class InputError(ValueError):
    """Input that cannot be used. The message is one line that names the file, the field and the cause.

    A solve that fails or gives a wrong answer raises nothing. Its result has the status `error` or `wrong`.

    Example:
        >>> try:
        ...     bb.generate(n1=0)
        ... except bb.InputError as error:
        ...     print(error)
        n1 is 0; it must be from 1 to 2,000
    """


class InputWarning(UserWarning):
    """Input that was used, but perhaps not as its author meant.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always", bb.InputWarning)
        ...     instance = bb.generate(K=3).replace(rho=[0.333, 0.333, 0.333])
        >>> print(caught[0].message)
        rho sums to 0.999; it was normalised to sum to 1
    """


class GuessedEncodingWarning(InputWarning):
    """A file that is not valid Unicode was read as Windows-1252, which may be the wrong encoding."""


@contextmanager
def naming_file_in_messages(file: object) -> Iterator[None]:
    """Puts the file's name before the message of each InputError and warning raised inside the `with` block.

    If the block raises InputError, its warnings are not issued. A `GuessedEncodingWarning` is then appended to the
    error's message, because a wrong encoding may have caused the error.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            yield
        except InputError as error:
            encoding_warnings = [warning for warning in caught if warning.category is GuessedEncodingWarning]
            encoding_note = f" ({encoding_warnings[0].message})" if encoding_warnings else ""
            raise InputError(f"{file}: {error}{encoding_note}") from None
    distinct_warnings = dict.fromkeys((str(warning.message), warning.category) for warning in caught)
    for message, category in distinct_warnings:
        # The stack level skips this function, contextlib and the function that has the `with` block.
        warnings.warn(f"{file}: {message}", category, stacklevel=4)


def short_repr(value: object) -> str:
    """Returns the start of `repr(value)`, for a message."""
    return repr(value)[:MAX_SHOWN_VALUE]


def character_name(character: str) -> str:
    """Returns a character's code and name, such as "U+2212 (minus sign)"."""
    return f"U+{ord(character):04X} ({unicodedata.name(character, 'a control character').lower()})"


def unknown_name_message(kind: str, entered_name: str, known: Iterable[str]) -> str:
    """Returns the message for an unknown name. It suggests the nearest valid name, and lists all if they are few.

    Args:
        kind: What the name should denote, such as "backend".
        entered_name: The name that the user wrote.
        known: The valid names.
    """
    choices = list(known)
    message = unknown_with_suggestion(kind, entered_name, choices)
    if len(choices) > _MAX_LISTED_NAMES:
        return message
    return f"{message} (known: {', '.join(choices) or 'none'})"


def unknown_with_suggestion(kind: str, name: str, known: Iterable[str]) -> str:
    """Returns a message such as "unknown backend 'cplx'; did you mean 'cplex'?", without a list of the valid names.

    The suggestion is left out if no valid name is similar.
    """
    message = f"unknown {kind} {name[:MAX_SHOWN_NAME]!r}"
    by_lower_case = {choice.casefold(): choice for choice in known}
    nearest = get_close_matches(name.strip().casefold(), by_lower_case, n=1)
    if not nearest:
        return message
    # The two names may look identical on screen, for example if one has a Cyrillic letter.
    unusual_character = _NOT_PRINTABLE_ASCII.search(name)
    if unusual_character and nearest[0].isascii():
        message += f", which holds {character_name(unusual_character[0])}"
    return f"{message}; did you mean {by_lower_case[nearest[0]]!r}?"


def spelling(name: str) -> str:
    """Returns a name in lower case and without spaces, dashes or underscores, so that "CP-SAT" equals "cpsat"."""
    return _WORD_SEPARATOR.sub("", unicodedata.normalize("NFKC", name).casefold())


def choose(kind: str, entered_name: str, known: Iterable[str]) -> str:
    """Returns the valid name that the user meant, or raises InputError.

    A name that differs only in letter case is preferred to one that also differs in spaces, dashes or underscores.

    Args:
        kind: What the name should denote, such as "backend", for the error message.
        entered_name: The name that the user wrote.
        known: The valid names.
    """
    choices = list(known)
    for normalise in (str.casefold, spelling):
        for choice in choices:
            if normalise(choice) == normalise(entered_name.strip()):
                return choice
    raise InputError(unknown_name_message(kind, entered_name, choices))


def require_positive(what: str, value: float, most: float = sys.float_info.max) -> float:
    """Returns the value if 0 < value <= most. Otherwise raises an InputError that calls the value `what`."""
    if not 0 < value <= most:
        limit = "finite" if most == sys.float_info.max else f"at most {most:g}"
        raise InputError(f"{what} is {value:g}; it must be above 0 and {limit}")
    return float(value)
