"""Expands a validated suite into grids of tasks.

A *grid* is some instances, some models and some solvers, and each combination of the three is a task. Grids describe
a large suite without holding an object for each task.

`expand` has two callers. `Suite.load` expands a suite in order to run it, and reads the files that the suite names.
missing.py expands a suite that is stored in a database, and must read no file. Each caller passes a `Resolver`, and
the expansion reaches files only through it.

An *entry* is one [[instances]] table of the suite. A `RadiusRule` derives the radii from each instance. It stands for
the key `samples` or `reliability`.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol

from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.errors import InputError, naming_file_in_messages
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.library.problems import LibraryProblem, selected
from bilevel_bench.instances.out_of_sample import training_instance
from bilevel_bench.instances.problem import Model
from bilevel_bench.instances.radius_rules import RadiusRule
from bilevel_bench.suites.schema import InstanceEntry, SuiteFile
from bilevel_bench.suites.solvers import formulation_names, max_solvers, solvers_of
from bilevel_bench.suites.sources import InstanceFile, Source, Testing, max_recipes, recipes
from bilevel_bench.tasks.task import Solver
from bilevel_bench.user_code.user_files import UserFiles


@dataclass(frozen=True)
class Grid:
    """The tasks that combine each of these instances with each model and each solver.

    Attributes:
        sources: The recipe, file or library problem of each instance, by origin.
        models: The models.
        solvers: The solvers, each with its seed.
        testing: How the solutions are tested out of sample.
        radius_notes: For each model whose radii come from a `RadiusRule`, a line that tells the user those radii.
    """

    sources: Mapping[str, Source]
    models: list[Model]
    solvers: list[Solver]
    testing: Testing = field(default_factory=Testing)
    radius_notes: Sequence[str] = ()


class Resolver(Protocol):
    """Turns the names in a suite into the instances and the code that they stand for."""

    def max_files(self, patterns: list[str]) -> int:
        """Returns an upper bound on the number of instance files that match the patterns, without reading them."""

    def instance_files(self, patterns: list[str]) -> Mapping[str, InstanceFile]:
        """Returns the instance files that match the patterns, by origin."""

    def test_file(self, path: str) -> InstanceFile | None:
        """Returns the file of a test set, or None if the suite will not be run."""

    def formulation(self, name: str) -> Formulation:
        """Returns the formulation of this name."""

    def backend_files(self, name: str) -> UserFiles | None:
        """Returns the source files of the backend of this name, or None if it is not a user's or will not be run."""

    def derived_model(self, rule: RadiusRule, instance: Instance) -> Model:
        """Returns the robust model with the radii that a rule gives for an instance."""


def expand(suite: SuiteFile, resolver: Resolver, task_limit: int) -> list[Grid]:
    """Returns the grids that hold all the tasks of a suite. A task can be in several grids if entries overlap.

    Raises InputError if the suite has more than `task_limit` tasks. They are counted before any grid is made, because a
    few short lists can multiply to more than the memory holds.
    """
    task_count = 0
    for number, entry in enumerate(suite.instances):
        with _errors_at(f"instances[{number}]"):
            task_count += _max_problems(suite, entry, resolver) * max_solvers(suite, entry)
    if task_count > task_limit:
        raise InputError(f"the grid has {task_count:,} tasks; the limit is {task_limit:,}")

    grids = []
    for number, entry in enumerate(suite.instances):
        with _errors_at("formulations"):
            formulations = [resolver.formulation(name) for name in formulation_names(suite, entry)]
        with _errors_at("backends"):
            solvers = list(solvers_of(suite, entry, formulations, resolver.backend_files))
        with _errors_at(f"instances[{number}]"):
            grids += _grids_of_entry(suite, entry, solvers, resolver)
    return grids


@contextmanager
def _errors_at(key: str) -> Iterator[None]:
    """Puts a key of the suite before the message of an InputError, so that the user can find the mistake."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _max_problems(suite: SuiteFile, entry: InstanceEntry, resolver: Resolver) -> int:
    """Returns an upper bound on the number of problems of one [[instances]] entry."""
    if entry.library:
        return len(selected(entry.library))  # the library problems that the entry's names and classes include
    instance_count = resolver.max_files(entry.files) if entry.files else max_recipes(entry)
    model_count = sum(model_entry.count for model_entry in entry.models or suite.models)
    return instance_count * model_count


def _grids_of_entry(suite: SuiteFile, entry: InstanceEntry, solvers: list[Solver], resolver: Resolver) -> list[Grid]:
    """Returns the grids of one [[instances]] entry. Instances share a grid only if they share their models."""
    if entry.library:
        return [_grid_of_library_problem(problem, solvers) for problem in selected(entry.library)]

    models: list[Model | RadiusRule] = []
    for model_entry in entry.models or suite.models:
        models += model_entry.expand()
    fixed_models = [model for model in models if isinstance(model, Model)]
    rules = [model for model in models if not isinstance(model, Model)]

    sources: Mapping[str, Recipe | InstanceFile] = (
        resolver.instance_files(entry.files) if entry.files else recipes(entry)
    )
    testing = Testing(
        file=resolver.test_file(entry.test) if isinstance(entry.test, str) else None,
        drawn_scenarios=entry.test if isinstance(entry.test, int) else None,
        holdout=entry.holdout,
    )
    grids = [Grid(sources, fixed_models, solvers, testing)]
    if rules:
        # Radii that come from a rule depend on the instance, so each instance gets a grid.
        for origin, source in sources.items():
            instance = _training_instance(origin, source, entry.holdout)
            derived_models = {rule: resolver.derived_model(rule, instance) for rule in rules}
            notes = [f"{origin}, {rule}: {rule.describe(instance)}" for rule in derived_models]
            grids.append(Grid({origin: source}, list(derived_models.values()), solvers, testing, notes))
    return grids


def _grid_of_library_problem(problem: LibraryProblem, solvers: list[Solver]) -> Grid:
    """Returns the grid of one library problem, which brings its own model and any test set."""
    testing = Testing(drawn_scenarios=problem.test_scenarios)
    return Grid({problem.recipe.name: problem}, [problem.model], solvers, testing)


def _training_instance(origin: str, source: Recipe | InstanceFile, holdout: float | None) -> Instance:
    """Returns the instance that is solved. A radius must not depend on the scenarios that are held out."""
    with naming_file_in_messages(origin):
        if isinstance(source, Recipe):
            return training_instance(source.generate(), holdout)
        return source.load_for_training(holdout)
