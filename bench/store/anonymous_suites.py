"""The suites of an anonymous copy. They ask for the same tasks under the new names, so missing runs still show."""

import tomllib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import tomli_w

from bilevel_bench.store.pseudonyms import Pseudonyms
from bilevel_bench.tasks.origins import matches_pattern

_Table = dict[str, Any]

_LEFT_OUT = ("name", "description")
# Under these keys a suite accepts only numbers, with or without a unit, and names of ours. Any other text is numbered.
_KEPT = {
    *("time_limit", "memory_limit", "proof_limit", "threads", "solver_seeds", "big_m", "rewrite", "logs"),
    *("family", "library", "n1", "n2", "K", "m2", "seeds", "alpha", "tightness", "density"),
    *("models", "model", "beta", "gamma", "samples", "confidence"),
}
_SOLVERS = ("backend", "backends", "formulations")


class AnonymousSuites:
    """Rewrites suites, and the paths of instance files that their patterns match.

    Files that the same patterns match get one numbered folder, and a pattern becomes the list of its folders.
    """

    def __init__(self, suites: Mapping[str, str], origins: Iterable[str], names: Pseudonyms) -> None:
        """`suites` are texts by suite_id, and `origins` are the paths of all instance files that have a run."""
        self._names = names
        self._documents = {key: _parsed(toml) for key, toml in suites.items()}
        patterns = sorted({pattern for document in self._documents.values() for pattern in _patterns(document)})
        self._paths = {}
        self._folders: dict[str, set[str]] = defaultdict(set)
        for origin in dict.fromkeys(origins):
            matching = [pattern for pattern in patterns if matches_pattern(origin, pattern)]
            folder = names.numbered("folder", repr(matching))
            self._paths[origin] = f"{folder}/{names.numbered('data', origin)}"
            for pattern in matching:
                self._folders[pattern].add(folder)

    def origin(self, origin: str) -> str:
        """Returns the new path of an instance file."""
        return self._paths[origin]

    def texts(self) -> dict[str, str]:
        """Returns the new text of each suite, by its old suite_id."""
        texts = {}
        for suite_id, document in self._documents.items():
            kept = {key: value for key, value in document.items() if key not in _LEFT_OUT}
            texts[suite_id] = tomli_w.dumps(self._table(kept))
        return texts

    def _table(self, table: _Table) -> _Table:
        return {key: self._value(key, value) for key, value in table.items()}

    def _value(self, key: str, value: Any) -> Any:
        """Returns the new value for a key of a suite, or of an entry of its `instances`, `models` or `settings`."""
        if key == "files":
            return [f"{folder}/*" for pattern in _listed(value) for folder in self._folders_of(str(pattern))]
        if isinstance(value, list):
            return [self._value(key, entry) for entry in value]
        if key in _SOLVERS:
            return self._solver(value)
        if key == "parameters":
            return self._parameters(value)
        if isinstance(value, dict):
            return self._table(value)
        if key == "name":
            return self._names.settings(str(value))
        return value if key in _KEPT else self._names.value(value)

    def _folders_of(self, pattern: str) -> list[str]:
        """Returns at least one folder, since a suite with an empty list of files is not valid."""
        return sorted(self._folders[pattern]) or [self._names.numbered("folder", pattern)]

    def _solver(self, entry: Any) -> Any:
        """Returns a backend or formulation, which is given by its name or by a table of `name` and `arguments`."""
        if not isinstance(entry, dict):
            return self._names.solver(str(entry))
        return {
            "name": self._names.solver(str(entry.get("name"))),
            "arguments": self._names.values(entry.get("arguments", {})),
        }

    def _parameters(self, value: Any) -> Any:
        """Returns parameters in nested tables, whose keys are backends and the parts of parameters' names."""
        if not isinstance(value, dict):
            return self._names.value(value)
        return {self._names.solver(key): self._parameters(entry) for key, entry in value.items()}


def _parsed(toml: str) -> _Table:
    try:
        return tomllib.loads(toml)
    except tomllib.TOMLDecodeError:
        return {}


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _patterns(document: _Table) -> list[str]:
    """Returns the `files` of all the suite's entries."""
    entries = [entry for entry in _listed(document.get("instances")) if isinstance(entry, dict)]
    return [str(pattern) for entry in entries for pattern in _listed(entry.get("files", []))]
