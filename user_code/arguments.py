"""Reads and writes the keyword arguments in the name of a formulation or backend, as in `mine.py:build(cuts=3)`.

The values are Python literals. They are parsed and never evaluated, so a name cannot run code.
"""

import ast
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.typed_numbers import DECIMAL_COMMA, with_decimal_comma

# The unquoted words that stand for Python's constants, in any letter case.
_CONSTANTS = {"true": True, "false": False, "none": None}
# The most characters of a malformed name that its error message repeats. The value is arbitrary.
_MAX_SHOWN_CHARACTERS = 200

# An opening round bracket after a word, as in "build(".
_BRACKET_AFTER_WORD = re.compile(r"(?<=\w)\s*\(")
# Text in single or double quotes, in which a backslash escapes the next character.
_QUOTED_TEXT = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
# What follows a value: the next ", NAME=", or the final bracket.
_END_OF_VALUE = r"\s*(?:,\s*\w+\s*=|,?\s*\)$)"
# In "share=0,5" the comma must be a decimal comma, because every argument needs a name and the 5 has none.
# Quoted text is matched too, so that a search skips any comma inside it.
_QUOTED_TEXT_OR_DECIMAL_COMMA = re.compile(
    rf"{_QUOTED_TEXT}|\b(?P<name>\w+)\s*=\s*(?P<number>{DECIMAL_COMMA.pattern})(?={_END_OF_VALUE})"
)


def split_call(text: str, kind: str = "formulation") -> tuple[str, dict[str, Any]]:
    """Returns the name without its arguments, and the arguments: "f(cuts=3)" gives ("f", {"cuts": 3}).

    Args:
        text: A name, with or without arguments.
        kind: "formulation" or "backend", for the message of the InputError that malformed arguments raise.
    """
    text = text.strip()
    if not text.endswith(")"):
        return text, {}
    # A file's path may contain brackets too, so each opening bracket is tried as the start of the arguments.
    for bracket in _BRACKET_AFTER_WORD.finditer(text):
        bracketed = _QUOTED_TEXT_OR_DECIMAL_COMMA.sub(_with_decimal_point, text[bracket.start() :])
        arguments = _keyword_arguments(bracketed)
        if arguments is not None:
            return text[: bracket.start()], arguments
    shown = text[:_MAX_SHOWN_CHARACTERS]
    raise InputError(f"{kind} {shown!r}: write each argument once as NAME=VALUE, with a number, text or list")


def as_call(name: str, arguments: Mapping[str, Any]) -> str:
    """Returns the name followed by its arguments in alphabetical order. This is the inverse of `split_call`."""
    if not arguments:
        return name
    assignments = ", ".join(f"{key}={value!r}" for key, value in sorted(arguments.items()))
    return f"{name}({assignments})"


def _with_decimal_point(match: re.Match[str]) -> str:
    """Returns the replacement for a match: "share=0,5" becomes "share=0.5", and quoted text stays as it is."""
    name = match["name"]
    if not name:
        return match[0]
    try:
        # This reads "0,5" as 0.5, and warns that it was not read as a list. It refuses the ambiguous "1,234".
        number = with_decimal_comma(name, match["number"])
    except ValueError as error:
        raise InputError(f"the argument {name}: {error}") from None
    return f"{name}={number!r}"


def _keyword_arguments(bracketed: str) -> dict[str, Any] | None:
    """Returns the arguments in text such as "(cuts=3)", or None unless each is a literal with a distinct name."""
    with suppress(SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        # Python's parser reads the text as the call of a dummy function f.
        call = ast.parse(f"f{bracketed}", mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and not call.args:
            arguments = {keyword.arg: _literal(keyword.value) for keyword in call.keywords if keyword.arg}
            # The dictionary is shorter if a name is repeated, or if there is a **mapping, which has no name.
            if len(arguments) == len(call.keywords):
                return arguments
    return None


def _literal(node: ast.expr) -> Any:
    """Returns an argument's value.

    An unquoted word other than inf, true, false and none is read as text, because a shell removes quotes.
    """
    if not isinstance(node, ast.Name):
        return ast.literal_eval(node)
    word = node.id
    if word == "inf":
        return float("inf")
    return _CONSTANTS.get(word.lower(), word)
