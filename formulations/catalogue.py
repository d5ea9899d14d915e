"""Formulations by name: the built-in ones, and users' own as path/to/file.py:name."""

import inspect
import os
import sys
import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache, partial
from importlib.util import decode_source
from itertools import count
from pathlib import Path
from types import ModuleType
from typing import Self

from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.paper import paper
from bilevel_bench.formulations.parts.chance import chance_constraint
from bilevel_bench.formulations.parts.follower import complementarity, strong_duality
from bilevel_bench.formulations.parts.objective import maximize_profit
from bilevel_bench.formulations.parts.products import Products, centred, fortet, glover, triangular
from bilevel_bench.formulations.tuned import tuned
from bilevel_bench.instances.errors import InputError, choose
from bilevel_bench.instances.files.text import decode, read_bytes
from bilevel_bench.instances.problem import Problem

Builder = Callable[..., Milp]

_MAX_SOURCE_BYTES = 2**22
_PRODUCTS: dict[str, tuple[Products, str]] = {
    "fortet": (fortet, "All Fortet products"),
    "triangular": (triangular, "Fortet products for i < j"),
    "glover": (glover, "Glover's products"),
    "centred": (centred, "Glover's products of the centred profits"),
}
_module_numbers = count()


def _leader(products: Products, problem: Problem) -> Milp:
    milp = Milp(problem.instance)
    maximize_profit(milp, problem, products)
    chance_constraint(milp, problem)
    return milp


def _with_complementarity(products: Products, problem: Problem, big_m: float | None = None) -> Milp:
    milp = _leader(products, problem)
    complementarity(milp, problem.instance, big_m)
    return milp


def _with_duality(products: Products, problem: Problem) -> Milp:
    milp = _leader(products, problem)
    strong_duality(milp, problem.instance)
    return milp


_FOLLOWERS: dict[str, tuple[Builder, str]] = {
    "kkt": (_with_complementarity, "complementarity"),
    "duality": (_with_duality, "strong duality"),
}
BUILT_IN: dict[str, tuple[Builder, str]] = {
    "tuned": (tuned, "The fastest exact combination, chosen by the instance's shape (the default)"),
    "paper": (paper, "The paper's MIP_D and MIP_D^R, equation for equation"),
} | {
    f"{products_name}-{follower_name}": (partial(follower, products), f"{products_text}; {follower_text}")
    for products_name, (products, products_text) in _PRODUCTS.items()
    for follower_name, (follower, follower_text) in _FOLLOWERS.items()
}


@dataclass(frozen=True)
class Formulation:
    """A user's formulation carries its source, so that it runs where the file does not exist."""

    name: str
    path: str | None = None
    source: str | None = field(default=None, repr=False)

    @classmethod
    def named(cls, name: str, folder: Path = Path()) -> Self:
        """Finds the formulation without running any of its code."""
        file, _, function = name.strip().rpartition(":")
        if name.strip().lower().endswith(".py"):
            raise InputError(f"formulation {name!r} names no function; write {name}:NAME")
        if not file:
            return cls(choose("formulation", name, BUILT_IN))
        path = folder / os.path.expanduser(file)  # noqa: PTH111 - Path's raises for an unknown user
        try:
            source = _decode(read_bytes(path, _MAX_SOURCE_BYTES))
            compile(source, str(path), "exec")
        except SyntaxError as error:
            raise InputError(f"{path}, line {error.lineno}: {error.msg}") from None
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
        return cls(f"{Path(file).as_posix()}:{function}", str(path.absolute()), source)

    def builder(self) -> Builder:
        if self.path is None or self.source is None:
            return BUILT_IN[self.name][0]
        function = self.name.rpartition(":")[2]
        module = _execute(self.path, self.source)
        if not callable(found := getattr(module, function, None)):
            own = [key for key, value in vars(module).items() if getattr(value, "__module__", 0) == module.__name__]
            raise InputError(f"{self.path} has no function {function!r} (it defines: {', '.join(own) or 'none'})")
        return found  # type: ignore[no-any-return]

    def takes_big_m(self) -> bool:
        return "big_m" in inspect.signature(self.builder()).parameters

    def build(self, problem: Problem, big_m: float | None = None) -> Matrices:
        options = {"big_m": big_m} if big_m is not None and self.takes_big_m() else {}
        milp = self.builder()(problem, **options)
        if not isinstance(milp, Milp):
            raise TypeError(f"{self.name} returned {type(milp).__name__}; a formulation must return its Milp")
        return milp.matrices()


def require_use_of_big_m(formulations: Iterable[Formulation]) -> None:
    if not any(formulation.takes_big_m() for formulation in formulations):
        raise InputError("a big-M constant is set, but no chosen formulation has one; 'paper' and '*-kkt' do")


def describe_failure(error: BaseException, path: str | None) -> str:
    """One line for an exception, with the line of the user's file that raised it."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path]
    place = f"{Path(path).name}, line {lines[-1]}: " if path and lines else ""
    return f"{place}{type(error).__name__}: {' '.join(str(error).split())}"


def _decode(content: bytes) -> str:
    try:
        return decode_source(content)
    except (SyntaxError, UnicodeDecodeError):
        return decode(content)


@cache
def _execute(path: str, source: str) -> ModuleType:
    module = ModuleType(f"bilevel_bench_user_{next(_module_numbers)}")
    module.__file__ = path
    sys.modules[module.__name__] = module
    # Last on the path: the file may import its neighbours, but they must not shadow a library.
    if (folder := str(Path(path).parent)) not in sys.path:
        sys.path.append(folder)
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load the formulation: {describe_failure(error, path)}") from None
    return module
