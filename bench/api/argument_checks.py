"""The kind of value that each argument of the Python interface takes.

Each public function begins with `check_arguments(locals())`. An argument's name decides its kind, so that an option
takes the same values in all functions. A function can override an argument's kind through `own_kinds`.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from datetime import timedelta
from numbers import Integral
from typing import Any

import numpy as np

from bilevel_bench.instances.argument_kinds import PATH, Kind, is_list_like, is_number, is_path
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Problem


def _instance_of(*types: type) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, types)


def _either(*tests: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: any(test(value) for test in tests)


def _collection_of(test: Callable[[Any], bool]) -> Callable[[Any], bool]:
    def accepts(value: Any) -> bool:
        if isinstance(value, Iterator):
            return True  # a test would use up its entries
        is_collection = is_list_like(value) or (isinstance(value, Collection) and not hasattr(value, "ndim"))
        return is_collection and not isinstance(value, str | bytes) and all(map(test, value))

    return accepts


def _mapping_to(test: Callable[[Any], bool]) -> Callable[[Any], bool]:
    """Returns a test for a dictionary whose keys are text and whose values pass `test`."""
    return lambda value: isinstance(value, Mapping) and all(map(_is_text, value)) and all(map(test, value.values()))


def _is_none(value: Any) -> bool:
    return value is None


def _is_whole(value: Any) -> bool:
    is_integer_array = isinstance(value, np.ndarray) and value.dtype.kind in "iu"
    return (isinstance(value, Integral) or is_integer_array) and is_number(value)


def _is_flag(value: Any) -> bool:
    """Returns whether the value can stand for True or False. A number or a text can, as is usual in Python."""
    return isinstance(value, np.bool_ | str) or is_number(value)


def _is_false(value: Any) -> bool:
    """Returns whether the value is False or 0. That selects the default, as in `backend=is_large and "highs"`."""
    return isinstance(value, int) and not value


def _is_array_of_numbers(value: Any) -> bool:
    try:
        np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def _is_pair_of_names(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) == 2 and all(map(_is_text, value))


def _is_names_without_mapping(value: Any) -> bool:
    return not isinstance(value, Mapping) and _is_names(value)


_is_text = _instance_of(str)
_is_number_or_text = _either(is_number, _is_text)
_is_time = _either(_is_number_or_text, _instance_of(timedelta))
_is_names = _either(_is_text, _collection_of(_is_text))
_USE_A_SUITE = "To solve with several values, use run_suite"

NAME = Kind("a name, as text", _is_text)
NAMES = Kind("a name or a list of names", _either(_is_names, _is_false)).or_none()
NUMBER = Kind("one number", _is_number_or_text)
TIME = Kind("one time: seconds, a timedelta, or text such as '10 min'", _is_time)
TIMES = Kind("a time or a list of times", lambda value: _is_time(value) or isinstance(value, list)).or_none()
PATHS = Kind("a path or a list of paths", _either(is_path, _collection_of(is_path)))
_WHOLE = Kind("a whole number", _is_whole)
_ARRAY = Kind("a list or an array of numbers", _is_array_of_numbers)
_FLAG = Kind("True or False", _is_flag).or_none()
_PROBLEM = Kind(
    "an Instance, the path of an instance file, or the name of a library problem",
    _either(_instance_of(Instance, Problem), is_path),
)
_CODE_NAMES = Kind(
    "a name or a list of names. Stored runs need source files, so save a function to a file and pass 'FILE.py:NAME'",
    _is_names,
).or_none()


def _task_option(kind: Kind) -> Kind:
    """Returns the kind for an option that has one value in a task, and may have several in a suite."""
    return kind._replace(advice_for_several=_USE_A_SUITE).or_none()


# These arguments have many forms, so they are validated where they are parsed.
_READ_ELSEWHERE = Kind("anything", lambda value: True)

_KINDS: dict[str, Kind] = {
    # A family.
    "family": NAME,
    **dict.fromkeys(("n1", "n2", "K", "m2"), Kind("a whole number", is_number)),
    **dict.fromkeys(("alpha", "tightness"), NUMBER),
    **dict.fromkeys(("density", "noise", "draw"), NUMBER.or_none()),
    # A problem and its solution.
    "instance": _PROBLEM._replace(advice_for_several=_USE_A_SUITE),
    "source": Kind(f"{_PROBLEM.description} or a suite", _either(_instance_of(Instance), is_path)),
    "test": Kind("an Instance or the path of an instance file", _either(_instance_of(Instance), is_path)).or_none(),
    **dict.fromkeys(("model", "ambiguity"), _task_option(NAME)),
    **dict.fromkeys(("beta", "gamma", "samples", "confidence", "reliability"), _task_option(NUMBER)),
    "holdout": NUMBER.or_none(),
    **dict.fromkeys(("x", "leaders"), _ARRAY),
    "y": _ARRAY.or_none(),
    "objective": Kind("one number", is_number).or_none(),
    # A solver.
    "formulation": _task_option(Kind("a name or a function", _either(_is_text, callable))),
    "backend": _task_option(Kind("a name, a function or a class", _either(_is_text, callable, _is_false))),
    **dict.fromkeys(("big_m", "memory_limit", "threads", "seed"), _task_option(NUMBER)),
    **dict.fromkeys(("time_limit", "proof_limit"), _task_option(TIME)),
    "parameters": _READ_ELSEWHERE,
    # A suite.
    "suite": Kind("a dictionary, a path, or the name of a built-in suite", _either(_instance_of(Mapping), is_path)),
    **dict.fromkeys(("backends", "formulations"), _CODE_NAMES),
    **dict.fromkeys(("seeds", "solver_seeds"), _READ_ELSEWHERE),
    "jobs": _WHOLE,
    "scheduler": Kind("an address, as text", _is_text).or_none(),
    # Stored results.
    "db": PATH,
    **dict.fromkeys(("base_db", "export"), PATH.or_none()),
    **dict.fromkeys(("label", "baseline"), NAME.or_none()),
    **dict.fromkeys(("base", "new"), NAME),
    **dict.fromkeys(("run_id", "sql"), Kind("text", _is_text)),
    "pair": Kind(
        "a dictionary from names to names",
        _either(_is_none, _mapping_to(_is_text), _collection_of(_is_pair_of_names)),
    ),
    "solvers": Kind(
        "a list of names, or a dictionary from names to the names to print",
        _either(_is_names_without_mapping, _mapping_to(_either(_is_text, _is_none))),
    ),
    "columns": Kind(
        "a list of names, or a dictionary from the names of tables to such lists",
        _either(_is_names_without_mapping, _mapping_to(_is_names)),
    ),
    "threshold": NUMBER,
    **dict.fromkeys(("max_ratio", "width"), NUMBER.or_none()),
    "shift": TIME,
    # Others.
    "instances": _WHOLE,
    "output": PATH,
    "format": Kind(NAME.description, _either(_is_text, _is_false)).or_none(),
    **dict.fromkeys(("log", "logs", "force", "scale_objective", "minimize", "allow_missing", "math"), _FLAG),
}


def check_arguments(arguments: Mapping[str, Any], **own_kinds: Kind) -> None:
    """Raises InputError for the first argument that has a wrong type.

    Args:
        arguments: A function's arguments, by name.
        **own_kinds: The kinds of the arguments that take other values in this function than in the others.
    """
    kinds = _KINDS | own_kinds
    for name, value in arguments.items():
        kinds[name].require(name, value)
