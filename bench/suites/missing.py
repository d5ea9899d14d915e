"""The runs that a stored suite asks for and its label lacks. No file is read, and no code is run."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from operator import itemgetter
from pathlib import Path
from typing import Any

from bilevel_bench.backends.registry import MILP_BACKENDS
from bilevel_bench.formulations.catalogue import BUILT_IN, Formulation
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.library.problems import selected
from bilevel_bench.instances.limits import MAX_TASKS
from bilevel_bench.instances.problem import Model
from bilevel_bench.reports.text import counted
from bilevel_bench.suites.schema import validate
from bilevel_bench.suites.sources import count_sources, sources
from bilevel_bench.suites.suite import count_work, formulation_names, parse_suite, solvers_of
from bilevel_bench.tasks.origins import matches_pattern
from bilevel_bench.tasks.task import DEFAULT_SETTINGS, task_id
from bilevel_bench.user_code.named_code import stored_name

_MOST_NAMED = 8
_UNKNOWN = "files that left no run"

_Record = dict[str, Any]


def missing_runs(
    suites: Mapping[str, str], records: Iterable[_Record], instance_of: Callable[[_Record], Instance]
) -> dict[tuple[str, str], int]:
    """How many, by label and solver. Only the suites of a label's current runs count."""
    labels: dict[str, dict[str, _Record]] = defaultdict(dict)
    for record in sorted(records, key=itemgetter("finished_at")):
        labels[record["label"]][record["task_id"]] = record
    missing = Counter[tuple[str, str]]()
    for label, runs in labels.items():
        of_files = (run for run in runs.values() if run["origin"] and not run["family"])
        files = {run["origin"]: partial(instance_of, run) for run in sorted(of_files, key=itemgetter("finished_at"))}
        with_milp = {*MILP_BACKENDS, *(run["backend"] for run in runs.values() if run["formulation"])}
        planned, unknown = dict[str, str](), 0
        # A pattern for files may have matched more when the suite was run again.
        sizes = sorted((run["suite_tasks"] or 0, str(run["suite_id"])) for run in runs.values())
        for key, count in {key: count for count, key in sizes}.items():
            with suppress(InputError):
                planned |= (own := _planned(suites.get(key, ""), files, with_milp))
                unknown = max(unknown, count - len(own))
        missing.update((label, solver) for task, solver in planned.items() if task not in runs)
        missing[label, _UNKNOWN] = unknown
    return dict(sorted((+missing).items()))


def missing_sentence(missing: Mapping[tuple[str, str], int]) -> list[str]:
    if not (total := sum(missing.values())):
        return []
    named = [f"{count:,} of {solver} in {label}" for (label, solver), count in missing.items()]
    listed = "; ".join(named[:_MOST_NAMED]) + "; ..." * (len(named) > _MOST_NAMED)
    cause = "The usual cause is an interrupted run, and running the suite again completes it"
    return [f"{counted(total, 'run')} of the stored suites {'is' if total == 1 else 'are'} missing: {listed}. {cause}."]


def _planned(toml: str, files: Mapping[str, Callable[[], Instance]], with_milp: Collection[str]) -> dict[str, str]:
    """The solver of each task, by its id."""

    @lru_cache(maxsize=1)
    def instance(origin: str) -> Instance:
        return files[origin]() if origin in files else Recipe.named(origin).generate()

    spec, planned = validate(parse_suite(toml)), dict[str, str]()
    for entry in spec.instances:
        origins = [file for file in files if any(matches_pattern(file, pattern) for pattern in entry.files or ())]
        if (
            len(planned) + (len(origins) + 1 if entry.files else count_sources(entry, Path())) * count_work(spec, entry)
            > 2 * MAX_TASKS
        ):
            raise InputError("no such suite could have been run")
        if entry.library:
            problems = [(listed.recipe.name, listed.model) for listed in selected(entry.library)]
        else:
            models = [model for listed in entry.models or spec.models for model in listed.expand()]
            problems = [
                (own, model if isinstance(model, Model) else model.model(instance(own)))
                for own in (origins if entry.files else sources(entry, Path()))
                for model in models
            ]
        formulations = [
            Formulation(stored_name("formulation", name, BUILT_IN)) for name in formulation_names(spec, entry)
        ]
        for backend, formulation, settings, seed in (own.names for own in solvers_of(spec, entry, formulations, None)):
            names = backend, formulation * (backend in with_milp), settings, seed
            shown = " / ".join(filter(None, (*names[:2], settings * (settings != DEFAULT_SETTINGS))))
            planned |= {task_id(origin, model, names): shown for origin, model in problems}
    return planned
