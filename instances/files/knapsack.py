"""The quadratic knapsack format of Billionnet and Soutif."""

import re
from itertools import chain
from typing import Any

import numpy as np

from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.limits import check_sizes
from bilevel_bench.instances.typed_numbers import parse_number

# A name, which fills its line or is one word, and then the number of items.
_HEAD = re.compile(
    r"\s*(?:(?P<line>[^\s{\[][^\n]{0,200})\n(?=\s*\d+[^\S\n]*\n)|(?P<word>[^\s{\[]\S{0,200})\s)"
    r"\s*(?P<n>\d{1,12})\s"
)
_TRAILER = re.compile(r"\scomments", re.IGNORECASE)


class MismatchError(InputError):
    """The text is not in this format, or is damaged. The message says where it stops matching."""


def read_knapsack(text: str) -> dict[str, Any]:
    """One scenario, no follower and alpha = 0. Each pair's profit counts once."""
    if (head := _HEAD.match(text)) is None:
        raise MismatchError(_first_odd_line(text))
    n = int(head["n"])
    parts = {"linear profits": n, "pair profits": n * (n - 1) // 2, "constraint type": 1, "capacity": 1, "weights": n}
    expected = sum(parts.values())
    words = _TRAILER.split(text[head.end() :], maxsplit=1)[0].split(maxsplit=expected)
    if len(words) != expected:
        found = len(words) if len(words) < expected else "more"
        raise MismatchError(f"{_first_odd_line(text)}; {n} items take {expected} numbers after n, but it has {found}")
    check_sizes(n, 0, 1, 0)
    remaining = iter(words)
    numbers = {}
    for part, count in parts.items():
        try:
            numbers[part] = [parse_number(next(remaining)) for _ in range(count)]
        except ValueError as error:
            raise InputError(f"{part}: {error}") from None
    if numbers["constraint type"] != [0]:
        raise InputError(f"constraint type is {numbers['constraint type'][0]:g}; only 0 (<=) is supported")
    profits = np.diag(numbers["linear profits"])
    profits[np.triu_indices(n, 1)] = numbers["pair profits"]
    return {
        "name": (head["line"] or head["word"]).strip(),
        "D": profits[None],
        "rho": [1.0],
        "q": [1.0],
        "a": [numbers["weights"]],
        "c": numbers["capacity"],
        "alpha": 0.0,
    }


def _first_odd_line(text: str) -> str:
    """Any wrapping is read, but only the usual layout can show where a file departs from the format."""
    filled = (match for match in re.finditer(r"[^\n]+", _TRAILER.split(text, maxsplit=1)[0]) if match[0].strip())

    def departure(line: re.Match[str] | None, wanted: str) -> str:
        if line is None:
            return f"it ends before {wanted}"
        return f"line {text.count(chr(10), 0, line.start()) + 1} ({line[0].strip()[:30]!r}) should be {wanted}"

    if (line := next(filled, None)) and re.fullmatch(r"[\d\s.,;]+[\s,;][\d.]+", line[0].strip()):
        return departure(line, "a name")
    if not ((line := next(filled, None)) and re.fullmatch(r"[0-9]{1,12}", line[0].strip())):
        return departure(line, "the number of items")
    n = int(line[0])
    rows = ((n - i, f"{n - i} pair profits of item {i}") for i in range(1, n))
    last = [(1, "the constraint type 0"), (1, "the capacity"), (n, f"{n} weights")]
    for count, wanted in chain([(n, f"{n} linear profits")], rows, last):
        if (line := next(filled, None)) is None or len(line[0].split()) != count:
            return departure(line, wanted)
    return departure(next(filled, None), "the end, or the word Comments")
