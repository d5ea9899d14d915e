"""How bad input is reported."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message is one line that names the file, field and cause."""


class InputWarning(UserWarning):
    """Input that was used, but perhaps not as its author meant."""


def unknown(kind: str, given: str, known: Iterable[str]) -> str:
    """A message for a name that is not among `known`, with the nearest as a suggestion."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(given.strip().casefold(), folded, n=1)
    hint = f"did you mean {folded[nearest[0]]!r}? " if nearest else ""
    return f"unknown {kind} {given[:80]!r}; {hint}(known: {', '.join(choices) or 'none'})"


def choose(kind: str, given: str, known: Iterable[str]) -> str:
    """The name among `known` that `given` spells, in any letter case."""
    choices = list(known)
    for choice in choices:
        if choice.casefold() == given.strip().casefold():
            return choice
    raise InputError(unknown(kind, given, choices))


def require_positive(what: str, value: float, most: float) -> float:
    if not 0 < value <= most:
        raise InputError(f"{what} is {value:g}; it must be above 0 and at most {most:g}")
    return float(value)
