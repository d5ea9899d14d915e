"""Finds the stored formulation, backend, settings or solver that a user means by a typed name.

The options `--solver`, `--baseline` and `--pair` take such names, and so does `compare` within one label.
"""

from collections.abc import Sequence
from typing import NamedTuple

from bilevel_bench.instances.errors import InputError, spelling, unknown_name_message
from bilevel_bench.reports.gate.pairing import NAMING_FIELDS
from bilevel_bench.reports.runs import Run


class StoredName(NamedTuple):
    """An attribute of a run and one of its stored values, such as ("backend", "cplex")."""

    field: str
    value: str

    def select(self, runs: Sequence[Run]) -> list[Run]:
        """Returns the runs that have this value."""
        return [run for run in runs if getattr(run, self.field) == self.value]


def plain_name(text: str) -> str:
    """Returns the name in lower case, and without spaces, dashes, underscores or a leading "./"."""
    return spelling(text.strip().removeprefix("./"))


def find_name(runs: Sequence[Run], name: str) -> StoredName | None:
    """Returns the stored name that equals `name`, or else one that has the same plain form, or else None."""
    fields = _fields_by_value(runs)
    if name in fields:
        return StoredName(fields[name], name)
    for value, field in fields.items():
        if plain_name(value) == plain_name(name):
            return StoredName(field, value)
    return None


def require_name(runs: Sequence[Run], name: str, context: str) -> StoredName:
    """Returns the same as `find_name`, or raises an InputError whose message starts with `context`."""
    stored_name = find_name(runs, name)
    if stored_name is None:
        raise unknown_name_error(runs, name, context)
    return stored_name


def unknown_name_error(runs: Sequence[Run], name: str, context: str) -> InputError:
    """Returns the error for a name that none of the runs has. Its message starts with `context`."""
    stored_names = sorted(_fields_by_value(runs))
    return InputError(f"{context}: {unknown_name_message('formulation, backend or settings', name, stored_names)}")


def _fields_by_value(runs: Sequence[Run]) -> dict[str, str]:
    """Returns, for each name that the runs have, the attribute that holds it, such as {"cplex": "backend"}.

    If several attributes hold the same name, the first of them in NAMING_FIELDS is returned.
    """
    fields = {}
    for field in reversed(NAMING_FIELDS):
        for run in runs:
            if value := getattr(run, field):
                fields[value] = field
    return fields
