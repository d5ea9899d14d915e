"""Wraps a Python function that was passed to `verify` as a formulation.

Other formulations are given by name, and a worker loads them from their file. For a function, the search runs in the
caller's own process.
"""

import inspect
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from bilevel_bench.formulations.catalogue import Builder, Formulation, built_in_name
from bilevel_bench.user_code.user_files import UserFiles

# It stands in the printed command for a function that has no name by which it could be loaded.
PLACEHOLDER_NAME = "FILE.py:NAME"


@dataclass(frozen=True)
class FunctionFormulation(Formulation):
    """A formulation that holds its function, instead of loading it by name."""

    function: Builder | None = None
    source: UserFiles | None = None
    """The user's file that defines the function, if there is one. It is read to measure coverage, and is not run."""
    can_be_loaded: bool = False
    """Whether a new process can load the function by its name.

    It is false for a function in the main script, since loading that script would call `verify` again.
    """

    @classmethod
    def of(cls, function: Builder) -> Self:
        """Returns the formulation for this function, with the name and the source file that can be found for it."""
        if name := built_in_name(function):
            return cls(name, None, function, can_be_loaded=True)
        # This looks through functools.partial and through decorators.
        inner = inspect.unwrap(getattr(function, "func", function))
        if not inspect.isfunction(inner) or (inner.__module__ or "").startswith("bilevel_bench."):
            return cls(PLACEHOLDER_NAME, None, function)
        path = Path(inner.__code__.co_filename)
        source = UserFiles.read(path) if path.is_file() else None
        is_top_level_function = inspect.isfunction(function) and inner.__qualname__.isidentifier()
        if not is_top_level_function:
            return cls(PLACEHOLDER_NAME, None, function, source)
        can_be_loaded = source is not None and inner.__module__ != "__main__"
        return cls(f"{path}:{inner.__name__}", None, function, source, can_be_loaded)

    def builder(self) -> Builder:
        """Returns the function that builds the MILP."""
        assert self.function is not None
        return self.function
