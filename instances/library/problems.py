"""Reads the library's problems from one TOML file for each version, and finds them by name or by their data.

Suites and commands select problems from here, and the judge compares runs with their known answers. A problem's name,
data and difficulty class never change, but its answer and proofs may improve. docs/library.md describes the library.

The *class* is "easy" if a MILP solver proved the answer quickly, "hard" if only the reference proved it, and "open" if
no method did. A *selector* is a word with which a user picks problems. It is a problem's name, or a class followed by
the library's version, as in "easy-2", or "all-2" for the whole of version 2. The selectors of version 1 have no suffix:
"easy" and "all" select only from version 1.
"""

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

VERSIONS = (3, 2, 1)
"""The library's versions, in the order in which their problems are listed."""


@dataclass(frozen=True)
class LibraryProblem:
    """One problem of the library, with what is known about its optimum.

    Attributes:
        name: Its name, such as "coupled-40x10-K10-m5-det".
        version: The version of the library to which it belongs.
        difficulty: Its class when that version was made: "easy", "hard" or "open".
        recipe: What generates its instance.
        model: Its model and radii.
        checksum: The checksum of its instance.
        test_scenarios: The size of its test set, or None if it has none. The test set is the next draw of `recipe`.
        test_checksum: The checksum of its test set, or None if it has none.
        proofs: The seconds that each method took to prove the answer, by the method's name. The first key is
            "reference". A key such as "highs" means that this backend solved the formulation `tuned`.
        x: The best known leader, as n1 zeros and ones. It is None if the problem is infeasible.
        objective: The value of `x`, or None if the problem is infeasible.
        bound: The best proven upper bound on the optimum, or None if the problem is infeasible.
        x_without_follower: A leader whose value exceeds `bound`, and that would be feasible if y only had to satisfy
            the follower's rows and not be optimal. It shows that the follower matters. It is None if none is known.
    """

    name: str
    version: int
    difficulty: str
    recipe: Recipe
    model: Model
    checksum: str
    test_scenarios: int | None = None
    test_checksum: str | None = None
    proofs: Mapping[str, float] = field(default_factory=dict, hash=False)
    x: tuple[int, ...] | None = None
    objective: float | None = None
    bound: float | None = None
    x_without_follower: tuple[int, ...] | None = None

    @property
    def is_proved(self) -> bool:
        """Whether the optimum, or infeasibility, is proved.

        A problem stays in the class "open" if it is proved later, so that a suite always selects the same problems.
        """
        return self.difficulty != "open" or self.bound == self.objective

    @property
    def status(self) -> str:
        """What is known today: "optimal", "infeasible" or "open"."""
        if not self.is_proved:
            return "open"
        return "infeasible" if self.objective is None else "optimal"

    def group(self, word: str) -> str:
        """Returns the selector for a class, or for "all", in this problem's version: "easy" gives "easy-2".

        The selectors of version 1 have no suffix.
        """
        return word if self.version == 1 else f"{word}-{self.version}"

    @property
    def selectors(self) -> tuple[str, ...]:
        """All the selectors that include this problem."""
        return self.group("all"), self.group(self.difficulty), self.name

    def instance(self) -> Instance:
        """Generates the instance, under the problem's name."""
        return self.recipe.generate().replace(name=self.name)

    def problem(self) -> Problem:
        """Generates the instance, and returns it with the problem's model."""
        return Problem(self.instance(), self.model)


@cache
def library() -> dict[str, LibraryProblem]:
    """Returns the problems of all versions, by name."""
    problems = {}
    for version in VERSIONS:
        text = (files(__package__) / f"version{version}.toml").read_text("utf-8")
        for name, table in tomllib.loads(text).items():
            problems[name] = _from_toml_table(name, version, table)
    return problems


def _from_toml_table(name: str, version: int, table: dict[str, Any]) -> LibraryProblem:
    """Returns the problem that one table of a version's file describes."""
    fields = dict(table)
    recipe = Recipe(**fields.pop("recipe"))
    # The model is robust if the table gives a radius, and otherwise deterministic.
    model_options = {key: fields.pop(key, None) for key in ("beta", "gamma", "ambiguity")}
    model = Model.named(name=None, **model_options)
    # The file gives a leader as text, such as "0110".
    for key in ("x", "x_without_follower"):
        if key in fields:
            fields[key] = tuple(int(digit) for digit in fields[key])
    return LibraryProblem(name, version, recipe=recipe, model=model, **fields)


def find_by_name(name: str) -> LibraryProblem | None:
    """Returns the library problem of this name, in any letter case, or None."""
    for candidate in library().values():
        if candidate.name.casefold() == name.strip().casefold():
            return candidate
    return None


def find_in_library(problem: Problem) -> LibraryProblem | None:
    """Returns the library problem with the same data, radii and ambiguity set, or None. Names play no part."""
    for candidate in library().values():
        has_same_radii = candidate.model.beta == problem.model.beta and candidate.model.gamma == problem.model.gamma
        has_same_set = candidate.model.ambiguity == problem.model.ambiguity
        if has_same_radii and has_same_set and candidate.checksum == problem.instance.checksum:
            return candidate
    return None


def selector(word: str) -> str:
    """Returns the selector that a user's word means, in its standard spelling, or raises InputError."""
    all_selectors: list[str] = []
    for problem in library().values():
        all_selectors.extend(problem.selectors)
    distinct_selectors = dict.fromkeys(all_selectors)
    # `choose` ignores letter case, spaces and dashes. Its first argument is for the error message.
    return choose("library problem or class", word, distinct_selectors)


def selected(selectors: Iterable[str]) -> list[LibraryProblem]:
    """Returns the problems that any of the selectors includes, in the library's order."""
    wanted = set(selectors)
    return [problem for problem in library().values() if wanted.intersection(problem.selectors)]
