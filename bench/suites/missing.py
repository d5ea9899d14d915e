"""Finds the tasks that a stored suite asks for and that have no run in its label.

`audit` and the report call `missing_runs`, because a ranking can mislead if some runs are absent. The database may come
from a stranger, so no file that the suite names is read, and no user's code is run. The suite goes through the usual
expansion into tasks. Its *resolver*, the object that looks up the files and the code that a suite names, knows only
what the database holds.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from operator import itemgetter
from pathlib import Path
from typing import Any

from bilevel_bench.backends.registry import MILP_BACKENDS
from bilevel_bench.formulations.catalogue import BUILT_IN, Formulation
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.lenient_parsing import parse_toml
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.limits import MAX_TASKS
from bilevel_bench.instances.problem import Model
from bilevel_bench.instances.radius_rules import RadiusRule
from bilevel_bench.reports.text import counted
from bilevel_bench.suites.expansion import expand
from bilevel_bench.suites.schema import validate
from bilevel_bench.suites.sources import InstanceFile
from bilevel_bench.tasks.origins import matches_pattern
from bilevel_bench.tasks.task import DEFAULT_SETTINGS, SolverNames, task_id
from bilevel_bench.user_code.named_code import stored_name

# The sentence on missing runs names at most this many solvers, so that it stays short.
_MAX_SOLVERS_NAMED = 8
# Stands in place of a solver's name for the tasks of instance files that have no run at all.
_FILES_WITHOUT_RUNS = "files that left no run"
# A stored suite with more tasks cannot have been run, and is not expanded. MAX_TASKS is the limit for a run.
# It is doubled because `_StoredResolver.max_files` adds one to each number of files, which at most doubles the task
# count of an entry that has files.
_STORED_TASK_LIMIT = 2 * MAX_TASKS

_Run = dict[str, Any]
"""The columns of a stored run, by name."""


def missing_runs(
    suites: Mapping[str, str], records: Iterable[_Run], instance_of: Callable[[_Run], Instance]
) -> dict[tuple[str, str], int]:
    """Returns the number of missing runs for each (label, solver) that has any.

    The *current* runs of a label are the latest run of each task. Only the suites that produced those runs are
    expanded, so a suite whose runs have all been superseded asks for nothing.

    Args:
        suites: The TOML text of each stored suite, by its id.
        records: The stored runs. Superseded runs may be among them.
        instance_of: Returns the instance of a stored run, from the database.
    """
    current_runs: dict[str, dict[str, _Run]] = defaultdict(dict)  # by label, and then by task id
    for run in sorted(records, key=itemgetter("finished_at")):
        current_runs[run["label"]][run["task_id"]] = run

    missing = {}
    for label, runs in current_runs.items():
        for solver, count in _missing_in_label(suites, runs.values(), instance_of).items():
            missing[label, solver] = count
    return dict(sorted(missing.items()))


def missing_sentence(missing: Mapping[tuple[str, str], int]) -> list[str]:
    """Returns a list with one message on the result of `missing_runs`, or an empty list if no run is missing."""
    total = sum(missing.values())
    if total == 0:
        return []
    counts = [f"{count:,} of {solver} in {label}" for (label, solver), count in missing.items()]
    if len(counts) > _MAX_SOLVERS_NAMED:
        counts = [*counts[:_MAX_SOLVERS_NAMED], "..."]
    verb = "is" if total == 1 else "are"
    return [
        f"{counted(total, 'run')} of the stored suites {verb} missing: {'; '.join(counts)}. "
        "The usual causes are an interrupted run and a backend that is not installed. Run the suite again to add them."
    ]


def _missing_in_label(
    suites: Mapping[str, str], runs: Collection[_Run], instance_of: Callable[[_Run], Instance]
) -> Counter[str]:
    """Returns the number of missing runs for each solver, given the current runs of one label."""
    resolver = _StoredResolver(runs, instance_of)
    # Only loading a user's backend would show whether it uses a formulation, so that is inferred from its runs.
    # A user's backend without any run is taken to use none.
    milp_backends = {*MILP_BACKENDS, *(run["backend"] for run in runs if run["formulation"])}

    solver_of_task: dict[str, str] = {}
    tasks_of_unknown_files = 0
    for suite_id, task_count in _stored_task_counts(runs).items():
        try:
            suite_tasks = _tasks_of_suite(suites.get(suite_id, ""), resolver, milp_backends)
        except InputError:
            continue  # the suite is absent or damaged, so its tasks are unknown
        solver_of_task |= suite_tasks
        # An instance file without any run is not in the database, so the expansion lacks its tasks. They show only as
        # a shortfall from the number of tasks that the suite had when it ran.
        tasks_of_unknown_files = max(tasks_of_unknown_files, task_count - len(suite_tasks))

    finished_tasks = {run["task_id"] for run in runs}
    missing = Counter(solver for task, solver in solver_of_task.items() if task not in finished_tasks)
    if tasks_of_unknown_files > 0:
        missing[_FILES_WITHOUT_RUNS] = tasks_of_unknown_files
    return missing


def _stored_task_counts(runs: Iterable[_Run]) -> dict[str, int]:
    """Returns the number of tasks that each suite had when it ran, by suite id. It is 0 if no run stores it.

    The runs of one suite can disagree, since a pattern may match more files on a later day. The largest number counts.
    """
    counts: dict[str, int] = {}
    for run in runs:
        suite_id = str(run["suite_id"])
        counts[suite_id] = max(counts.get(suite_id, 0), run["suite_tasks"] or 0)
    return counts


def _tasks_of_suite(toml: str, resolver: "_StoredResolver", milp_backends: Collection[str]) -> dict[str, str]:
    """Returns the id of each task of a stored suite, with the name of the task's solver for the message."""
    solver_of_task = {}
    for grid in expand(validate(parse_toml(toml)), resolver, _STORED_TASK_LIMIT):
        for solver in grid.solvers:
            names = solver.names
            if names.backend not in milp_backends:
                # The runner removes the formulation from such a solver before it computes the task's id.
                names = names._replace(formulation="")
            printed_name = _printed_name(names)
            for origin, model in product(grid.sources, grid.models):
                solver_of_task[task_id(origin, model, names)] = printed_name
    return solver_of_task


def _printed_name(names: SolverNames) -> str:
    """Returns a solver's name for the message, such as `cplex / tuned / no cuts`."""
    parts = [names.backend]
    if names.formulation:
        parts.append(names.formulation)
    if names.settings != DEFAULT_SETTINGS:
        parts.append(names.settings)
    return " / ".join(parts)


@dataclass(frozen=True)
class _StoredFile(InstanceFile):
    """An instance file whose instance is taken from the database. Its path is never opened."""

    load_from_database: Callable[[], Instance]

    def load(self) -> Instance:
        return self.load_from_database()

    def load_for_training(self, holdout: float | None) -> Instance:
        return self.load()  # the database holds the instance as it was solved


class _StoredResolver:
    """The `Resolver` of a stored suite. The only files that it knows are those that have a run in one label."""

    def __init__(self, runs: Iterable[_Run], instance_of: Callable[[_Run], Instance]) -> None:
        self._files: dict[str, InstanceFile] = {}
        # A file may have been edited between its runs. The instance of its latest run is kept.
        for run in sorted(runs, key=itemgetter("finished_at")):
            origin = run["origin"]
            # A run without a family took its instance from a file.
            if origin and not run["family"]:
                self._files[origin] = _StoredFile(
                    Path(origin), origin, run["instance_checksum"], partial(instance_of, run)
                )

    def max_files(self, patterns: list[str]) -> int:
        # One is added because the task count is a product. With 0 files it would be 0, and an entry with any number of
        # solvers would pass the limit on tasks.
        return len(self.instance_files(patterns)) + 1

    def instance_files(self, patterns: list[str]) -> dict[str, InstanceFile]:
        return {
            origin: file
            for origin, file in self._files.items()
            if any(matches_pattern(origin, pattern) for pattern in patterns)
        }

    def test_file(self, path: str) -> None:
        return None

    def formulation(self, name: str) -> Formulation:
        # A task's id needs only the formulation's name, and not its code.
        return Formulation(stored_name("formulation", name, BUILT_IN))

    def backend_files(self, name: str) -> None:
        return None

    def derived_model(self, rule: RadiusRule, instance: Instance) -> Model:
        return rule.model(instance)
