"""The problems of each version's file. Names, numbers and classes never change; answers and proofs may improve."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import Any

from bilevel_bench.instances.errors import choose
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Model, Problem

VERSIONS = (2, 1)


@dataclass(frozen=True)
class LibraryProblem:
    name: str
    version: int
    difficulty: str
    recipe: Recipe
    model: Model
    checksum: str
    proofs: Mapping[str, float] = field(default_factory=dict, hash=False)
    """Each method that proved the answer, with its seconds. The reference is first, and a backend solved `tuned`."""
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

    def group(self, word: str) -> str:
        """What selects a class, or `all`, of its version. The plain words mean version 1 for ever."""
        return word if self.version == 1 else f"{word}-{self.version}"

    @property
    def selectors(self) -> tuple[str, ...]:
        return self.group("all"), self.group(self.difficulty), self.name

    def instance(self) -> Instance:
        return self.recipe.generate().replace(name=self.name)

    def problem(self) -> Problem:
        return Problem(self.instance(), self.model)


@cache
def library() -> dict[str, LibraryProblem]:
    return {
        name: _read(name, version=version, **entry)
        for version in VERSIONS
        for name, entry in tomllib.loads((files(__package__) / f"version{version}.toml").read_text("utf-8")).items()
    }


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
    """A problem's name, or a group."""
    known = dict.fromkeys(own for listed in library().values() for own in listed.selectors)
    return choose("library problem or class", word, known)


def selected(selectors: Iterable[str]) -> list[LibraryProblem]:
    wanted = set(selectors)
    return [listed for listed in library().values() if wanted.intersection(listed.selectors)]
