"""A formulation that is a function of this very process, perhaps a closure that no worker could load."""

import inspect
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from bilevel_bench.formulations.catalogue import BUILT_IN, Builder, Formulation
from bilevel_bench.user_code.user_files import UserFiles


@dataclass(frozen=True)
class LiveFormulation(Formulation):
    function: Builder | None = None
    source: UserFiles | None = None
    """The user's file that defines it, which is only read."""
    can_be_loaded: bool = False
    """By its name. A script is not, since that would start its search again."""

    @classmethod
    def of(cls, function: Builder) -> Self:
        for name in (name for name, (builder, _) in BUILT_IN.items() if builder is function):
            return cls(name, None, function, can_be_loaded=True)
        inner = inspect.unwrap(getattr(function, "func", function))
        if not inspect.isfunction(inner) or (inner.__module__ or "").startswith("bilevel_bench."):
            return cls("FILE.py:NAME", None, function)
        path, is_named = (
            Path(inner.__code__.co_filename),
            inspect.isfunction(function) and inner.__qualname__.isidentifier(),
        )
        source = UserFiles.read(path) if path.is_file() else None
        name = f"{path}:{inner.__name__}" if is_named else "FILE.py:NAME"
        return cls(name, None, function, source, bool(is_named and source) and inner.__module__ != "__main__")

    def builder(self) -> Builder:
        assert self.function is not None
        return self.function
