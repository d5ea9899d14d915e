"""Rewrites the texts of the suites for an anonymous copy of a database (`anonymous.py`).

Each name or path that the user chose is numbered, which means replaced by a pseudonym such as data-3. The runs get the
same pseudonyms. So a rewritten suite still lists the same tasks, and the audit can still find runs that are missing.
"""

import tomllib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import tomli_w

from bilevel_bench.store.pseudonyms import Pseudonyms
from bilevel_bench.tasks.origins import matches_pattern

_Table = dict[str, Any]

_DROPPED_KEYS = ("name", "description")
# The values of these keys are copied unchanged. They cannot hold a user's own words, because a suite is valid only if
# they are numbers, limits such as "60s", or names that we define. Text under other keys is replaced by pseudonyms.
_KEPT_KEYS = {
    *("time_limit", "memory_limit", "proof_limit", "threads", "solver_seeds", "big_m", "rewrite", "logs"),
    *("family", "library", "n1", "n2", "K", "m2", "seeds", "alpha", "tightness", "density", "noise", "draw"),
    *("models", "model", "ambiguity", "beta", "gamma", "samples", "confidence", "reliability", "holdout"),
}
_SOLVER_KEYS = ("backend", "backends", "formulations")


class AnonymousSuites:
    """Rewrites suites, and the paths of instance files that their patterns match.

    A suite selects files by patterns such as "ann/*.json". Files that are matched by the same set of patterns are put
    into one numbered folder, as folder-1/data-3. Each pattern is then replaced by the list of all folders that hold
    its files, such as ["folder-1/*", "folder-2/*"]. That list selects exactly the same files.
    """

    def __init__(self, suites: Mapping[str, str], origins: Iterable[str], pseudonyms: Pseudonyms) -> None:
        """`suites` are texts by suite_id, and `origins` are the paths of all instance files that have a run."""
        self._pseudonyms = pseudonyms
        self._documents = {key: _parsed(toml) for key, toml in suites.items()}
        patterns = sorted({pattern for document in self._documents.values() for pattern in _patterns(document)})
        self._paths = {}  # the new path of each origin
        self._folders: dict[str, set[str]] = defaultdict(set)  # the folders of each pattern's files
        for origin in dict.fromkeys(origins):
            matching = [pattern for pattern in patterns if matches_pattern(origin, pattern)]
            folder = pseudonyms.numbered("folder", repr(matching))
            self._paths[origin] = f"{folder}/{pseudonyms.numbered('data', origin)}"
            for pattern in matching:
                self._folders[pattern].add(folder)

    def origin(self, origin: str) -> str:
        """Returns the new path of an instance file."""
        return self._paths[origin]

    def texts(self) -> dict[str, str]:
        """Returns the new text of each suite, by its old suite_id."""
        texts = {}
        for suite_id, document in self._documents.items():
            kept = {key: value for key, value in document.items() if key not in _DROPPED_KEYS}
            texts[suite_id] = tomli_w.dumps(self._anonymous_table(kept))
        return texts

    def _anonymous_table(self, table: _Table) -> _Table:
        return {key: self._anonymous_value(key, value) for key, value in table.items()}

    def _anonymous_value(self, key: str, value: Any) -> Any:
        """Returns the new value for a key of a suite, or of an entry of its `instances`, `models` or `settings`."""
        if key == "files":
            return [f"{folder}/*" for pattern in _as_list(value) for folder in self._folders_of(str(pattern))]
        if isinstance(value, list):
            return [self._anonymous_value(key, entry) for entry in value]
        if key in _SOLVER_KEYS:
            return self._solver(value)
        if key == "parameters":
            return self._parameters(value)
        if isinstance(value, dict):
            return self._anonymous_table(value)
        if key == "name":  # the name of a set of settings, since the suite's own name has been dropped
            return self._pseudonyms.settings(str(value))
        return value if key in _KEPT_KEYS else self._pseudonyms.value(value)

    def _folders_of(self, pattern: str) -> list[str]:
        """Returns the folders of the pattern's files.

        If the pattern matches no file that has a run, it gets a new folder, since a suite's `files` must not be empty.
        """
        return sorted(self._folders[pattern]) or [self._pseudonyms.numbered("folder", pattern)]

    def _solver(self, entry: Any) -> Any:
        """Returns the anonymous form of a backend or formulation: a name, or a table of `name` and `arguments`."""
        if not isinstance(entry, dict):
            return self._pseudonyms.solver(str(entry))
        return {
            "name": self._pseudonyms.solver(str(entry.get("name"))),
            "arguments": self._pseudonyms.values(entry.get("arguments", {})),
        }

    def _parameters(self, value: Any) -> Any:
        """Returns the anonymous form of a suite's `parameters`, which are nested tables.

        A key is a backend, or one part of a dotted name such as mip.limits.cutpasses. `Pseudonyms.solver` replaces the
        key of a user's backend, FILE:FUNCTION, and keeps a plain name.
        """
        if not isinstance(value, dict):
            return self._pseudonyms.value(value)
        return {self._pseudonyms.solver(key): self._parameters(entry) for key, entry in value.items()}


def _parsed(toml: str) -> _Table:
    try:
        return tomllib.loads(toml)
    except tomllib.TOMLDecodeError:
        return {}


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _patterns(document: _Table) -> list[str]:
    """Returns the patterns under `files` in all of the suite's `instances`."""
    entries = [entry for entry in _as_list(document.get("instances")) if isinstance(entry, dict)]
    return [str(pattern) for entry in entries for pattern in _as_list(entry.get("files", []))]
