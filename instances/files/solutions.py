"""A solution as a file: MIPLIB's lines of NAME VALUE, a JSON object, or a string of 0s and 1s."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import INVISIBLE, InputError, naming
from bilevel_bench.instances.files.formats import read_json
from bilevel_bench.instances.files.pasted import looks_like_json
from bilevel_bench.instances.files.text import decode, read_bytes
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.typed_numbers import parse_number

_MAX_BYTES = 2**28
_BITS = re.compile(r"""[\s,;()\[\]'"]*(?:[01](?:\.0*(?![01]))?[\s,;()\[\]'"]*)+""")
_LINE = re.compile(r"""["']?(=obj=|[A-Za-z_][^\s,;"']*)["']?[\s,;]+["']?(\S+?)["']?[,;]*(?:\s+\(obj:.*\))?""", re.I)
_MISSPELT = re.compile(r"[xy]\W?_?\d+\W?", re.IGNORECASE)


@dataclass(frozen=True)
class StatedSolution:
    x: Array
    y: Array | None = None
    objective: float | None = None


def load_solution(given: str, data: Instance) -> StatedSolution:
    """A string of 0s and 1s may stand in place of a file's name."""
    with naming(given):
        is_literal = _BITS.fullmatch(given) and not (len(given) < 200 and Path(given).exists())
        text = given if is_literal else decode(read_bytes(Path(given), _MAX_BYTES))
        plain = re.sub(r"#.*|^[ \t]*```\w*", "", re.sub(INVISIBLE, " ", text), flags=re.MULTILINE)
        if not plain.strip():
            raise InputError("the file is empty; for x = 0, write the line x_0 0")
        if _BITS.fullmatch(plain):
            return StatedSolution(_vector("x", plain, data.n1))
        return _from_json(text, data) if looks_like_json(text) else _from_lines(plain, data)


def _number(what: str, value: Any) -> float:
    try:
        number = parse_number(value) if isinstance(value, str) else float(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what}: {error if isinstance(value, str) else 'it must be a number'}") from None
    if not np.isfinite(number):
        raise InputError(f"{what} is {number}; it must be finite")
    return number


def _vector(name: str, given: Any, length: int) -> Array:
    if isinstance(given, str) and _BITS.fullmatch(given):
        given = re.findall(r"([01])(?:\.0*)?", given)
    entries = given if isinstance(given, list) else [given]
    if len(entries) != length:
        raise InputError(f"{name} has {len(entries):,} entries, but the problem has {length:,}")
    return np.array([_number(f"{name}[{place}]", entry) for place, entry in enumerate(entries)])


def _from_json(text: str, data: Instance) -> StatedSolution:
    document = read_json(text, "the field x")
    if document.get("x") is None:
        raise InputError("field 'x' is missing")
    y, objective = document.get("y"), document.get("objective")
    return StatedSolution(
        _vector("x", document["x"], data.n1),
        None if y is None else _vector("y", y, data.n2),
        None if objective is None else _number("objective", objective),
    )


def _from_lines(text: str, data: Instance) -> StatedSolution:
    """Other names are a formulation's own variables, which say nothing about the problem."""
    x, y = [f"x_{i}" for i in range(data.n1)], [f"y_{j}" for j in range(data.n2)]
    known, values = {*x, *y, "=obj="}, dict[str, float]()
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line:
            continue
        if not (found := _LINE.fullmatch(line)):
            raise InputError(f"line {number} ({line[:40]!r}) should be a name and its value, as in x_0 1")
        name = found[1].lower() if found[1].startswith("=") else found[1]
        if name in values:
            raise InputError(f"line {number}: {name} is given twice")
        # Passing over it would judge another solution than the one that was meant.
        if name not in known and (re.fullmatch(r"[xy]_\d+", name) or (_MISSPELT.fullmatch(name) and "x_" not in text)):
            raise InputError(f"line {number}: the problem has no {name}; its leader is x_0 to {x[-1]}, as in an export")
        values[name] = _number(f"line {number}: {name}", found[2])
    if not values.keys() & known:
        raise InputError(f"it has none of the names x_0 to {x[-1]}; for x = 0, write the line x_0 0")
    leader, response = (np.array([values.get(name, 0.0) for name in names]) for names in (x, y))
    return StatedSolution(leader, response if values.keys() & set(y) else None, values.get("=obj="))
