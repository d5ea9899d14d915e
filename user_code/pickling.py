"""Pickles a user's object together with all of the user's code that it needs. Libraries are only referred to by name.

It extends the library cloudpickle, which by itself copies only code that cannot be imported, such as a notebook's.
"""

import inspect
import io
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from bilevel_bench.user_code.user_modules import is_installed

_PACKAGE_FOLDER_NAMES = {"site-packages", "dist-packages"}
_CACHED_FUNCTION_TYPE = type(lru_cache(print))
# cloudpickle keeps one list of the modules to copy, for all threads.
_pickling_lock = threading.Lock()


def pickle_with_code(value: object) -> bytes:
    """Returns a pickle that another process can load without the user's files."""
    content = io.BytesIO()
    with _pickling_lock, _copying_users_modules():
        _Pickler(content).dump(value)
    return content.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Also copies a user's function under `functools.cache`, to which cloudpickle would only refer by name."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _CACHED_FUNCTION_TYPE) and _is_copied(value.__module__):
            return _with_empty_cache, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _is_copied(module_name: str) -> bool:
    package_name = module_name.partition(".")[0]
    return package_name == "__main__" or package_name in cloudpickle.list_registry_pickle_by_value()


def _with_empty_cache(function: Callable[..., Any], cache_parameters: dict[str, Any]) -> Any:
    return lru_cache(**cache_parameters)(function)


@contextmanager
def _copying_users_modules() -> Iterator[None]:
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
    """Returns the imported top-level modules and packages from the user's own folders that have no compiled part."""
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
