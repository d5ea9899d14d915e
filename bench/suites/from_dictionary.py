"""Converts a suite that is given as a Python dictionary to a *document*, which holds only values that TOML has.

The document is then validated, run and stored like that of a suite file.
"""

from collections.abc import Mapping
from datetime import timedelta
from numbers import Integral
from os import PathLike, fsdecode
from typing import Any

import numpy as np

from bilevel_bench.instances.argument_kinds import described, is_list_like, is_number
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.limits import MAX_TASKS
from bilevel_bench.suites.schema import Document

# No valid suite is nested so deeply. The limit ends the conversion of a dictionary that contains itself.
_MAX_DEPTH = 20


def document_of(suite: Mapping[str, Any]) -> Document:
    """Returns the suite with plain values. A key whose value is None is left out, so it has its default."""
    return _table(suite, place="", depth=0)


def _table(table: Mapping[Any, Any], place: str, depth: int) -> Document:
    """Returns a dictionary as a TOML table, without the entries that are None. Raises InputError.

    `place` names the table in messages, as in "instances[0]". It is empty for the whole suite.
    """
    converted = {}
    for key, value in table.items():
        if not isinstance(key, str):
            raise InputError(f"{place or 'it'} has the key {described(key)}; a key must be text")
        if value is not None:
            converted[str(key)] = _value(value, f"{place}.{key}" if place else key, depth + 1)
    return converted


def _value(value: Any, place: str, depth: int) -> Any:
    if depth > _MAX_DEPTH:
        raise InputError(f"{place} is nested too deeply")
    if isinstance(value, Mapping):
        return _table(value, place, depth)
    if is_list_like(value):
        return _list(value, place, depth)
    return _single_value(value, place)


def _list(values: Any, place: str, depth: int) -> list[Any]:
    if isinstance(values, set | frozenset):
        values = sorted(values, key=repr)  # so that the stored suite is the same each time
    converted: list[Any] = []
    for position, value in enumerate(values):
        if position == MAX_TASKS:
            raise InputError(f"{place} has more than {MAX_TASKS:,} values")
        converted.append(_value(value, f"{place}[{position}]", depth + 1))
    return converted


def _single_value(value: Any, place: str) -> bool | int | float | str:
    if isinstance(value, np.ndarray):
        value = value[()]  # the one entry of an array without axes
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if is_number(value):
        return _number(value)
    if isinstance(value, str):
        return str(value)
    if isinstance(value, PathLike):
        return fsdecode(value)
    if isinstance(value, timedelta):
        return value.total_seconds()
    raise InputError(f"{place} is {described(value)}; {_advice(value)}")


def _number(value: Any) -> int | float:
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, np.floating):
        return float(str(value))  # by way of text, float32(0.1) becomes 0.1 and not 0.10000000149
    return float(value)


def _advice(value: Any) -> str:
    """Returns what to do about a value that a suite cannot hold."""
    if callable(value):
        return "stored runs need source files, so save it to a file and pass 'FILE.py:NAME'"
    if isinstance(value, Instance):
        return "save it with save_instance, and give its path, as in 'instances': [{'files': 'mine.json'}]"
    return "it must be a number, text, a path, True or False, a list or a dictionary"
