"""Overrides: options of the caller that replace keys of a suite, such as the flags `--backend` and `--seeds`.

`Suite.load` applies them to the *document*, which is the suite's TOML as plain dictionaries and lists. The changed
document is stored with the results, so the database records the suite as it was run. The functions here return a new
document and leave their argument unchanged.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from bilevel_bench.instances.errors import InputError
from bilevel_bench.suites.schema import Document, as_list
from bilevel_bench.suites.solvers import refers_to
from bilevel_bench.tasks.options import READERS


def read_overrides(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the overrides that are not None, as values that TOML can hold. For example, "10 min" becomes 600.0."""
    return {key: _read_override(key, value) for key, value in overrides.items() if value is not None}


def _read_override(key: str, value: Any) -> Any:
    """Returns one override's value. `READERS[key]` converts the user's spelling of that option to a value."""
    if key == "logs":
        return value  # a truth value, which the schema validates
    if key == "time_limit" and isinstance(value, list):
        return [READERS[key](limit) for limit in value]
    return READERS[key](value)


def with_seeds(document: Document, seeds: list[int]) -> Document:
    """Returns the document with these seeds in every [[instances]] entry that names a family."""
    entries = as_list(document["instances"])
    if not any("family" in entry for entry in entries):
        raise InputError("seeds are for a family, and this suite has none; solver seeds vary the solvers")
    new_entries = [entry | {"seeds": seeds} if "family" in entry else entry for entry in entries]
    return document | {"instances": new_entries}


def with_formulations(document: Document, formulations: Sequence[str]) -> Document:
    """Returns the document with only these formulations."""
    return _set_for_all_instances(document, "formulations", list(formulations))


def with_backends(document: Document, backends: Sequence[str]) -> Document:
    """Returns the document with only these backends, and without the settings and parameters of other backends."""
    changed = _set_for_all_instances(document, "backends", list(backends))
    if "settings" in document:
        entries = as_list(document["settings"])
        changed["settings"] = [entry for entry in entries if refers_to(entry["backend"], backends)]
    if "parameters" in document:
        tables = document["parameters"]
        changed["parameters"] = {name: table for name, table in tables.items() if refers_to(name, backends)}
    return changed


def _set_for_all_instances(document: Document, key: str, names: list[str]) -> Document:
    """Returns the document with `key` set at the top level, and removed from each [[instances]] entry that has it."""
    entries = [dict(entry) for entry in as_list(document["instances"])]
    for entry in entries:
        entry.pop(key, None)
    return document | {key: names, "instances": entries}
