"""A suite that is ready to run: loaded from a file, a dictionary or a name, validated, and expanded into tasks.

The commands `run` and `export` call `Suite.load`, and the runner then executes `Suite.tasks()`. The docstring of this
package lists the steps of loading.
"""

import random
import re
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, product
from pathlib import Path
from typing import Any, NamedTuple, Self

import tomli_w

from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.ambiguity_sets import AMBIGUITY_SETS, check_scenario_count
from bilevel_bench.instances.errors import InputError, naming_file_in_messages, unknown_name_message
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.files.lenient_parsing import parse_toml
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.library.problems import LibraryProblem
from bilevel_bench.instances.limits import MAX_TASKS
from bilevel_bench.instances.out_of_sample import fresh_draw, split, training_count
from bilevel_bench.instances.problem import Model
from bilevel_bench.instances.radius_rules import RadiusRule
from bilevel_bench.suites.expansion import Grid, expand
from bilevel_bench.suites.from_dictionary import document_of
from bilevel_bench.suites.overrides import read_overrides, with_backends, with_formulations, with_seeds
from bilevel_bench.suites.schema import Document, validate
from bilevel_bench.suites.solvers import refuse_unused_settings
from bilevel_bench.suites.sources import InstanceFile, Source, Testing, instance_files, matching_paths, single_file
from bilevel_bench.suites.suite_text import built_in_suite, built_in_suites, read_suite_file
from bilevel_bench.tasks.options import READERS
from bilevel_bench.tasks.task import Solver, Task
from bilevel_bench.user_code.named_code import files_of
from bilevel_bench.user_code.user_files import UserFiles

# The name of a suite that is given as a dictionary, unless it has the key `name`.
_DICTIONARY_NAME = "suite"
# The seed is fixed so that a suite always runs in the same order. Its value is arbitrary.
_SHUFFLE_SEED = 2013
# Matches a list as tomli_w writes it, with each element on an indented line. The group holds those lines.
_LIST_ON_SEVERAL_LINES = re.compile(r"= \[\n((?:    [^\n]*,\n)+)\]")
# A list with fewer characters than this is written on one line, which is easier to read.
_ONE_LINE_LIST_LENGTH = 100


@dataclass(frozen=True)
class Suite:
    """A validated and expanded suite.

    Attributes:
        name: The suite's name, which is the default label of its runs.
        document: The suite's TOML as dictionaries and lists, with the caller's overrides applied.
        grids: The tasks. Each grid holds instances, models and solvers, and each combination of the three is a task.
        backends_are_optional: Whether a run may skip a backend that is not installed. It may for a built-in suite,
            unless the caller chose the backends.
    """

    name: str
    document: Document
    grids: list[Grid]
    backends_are_optional: bool

    @classmethod
    def load(
        cls,
        source: str | Path | Mapping[str, Any],
        backends: Sequence[str] = (),
        formulations: Sequence[str] = (),
        **overrides: Any,
    ) -> Self:
        """Returns the suite in a dictionary or a TOML file, or else the built-in suite of that name.

        Args:
            source: A dictionary with a suite's keys, the path of a file, or the name of a built-in suite.
            backends: If not empty, these backends replace the suite's.
            formulations: If not empty, these formulations replace the suite's.
            **overrides: Values that replace the suite's keys of the same name, such as `time_limit`. A value of None
                changes nothing. `seeds` replaces the seeds of every family.

        Raises:
            InputError: If the suite or an override is not valid.
        """
        # The overrides are read first, so that a mistake in one is not reported as a mistake in the file.
        backends = [READERS["backend"](name) for name in backends]
        overrides = read_overrides(overrides)
        seeds = overrides.pop("seeds", None)

        written = _find(source)

        # A path in the suite is relative to the suite file. A path from the caller is relative to the working folder.
        resolver = _FileResolver(
            instance_folder=written.folder,
            formulation_folder=Path() if formulations else written.folder,
            backend_folder=Path() if backends else written.folder,
        )
        with naming_file_in_messages(written.name_in_messages):
            document = written.read() | overrides
            # The changes below assume a valid document, so it is validated before them as well as after them.
            refuse_unused_settings(validate(document))
            if backends:
                document = with_backends(document, backends)
            if formulations:
                document = with_formulations(document, formulations)
            if seeds is not None:
                document = with_seeds(document, seeds)
            validated = validate(document)
            grids = expand(validated, resolver, MAX_TASKS)
            _check_test_sets(grids)
            for grid in grids:
                _check_scenario_counts(grid)
        name = validated.name.strip() or written.default_name
        return cls(name, document | {"name": name}, grids, backends_are_optional=written.is_built_in and not backends)

    def toml(self) -> str:
        """Returns the text of a suite file that repeats this run, with the overrides included."""
        return _LIST_ON_SEVERAL_LINES.sub(_on_one_line_if_short, tomli_w.dumps(self.document))

    def solvers(self) -> list[Solver]:
        """Returns the solvers of all the grids. A solver appears once for each grid that has it."""
        return [solver for grid in self.grids for solver in grid.solvers]

    def radius_notes(self) -> list[str]:
        """Returns lines that tell the user which radii the keys `samples` and `reliability` gave for each instance."""
        return list(dict.fromkeys(note for grid in self.grids for note in grid.radius_notes))

    def files(self) -> set[Path]:
        """Returns the paths of the instance files and the users' source files that the suite reads."""
        paths = set()
        for grid in self.grids:
            paths |= {source.path for source in grid.sources.values() if isinstance(source, InstanceFile)}
            if grid.testing.file:
                paths.add(grid.testing.file.path)
        users_files = {files for solver in self.solvers() for files in solver.users_files}
        for files in users_files:
            # `main` is the file that the user named, and `neighbours` are the user's other modules that it imports.
            paths |= {Path(file.path) for file in (files.main, *files.neighbours.values())}
        return paths

    def with_solvers(self, change: Callable[[list[Solver]], list[Solver]]) -> Self:
        """Returns a copy of the suite in which each grid's solvers are replaced by `change(solvers)`."""
        return replace(self, grids=[replace(grid, solvers=change(grid.solvers)) for grid in self.grids])

    def tasks(self) -> tuple[int, Iterator[Task]]:
        """Returns the number of tasks, and an iterator that gives each task once, in shuffled order.

        The tasks are numbered by origin, then model, then solver, and the numbers are shuffled. So the order does not
        depend on the order of the suite's entries. A task is made only when the iterator reaches it, because a task
        from a file holds its whole instance.
        """
        sources = self._sources()
        pairs = self._model_solver_pairs()
        testing = {origin: grid.testing for grid in self.grids for origin in grid.sources}
        origins = sorted(sources)
        # The tasks of origins[i] have the numbers from starts[i] to starts[i + 1] - 1.
        starts = [0, *accumulate(len(pairs[origin]) for origin in origins)]
        task_count = starts[-1]

        def task_with_number(number: int) -> Task:
            i = bisect_right(starts, number) - 1
            origin = origins[i]
            model, solver = pairs[origin][number - starts[i]]
            return _with_test_set(_make_task(sources[origin], origin, model, solver), testing[origin])

        numbers = list(range(task_count))
        random.Random(_SHUFFLE_SEED).shuffle(numbers)
        return task_count, map(task_with_number, numbers)

    def _sources(self) -> dict[str, Source]:
        """Returns the recipe, file or library problem of every instance, by origin.

        If an instance from a file has the same name as another instance, it is renamed to its origin, the file's path.
        """
        sources: dict[str, Source] = {}
        for grid in self.grids:
            sources.update(grid.sources)
        name_counts = Counter(source.name for source in sources.values())
        for origin, source in sources.items():
            if isinstance(source, InstanceFile) and name_counts[source.name] > 1:
                sources[origin] = replace(source, name=origin)
        return sources

    def _model_solver_pairs(self) -> dict[str, list[tuple[Model, Solver]]]:
        """Returns, for each origin, the distinct pairs of a model and a solver that its instance is run with."""
        grid_numbers: dict[str, tuple[int, ...]] = defaultdict(tuple)
        for number, grid in enumerate(self.grids):
            for origin in grid.sources:
                grid_numbers[origin] += (number,)
        # Origins that are in the same grids share one list, which saves time and memory in a large suite.
        shared_pairs = {
            numbers: _distinct_pairs([self.grids[number] for number in numbers])
            for numbers in set(grid_numbers.values())
        }
        return {origin: shared_pairs[numbers] for origin, numbers in grid_numbers.items()}


class _WrittenSuite(NamedTuple):
    """A suite as its author wrote it, before it is read and validated."""

    read: Callable[[], Document]
    folder: Path
    """The folder at which its relative paths start."""
    default_name: str
    name_in_messages: str
    is_built_in: bool = False


def _find(source: str | Path | Mapping[str, Any]) -> _WrittenSuite:
    """Returns the suite that the caller means. Raises InputError if there is no such file or built-in suite."""
    if isinstance(source, Mapping):
        return _WrittenSuite(lambda: document_of(source), Path(), _DICTIONARY_NAME, _DICTIONARY_NAME)
    path = Path(source)
    if path.exists() and not path.is_dir():
        return _WrittenSuite(lambda: parse_toml(read_suite_file(path)), path.parent, path.stem, str(source))
    text = built_in_suite(source)
    if text is None:
        cause = unknown_name_message("built-in suite", str(source), built_in_suites())
        raise InputError(f"{source}: no such file, and {cause}")
    return _WrittenSuite(lambda: parse_toml(text), path.parent, path.stem, str(source), is_built_in=True)


@dataclass(frozen=True)
class _FileResolver:
    """Reads the instance files and the code that a suite names, relative to these folders.

    It is the `Resolver` that `expand` uses for a suite that will be run.
    """

    instance_folder: Path
    formulation_folder: Path
    backend_folder: Path

    def max_files(self, patterns: list[str]) -> int:
        return len(matching_paths(patterns, self.instance_folder))

    def instance_files(self, patterns: list[str]) -> dict[str, InstanceFile]:
        return instance_files(patterns, self.instance_folder)

    def test_file(self, path: str) -> InstanceFile:
        return single_file("test", path, self.instance_folder)

    def formulation(self, name: str) -> Formulation:
        return Formulation.named(name, self.formulation_folder)

    def backend_files(self, name: str) -> UserFiles | None:
        return files_of("backend", name, self.backend_folder)

    def derived_model(self, rule: RadiusRule, instance: Instance) -> Model:
        # `checked_model` also warns if the rule does not suit the instance.
        return rule.checked_model(instance)


def _check_test_sets(grids: list[Grid]) -> None:
    """Raises InputError if an instance cannot be tested as its entry asks, so that no run stops halfway for that."""
    checked: dict[str, Testing] = {}
    for grid in grids:
        for origin, source in grid.sources.items():
            with naming_file_in_messages(origin):
                if origin not in checked:
                    _check_test_set(source, grid.testing)
                    checked[origin] = grid.testing
                # A task's id does not include its test set, so the runs of the two entries would supersede each other.
                if checked[origin] != grid.testing:
                    raise InputError("it is in two [[instances]] tables, which must have the same test or holdout")


def _check_test_set(source: Source, testing: Testing) -> None:
    """Raises InputError if the source cannot be tested in this way. The calls are made only for their errors."""
    if isinstance(source, InstanceFile) and testing != Testing():
        split(source.load(), testing.file.load() if testing.file else None, testing.holdout)
    elif isinstance(source, Recipe):
        training_count(source.K, testing.holdout)
        if testing.drawn_scenarios:
            fresh_draw(source, testing.drawn_scenarios)
        if testing.file:
            split(source.generate(), testing.file.load(), None)


def _check_scenario_counts(grid: Grid) -> None:
    """Raises InputError if an instance of the grid has more scenarios than one of the grid's ambiguity sets takes."""
    set_names = {model.ambiguity for model in grid.models}
    limited_sets = sorted(name for name in set_names if AMBIGUITY_SETS[name].max_scenarios)
    for name, (origin, source) in product(limited_sets, grid.sources.items()):
        if isinstance(source, LibraryProblem):
            continue  # it brings a model that suits it
        with naming_file_in_messages(origin):
            scenario_count = source.load().K if isinstance(source, InstanceFile) else source.K
            check_scenario_count(name, training_count(scenario_count, grid.testing.holdout))


def _distinct_pairs(grids: list[Grid]) -> list[tuple[Model, Solver]]:
    """Returns each pair of a model and a solver in the grids once, sorted by the model and the solver's names.

    Two solvers count as the same if their `names` are equal. The one that comes last in the grids is kept.
    """
    pairs = {}
    for grid in grids:
        for model, solver in product(grid.models, grid.solvers):
            pairs[model.robust, model.ambiguity, model.beta, model.gamma, solver.names] = (model, solver)
    return [pairs[key] for key in sorted(pairs)]


def _make_task(source: Source, origin: str, model: Model, solver: Solver) -> Task:
    """Returns a task. An instance file is read now, and a recipe is left to generate its instance later."""
    if isinstance(source, InstanceFile):
        return Task(source.load(), origin, model, solver)
    if isinstance(source, LibraryProblem):
        return Task(source.recipe, origin, model, solver, name=source.name)
    return Task(source, origin, model, solver)


def _with_test_set(task: Task, testing: Testing) -> Task:
    if testing.file:
        return replace(task, test=testing.file.load())
    if testing.drawn_scenarios and task.recipe:
        return replace(task, test=fresh_draw(task.recipe, testing.drawn_scenarios))
    return replace(task, holdout=testing.holdout)


def _on_one_line_if_short(match: re.Match[str]) -> str:
    """Returns the replacement for a match of `_LIST_ON_SEVERAL_LINES`."""
    lines = match[1].removesuffix("\n").split("\n")
    elements = ", ".join(line.strip().removesuffix(",") for line in lines)
    return f"= [{elements}]" if len(elements) < _ONE_LINE_LIST_LENGTH else match[0]
