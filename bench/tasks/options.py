"""A solver's options as a user gives them. Flags, Python, suites and stored runs all read them here."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from bilevel_bench.backends.interface import Parameter, Settings
from bilevel_bench.backends.registry import backend_name
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.limits import MAX_BIG_M, MAX_SOLVER_SEED, MAX_THREADS
from bilevel_bench.instances.typed_limits import counted_seeds, megabytes, one_seed, positive, seconds, whole
from bilevel_bench.instances.typed_numbers import with_decimal_comma
from bilevel_bench.tasks.task import Solver
from bilevel_bench.user_code.named_code import files_of


def _named(kind: str, name: Any) -> str:
    if not isinstance(name, str):
        raise InputError(f"a {kind} runs in another process, so save it to a file and pass 'FILE.py:NAME'")
    return name


def _parameters(table: Any, prefix: str = "") -> dict[str, Parameter]:
    """TOML reads `mip.limits.nodes = 5` as nested tables. A solver would read the text 0,5 as far as the comma."""
    try:
        entries = dict(table)
    except (TypeError, ValueError):
        raise InputError(f"the parameters are {repr(table)[:80]}; they must give each name a value") from None
    read: dict[str, Parameter] = {}
    for key, given in entries.items():
        name, value = f"{prefix}{key}", given.item() if isinstance(given, np.generic) else given
        if isinstance(value, Mapping):
            read |= _parameters(value, f"{name}.")
            continue
        try:
            if not isinstance(value, Parameter):
                raise ValueError("it must be one number, text or truth value; a suite's [[settings]] compare several")
            read[name] = with_decimal_comma(name, value)
        except ValueError as error:
            raise InputError(f"parameter {name!r}: {error}") from None
    return read


def _seed(value: Any) -> int:
    return whole("the seed", one_seed(value), 0, MAX_SOLVER_SEED)


READERS: dict[str, Callable[[Any], Any]] = {
    "backend": lambda name: backend_name(_named("backend", name)),
    "formulation": lambda name: Formulation.named(_named("formulation", name)),
    "big_m": lambda value: positive("the big-M constant", value, MAX_BIG_M),
    "memory_limit": lambda value: megabytes("the memory limit", value),
    "proof_limit": lambda value: seconds("the proof limit", value, zero=True),
    "time_limit": lambda value: seconds("the time limit", value),
    "threads": lambda value: whole("the number of threads", value, 1, MAX_THREADS),
    "seed": _seed,
    "solver_seeds": lambda value: list(map(_seed, counted_seeds("the solver seeds", value))),
    "parameters": _parameters,
    "log": bool,
}
"""Each raises InputError, which names the option and the cause."""


def with_options(solver: Solver, **options: Any) -> Solver:
    """An option that is None changes nothing. Parameters are added to those that there are."""
    read = {key: READERS[key](value) for key, value in options.items() if value is not None}
    if "backend" in read:
        read["backend_files"] = files_of("backend", read["backend"])
    read["parameters"] = {**solver.settings.parameters, **read.get("parameters", {})}
    settings = {field.name: read.pop(field.name) for field in fields(Settings) if field.name in read}
    return replace(solver, settings=replace(solver.settings, **settings), **read)
