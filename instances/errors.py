"""How bad input is reported."""

import re
import sys
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_MAX_LISTED = 30
# Unicode's other spaces, and marks without width. Text copied from a web page or a PDF holds them.
INVISIBLE = r"[\v\f\x85\xa0\xad\u1680\u2000-\u200f\u2028-\u202f\u205f-\u2069\u3000\ufeff]"


class InputError(ValueError):
    """Input that cannot be used. The message is one line that names the file, field and cause."""


class InputWarning(UserWarning):
    """Input that was used, but perhaps not as its author meant."""


class GuessedEncodingWarning(InputWarning):
    """Text that is not Unicode was read in a code page that may not be its own."""


@contextmanager
def naming(file: object) -> Iterator[None]:
    """Puts the file's name before each error and warning raised while reading it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            yield
        except InputError as error:
            guesses = [f" ({warning.message})" for warning in caught if warning.category is GuessedEncodingWarning]
            raise InputError(f"{file}: {error}{''.join(guesses[:1])}") from None
    for message, category in dict.fromkeys((str(warning.message), warning.category) for warning in caught):
        warnings.warn(f"{file}: {message}", category, stacklevel=4)


def character_name(character: str) -> str:
    return f"U+{ord(character):04X} ({unicodedata.name(character, 'a control character').lower()})"


def unknown(kind: str, given: str, known: Iterable[str]) -> str:
    """A message for a name that is not among `known`, with the nearest as a suggestion."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(given.strip().casefold(), folded, n=1)
    hint = f"; did you mean {folded[nearest[0]]!r}?" if nearest else ""
    if nearest and nearest[0].isascii() and (odd := re.search(r"[^ -~]", given)):
        hint = f", which holds {character_name(odd[0])}{hint}"
    listing = f" (known: {', '.join(choices) or 'none'})" if len(choices) <= _MAX_LISTED else ""
    return f"unknown {kind} {given[:80]!r}{hint}{listing}"


def spelling(name: str) -> str:
    """What is left of a name without letter case, spaces, dashes and underscores: CP-SAT is cpsat."""
    return re.sub(rf"[\s_\-\u2010-\u2015\u2212]|{INVISIBLE}", "", unicodedata.normalize("NFKC", name).casefold())


def choose(kind: str, given: str, known: Iterable[str]) -> str:
    """The name among `known` that `given` spells."""
    choices = list(known)
    for plain in (str.casefold, spelling):
        for choice in choices:
            if plain(choice) == plain(given.strip()):
                return choice
    raise InputError(unknown(kind, given, choices))


def require_positive(what: str, value: float, most: float = sys.float_info.max) -> float:
    if not 0 < value <= most:
        limit = "finite" if most == sys.float_info.max else f"at most {most:g}"
        raise InputError(f"{what} is {value:g}; it must be above 0 and {limit}")
    return float(value)
