"""Parses the solution files that are not specific to one solver into a `Listing`.

A `Listing` holds a file's variables and their values, and any objective value that it states. Callers first try the
module `solver_listings`, which reads the solvers' own formats, and then this module. There are four formats here:

- a vector: only the entries of x, as in `0110` or `[0, 1, 1, 0]`;
- JSON: an object with "x", and perhaps "y" and "objective";
- the table that the command `solve` prints;
- lines of a name and a value, as in `x_0 1`, which MIPLIB and Gurobi use.

An objective value is stored with a `Sense`. MAXIMIZE means that the value is the leader's profit, and UNKNOWN that it
may also be the negative of the profit. A file without a solution has the content `Content.INFEASIBLE` if it claims that
none exists, and otherwise `Content.NOTHING`.
"""

import json
import re
from functools import partial
from typing import Any

from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.formats import read_json
from bilevel_bench.instances.files.lenient_parsing import CODE_FENCE, JSON, looks_like_json, parse_leniently
from bilevel_bench.instances.files.listings import (
    Content,
    Listing,
    Sense,
    finite_number,
    malformed_line,
    numbered_lines,
    stated_value,
)

# A decimal number, perhaps with an exponent. \u2212 is Unicode's minus sign.
_NUMBER = r"[-+\u2212]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_SEPARATORS = r"""[\s,;()\[\]'"]+"""
_CODE_FENCE = re.compile(CODE_FENCE, re.MULTILINE)
# As in `x_0 1` or `"x_0","1"`. SCIP adds the objective coefficient, as in `x_0 1 (obj:5)`.
_NAME_AND_VALUE = re.compile(
    r"""["']?(?P<name>=obj=|[A-Za-z_][^\s,;"']*)["']?[\s,;]+["']?(?P<value>\S+?)["']?[,;]*(?:\s+\(obj:.*\))?""",
    re.IGNORECASE,
)
# Such as the line "name,solution" that CBC writes with `printingOptions csv`.
_TABLE_HEADER = re.compile(r"""["']?(name|variable)["']?[\s,;]+["']?(solution|value)["']?[,;]*""", re.IGNORECASE)
# As in `x 0110` or `y = [0.5, 1]`.
_WHOLE_VECTOR = re.compile(r"(?P<name>[xy])[\s:=]+(?P<values>.*)")
_OBJECTIVE_NAMES = ("=obj=", "objective")
# The text after the # in Gurobi's `# Objective value = 65.23`.
_OBJECTIVE_COMMENT = re.compile(r"\s*obj(?:ective)?(?:\s+value)?\s*[\s:=]\s*(?P<value>[-+\u2212]?[.\d]\S*)\s*", re.I)
# Words which suggest that a comment or a JSON field states an objective value, which the user may expect to be checked.
_MENTIONS_A_VALUE = re.compile(r"obj|value|profit|optim", re.IGNORECASE)


def read_plain_listing(text: str) -> Listing:
    """Returns the listing of a file in any of the four formats, or raises InputError.

    Args:
        text: The whole file.
    """
    # The *body* is the text without its # comments, and without Markdown's code fences (lines of ```).
    body = re.sub("#.*", "", _CODE_FENCE.sub("", text))
    if is_vector(body):
        listing = Listing(vectors={"x": _vector("x", body)})
    elif looks_like_json(text):
        return _from_json(text)
    elif _is_solve_output(body):
        listing = _from_solve_output(body)
    else:
        listing = _from_lines(body)
    _read_comments(text, listing)
    return listing


def is_vector(text: str) -> bool:
    """Returns whether a text holds only numbers, with spaces, commas or brackets between them.

    Args:
        text: A file without its comments, or a command's argument.
    """
    words = _words(text)
    return bool(words) and all(re.fullmatch(_NUMBER, word) for word in words)


def _is_solve_output(body: str) -> bool:
    """Returns whether the text starts with a row "status" and has a row "backend", as the table of `solve` does."""
    return bool(re.match(r"\s*status\s+[a-z_]+\s*\n", body) and re.search(r"^[ \t]*backend\s", body, re.MULTILINE))


def _words(text: str) -> list[str]:
    return [word for word in re.split(_SEPARATORS, text) if word]


def _vector(name: str, text: str) -> list[float]:
    """Returns the numbers in a text, which messages call `name`. A word such as 0110 gives one entry for each digit."""
    entries: list[str] = []
    for word in _words(text):
        if re.fullmatch("[01]+", word):
            entries.extend(word)
        else:
            entries.append(word)
    return [finite_number(entry, f"{name}[{index}]") for index, entry in enumerate(entries)]


def _from_lines(body: str) -> Listing:
    """Parses lines of a name and a value.

    In MIPLIB's format, the name `=obj=` gives the objective value, and the line `=infeas=` claims infeasibility.
    """
    listing = Listing()
    lines = [line for line in numbered_lines(body) if _words(line.text)]
    if lines and _TABLE_HEADER.fullmatch(lines[0].text):
        del lines[0]
    for number, line in lines:
        if line.lower() == "=infeas=":
            if len(lines) > 1:
                raise InputError(f"line {number}: =infeas= says that there is no solution, so it must stand alone")
            return Listing(Content.INFEASIBLE)
        _read_line(number, line, listing)
    return listing


def _read_line(number: int, line: str, listing: Listing) -> None:
    """Adds what one line gives to the listing: all of x or y, one variable, or the objective value."""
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
    """Parses the table that `solve` prints. Only its rows x, y and objective describe the solution."""
    listing = Listing()
    for number, line in numbered_lines(body):
        if re.match(r"(x|y|objective)\s", line):
            _read_line(number, line, listing)
    if not listing.vectors:
        status = body.split()[1]  # the first row is, for example, "status infeasible"
        listing.content = Content.INFEASIBLE if status == "infeasible" else Content.NOTHING
    return listing


def _read_comments(text: str, listing: Listing) -> None:
    """Takes the objective value from a comment, where Gurobi puts it.

    Only the first such comment counts, and only if the listing has no objective value yet. For any other comment that
    seems to state a value, a note tells the user that the value was not checked.
    """
    for number, line in enumerate(text.split("\n"), 1):
        comment = line.partition("#")[2]
        objective = _OBJECTIVE_COMMENT.fullmatch(comment)
        if objective and listing.objective is None:
            listing.objective = stated_value(objective["value"], Sense.UNKNOWN, f"line {number}: the objective value")
        elif _MENTIONS_A_VALUE.search(comment) and re.search(r"\d", comment):
            listing.notes.append(f"The value in the comment on line {number} was not checked.")


def _from_json(text: str) -> Listing:
    """Parses a JSON object with the field "x", and perhaps "y" and "objective"."""
    # The text is parsed twice. The first time only refuses a malformed file, with a message that asks for the field x.
    read_json(text, fields="the field x")
    # The second time keeps numbers as text, because the objective value's digits decide how precisely it is checked.
    parser_keeping_text = partial(json.loads, parse_float=str, parse_int=str, parse_constant=str)
    document = parse_leniently(text, JSON, parser_keeping_text)  # also skips comments and invisible characters
    if document.get("x") is None:
        if document.get("status") == "infeasible":
            return Listing(Content.INFEASIBLE)
        raise InputError("field 'x' is missing")
    listing = Listing()
    for name in ("x", "y"):
        if document.get(name) is not None:
            listing.vectors[name] = _json_vector(name, document[name])
    if document.get("objective") is not None:
        listing.objective = stated_value(
            _json_number_text("objective", document["objective"]), Sense.MAXIMIZE, "objective"
        )
        return listing
    for name, value in document.items():
        if _MENTIONS_A_VALUE.search(name) and value is not None:
            listing.notes.append(f"Field {name!r} was not checked; the objective value belongs in field 'objective'.")
    return listing


def _json_vector(name: str, field_value: Any) -> list[float]:
    """Returns the entries of x or y from a JSON list, a single number, or text such as "0110"."""
    if isinstance(field_value, str) and is_vector(field_value):
        return _vector(name, field_value)
    entries = field_value if isinstance(field_value, list) else [field_value]
    values = []
    for index, entry in enumerate(entries):
        what = f"{name}[{index}]"
        values.append(finite_number(_json_number_text(what, entry), what))
    return values


def _json_number_text(what: str, value: Any) -> str:
    """Returns the text of a JSON number that was parsed as text. True and false count as 1 and 0."""
    if isinstance(value, bool):
        return str(int(value))
    if not isinstance(value, str):
        raise InputError(f"{what}: it must be a number")
    return value
