"""Solution files in no solver's own format: names with values, a vector, JSON, and what `solve` prints."""

import json
import re
from functools import partial
from typing import Any

from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.formats import read_json
from bilevel_bench.instances.files.lenient_parsing import JSON, looks_like_json, parsed
from bilevel_bench.instances.files.listings import (
    Content,
    Listing,
    Sense,
    finite_number,
    malformed_line,
    stated_value,
)

_NUMBER = r"[-+\u2212]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_SEPARATORS = r"""[\s,;()\[\]'"]+"""
_CODE_FENCE = re.compile(r"^[ \t]*```\w*", re.MULTILINE)
_NAME_AND_VALUE = re.compile(
    r"""["']?(?P<name>=obj=|[A-Za-z_][^\s,;"']*)["']?[\s,;]+["']?(?P<value>\S+?)["']?[,;]*(?:\s+\(obj:.*\))?""",
    re.IGNORECASE,
)
# Such as the line "name,solution" that CBC writes with `printingOptions csv`.
_TABLE_HEADER = re.compile(r"""["']?(name|variable)["']?[\s,;]+["']?(solution|value)["']?[,;]*""", re.IGNORECASE)
_WHOLE_VECTOR = re.compile(r"(?P<name>[xy])[\s:=]+(?P<values>.*)")
_OBJECTIVE_NAMES = ("=obj=", "objective")
_OBJECTIVE_COMMENT = re.compile(r"\s*obj(?:ective)?(?:\s+value)?\s*[\s:=]\s*(?P<value>[-+\u2212]?[.\d]\S*)\s*", re.I)
_MENTIONS_A_VALUE = re.compile(r"obj|value|profit|optim", re.IGNORECASE)


def read_plain_listing(text: str) -> Listing:
    """Reads a file in any of these formats.

    Args:
        text: The whole file.
    """
    body = re.sub("#.*", "", _CODE_FENCE.sub("", text))
    if is_vector(body):
        listing = Listing(vectors={"x": _vector("x", body)})
    elif looks_like_json(text):
        return _from_json(text)
    elif re.match(r"\s*status\s+[a-z_]+\s*\n", body) and re.search(r"^[ \t]*backend\s", body, re.MULTILINE):
        listing = _from_solve_output(body)
    else:
        listing = _from_lines(body)
    _read_comments(text, listing)
    return listing


def is_vector(text: str) -> bool:
    """Whether a text holds only numbers, with spaces, commas or brackets between them.

    Args:
        text: A file without its comments, or a command's argument.
    """
    words = _words(text)
    return bool(words) and all(re.fullmatch(_NUMBER, word) for word in words)


def _words(text: str) -> list[str]:
    return [word for word in re.split(_SEPARATORS, text) if word]


def _vector(name: str, text: str) -> list[float]:
    """The numbers in a text. A run of 0s and 1s, such as 0110, has one entry for each digit."""
    entries: list[str] = []
    for word in _words(text):
        if re.fullmatch("[01]+", word):
            entries.extend(word)
        else:
            entries.append(word)
    return [finite_number(entry, f"{name}[{index}]") for index, entry in enumerate(entries)]


def _from_lines(body: str) -> Listing:
    """MIPLIB's format and Gurobi's .sol. A line may also give all of x or y, as `solve` prints them."""
    listing = Listing()
    lines = [(number, line.strip()) for number, line in enumerate(body.split("\n"), 1) if _words(line)]
    if lines and _TABLE_HEADER.fullmatch(lines[0][1]):
        del lines[0]
    for number, line in lines:
        if line.lower() == "=infeas=":
            if len(lines) > 1:
                raise InputError(f"line {number}: =infeas= says that there is no solution, so it must stand alone")
            return Listing(Content.INFEASIBLE)
        _read_line(number, line, listing)
    return listing


def _read_line(number: int, line: str, listing: Listing) -> None:
    if vector := _WHOLE_VECTOR.fullmatch(line):
        if vector["name"] in listing.vectors:
            raise InputError(f"line {number}: {vector['name']} is given twice")
        listing.vectors[vector["name"]] = _vector(f"line {number}: {vector['name']}", vector["values"])
        return
    pair = _NAME_AND_VALUE.fullmatch(line)
    if not pair:
        raise malformed_line(number, line, "a name and its value, as in x_0 1")
    if pair["name"].lower() not in _OBJECTIVE_NAMES:
        listing.add(pair["name"], pair["value"], f"line {number}")
    elif listing.objective is None:
        listing.objective = stated_value(pair["value"], Sense.MAXIMIZE, f"line {number}: {pair['name']}")
    else:
        raise InputError(f"line {number}: {pair['name']} is given twice")


def _from_solve_output(body: str) -> Listing:
    """The table that `solve` prints. Only its rows x, y and objective describe the solution."""
    listing = Listing()
    for number, line in enumerate(map(str.strip, body.split("\n")), 1):
        if re.match(r"(x|y|objective)\s", line):
            _read_line(number, line, listing)
    if not listing.vectors:
        listing.content = Content.INFEASIBLE if body.split()[1] == "infeasible" else Content.NOTHING
    return listing


def _read_comments(text: str, listing: Listing) -> None:
    """Takes the objective value from a comment, where Gurobi puts it. Any other value in a comment gets a note."""
    for number, line in enumerate(text.split("\n"), 1):
        comment = line.partition("#")[2]
        found = _OBJECTIVE_COMMENT.fullmatch(comment)
        if found and listing.objective is None:
            listing.objective = stated_value(found["value"], Sense.UNKNOWN, f"line {number}: the objective value")
        elif _MENTIONS_A_VALUE.search(comment) and re.search(r"\d", comment):
            listing.notes.append(f"The value in the comment on line {number} was not checked.")


def _from_json(text: str) -> Listing:
    # The first reading refuses a malformed file. The second keeps numbers as text, since their digits matter.
    read_json(text, "the field x")
    document = parsed(text, JSON, partial(json.loads, parse_float=str, parse_int=str, parse_constant=str))
    if document.get("x") is None:
        if document.get("status") == "infeasible":
            return Listing(Content.INFEASIBLE)
        raise InputError("field 'x' is missing")
    listing = Listing()
    for name in ("x", "y"):
        if document.get(name) is not None:
            listing.vectors[name] = _json_vector(name, document[name])
    if document.get("objective") is not None:
        listing.objective = stated_value(_json_number("objective", document["objective"]), Sense.MAXIMIZE, "objective")
        return listing
    for name, value in document.items():
        if _MENTIONS_A_VALUE.search(name) and value is not None:
            listing.notes.append(f"Field {name!r} was not checked; the objective value belongs in field 'objective'.")
    return listing


def _json_vector(name: str, given: Any) -> list[float]:
    if isinstance(given, str) and is_vector(given):
        return _vector(name, given)
    entries = given if isinstance(given, list) else [given]
    values = []
    for index, entry in enumerate(entries):
        what = f"{name}[{index}]"
        values.append(finite_number(_json_number(what, entry), what))
    return values


def _json_number(what: str, value: Any) -> str:
    if isinstance(value, bool):
        return str(int(value))
    if not isinstance(value, str):
        raise InputError(f"{what}: it must be a number")
    return value
