"""JSON and TOML as people paste and annotate them. What can mean nothing is skipped, and the rest is named."""

import json
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from bilevel_bench.instances.errors import INVISIBLE, InputError, InputWarning, character_name

_STRING = r'"(?:[^"\\\n]|\\.)*+"?'
_FENCE = r"^[ \t]*```\w*"
# Not straight after a digit, where it could be part of the number: 1//2.
_COMMENT = r"(?<![\d.])(?:(?://|#).*|/\*(?s:.*?)(?:\*/|\Z))|^[ \t]*%.*"
_PLACE = re.compile(r"line (\d+),? column (\d+)")
_BEFORE_JSON = re.compile(rf"(?:{_COMMENT}|{_FENCE}|{INVISIBLE}|\s)*+[{{\[]", re.MULTILINE)


@dataclass(frozen=True)
class Syntax:
    name: str
    kept: str
    """A pattern for the places where any character may stand."""
    skipped: str


JSON = Syntax("JSON", _STRING, rf"(?P<comment>{_COMMENT})|(?P<fence>{_FENCE})|{INVISIBLE}")
TOML = Syntax(
    "TOML",
    rf'''"""(?s:[^\\]|\\.)*?(?:"{{3,5}}|\Z)|\'\'\'(?s:.)*?(?:'{{3,5}}|\Z)|{_STRING}|'[^'\n]*'?|#.*''',
    rf"(?P<fence>{_FENCE})|{INVISIBLE}",
)


def looks_like_json(text: str) -> bool:
    return bool(_BEFORE_JSON.match(text))


def parsed(text: str, syntax: Syntax, parse: Callable[[str], Any]) -> Any:
    """A valid file is parsed as it is. In any other, what is skipped becomes spaces, so that places stay true."""
    skipped: dict[str, int] = {}

    def blank(found: re.Match[str]) -> str:
        if found.lastgroup == "kept":
            return found[0]
        kinds = {"comment": "a comment", "fence": "a Markdown code fence"}
        skipped.setdefault(kinds.get(found.lastgroup or "") or character_name(found[0]), found.start())
        return re.sub(".", " ", found[0])

    with suppress(ValueError):
        return parse(text)
    plain = re.sub(f"(?P<kept>{syntax.kept})|{syntax.skipped}", blank, text, flags=re.MULTILINE)
    try:
        document = parse(plain)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"invalid {syntax.name}{_explained(error, text, plain)}") from None
    for what, start in skipped.items():
        line = text.count("\n", 0, start) + 1
        message = f"{syntax.name} does not allow {what}, as in line {line}; it was read as blank space"
        warnings.warn(message, InputWarning, stacklevel=2)
    return document


def _explained(error: ValueError, text: str, plain: str) -> str:
    if isinstance(error, json.JSONDecodeError):
        message, at = f" at line {error.lineno}, column {error.colno}: {error.msg}", error.pos
    else:
        message, at = f": {error}", len(text)
        if place := _PLACE.search(message):
            at = sum(len(line) + 1 for line in text.split("\n")[: int(place[1]) - 1]) + int(place[2]) - 1
    line = text[text.rfind("\n", 0, at) + 1 : at] + text[at:].partition("\n")[0]
    if "Unescaped" in message or "hex" in message or "\\escape" in message:
        return f"{message}; write paths with /" + " or in 'single quotes'" * (
            not isinstance(error, json.JSONDecodeError)
        )
    if odd := re.match(r"[^\n -~]", plain[at:]) or re.search(r"[^\w\t -~]", line):
        return f"{message}; the line holds {character_name(odd[0])}, so type it again in plain characters"
    near = plain[max(at - 40, 0) : at + 40]
    if comma := re.search(r"[=:] *(-?\d+,\d+)", line):
        return f"{message}; if {comma[1]} is one number, write it with a decimal point and no thousands separator"
    if re.search(r",\s*[\]}]", near) and plain[at : at + 1] in (",", "]", "}"):
        return f"{message}; remove the comma before the closing bracket"
    return message
