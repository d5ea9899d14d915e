"""Reads the values of options as people write them: durations ("1h30m"), memory ("4 GB"), seeds ("0-4") and numbers.

Suite files, command-line flags and the Python interface all use this module, so they accept the same spellings. A value
may therefore be text or a Python object.

The `parse_` functions raise ValueError with only the cause. The other public functions raise InputError, whose
message names the option. The argument `what` is that name, as in "the time limit".
"""

import math
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any, TypeVar

from bilevel_bench.instances.errors import InputError, require_positive, short_repr, unknown_with_suggestion
from bilevel_bench.instances.limits import MAX_SECONDS, MAX_TASKS
from bilevel_bench.instances.typed_numbers import parse_number, parse_share

T = TypeVar("T")

_SECONDS_PER_UNIT = {
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
_MEGABYTES_PER_UNIT = {
    **dict.fromkeys(("k", "kb"), 1e-3),
    **dict.fromkeys(("m", "mb"), 1.0),
    **dict.fromkeys(("g", "gb"), 1e3),
    **dict.fromkeys(("t", "tb"), 1e6),
    **dict.fromkeys(("ki", "kib"), 2**10 / 1e6),
    **dict.fromkeys(("mi", "mib"), 2**20 / 1e6),
    **dict.fromkeys(("gi", "gib"), 2**30 / 1e6),
    **dict.fromkeys(("ti", "tib"), 2**40 / 1e6),
}

# A number and its unit, as in "1.5 min". The group (?>...) forbids backtracking, which could be very slow.
_NUMBER_WITH_UNIT = r"(?>([\d.,]+(?:e[+-]?\d+)?)\s*([a-z]+)\.?\s*)"
# Text with no letters, spaces or colons, except for an exponent as in 1e3; or nan or inf. `parse_number` reads it.
_NUMBER_WITHOUT_UNIT = re.compile(r"[^a-z\s:]+(e[+-]?\d+)?|nan|inf")
_HOURS_MINUTES_SECONDS = re.compile(r"(\d+):([0-5]\d):([0-5]\d)")
# As in 12, 1_000 or 12.0.
_WHOLE_NUMBER = re.compile(r"[+-]?\d+(_\d+)*(\.0*)?")
# As in "0-4", "0..4" or "0 to 4". Any of Unicode's dashes may stand for the hyphen.
_SEED_RANGE = re.compile(r"(\d+)\s*(?:[-\u2010-\u2015\u2212]|\.\.+|to)\s*(\d+)")
_SEED_SEPARATORS = re.compile(r"[\s,;\[\]]+")
# As in 1,000, which probably means one thousand, and not the two seeds 1 and 000.
_THOUSANDS_SEPARATOR = re.compile(r"\d,0\d\d\b")


def real(what: str, value: Any) -> Any:
    """Returns text as a number. Any other value is not validated, and is for the caller to check."""
    return _parse_option(what, parse_number, value) if isinstance(value, str) else _computable(value)


def share(what: str, value: Any) -> Any:
    """Returns text such as "0.95" or "95%" as a number. Any other value is not validated."""
    return _parse_option(what, parse_share, value) if isinstance(value, str) else _computable(value)


def _computable(value: Any) -> Any:
    """Returns a number that cannot be combined with floats as a float, and any other value unchanged."""
    if isinstance(value, int | Fraction) and not -sys.float_info.max <= value <= sys.float_info.max:
        return math.inf if value > 0 else -math.inf
    return float(value) if isinstance(value, Decimal | Fraction) else value


def positive(what: str, value: Any, most: float) -> float:
    """Returns the value as a number above 0 and at most `most`."""
    return require_positive(what, _parse_option(what, parse_number, str(value)), most)


def whole(what: str, value: Any, least: int, most: int) -> int:
    """Returns the value as an integer from `least` to `most`."""
    with suppress(ValueError):  # the message below replaces the parser's
        number = _parse_integer(real(what, value))
        if least <= number <= most:
            return number
    raise InputError(f"{what} is {short_repr(value)}; it must be a whole number from {least} to {most:,}")


def seconds(what: str, value: Any, zero: bool = False) -> float:
    """Returns a duration in seconds, above 0 and at most MAX_SECONDS. If `zero` is true, 0 is allowed too."""
    duration = _parse_option(what, parse_seconds, value)
    if zero and duration == 0:
        return 0.0
    return require_positive(what, duration, MAX_SECONDS)


def megabytes(what: str, value: Any) -> float:
    """Returns a positive amount of memory in megabytes."""
    return require_positive(what, _parse_option(what, parse_megabytes, value))


def counted_seeds(what: str, value: Any) -> list[int]:
    """Returns the seeds of an option in which a single number is a count: "3" gives [0, 1, 2]."""
    return _parse_option(what, parse_seeds, value)


def listed_seeds(value: Any) -> list[int]:
    """Returns the seeds of an option in which a single number is a seed: "3" gives [3], and "3-5" gives [3, 4, 5]."""
    return _parse_option("the seed", _parse_seed_list, [value])


def one_seed(value: Any) -> int:
    """Returns the seed of an option that takes only one."""
    seeds = listed_seeds(value)
    if len(seeds) != 1:
        raise InputError(f"the seed {value!r} must be one number; a suite or `run` takes several")
    return seeds[0]


def parse_seconds(value: Any) -> float:
    """Returns the seconds in a number, a `timedelta`, or text such as "10 min", "1h30m" or "1:30:00"."""
    if isinstance(value, timedelta):
        return value.total_seconds()
    if clock := _HOURS_MINUTES_SECONDS.fullmatch(str(value).strip()):
        return float(3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3]))
    return _parse_quantity(value, _SECONDS_PER_UNIT, "60, 60s, 10 min, 1h30m or 1:30:00")


def parse_megabytes(value: Any) -> float:
    """Returns the megabytes (of 10^6 bytes) in a number, or in text such as "500 MB" or "4 GiB"."""
    return _parse_quantity(value, _MEGABYTES_PER_UNIT, "4000, 500 MB, 4GB or 4 GiB")


def parse_seeds(value: Any) -> list[int]:
    """Returns the seeds that a value stands for.

    A single number n, as 3 or "3", is a count, and gives the seeds 0 to n - 1. A list, even [3], or text such as
    "1, 5-7" names the seeds themselves. A range includes both of its ends.
    """
    if isinstance(value, str):
        is_single_number = value.strip().removesuffix(".0").isdecimal()
        if not is_single_number:
            return _parse_seed_list([value])
    elif isinstance(value, Iterable) and not isinstance(value, Mapping | bytes) and getattr(value, "ndim", 1) > 0:
        return _parse_seed_list(value)
    count = _parse_integer(value)
    if not 1 <= count <= MAX_TASKS:
        raise ValueError(f"{value!r} must be a list or range of seeds, or a count from 1 to {MAX_TASKS:,}")
    return list(range(count))


def _parse_option(what: str, parse: Callable[[Any], T], value: Any) -> T:
    """Returns `parse(value)`, and turns its ValueError into an InputError that names the option."""
    try:
        return parse(value)
    except ValueError as error:
        raise InputError(f"{what}: {error}") from None


def _parse_quantity(value: Any, units: Mapping[str, float], examples: str) -> float:
    """Returns a plain number as it is, or the sum of numbers with units, as in "1h30m".

    Args:
        value: A number, or text.
        units: The factor by which each unit multiplies its number.
        examples: Valid spellings, for the error message.
    """
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(str(value))  # by way of text, a huge integer becomes infinity and raises no OverflowError
    text = value.strip().lower() if isinstance(value, str) else ""
    if re.fullmatch(f"{_NUMBER_WITH_UNIT}+", text):
        terms = re.findall(_NUMBER_WITH_UNIT, text)
        for _, unit in terms:
            if unit not in units:
                raise ValueError(f"{unknown_with_suggestion('unit', unit, units)} (write {examples})")
        return sum(parse_number(number) * units[unit] for number, unit in terms)
    if not _NUMBER_WITHOUT_UNIT.fullmatch(text):
        raise ValueError(f"{short_repr(value)} is not understood (write {examples})")
    return parse_number(text)


def _parse_integer(value: Any) -> int:
    """Returns a whole number, such as 3, 3.0 or "3", as an integer. Its ValueError also mentions ranges of seeds."""
    if isinstance(value, str) and _WHOLE_NUMBER.fullmatch(value.strip()):
        return int(value.partition(".")[0])
    if isinstance(value, Real) and not isinstance(value, bool) and value % 1 == 0:
        return int(value)  # type: ignore[call-overload, no-any-return]
    raise ValueError(f"{short_repr(value)} is not a whole number or a range such as 0-4")


def _parse_seed_list(entries: Iterable[Any]) -> list[int]:
    """Returns the seeds in the order written, without repeats. Each entry is a number, or text such as "1, 5-9"."""
    seeds: list[int] = []
    for entry in entries:
        for term in _seed_terms(entry):
            first, last = _first_and_last_seed(term)
            # Each seed gives at least one task, so the limit on a suite's tasks also limits the seeds.
            if len(seeds) + last - first >= MAX_TASKS:
                raise ValueError(f"there are more than {MAX_TASKS:,} seeds")
            seeds.extend(range(first, last + 1))
    return list(dict.fromkeys(seeds))


def _seed_terms(entry: Any) -> list[Any]:
    """Returns the single seeds and ranges in one entry: "1, 5 to 9" gives ["1", "5-9"]."""
    if not isinstance(entry, str):
        return [entry]
    if _THOUSANDS_SEPARATOR.search(entry):
        raise ValueError(f"{entry!r} is ambiguous; write numbers without commas in them")
    with_compact_ranges = _SEED_RANGE.sub(r"\1-\2", entry)
    return [term for term in _SEED_SEPARATORS.split(with_compact_ranges) if term]


def _first_and_last_seed(term: Any) -> tuple[int, int]:
    """Returns the two ends of a range such as "5-9". A single seed is both ends."""
    ends = _SEED_RANGE.fullmatch(term) if isinstance(term, str) else None
    if not ends:
        seed = _parse_integer(term)
        return seed, seed
    first = int(ends[1])
    last = int(ends[2])
    if last < first:
        raise ValueError(f"the range {term} runs backwards")
    return first, last
