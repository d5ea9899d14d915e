"""Pickles a function or a class that a user passes in Python, so that a worker can run it.

It may be a closure or a lambda, or be defined in a notebook, so a worker could not import it. The library cloudpickle
stores its code, together with the variables and the functions that it uses.
"""

import inspect
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType
from typing import Any

from bilevel_bench.instances.errors import InputError
from bilevel_bench.user_code.user_files import PICKLED_FILE_NAME, PickledCode, SourceFile, UserFiles
from bilevel_bench.user_code.user_modules import describe_failure, is_installed

NAME_PREFIX = "<python>:"
"""Stands for FILE.py: in the name of pickled code, as in `<python>:anneal`."""
_PACKAGE_FOLDER_NAMES = {"site-packages", "dist-packages"}
# cloudpickle keeps one list of the modules to copy, for all threads.
_pickling_lock = threading.Lock()


def pickled_name(definition: Callable[..., Any]) -> str:
    """Returns the name under which results show a function, a class or another callable object."""
    inner = _innermost(definition)
    name = getattr(inner, "__name__", "")
    if name == "<lambda>":
        return f"{NAME_PREFIX}lambda"
    return NAME_PREFIX + (name if name.isidentifier() else type(inner).__name__)


def pickled_files(kind: str, definition: Callable[..., Any]) -> UserFiles:
    """Returns the definition as it is now, in the form in which a task holds a user's code.

    Args:
        kind: "formulation" or "backend".
        definition: A function, a class or another callable object.

    Raises:
        InputError: If the definition uses an object that cannot be pickled.
    """
    try:
        with _pickling_lock:
            content = _pickle(definition)
    except Exception as error:  # an object's own code for pickling may raise anything
        raise InputError(
            f"the {kind} {pickled_name(definition)} cannot be sent to the worker process ({describe_failure(error)}). "
            "Create such an object inside the function, or save the code to a file and pass 'FILE.py:NAME'"
        ) from None
    # The file has no text, since it is not run. Its path lets an error message name the line that failed.
    main = SourceFile(PICKLED_FILE_NAME, text="")
    return UserFiles(main, {}, kind, pickled=PickledCode(content, tuple(sys.path)))


def _pickle(definition: Callable[..., Any]) -> bytes:
    import cloudpickle  # imported here, so that a solve without a function does not wait for it

    with _copying_users_modules(cloudpickle):
        content: bytes = cloudpickle.dumps(definition)
    return content


@contextmanager
def _copying_users_modules(cloudpickle: ModuleType) -> Iterator[None]:
    """Makes cloudpickle copy what it needs from the user's own modules, and not only refer to them by name.

    Otherwise the worker would import such a module from the disk, where it may differ from the caller's.
    """
    already_copied = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in _users_packages() if module.__name__ not in already_copied]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _users_packages() -> list[ModuleType]:
    """Returns the imported top-level modules and packages that are not installed, and have no compiled part."""
    users_names: set[str] = set()
    library_names = {"bilevel_bench"}
    for name, module in list(sys.modules.items()):
        # `getattr_static` does not make a lazily imported module load itself.
        file = inspect.getattr_static(module, "__file__", None)
        if isinstance(module, ModuleType) and isinstance(file, str):
            names = library_names if _is_library_file(file) else users_names
            names.add(name.partition(".")[0])
    package_names = users_names - library_names
    # cloudpickle takes a module only under its own name, and not under an alias such as __mp_main__.
    return [sys.modules[name] for name in package_names if getattr(sys.modules.get(name), "__name__", None) == name]


def _is_library_file(file: str) -> bool:
    is_compiled = file.endswith(tuple(EXTENSION_SUFFIXES))
    return is_compiled or is_installed(file) or not _PACKAGE_FOLDER_NAMES.isdisjoint(Path(file).parts)


def _innermost(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Returns the function or class behind any `functools.partial` and any decorators."""
    while isinstance(definition, partial):
        definition = definition.func
    inner: Callable[..., Any] = inspect.unwrap(definition)
    return inner
