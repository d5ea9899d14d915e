"""Shortens the imports with which a new process begins."""

import gc
import sys
from collections.abc import Iterable
from importlib import import_module


def preload(module_names: Iterable[str]) -> None:
    """Imports the modules without garbage collection, and exempts all objects so far from later collections.

    An import creates many objects that live as long as the process, so examining them frees almost nothing.
    """
    gc.disable()
    try:
        for name in module_names:
            import_module(name)
    finally:
        gc.freeze()
        gc.enable()


def block(module_names: Iterable[str]) -> None:
    """Makes any import of these modules raise ImportError.

    That saves time if a library imports an optional dependency that we do not need, as docplex imports pandas.
    """
    for name in module_names:
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]
