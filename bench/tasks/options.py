"""Reads the options that a user gives, such as a time limit or a backend's name.

An option can arrive as a command-line flag, an argument of a Python function, a key of a suite file, or a column of a
stored run. All four use the table `READERS`, so they accept the same spellings. For example,
`READERS["time_limit"]("10 min")` returns 600.0. The parsing of numbers and units is in `instances/option_values.py`.
"""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from bilevel_bench.backends.interface import Parameter, Settings
from bilevel_bench.backends.registry import backend_name, default_backend
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.limits import MAX_BIG_M, MAX_SOLVER_SEED, MAX_THREADS
from bilevel_bench.instances.option_values import (
    counted_seeds,
    megabytes,
    one_seed,
    positive,
    real,
    seconds,
    share,
    whole,
)
from bilevel_bench.instances.typed_numbers import with_decimal_comma
from bilevel_bench.tasks.task import Solver
from bilevel_bench.user_code.named_code import files_of
from bilevel_bench.user_code.pickled_code import pickled_files, pickled_name

# An error message quotes at most this many characters of a bad value, so that it stays short.
_MAX_QUOTED_LENGTH = 80


def _require_name(kind: str, name: Any) -> str:
    """Returns `name` if it is text, and refuses a function or a class. `kind` is "backend" or "formulation"."""
    if not isinstance(name, str):
        raise InputError(f"a {kind} of a suite needs a source file, so save it to one and pass 'FILE.py:NAME'")
    return name


def _read_parameters(table: Any, prefix: str = "") -> dict[str, Parameter]:
    """Returns a solver's parameters as one flat dictionary.

    TOML reads `mip.limits.nodes = 5` as three nested tables, so nested names are joined with dots again. `prefix` holds
    the names of the enclosing tables, such as "mip.limits.".
    """
    try:
        entries = dict(table)
    except (TypeError, ValueError):
        quoted = repr(table)[:_MAX_QUOTED_LENGTH]
        raise InputError(f"the parameters are {quoted}; they must give each name a value") from None
    parameters: dict[str, Parameter] = {}
    for key, value in entries.items():
        name = f"{prefix}{key}"
        if isinstance(value, Mapping):
            parameters |= _read_parameters(value, f"{name}.")
        else:
            parameters[name] = _read_parameter(name, value)
    return parameters


def _read_parameter(name: str, value: Any) -> Parameter:
    """Returns the value of one solver parameter as a Python number, text or truth value."""
    if isinstance(value, np.generic):
        value = value.item()
    try:
        if not isinstance(value, Parameter):
            raise ValueError("it must be one number, text or truth value; a suite's [[settings]] compare several")
        # Text with a decimal comma, such as "0,5", becomes a number here. A solver would read it as 0.
        parameter: Parameter = with_decimal_comma(name, value)
    except ValueError as error:
        raise InputError(f"parameter {name!r}: {error}") from None
    return parameter


def _read_solver_seed(value: Any) -> int:
    return whole("the seed", one_seed(value), 0, MAX_SOLVER_SEED)


def _read_solver_seeds(value: Any) -> list[int]:
    return [_read_solver_seed(seed) for seed in counted_seeds("the solver seeds", value)]


READERS: dict[str, Callable[[Any], Any]] = {
    # Options of a solver. Times are returned in seconds, and memory in MB.
    "backend": lambda name: backend_name(_require_name("backend", name)),
    "formulation": lambda name: Formulation.named(_require_name("formulation", name)),
    "big_m": lambda value: positive("the big-M constant", value, MAX_BIG_M),
    "memory_limit": lambda value: megabytes("the memory limit", value),
    # `zero=True` allows the value 0.
    "proof_limit": lambda value: seconds("the proof limit", value, zero=True),
    "time_limit": lambda value: seconds("the time limit", value),
    "threads": lambda value: whole("the number of threads", value, 1, MAX_THREADS),
    "seed": _read_solver_seed,
    "solver_seeds": _read_solver_seeds,
    "parameters": _read_parameters,
    "log": bool,
    # Options of a family and of a model. `real` and `share` only turn text into a number, and `share` also accepts a
    # percentage. `Recipe`, `Model` and `radius_rule` check the ranges.
    # `counted_seeds` reads a single number as a count: 3 gives the seeds 0, 1 and 2.
    "seeds": partial(counted_seeds, "the seeds"),
    "alpha": partial(share, "alpha"),
    "tightness": partial(share, "tightness"),
    "density": partial(share, "density"),
    "noise": partial(share, "noise"),
    "beta": partial(real, "beta"),
    "gamma": partial(real, "gamma"),
    "confidence": partial(share, "confidence"),
    "reliability": partial(share, "reliability"),
    # Options of a comparison and of a report.
    "threshold": partial(real, "threshold"),
    "max_ratio": partial(real, "max_ratio"),
    "shift": lambda value: seconds("the shift", value, zero=True),
}
"""The reader of each option, by the option's name.

A reader takes the value as the user gave it, and returns it in the form that the program uses. For a bad value it
raises an InputError that names the option and the cause.
"""


def _changes_for(option: str, value: Any) -> dict[str, Any]:
    """Returns the fields that one option sets, by name. A formulation or a backend may be a function or a name."""
    if option == "formulation" and callable(value):
        return {"formulation": Formulation.pickled(value)}
    if option == "backend" and callable(value):
        return {"backend": pickled_name(value), "backend_files": pickled_files("backend", value)}
    if option == "backend":
        name = READERS["backend"](value)
        return {"backend": name, "backend_files": files_of("backend", name)}
    return {option: READERS[option](value)}


def default_solver() -> Solver:
    """Returns the solver that is used if no option is given."""
    return Solver(default_backend(), Formulation("tuned"))


def with_options(solver: Solver, **options: Any) -> Solver:
    """Returns a copy of `solver` in which each option replaces the field of that name, in the solver or its settings.

    The options are as the user gave them. An option that is None changes nothing. The option `parameters` is merged
    into the solver's parameters: a new value replaces an old one of the same name, and the other old ones stay.
    """
    changes: dict[str, Any] = {}
    for name, value in options.items():
        if value is not None:
            changes |= _changes_for(name, value)
    changes["parameters"] = {**solver.settings.parameters, **changes.get("parameters", {})}

    settings_fields = {field.name for field in fields(Settings)}
    settings_changes = {name: value for name, value in changes.items() if name in settings_fields}
    solver_changes = {name: value for name, value in changes.items() if name not in settings_fields}
    return replace(solver, settings=replace(solver.settings, **settings_changes), **solver_changes)
