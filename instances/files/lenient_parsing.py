"""Parses JSON and TOML that a person has annotated, or has pasted from a web page or a document.

Invisible characters, Markdown code fences (lines of ```) and comments in JSON are skipped with a warning, since they
cannot change the data. Any other fault is an error, with a hint on how to mend it. The readers of instances, solutions
and suites call `parse_leniently`.
"""

import json
import re
import tomllib
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from bilevel_bench.instances.errors import INVISIBLE, InputError, InputWarning, character_name

# Each pattern for a string or a /* comment */ also matches one that is never closed.
_DOUBLE_QUOTED = r'"(?:[^"\\\n]|\\.)*+"?'
_SINGLE_QUOTED = r"'[^'\n]*'?"
_TRIPLE_DOUBLE_QUOTED = r'"""(?s:[^\\]|\\.)*?(?:"{3,5}|\Z)'
_TRIPLE_SINGLE_QUOTED = r"'''(?s:.)*?(?:'{3,5}|\Z)"
_TOML_COMMENT = r"#.*"
# A comment that starts with //, # or /*, or a line that starts with %. A comment cannot directly follow a digit,
# because 1//2 may be a mistyped number.
_JSON_COMMENT = r"(?<![\d.])(?:(?://|#).*|/\*(?s:.*?)(?:\*/|\Z))|^[ \t]*%.*"
CODE_FENCE = r"^[ \t]*```\w*"
"""A pattern for the line that opens or closes a block of code in Markdown, such as ```json."""

_START_OF_JSON = re.compile(rf"(?:{_JSON_COMMENT}|{CODE_FENCE}|{INVISIBLE}|\s)*+[{{\[]", re.MULTILINE)
# The position in an error message of tomllib, as in "(at line 3, column 7)".
_LINE_AND_COLUMN = re.compile(r"line (\d+),? column (\d+)")
_NOT_PLAIN_ASCII = re.compile(r"[^\n -~]")
# A character outside ASCII that is no letter or digit, such as a curly quote or a dash.
_UNUSUAL_SYMBOL = re.compile(r"[^\w\t -~]")
# A number with a comma in it, as in `alpha = 0,1` or `"c": 1,000`.
_VALUE_WITH_COMMA = re.compile(r"[=:] *(-?\d+,\d+)")
_TRAILING_COMMA = re.compile(r",\s*[\]}]")
# How many characters before and after an error are searched for a trailing comma. The value is arbitrary.
_TRAILING_COMMA_DISTANCE = 40
# Words in the messages of json and tomllib for a bad backslash escape, which a Windows path usually causes.
_BAD_ESCAPE_WORDS = ("Unescaped", "hex", "\\escape")
# The most dots in a key such as `mip.limits.nodes`. tomllib takes time and memory quadratic in that number.
_MAX_KEY_DEPTH = 50


@dataclass(frozen=True)
class Syntax:
    """What may be skipped in one language.

    Attributes:
        name: The language's name, for messages.
        kept: A pattern for the parts in which nothing is skipped, such as strings.
        skipped: A pattern for what is skipped elsewhere. Its groups `comment` and `fence` say what was matched.
    """

    name: str
    kept: str
    skipped: str


JSON = Syntax(
    name="JSON",
    kept=_DOUBLE_QUOTED,
    skipped=rf"(?P<comment>{_JSON_COMMENT})|(?P<fence>{CODE_FENCE})|{INVISIBLE}",
)
TOML = Syntax(
    name="TOML",
    kept="|".join([_TRIPLE_DOUBLE_QUOTED, _TRIPLE_SINGLE_QUOTED, _DOUBLE_QUOTED, _SINGLE_QUOTED, _TOML_COMMENT]),
    skipped=rf"(?P<fence>{CODE_FENCE})|{INVISIBLE}",
)


def looks_like_json(text: str) -> bool:
    """Returns whether the text starts with { or [, after anything that may be skipped."""
    return bool(_START_OF_JSON.match(text))


def parse_leniently(text: str, syntax: Syntax, parse: Callable[[str], Any]) -> Any:
    """Returns the parsed document, or raises InputError. A valid text is parsed unchanged.

    Args:
        text: The whole file.
        syntax: `JSON` or `TOML`.
        parse: A strict parser that raises ValueError, such as `json.loads` or `tomllib.loads`.
    """
    with suppress(ValueError):
        return parse(text)
    cleaned_text, first_positions = _blank_out_skipped(text, syntax)
    try:
        document = parse(cleaned_text)
    except InputError:
        raise  # an InputError is a ValueError too, but already has its final message
    except ValueError as error:
        raise InputError(f"invalid {syntax.name}{_describe_error(error, text, cleaned_text)}") from None
    for description, position in first_positions.items():
        line_number = text.count("\n", 0, position) + 1
        message = f"{syntax.name} does not allow {description}, as in line {line_number}; it was read as blank space"
        warnings.warn(message, InputWarning, stacklevel=2)
    return document


def _blank_out_skipped(text: str, syntax: Syntax) -> tuple[str, dict[str, int]]:
    """Returns the text with spaces in place of what is skipped, and where each kind of skipped thing first occurs.

    Every other character keeps its position, so the parser's line and column numbers hold for the original text.
    """
    first_positions: dict[str, int] = {}

    def replacement(match: re.Match[str]) -> str:
        if match.lastgroup == "kept":
            return match[0]
        if match.lastgroup == "comment":
            description = "a comment"
        elif match.lastgroup == "fence":
            description = "a Markdown code fence"
        else:
            description = character_name(match[0])
        first_positions.setdefault(description, match.start())
        return re.sub(r"[^\n]", " ", match[0])

    cleaned_text = re.sub(f"(?P<kept>{syntax.kept})|{syntax.skipped}", replacement, text, flags=re.MULTILINE)
    return cleaned_text, first_positions


def _describe_error(error: ValueError, text: str, cleaned_text: str) -> str:
    """Returns what follows "invalid JSON" or "invalid TOML": the parser's message, and a hint if there is one."""
    if isinstance(error, json.JSONDecodeError):
        message = f" at line {error.lineno}, column {error.colno}: {error.msg}"
        position = error.pos
        path_hint = "write paths with /"
    else:
        message = f": {error}"
        position = _toml_error_position(message, text)
        path_hint = "write paths with / or in 'single quotes'"
    if any(word in message for word in _BAD_ESCAPE_WORDS):
        return f"{message}; {path_hint}"
    hint = _hint(text, cleaned_text, position)
    return f"{message}; {hint}" if hint else message


def _toml_error_position(message: str, text: str) -> int:
    """Returns the index in the text of the line and column that a message names, or the text's end if it names none."""
    place = _LINE_AND_COLUMN.search(message)
    if not place:
        return len(text)
    earlier_lines = text.split("\n")[: int(place[1]) - 1]
    line_start = sum(len(line) + 1 for line in earlier_lines)
    return line_start + int(place[2]) - 1


def _hint(text: str, cleaned_text: str, position: int) -> str | None:
    """Returns advice on the parser's error at the index `position`, or None if its cause is not recognised.

    The recognised causes are a character outside plain ASCII, a comma in a number, and a comma before a closing
    bracket. `cleaned_text` is `text` with spaces in place of what is skipped.
    """
    line_start = text.rfind("\n", 0, position) + 1
    line = text[line_start:position] + text[position:].partition("\n")[0]
    # At the error's position, any character outside printable ASCII is reported. Elsewhere on the line, letters and
    # digits are not reported, since they may be part of a name.
    unusual = _NOT_PLAIN_ASCII.match(cleaned_text[position:]) or _UNUSUAL_SYMBOL.search(line)
    if unusual:
        return f"the line holds {character_name(unusual[0])}, so type it again in plain characters"
    if number := _VALUE_WITH_COMMA.search(line):
        return f"if {number[1]} is one number, write it with a decimal point and no thousands separator"
    surroundings = cleaned_text[max(position - _TRAILING_COMMA_DISTANCE, 0) : position + _TRAILING_COMMA_DISTANCE]
    if cleaned_text.startswith((",", "]", "}"), position) and _TRAILING_COMMA.search(surroundings):
        return "remove the comma before the closing bracket"
    return None


def parse_toml(text: str) -> dict[str, Any]:
    """Returns a TOML text as plain dictionaries and lists. Raises InputError if the text cannot be parsed."""
    too_deep = "the TOML is nested too deeply"
    if any(_has_too_deep_a_key(line) for line in text.splitlines()):
        raise InputError(too_deep)
    try:
        # `parse_leniently` skips invisible characters and Markdown code fences, with a warning.
        return dict(parse_leniently(text, TOML, tomllib.loads))
    except RecursionError:
        raise InputError(too_deep) from None


def _has_too_deep_a_key(line: str) -> bool:
    """Returns whether a line is a `key = value` or a `[table]` whose name has too many dots."""
    if "=" not in line and not line.lstrip().startswith("["):
        return False
    key = line.partition("=")[0]
    # A line with commas is a list of numbers such as `[0.1, 0.2]`, whose dots are decimal points.
    return key.count(".") > _MAX_KEY_DEPTH and "," not in key
