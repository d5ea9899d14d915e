"""Limits and seeds as people type them. Suites, flags and Python all read them here."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import timedelta
from numbers import Real
from typing import Any, TypeVar

from bilevel_bench.instances.errors import InputError, require_positive, unknown
from bilevel_bench.instances.limits import MAX_SECONDS, MAX_TASKS
from bilevel_bench.instances.typed_numbers import parse_number, parse_share

T = TypeVar("T")

_SECONDS = {
    spelling: seconds
    for spellings, seconds in {
        "ms msec millisecond milliseconds": 1e-3,
        "s sec secs second seconds": 1.0,
        "m min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days": 86400.0,
    }.items()
    for spelling in spellings.split()
}
_MEGABYTES = {
    spelling: size
    for power, prefix in enumerate("kmgt", 1)
    for spelling, size in {
        prefix: 1e3**power / 1e6,
        f"{prefix}b": 1e3**power / 1e6,
        f"{prefix}i": 1024**power / 1e6,
        f"{prefix}ib": 1024**power / 1e6,
    }.items()
}
_AMOUNT = r"(?>([\d.,]+(?:e[+-]?\d+)?)\s*([a-z]+)\.?\s*)"
_RANGE = re.compile(r"(\d+)\s*(?:[-\u2010-\u2015\u2212]|\.\.+|to)\s*(\d+)")


def _amount(value: Any, units: Mapping[str, float], examples: str) -> float:
    """A bare number, or a sum of numbers with units."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(str(value))  # a huge integer becomes infinite, where it would overflow
    text = value.strip().lower() if isinstance(value, str) else ""
    if re.fullmatch(f"{_AMOUNT}+", text):
        parts = re.findall(_AMOUNT, text)
        for _, unit in parts:
            if unit not in units:
                raise ValueError(f"{unknown('unit', unit, units).partition(' (known')[0]} (write {examples})")
        return sum(parse_number(number) * units[unit] for number, unit in parts)
    if not re.fullmatch(r"[^a-z\s:]+(e[+-]?\d+)?|nan|inf", text):
        raise ValueError(f"{repr(value)[:40]} is not understood (write {examples})")
    return parse_number(text)


def parse_seconds(value: Any) -> float:
    """Raises ValueError with the cause, as the other `parse_` functions do."""
    if isinstance(value, timedelta):
        return value.total_seconds()
    if clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)", str(value).strip()):
        return float(3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3]))
    return _amount(value, _SECONDS, "60, 60s, 10 min, 1h30m or 1:30:00")


def parse_megabytes(value: Any) -> float:
    return _amount(value, _MEGABYTES, "4000, 500 MB, 4GB or 4 GiB")


def parse_seeds(value: Any) -> list[int]:
    """A lone number n is a count, for the seeds 0 to n - 1. Anything else lists seeds, and ranges with both ends."""
    if isinstance(value, str) and not value.strip().removesuffix(".0").isdecimal():
        return _listed_seeds([value])
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        return _listed_seeds(value)
    if not 1 <= (count := _whole(value)) <= MAX_TASKS:
        raise ValueError(f"{value!r} must be a list or range of seeds, or a count from 1 to {MAX_TASKS:,}")
    return list(range(count))


def _whole(value: Any) -> int:
    if isinstance(value, str) and re.fullmatch(r"[+-]?\d+(_\d+)*(\.0*)?", value.strip()):
        return int(value.partition(".")[0])
    if isinstance(value, Real) and not isinstance(value, bool) and value % 1 == 0:
        return int(value)  # type: ignore[call-overload, no-any-return]
    raise ValueError(f"{repr(value)[:40]} is not a whole number or a range such as 0-4")


def _listed_seeds(entries: Iterable[Any]) -> list[int]:
    seeds: list[int] = []
    for entry in entries:
        if isinstance(entry, str) and re.search(r"\d,0\d\d\b", entry):
            raise ValueError(f"{entry!r} is ambiguous; write numbers without commas in them")
        words = re.split(r"[\s,;\[\]]+", _RANGE.sub(r"\1-\2", entry)) if isinstance(entry, str) else [entry]
        for word in (word for word in words if word != ""):
            ends = _RANGE.fullmatch(word) if isinstance(word, str) else None
            first, last = (int(ends[1]), int(ends[2])) if ends else (_whole(word),) * 2
            if last < first:
                raise ValueError(f"the range {word} runs backwards")
            if len(seeds) + last - first >= MAX_TASKS:
                raise ValueError(f"there are more than {MAX_TASKS:,} seeds")
            seeds += range(first, last + 1)
    return list(dict.fromkeys(seeds))


def _named(what: str, parse: Callable[[Any], T], value: Any) -> T:
    try:
        return parse(value)
    except ValueError as error:
        raise InputError(f"{what}: {error}") from None


def real(what: str, value: Any) -> Any:
    """Text becomes a number. All else is left for the caller to check."""
    return _named(what, parse_number, value) if isinstance(value, str) else value


def share(what: str, value: Any) -> Any:
    """As `real`, for a number that may also be typed as a percentage."""
    return _named(what, parse_share, value) if isinstance(value, str) else value


def positive(what: str, value: Any, most: float) -> float:
    return require_positive(what, _named(what, parse_number, str(value)), most)


def seconds(what: str, value: Any, zero: bool = False) -> float:
    amount = _named(what, parse_seconds, value)
    return 0.0 if zero and amount == 0 else require_positive(what, amount, MAX_SECONDS)


def megabytes(what: str, value: Any) -> float:
    return require_positive(what, _named(what, parse_megabytes, value))


def counted_seeds(what: str, value: Any) -> list[int]:
    return _named(what, parse_seeds, value)


def listed_seeds(value: Any) -> list[int]:
    """Here a lone number is a seed, and no count."""
    return _named("the seed", _listed_seeds, [value])


def one_seed(value: Any) -> int:
    if len(seeds := listed_seeds(value)) != 1:
        raise InputError(f"the seed {value!r} must be one number; a suite or `run` takes several")
    return seeds[0]


def whole(what: str, value: Any, least: int, most: int) -> int:
    with suppress(ValueError):
        if least <= (number := _whole(real(what, value))) <= most:
            return number
    raise InputError(f"{what} is {repr(value)[:40]}; it must be a whole number from {least} to {most:,}")
