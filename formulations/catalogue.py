"""Formulations by name: the built-in ones, and users' own as path/to/file.py:name."""

import inspect
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Self

from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.paper import paper
from bilevel_bench.formulations.parts.chance import chance_constraint
from bilevel_bench.formulations.parts.follower import complementarity, indicator, sos1, strong_duality
from bilevel_bench.formulations.parts.objective import maximize_profit
from bilevel_bench.formulations.parts.products import Products, centred, convex, fortet, glover, quadratic, triangular
from bilevel_bench.formulations.parts.regions import regions
from bilevel_bench.formulations.tuned import tuned
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Problem
from bilevel_bench.user_code.arguments import split_call
from bilevel_bench.user_code.named_code import defined, files_of, stored_name, with_arguments
from bilevel_bench.user_code.user_files import UserFiles
from bilevel_bench.user_code.user_modules import user_modules

Builder = Callable[..., Milp]

_PRODUCTS: dict[str, tuple[Products, str]] = {
    "fortet": (fortet, "All Fortet products"),
    "triangular": (triangular, "Fortet products for i < j"),
    "glover": (glover, "Glover's products"),
    "centred": (centred, "Glover's products of the centred profits"),
    "quadratic": (quadratic, "Products left to the solver"),
    "convex": (convex, "Products left to the solver, and made concave"),
}


def _leader(products: Products, problem: Problem) -> Milp:
    milp = Milp(problem.instance)
    maximize_profit(milp, problem, products)
    chance_constraint(milp, problem)
    return milp


def _with_complementarity(products: Products, problem: Problem, big_m: float | None = None) -> Milp:
    milp = _leader(products, problem)
    complementarity(milp, problem.instance, big_m)
    return milp


def _with_follower(follower: Callable[[Milp, Instance], None], products: Products, problem: Problem) -> Milp:
    milp = _leader(products, problem)
    follower(milp, problem.instance)
    return milp


_FOLLOWERS: dict[str, tuple[Builder, str]] = {
    "kkt": (_with_complementarity, "complementarity"),
    "duality": (partial(_with_follower, strong_duality), "strong duality"),
    "indicator": (partial(_with_follower, indicator), "indicator constraints"),
    "sos1": (partial(_with_follower, sos1), "SOS1 sets"),
    "regions": (partial(_with_follower, regions), "the follower's regions"),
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
    name: str
    """With its arguments, if it has any: `tuned(search=False)`."""
    files: UserFiles | None = field(default=None, repr=False)

    @classmethod
    def named(cls, name: str, folder: Path = Path()) -> Self:
        """Finds the formulation without running any of its code."""
        name = stored_name("formulation", name, BUILT_IN)
        return cls(name, files_of("formulation", name, folder))

    def builder(self) -> Builder:
        name, arguments = split_call(self.name)
        if "big_m" in arguments:
            raise InputError(f"formulation {name}: big_m is set by the option of that name, not as an argument")
        function = defined(self.name, self.files) if self.files else BUILT_IN[name][0]
        return with_arguments("formulation", self.name, function, positional=1)

    def takes_big_m(self) -> bool:
        return "big_m" in inspect.signature(self.builder()).parameters

    def build(self, problem: Problem, big_m: float | None = None) -> Matrices:
        options = {"big_m": big_m} if big_m is not None and self.takes_big_m() else {}
        builder = self.builder()
        with user_modules(self.files).active() if self.files else nullcontext():
            milp = builder(problem, **options)
        if not isinstance(milp, Milp):
            raise TypeError(f"{self.name} returned {type(milp).__name__}; a formulation must return its Milp")
        return milp.matrices()
