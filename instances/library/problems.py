"""The problems of version1.toml. Names and numbers never change; only an open problem's answer may improve."""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from bilevel_bench.instances.errors import choose
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Model, Problem

DIFFICULTIES = ("easy", "hard", "open")
_EVERY = "all"


@dataclass(frozen=True)
class LibraryProblem:
    name: str
    difficulty: str
    recipe: Recipe
    model: Model
    checksum: str
    proof: str
    x: tuple[int, ...] | None = None
    objective: float | None = None
    bound: float | None = None
    x_without_follower: tuple[int, ...] | None = None
    """A leader that would beat the bound if the follower need not respond optimally."""

    @property
    def is_proved(self) -> bool:
        """A problem keeps its class when it is proved later, so that a suite selects the same problems for ever."""
        return self.bound == self.objective or self.difficulty != "open"

    @property
    def status(self) -> str:
        return "open" if not self.is_proved else "infeasible" if self.objective is None else "optimal"

    def instance(self) -> Instance:
        return self.recipe.generate().replace(name=self.name)

    def problem(self) -> Problem:
        return Problem(self.instance(), self.model)


@cache
def library() -> dict[str, LibraryProblem]:
    entries = tomllib.loads((files(__package__) / "version1.toml").read_text(encoding="utf-8"))
    return {name: _read(name, **entry) for name, entry in entries.items()}


def _read(name: str, recipe: dict[str, Any], **entry: Any) -> LibraryProblem:
    model = Model.named(None, entry.pop("beta", None), entry.pop("gamma", None))
    for key in entry.keys() & {"x", "x_without_follower"}:
        entry[key] = tuple(map(int, entry[key]))
    return LibraryProblem(name, recipe=Recipe(**recipe), model=model, **entry)


def named(name: str) -> LibraryProblem | None:
    return next((listed for listed in library().values() if listed.name.casefold() == name.strip().casefold()), None)


def listed_as(problem: Problem) -> LibraryProblem | None:
    """By its numbers, so that it is recognised under any name and from any file."""
    numbers = problem.instance.checksum, problem.model.beta, problem.model.gamma
    return next((p for p in library().values() if (p.checksum, p.model.beta, p.model.gamma) == numbers), None)


def selector(word: str) -> str:
    """A problem's name, a difficulty, or `all`."""
    return choose("library problem or class", word, [_EVERY, *DIFFICULTIES, *library()])


def selected(selectors: Iterable[str]) -> list[LibraryProblem]:
    wanted = set(selectors)
    return [listed for listed in library().values() if wanted & {_EVERY, listed.difficulty, listed.name}]
