"""The quadratic knapsack format of Billionnet and Soutif."""

import re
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


def looks_like_knapsack(text: str) -> bool:
    return _HEAD.match(text) is not None


def read_knapsack(text: str) -> dict[str, Any]:
    """One scenario, no follower and alpha = 0. Each pair's profit counts once."""
    head = _HEAD.match(text)
    assert head is not None
    n = int(head["n"])
    check_sizes(n, 0, 1, 0)
    pairs = n * (n - 1) // 2
    expected = n + pairs + 2 + n
    words = _TRAILER.split(text[head.end() :], maxsplit=1)[0].split(maxsplit=expected)
    if len(words) != expected:
        found = len(words) if len(words) < expected else "more"
        raise InputError(
            f"a knapsack of n = {n} needs {expected} numbers after n ({n} linear profits, {pairs} pair "
            f"profits, a 0, the capacity and {n} weights), but the file has {found}"
        )
    parts = {"linear profits": n, "pair profits": pairs, "constraint type": 1, "capacity": 1, "weights": n}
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
