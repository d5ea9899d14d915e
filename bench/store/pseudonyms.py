"""Pseudonyms, such as machine-2, for the texts that a user chose. An anonymous copy (`anonymous.py`) uses them.

Equal texts get the same pseudonym, and different texts get different ones, so the runs still group as they did.
"""

import json
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from bilevel_bench.instances.errors import InputError
from bilevel_bench.tasks.task import DEFAULT_SETTINGS
from bilevel_bench.user_code.arguments import as_call, split_call

# Values of the solvers' parameters that name nobody. A run can be repeated only if its parameters are kept.
_SOLVER_KEYWORDS = {
    *("true", "false", "on", "off", "default", "choose", "simplex", "ipm", "ipx", "hipo", "pdlp"),
    *("automatic_search", "fixed_search", "portfolio_search", "lp_search", "pseudo_cost_search", "hint_search"),
    *("portfolio_with_quick_restart_search", "partial_fixed_search", "randomized_search"),
}
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?(e[+-]?\d+)?")
# If a suite lists several values of an option, it appends a word such as threads=2 to the name of each set of settings.
_VARIED_OPTION = re.compile(rf"(time_limit|threads|big_m|rewrite)=(true|false|{_NUMBER.pattern})")


class Pseudonyms:
    """The pseudonyms given so far. They are numbered and not hashed, since a short text can be guessed from a hash."""

    def __init__(self) -> None:
        self._numbers: dict[str, dict[str, int]] = defaultdict(dict)

    def numbered(self, kind: str, text: str) -> str:
        """Returns the text's pseudonym KIND-N, where the text is the Nth different one of this kind."""
        numbers = self._numbers[kind]
        number = numbers.setdefault(text, len(numbers) + 1)
        return f"{kind}-{number}"

    def label(self, label: str) -> str:
        """Returns the label with a pseudonym for the FILE of LABEL@FILE. `labels merge` makes FILE from a path."""
        name, _, file = label.partition("@")
        return f"{name}@{self.numbered('database', file)}" if file else label

    def solver(self, call: str) -> str:
        """Returns a backend's or formulation's name with pseudonyms for what the user chose.

        In FILE:FUNCTION(key='text'), that is FILE, FUNCTION and 'text', but not key. A name without a FILE, such as
        cplex, is kept, and only the texts among its arguments are replaced.
        """
        try:
            name, arguments = split_call(call)
        except InputError:
            return self.numbered("text", call)
        file, _, function = name.rpartition(":")
        if file:
            name = f"{self.numbered('file', Path(file).as_posix())}.py:{self.numbered('function', function)}"
        return as_call(name, self.values(arguments))

    def settings(self, name: str) -> str:
        """Returns the name of settings with a pseudonym for the user's part, such as "mine" in "mine threads=2"."""
        words = name.split(" ")
        varied: list[str] = []
        while words and _VARIED_OPTION.fullmatch(words[-1]):
            varied.insert(0, words.pop())
        chosen = " ".join(words)
        if not words or chosen == DEFAULT_SETTINGS:
            return name
        return " ".join([self.numbered("settings", chosen), *varied])

    def parameters(self, stored: str) -> str:
        """Returns a run's parameters, which are stored as JSON, with a pseudonym for each text among the values."""
        try:
            return json.dumps(self.values(dict(json.loads(stored))))
        except (ValueError, TypeError):
            return self.numbered("text", stored)

    def values(self, table: dict[str, Any]) -> dict[str, Any]:
        """Returns arguments or parameters with their names, and with a pseudonym for each text among the values."""
        return {name: self.value(value) for name, value in table.items()}

    def value(self, value: Any) -> Any:
        """Returns the value with a pseudonym for each text in it, at any depth, except for keywords and numbers."""
        if value is None or isinstance(value, int | float):
            return value
        if isinstance(value, list | tuple):
            return type(value)(map(self.value, value))
        if isinstance(value, dict):
            return {self.value(key): self.value(entry) for key, entry in value.items()}
        if isinstance(value, str) and (value.lower() in _SOLVER_KEYWORDS or _NUMBER.fullmatch(value)):
            return value
        return self.numbered("text", repr(value))
