"""Reads the quadratic knapsack format of Billionnet and Soutif, for `load_instance`.

A file with n items has these lines. Line breaks among the numbers are optional.

    a name
    n
    n linear profits
    n - 1 lines of pair profits: the strict upper triangle of the profit matrix, row by row
    0, which says that the constraint is <=
    the capacity
    n weights
    optionally, the word "Comments" and any text
"""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.limits import check_sizes
from bilevel_bench.instances.typed_numbers import parse_number

# Matches the name and n. The group `line` or `word` holds the name. A name must not start with { or [, since those
# start a JSON file. The limits on length are arbitrary.
_HEADER = re.compile(
    r"""
    \s*
    (?:
        (?P<line> [^\s{\[] [^\n]{0,200} ) \n (?= \s* \d+ [^\S\n]* \n )  # a whole line, if n is alone on the next
      | (?P<word> [^\s{\[] \S{0,200} ) \s                               # or else one word
    )
    \s* (?P<n> \d{1,12} ) \s
    """,
    re.VERBOSE,
)
_START_OF_COMMENTS = re.compile(r"\scomments", re.IGNORECASE)
# A line of numbers, as in "3 5 8". As the first line, it shows that the name is missing.
_SEVERAL_NUMBERS = re.compile(r"[\d\s.,;]+[\s,;][\d.]+")
_ITEM_COUNT = re.compile(r"[0-9]{1,12}")
# The most characters of a faulty line that a message repeats.
_MAX_SHOWN_CHARACTERS = 30


class MismatchError(InputError):
    """The text is not in this format, or is damaged. The message says where it stops matching."""


def read_knapsack(text: str) -> dict[str, Any]:
    """Returns the arguments of `Instance` for a file's text. The instance has K = 1, no follower and alpha = 0."""
    header = _HEADER.match(text)
    if header is None:
        raise MismatchError(_describe_first_mismatch(text))
    n = int(header["n"])
    numbers = _read_sections(text, header.end(), n)
    if numbers["constraint type"] != [0]:
        raise InputError(f"constraint type is {numbers['constraint type'][0]:g}; only 0 (<=) is supported")
    # The lower triangle stays 0, so that x'Dx counts each pair's profit once.
    profits = np.diag(numbers["linear profits"])
    profits[np.triu_indices(n, 1)] = numbers["pair profits"]
    return {
        "name": (header["line"] or header["word"]).strip(),
        "D": profits[np.newaxis],
        "rho": [1.0],
        "q": [1.0],
        "a": [numbers["weights"]],
        "c": numbers["capacity"],
        "alpha": 0.0,
    }


def _read_sections(text: str, start: int, n: int) -> dict[str, list[float]]:
    """Returns the numbers of each section by its name. They begin at the position `start`, after the header."""
    lengths = {"linear profits": n, "pair profits": n * (n - 1) // 2, "constraint type": 1, "capacity": 1, "weights": n}
    total = sum(lengths.values())
    # Any surplus stays in one piece, so there are at most total + 1 words.
    words = _without_comments(text[start:]).split(maxsplit=total)
    if len(words) != total:
        actual = len(words) if len(words) < total else "more"
        mismatch = _describe_first_mismatch(text)
        raise MismatchError(f"{mismatch}; {n} items take {total} numbers after n, but it has {actual}")
    check_sizes(n1=n, n2=0, K=1, m2=0)
    unread_words = iter(words)
    numbers = {}
    for section, length in lengths.items():
        try:
            numbers[section] = [parse_number(word) for word in islice(unread_words, length)]
        except ValueError as error:
            raise InputError(f"{section}: {error}") from None
    return numbers


def _without_comments(text: str) -> str:
    return _START_OF_COMMENTS.split(text, maxsplit=1)[0]


def _describe_first_mismatch(text: str) -> str:
    """Returns, for a text that could not be read, a message on the first line that departs from the usual layout."""
    # Each line that is not blank, as a match that knows its position in the text.
    lines = (line for line in re.finditer(r"[^\n]+", _without_comments(text)) if line[0].strip())
    name_line = next(lines, None)
    if name_line and _SEVERAL_NUMBERS.fullmatch(name_line[0].strip()):
        return _mismatch_message(text, name_line, "a name")
    count_line = next(lines, None)
    if not (count_line and _ITEM_COUNT.fullmatch(count_line[0].strip())):
        return _mismatch_message(text, count_line, "the number of items")
    for word_count, description in _expected_lines(n=int(count_line[0])):
        line = next(lines, None)
        if line is None or len(line[0].split()) != word_count:
            return _mismatch_message(text, line, description)
    return _mismatch_message(text, next(lines, None), "the end, or the word Comments")


def _expected_lines(n: int) -> Iterator[tuple[int, str]]:
    """Yields how many numbers each line after the header should have, and a description of them."""
    yield n, f"{n} linear profits"
    for item in range(1, n):
        yield n - item, f"{n - item} pair profits of item {item}"
    yield 1, "the constraint type 0"
    yield 1, "the capacity"
    yield n, f"{n} weights"


def _mismatch_message(text: str, line: re.Match[str] | None, expected: str) -> str:
    """Returns the message that a line of the text should be `expected`. A line of None is the end of the file."""
    if line is None:
        return f"it ends before {expected}"
    line_number = text.count("\n", 0, line.start()) + 1
    return f"line {line_number} ({line[0].strip()[:_MAX_SHOWN_CHARACTERS]!r}) should be {expected}"
