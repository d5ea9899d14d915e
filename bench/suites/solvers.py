"""Lists the solvers that a suite runs on one of its [[instances]] entries. expansion.py calls it for each entry.

There is one solver for each combination of a backend, one of that backend's [[settings]], a time limit, a number of
threads, a value of `big_m`, a value of `rewrite`, a solver seed and a formulation. `rewrite` says whether the
backend gets the whole MILP as linear rows, even the features that it could take as they are.

An *axis* is the list of values of one such option.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from bilevel_bench.backends.interface import Parameter, Settings
from bilevel_bench.backends.registry import REFERENCE, backend_name
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.errors import InputError
from bilevel_bench.suites.schema import InstanceEntry, SettingsEntry, SuiteFile
from bilevel_bench.tasks.task import DEFAULT_SETTINGS, Solver
from bilevel_bench.user_code.arguments import split_call
from bilevel_bench.user_code.user_files import UserFiles

# The backends of a suite that names none, as docs/suites.md promises.
_DEFAULT_BACKENDS = ["cplex", "cpsat"]


def refers_to(name: str, backends: Iterable[str]) -> bool:
    """Returns whether the backend's name in a [[settings]] or [parameters] table refers to one of `backends`.

    A name without arguments, such as `mine.py:anneal`, also refers to `mine.py:anneal(steps=100)`.
    """
    return any(backend_name(name) in (backend, _without_arguments(backend)) for backend in backends)


def _without_arguments(backend: str) -> str:
    name, _arguments = split_call(backend)
    return name


def refuse_unused_settings(suite: SuiteFile) -> None:
    """Raises InputError if the suite has parameters or settings for a backend that it does not run."""
    used_backends = {backend for entry in suite.instances for backend in _backend_names(suite, entry)}
    for backend in suite.parameters:
        if not refers_to(backend, used_backends):
            raise InputError(f"parameters: {backend} is not among the suite's backends")
    for settings in suite.settings:
        if not refers_to(settings.backend, used_backends):
            raise InputError(f"settings: {settings.backend} is not among the suite's backends")


def formulation_names(suite: SuiteFile, entry: InstanceEntry) -> list[str]:
    """Returns the names of the entry's formulations, with their arguments. By default they are the suite's."""
    names = []
    for formulation in entry.formulations or suite.formulations:
        names += formulation.expand()
    return names


def _backend_names(suite: SuiteFile, entry: InstanceEntry) -> list[str]:
    """Returns the names of the entry's backends, with their arguments, each once.

    If the entry names none, they are the suite's `backends`. If the suite names none either, they are those in its
    [[settings]] tables, or else `_DEFAULT_BACKENDS`.
    """
    names = []
    for backend in entry.backends or suite.backends or ():
        names += backend.expand()
    if not names:
        names = [settings.backend for settings in suite.settings]
    return list(dict.fromkeys(names or _DEFAULT_BACKENDS))


def _settings_entries(suite: SuiteFile, entry: InstanceEntry) -> list[SettingsEntry]:
    """Returns the [[settings]] of each of the entry's backends. A backend that has none gets the default settings."""
    entries = []
    for backend in _backend_names(suite, entry):
        matching = [settings for settings in suite.settings if refers_to(settings.backend, [backend])]
        if matching:
            # The copy names the backend with its arguments, which the [[settings]] table may have left out.
            entries += [settings.model_copy(update={"backend": backend}) for settings in matching]
        else:
            entries.append(SettingsEntry(name=DEFAULT_SETTINGS, backend=backend))
    return entries


def max_solvers(suite: SuiteFile, entry: InstanceEntry) -> int:
    """Returns an upper bound on the number of solvers that `solvers_of` yields, without making them."""
    axes: list[Sequence[Any]] = [
        _settings_entries(suite, entry),
        suite.time_limit,
        suite.threads,
        suite.big_m or [None],
        suite.rewrite,
        suite.solver_seeds,
        formulation_names(suite, entry),
    ]
    return math.prod(len(axis) for axis in axes)


def solvers_of(
    suite: SuiteFile,
    entry: InstanceEntry,
    formulations: list[Formulation],
    backend_files: Callable[[str], UserFiles | None],
) -> Iterator[Solver]:
    """Yields the solvers of one [[instances]] entry.

    Every solver gets a formulation here. The runner later removes it from a backend that uses none.

    Args:
        suite: The validated suite.
        entry: One of its [[instances]] entries.
        formulations: The formulations that `formulation_names` names for the entry.
        backend_files: Takes a backend's name, and returns its source files if it is a user's backend.
    """
    for settings in _settings_entries(suite, entry):
        parameters = _parameters(suite, settings)
        files = backend_files(settings.backend)
        axes = _option_axes(suite, settings)
        # The reference is an exact search that takes no seed, so one run is enough.
        seeds = [0] if settings.backend == REFERENCE else suite.solver_seeds
        for values in product(*axes.values()):
            options = dict(zip(axes, values, strict=True))
            varied_options = {key: value for key, value in options.items() if len(axes[key]) > 1}
            settings_name = _settings_name(settings.name, varied_options)
            for seed, formulation in product(seeds, formulations):
                yield Solver(
                    backend=settings.backend,
                    formulation=formulation,
                    settings=Settings(options["time_limit"], options["threads"], seed, parameters, suite.logs),
                    settings_name=settings_name,
                    big_m=options["big_m"],
                    memory_limit=suite.memory_limit,
                    proof_limit=suite.proof_limit,
                    rewrite=options["rewrite"],
                    backend_files=files,
                )


def _parameters(suite: SuiteFile, settings: SettingsEntry) -> dict[str, Parameter]:
    """Returns the solver parameters for one [[settings]] entry.

    The entry's own parameters take precedence. Next come those of the [parameters] table that names the backend with
    its arguments, and last those of the table that names it without arguments.
    """
    for_any_arguments = suite.parameters.get(_without_arguments(settings.backend), {})
    for_these_arguments = suite.parameters.get(settings.backend, {})
    return for_any_arguments | for_these_arguments | settings.parameters


def _option_axes(suite: SuiteFile, settings: SettingsEntry) -> dict[str, list[Any]]:
    """Returns the values to run for each option that may be a list. A value in [[settings]] replaces the suite's list.

    The order of the keys is their order in the settings' name, and that name is part of a task's id.
    """
    axes: dict[str, list[Any]] = {
        "time_limit": suite.time_limit,
        "threads": [settings.threads] if settings.threads else suite.threads,
        "big_m": suite.big_m or [None],
        "rewrite": suite.rewrite if settings.rewrite is None else [settings.rewrite],
    }
    if settings.backend == REFERENCE:
        # The reference builds no MILP, so these two options do not affect it.
        axes["big_m"] = [None]
        axes["rewrite"] = [False]
    return axes


def _settings_name(name: str, varied_options: Mapping[str, float | bool]) -> str:
    """Returns the settings' name with the value of each option that has several, such as `no cuts threads=4`."""
    if not varied_options:
        return name
    words = [f"{key}={_format_value(value)}" for key, value in varied_options.items()]
    if name != DEFAULT_SETTINGS:
        words.insert(0, name)
    return " ".join(words)


def _format_value(value: float | bool) -> str:
    return str(value).lower() if isinstance(value, bool) else f"{value:.15g}"
