"""The keyword arguments in a formulation's or backend's name. They are literals, and nothing in them is run."""

import ast
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.typed_numbers import DECIMAL_COMMA, with_decimal_comma

_WORDS = {"true": True, "false": False, "none": None}
# Text in quotes is passed over. In NAME=0,5 the 5 can be no argument of its own, since it has no name.
_TEXT_OR_COMMA = re.compile(
    rf"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+"|\b(\w+)\s*=\s*({DECIMAL_COMMA.pattern})(?=\s*(?:,\s*\w+\s*=|,?\s*\)$))"""
)


def split_call(text: str, kind: str = "formulation") -> tuple[str, dict[str, Any]]:
    if not (text := text.strip()).endswith(")"):
        return text, {}
    # A path may hold brackets too, so each is tried.
    for bracket in re.finditer(r"(?<=\w)\s*\(", text):
        listed = _TEXT_OR_COMMA.sub(_with_decimal_point, text[bracket.start() :])
        with suppress(SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
            call = ast.parse(f"f{listed}", mode="eval").body
            if isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and not call.args:
                arguments = {keyword.arg: _literal(keyword.value) for keyword in call.keywords if keyword.arg}
                if len(arguments) == len(call.keywords):
                    return text[: bracket.start()], arguments
    raise InputError(f"{kind} {text[:200]!r}: write each argument once as NAME=VALUE, with a number, text or list")


def as_call(name: str, arguments: Mapping[str, Any]) -> str:
    listed = ", ".join(f"{key}={value!r}" for key, value in sorted(arguments.items()))
    return f"{name}({listed})" if arguments else name


def _with_decimal_point(found: re.Match[str]) -> str:
    try:
        return f"{found[1]}={with_decimal_comma(found[1], found[2])!r}" if found[1] else found[0]
    except ValueError as error:
        raise InputError(f"the argument {found[1]}: {error}") from None


def _literal(node: ast.expr) -> Any:
    """A bare word is text, since a shell takes quotes away."""
    if isinstance(node, ast.Name):
        return float(node.id) if node.id == "inf" else _WORDS.get(node.id.lower(), node.id)
    return ast.literal_eval(node)
