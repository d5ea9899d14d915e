"""Code by name, for formulations and backends alike: a known name or FILE.py:NAME, and then any arguments."""

import inspect
import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from bilevel_bench.instances.errors import InputError, choose, unknown
from bilevel_bench.user_code.arguments import as_call, split_call
from bilevel_bench.user_code.user_files import UserFiles
from bilevel_bench.user_code.user_modules import user_modules


def names_a_file(name: str) -> bool:
    return ":" in split_call(name)[0]


def stored_name(kind: str, given: str, known: Iterable[str]) -> str:
    """One spelling of all that mean the same. No file is read."""
    name, arguments = split_call(given, kind)
    file, _, function = name.rpartition(":")
    if name.lower().endswith(".py"):
        raise InputError(f"{kind} {name!r} names no function; write {name}:NAME")
    return as_call(f"{Path(file).as_posix()}:{function}" if file else choose(kind, name, known), arguments)


def files_of(kind: str, name: str, folder: Path = Path()) -> UserFiles | None:
    """Reads them, and runs nothing."""
    file = split_call(name)[0].rpartition(":")[0]
    path = folder / os.path.expanduser(file)  # noqa: PTH111 - Path's raises for an unknown user
    return UserFiles.read(path, kind) if file else None


def defined(name: str, files: UserFiles) -> Callable[..., Any]:
    """Runs the files, the first time."""
    function, module = split_call(name)[0].rpartition(":")[2], user_modules(files).main()
    if not callable(found := getattr(module, function, None)):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", 0) == module.__name__]
        raise InputError(f"{files.main.path} has no function {function!r} (it defines: {', '.join(own) or 'none'})")
    return found  # type: ignore[no-any-return]


def with_arguments(kind: str, name: str, function: Callable[..., Any], positional: int) -> Callable[..., Any]:
    """Those in its name. The caller supplies the first `positional` ones."""
    name, arguments = split_call(name)
    if not arguments:
        return function
    parameters = list(inspect.signature(function).parameters.values())[positional:]
    known = [parameter.name for parameter in parameters]
    for key in arguments:
        if key not in known and not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            raise InputError(f"{kind} {name}: {unknown('argument', key, known)}")
    return partial(function, **arguments)
