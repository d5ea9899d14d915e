"""One solve to be done, and how it is identified."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bilevel_bench.backends.interface import Backend, Settings
from bilevel_bench.backends.registry import code_hash, load_backend
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.user_code.user_files import UserFiles

DEFAULT_SETTINGS = "default"


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Solver:
    """A backend, a formulation, and the settings that they run with."""

    backend: str
    formulation: Formulation | None
    settings: Settings = field(default_factory=Settings)
    settings_name: str = DEFAULT_SETTINGS
    big_m: float | None = None
    memory_limit: float | None = None
    """In MB."""
    proof_limit: float | None = None
    """Seconds for the reference to judge its claims. By default, in proportion to the solve."""
    rewrite: bool = False
    """Whether even what the backend takes natively is rewritten."""
    backend_files: UserFiles | None = field(default=None, repr=False)

    @property
    def users_files(self) -> list[UserFiles]:
        return [files for files in (self.formulation and self.formulation.files, self.backend_files) if files]

    @property
    def sources(self) -> dict[str, str]:
        """The text of each of those files. Where two have one name, the backend's goes in a folder."""
        sources: dict[str, str] = {}
        for files in self.users_files:
            folder = "backend/" * any(sources.get(name, text) != text for name, text in files.texts().items())
            sources |= {folder + name: text for name, text in files.texts().items()}
        return sources

    def loaded_backend(self) -> Backend:
        """It may run a user's code, so it is for workers."""
        return load_backend(self.backend, self.backend_files)

    @property
    def names(self) -> tuple[str, str, str, int]:
        formulation = self.formulation.name if self.formulation else ""
        return self.backend, formulation, self.settings_name, self.settings.seed


@dataclass(frozen=True)
class Task:
    """Holds all that it needs, so that it can run on a machine that has none of the user's files."""

    source: Instance | Recipe
    origin: str
    """The recipe's name, or the file's path as the suite gives it."""
    model: Model
    solver: Solver
    name: str | None = None
    """The library's name for a recipe."""

    @property
    def recipe(self) -> Recipe | None:
        return self.source if isinstance(self.source, Recipe) else None

    def problem(self) -> Problem:
        instance = self.source.generate() if isinstance(self.source, Recipe) else self.source
        return Problem(instance.replace(name=self.name) if self.name else instance, self.model)

    @property
    def id(self) -> str:
        """The task's place in a label. A later run with the same id supersedes an earlier one."""
        return task_id(self.origin, self.model, self.solver.names)

    def key(self, instance: Instance, fingerprint: str | None, solver_version: str, big_m: float | None) -> str:
        """All that decides the result. A stored run with the same key need not be repeated."""
        settings = self.solver.settings
        limits = (settings.time_limit, settings.threads, self.solver.memory_limit)
        content = (instance.name, instance.checksum, fingerprint, big_m)
        code = filter(None, [code_hash(self.solver.backend)])
        return digest(self.id, content, solver_version, limits, dict(settings.parameters), *code)


def task_id(origin: str, model: Model, solver_names: tuple[str, str, str, int]) -> str:
    return digest(origin, model.name, model.beta, model.gamma, solver_names)


def problem_id(problem: Problem) -> str:
    """Equal for runs that must reach the same optimum."""
    return digest(problem.instance.checksum, problem.model.beta, problem.model.gamma)


def source_id(sources: Mapping[str, str]) -> str | None:
    return digest(sources) if sources else None


def suite_id(toml: str) -> str:
    return hashlib.sha256(toml.encode()).hexdigest()[:32]
