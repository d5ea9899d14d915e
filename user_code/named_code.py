"""Turns the name of a formulation or a backend into the function or class that it denotes.

A name is either built in, such as `tuned`, or has the form FILE.py:FUNCTION. Keyword arguments may follow either, as in
`mine.py:build(cuts=3)`. The code that looks up formulations uses this module, and so does the code for backends.

A `UserFiles` holds the source code of FILE.py, as its attribute `main`, and of the user's other files that it imports.
`split_call` splits a name into the *bare name*, such as `mine.py:build`, and a dictionary of its arguments. `as_call`
joins the two again.

The parameter `kind` is always "formulation" or "backend", and is used in error messages.
"""

import inspect
import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from bilevel_bench.instances.errors import InputError, choose, unknown_name_message
from bilevel_bench.user_code.arguments import as_call, split_call
from bilevel_bench.user_code.user_files import UserFiles
from bilevel_bench.user_code.user_modules import user_modules


def names_a_file(name: str) -> bool:
    """Returns whether the name has the form FILE.py:FUNCTION."""
    bare_name, _ = split_call(name)
    return ":" in bare_name


def stored_name(kind: str, entered_name: str, known: Iterable[str]) -> str:
    """Returns the standard spelling of a name, under which its runs are stored. No file is read.

    For example, "./mine.py:build(b=2,a=1)" becomes "mine.py:build(a=1, b=2)".

    Args:
        kind: "formulation" or "backend".
        entered_name: The name as the user wrote it.
        known: The names that are valid without a file.
    """
    bare_name, arguments = split_call(entered_name, kind)
    if bare_name.lower().endswith(".py"):
        raise InputError(f"{kind} {bare_name!r} names no function; write {bare_name}:NAME")
    file, _, function_name = bare_name.rpartition(":")
    if file:
        return as_call(f"{Path(file).as_posix()}:{function_name}", arguments)
    # `choose` returns the known name that matches, ignoring letter case and dashes, or raises InputError.
    return as_call(choose(kind, bare_name, known), arguments)


def files_of(kind: str, name: str, folder: Path = Path()) -> UserFiles | None:
    """Returns the user's files for a name, or None if the name has no file. A relative path starts at `folder`.

    The files are read, but not run.
    """
    bare_name, _ = split_call(name)
    file, _, _ = bare_name.rpartition(":")
    if not file:
        return None
    path = folder / os.path.expanduser(file)  # noqa: PTH111 - Path.expanduser raises for an unknown ~user
    return UserFiles.read(path, kind)


def load_definition(name: str, files: UserFiles) -> Callable[..., Any]:
    """Returns the function or class that a name FILE.py:FUNCTION denotes.

    `files` is the result of `files_of` for that name. FILE.py is run at the first call, and its module is then reused.
    """
    if files.pickled:
        return user_modules(files).unpickled()
    bare_name, _ = split_call(name)
    _, _, function_name = bare_name.rpartition(":")
    module = user_modules(files).main()
    function: Callable[..., Any] | None = getattr(module, function_name, None)
    if callable(function):
        return function
    # The message lists what the file itself defines, and not what it imports.
    definitions = [key for key, value in vars(module).items() if getattr(value, "__module__", None) == module.__name__]
    raise InputError(
        f"{files.main.path} has no function {function_name!r} (it defines: {', '.join(definitions) or 'none'})"
    )


def with_arguments(kind: str, name: str, function: Callable[..., Any], positional: int) -> Callable[..., Any]:
    """Returns the function with the keyword arguments in `name` bound to it. An unknown argument raises InputError.

    Args:
        kind: "formulation" or "backend".
        name: A name that may end in arguments, such as "mine.py:build(cuts=3)".
        function: The function or class that the name denotes.
        positional: How many leading parameters bilevel-bench fills itself, such as 1 for a formulation's problem. The
            name cannot set those.
    """
    bare_name, arguments = split_call(name)
    if not arguments:
        return function
    parameters = list(inspect.signature(function).parameters.values())[positional:]
    parameter_names = [parameter.name for parameter in parameters]
    takes_any_keyword = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    for key in arguments:
        if key not in parameter_names and not takes_any_keyword:
            raise InputError(f"{kind} {bare_name}: {unknown_name_message('argument', key, parameter_names)}")
    return partial(function, **arguments)
