"""A task, its solver, and the hashes that identify tasks, problems, users' code and suites.

Suites and the Python interface make tasks, and the runner sends them to workers. The hashes are stored in databases, so
the code must not change what goes into a hash. Otherwise a stored run would no longer be recognised.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from bilevel_bench.backends.interface import Backend, Settings
from bilevel_bench.backends.registry import code_hash, load_backend
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.ambiguity_sets import DEFAULT_AMBIGUITY
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.out_of_sample import split, training_instance
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.user_code.user_files import UserFiles

# The name of a solver's settings when the suite gives them no name.
DEFAULT_SETTINGS = "default"
# A hash keeps this many hexadecimal digits of SHA-256, which is 128 bits.
_HASH_LENGTH = 32


def _hash_text(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_HASH_LENGTH]


def digest(*parts: Any) -> str:
    """Returns a hash of values that JSON can hold. The order of a dictionary's keys does not affect it."""
    return _hash_text(json.dumps(parts, sort_keys=True))


class SolverNames(NamedTuple):
    """The names and the seed that distinguish the runs of one problem within a label."""

    backend: str
    formulation: str
    """Empty if the backend uses no formulation."""
    settings: str
    seed: int


@dataclass(frozen=True)
class Solver:
    """A backend, a formulation, and the settings that they run with.

    Attributes:
        backend: The backend's name with any arguments, such as `cplex` or `mine.py:anneal(steps=100)`.
        formulation: The formulation, or None if the backend uses none.
        settings: The options that the backend receives: time limit, threads, seed, parameters and logging.
        settings_name: The name of these settings in results and reports.
        big_m: The paper's constant L, or None to derive bounds from the instance.
        memory_limit: The worker's memory limit in MB, or None for the default.
        proof_limit: The seconds that the reference may spend on confirming the answer. With None, they follow from n1
            and the time of the solve; see `Budget` in judging/proofs.py.
        rewrite: Whether to rewrite every feature of the MILP as linear rows, even those native to the backend.
        backend_files: The source files of a user's backend, or None for an installed backend.
    """

    backend: str
    formulation: Formulation | None
    settings: Settings = field(default_factory=Settings)
    settings_name: str = DEFAULT_SETTINGS
    big_m: float | None = None
    memory_limit: float | None = None
    proof_limit: float | None = None
    rewrite: bool = False
    backend_files: UserFiles | None = field(default=None, repr=False)

    @property
    def users_files(self) -> list[UserFiles]:
        """The source files of a user's formulation and then of a user's backend. Built-in code has no entry."""
        formulation_files = self.formulation.files if self.formulation else None
        return [files for files in (formulation_files, self.backend_files) if files]

    @property
    def sources(self) -> dict[str, str]:
        """The text of each file in `users_files`, by file name, as the database stores it.

        If the formulation and the backend have different files of the same name, all the backend's names get the
        prefix `backend/`.
        """
        sources: dict[str, str] = {}
        for files in self.users_files:
            texts = files.texts()
            names_clash = any(name in sources and sources[name] != text for name, text in texts.items())
            prefix = "backend/" if names_clash else ""
            sources |= {prefix + name: text for name, text in texts.items()}
        return sources

    def loaded_backend(self) -> Backend:
        """Imports the backend and returns it. This may run a user's code, so only a worker should call it."""
        return load_backend(self.backend, self.backend_files)

    @property
    def names(self) -> SolverNames:
        """The solver's part of a task's id."""
        formulation = self.formulation.name if self.formulation else ""
        return SolverNames(self.backend, formulation, self.settings_name, self.settings.seed)


@dataclass(frozen=True)
class Task:
    """One problem for one solver and one seed.

    A task holds all its data and all the user's code, so it can run on a machine that has none of the user's files.

    Attributes:
        source: The instance, or the recipe that generates it.
        origin: The recipe's name, or the path of the instance's file as the suite gives it.
        model: The deterministic model, or the robust model with its radii.
        solver: The solver, with its seed.
        name: A name that replaces the instance's name, such as that of a library problem.
        test: A test set on which the solution is tested, or the recipe of that set.
        holdout: In place of `test`, the share of the source's scenarios that is not solved but used for testing.
        test_id: Identifies the test set in the copy of the task that a worker gets; see `for_worker`.
    """

    source: Instance | Recipe
    origin: str
    model: Model
    solver: Solver
    name: str | None = None
    test: Instance | Recipe | None = None
    holdout: float | None = None
    test_id: str | None = None

    @property
    def recipe(self) -> Recipe | None:
        """The recipe of the instance, or None if the task holds the instance itself."""
        return self.source if isinstance(self.source, Recipe) else None

    def problem(self) -> Problem:
        """Returns the problem to solve, which has none of the scenarios that are held out."""
        return Problem(training_instance(self._whole_instance(), self.holdout), self.model)

    def test_set(self) -> Instance | None:
        """Returns the scenarios on which the solution is tested, or None if it is not tested."""
        if self.test is None and self.holdout is None:
            return None
        return split(self._whole_instance(), self.test, self.holdout).test

    def instances_to_store(self) -> list[Instance]:
        """Returns the training instance and the test set, but leaves out either one if a recipe generates it."""
        instances = []
        if isinstance(self.source, Instance):
            instances.append(training_instance(self.source, self.holdout))
        source_of_test_set = self.test if self.holdout is None else self.source
        if isinstance(source_of_test_set, Instance) and (test_set := self.test_set()):
            instances.append(test_set)
        return instances

    def for_worker(self) -> "Task":
        """Returns the task without its test scenarios, so that no solver or formulation can use them.

        The worker computes the task's key, which must change if the test set does. So the copy has a `test_id`.
        """
        if isinstance(self.test, Recipe):
            return replace(self, test=None, test_id=self.test.name)  # this saves generating the test set
        if self.test is None and self.holdout is None:
            return self
        training, test_set = split(self._whole_instance(), self.test, self.holdout)
        assert test_set is not None
        return replace(self, source=training, test=None, holdout=None, test_id=test_set.checksum)

    def _whole_instance(self) -> Instance:
        """Returns the source's instance. A recipe generates it again at each call."""
        instance = self.source.generate() if isinstance(self.source, Recipe) else self.source
        return instance.replace(name=self.name) if self.name else instance

    @property
    def id(self) -> str:
        """The task's id; see `task_id`."""
        return task_id(self.origin, self.model, self.solver.names)

    def key(self, instance: Instance, fingerprint: str | None, solver_version: str, big_m: float | None) -> str:
        """Returns a hash of everything that decides the result. A stored run with the same key is not repeated.

        The id covers only names. The key also covers content and limits, so it changes when a file is edited or a
        solver is upgraded. It covers the test set only in the copy that `for_worker` returns.

        Args:
            instance: The task's instance.
            fingerprint: The hash of the MILP as it was built, or None if there is no MILP.
            solver_version: The version that the backend reports.
            big_m: The constant L that the MILP was built with, if any.
        """
        settings = self.solver.settings
        content = (instance.name, instance.checksum, fingerprint, big_m)
        limits = (settings.time_limit, settings.threads, self.solver.memory_limit)
        parts = [self.id, content, solver_version, limits, dict(settings.parameters)]
        # Only a plug-in has this hash. Its author may change its code without changing its version.
        backend_code_hash = code_hash(self.solver.backend)
        if backend_code_hash:
            parts.append(backend_code_hash)
        if self.test_id:
            parts.append({"test": self.test_id})
        return digest(*parts)


def task_id(origin: str, model: Model, solver_names: tuple[str, str, str, int]) -> str:
    """Returns the id of a task. Within a label, a later run supersedes an earlier run with the same id.

    `solver_names` has the fields of `SolverNames`.
    """
    return digest(origin, model.name, model.beta, model.gamma, solver_names, *_ambiguity_part(model))


def problem_id(problem: Problem) -> str:
    """Returns a hash of the instance's numbers, the radii and the ambiguity set. Equal hashes mean equal optima."""
    model = problem.model
    return digest(problem.instance.checksum, model.beta, model.gamma, *_ambiguity_part(model))


def _ambiguity_part(model: Model) -> list[str]:
    """Returns what the ambiguity set adds to a hash. The default adds nothing, since formats 1 to 3 had no other."""
    return [] if model.ambiguity == DEFAULT_AMBIGUITY else [model.ambiguity]


def source_id(sources: Mapping[str, str]) -> str | None:
    """Returns a hash of a user's source files, which are given as texts by file name, or None if there are none."""
    return digest(sources) if sources else None


def suite_id(toml: str) -> str:
    """Returns a hash of the text of a suite file."""
    return _hash_text(toml)
