"""Finds a formulation by its name, and builds its MILP. Suites, the runner, `verify` and `export` use this.

A name is `tuned`, `paper`, a pair of parts such as `glover-kkt`, or a user's function as `path/to/file.py:function`.
It may end in keyword arguments, as `tuned(search=False)` does.
"""

import inspect
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.formulations.modelling.milp import Milp, uncovered_radii
from bilevel_bench.formulations.paper import paper
from bilevel_bench.formulations.parts.chance import chance_constraint
from bilevel_bench.formulations.parts.follower import complementarity, indicator, sos1, strong_duality
from bilevel_bench.formulations.parts.objective import maximize_profit
from bilevel_bench.formulations.parts.products import Products, centred, convex, fortet, glover, quadratic, triangular
from bilevel_bench.formulations.parts.regions import regions
from bilevel_bench.formulations.parts.worst_case import building
from bilevel_bench.formulations.tuned import tuned
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Problem
from bilevel_bench.user_code.arguments import split_call
from bilevel_bench.user_code.named_code import files_of, load_definition, stored_name, with_arguments
from bilevel_bench.user_code.pickled_code import pickled_files, pickled_name
from bilevel_bench.user_code.user_files import UserFiles
from bilevel_bench.user_code.user_modules import user_modules

Builder = Callable[..., Milp]
"""A formulation's function. It takes a problem, and perhaps keyword arguments, and returns the MILP."""


class UncoveredSetError(InputError):
    """The formulation does not model the problem's ambiguity set."""


class CatalogueEntry(NamedTuple):
    """A built-in formulation, and the line that describes it to users."""

    builder: Builder
    description: str


def _leader_milp(products: Products, problem: Problem) -> Milp:
    """Returns a MILP with the objective and the chance constraint, which still lacks the follower."""
    milp = Milp(problem.instance)
    maximize_profit(milp, problem, products)
    chance_constraint(milp, problem)
    return milp


def _with_complementarity(products: Products, problem: Problem, big_m: float | None = None) -> Milp:
    """Builds a formulation `*-kkt`. It cannot use `_with_follower`, which has no parameter `big_m`."""
    milp = _leader_milp(products, problem)
    complementarity(milp, problem.instance, big_m)
    return milp


def _with_follower(add_follower: Callable[[Milp, Instance], None], products: Products, problem: Problem) -> Milp:
    milp = _leader_milp(products, problem)
    add_follower(milp, problem.instance)
    return milp


# The first half of a name such as `glover-kkt`, with its linearisation and its description.
_PRODUCTS: dict[str, tuple[Products, str]] = {
    "fortet": (fortet, "All Fortet products"),
    "triangular": (triangular, "Fortet products for i < j"),
    "glover": (glover, "Glover's products"),
    "centred": (centred, "Glover's products of the centred profits"),
    "quadratic": (quadratic, "Products left to the solver"),
    "convex": (convex, "Products left to the solver, and made concave"),
}
# The second half, with a function that builds the MILP from a linearisation and a problem, and its description.
_FOLLOWERS: dict[str, tuple[Builder, str]] = {
    "kkt": (_with_complementarity, "complementarity"),
    "duality": (partial(_with_follower, strong_duality), "strong duality"),
    "indicator": (partial(_with_follower, indicator), "indicator constraints"),
    "sos1": (partial(_with_follower, sos1), "SOS1 sets"),
    "regions": (partial(_with_follower, regions), "the follower's regions"),
}


def _pairs_of_parts() -> dict[str, CatalogueEntry]:
    entries = {}
    for products_name, (products, products_text) in _PRODUCTS.items():
        for follower_name, (build, follower_text) in _FOLLOWERS.items():
            description = f"{products_text}; {follower_text}"
            entries[f"{products_name}-{follower_name}"] = CatalogueEntry(partial(build, products), description)
    return entries


BUILT_IN = {
    "tuned": CatalogueEntry(tuned, "The fastest exact combination, chosen by the instance's shape (the default)"),
    "paper": CatalogueEntry(paper, "The paper's MIP_D and MIP_D^R, equation for equation"),
    **_pairs_of_parts(),
}


def built_in_name(function: Builder) -> str | None:
    """Returns the name under which `BUILT_IN` lists this function, or None if it does not."""
    return next((name for name, entry in BUILT_IN.items() if entry.builder is function), None)


@dataclass(frozen=True)
class Formulation:
    """A formulation as a task names it. It holds no function, so it can be sent to a worker.

    Attributes:
        name: The name with its arguments, if it has any, such as `tuned(search=False)`.
        files: The source files of a user's formulation, or None for a built-in one.
    """

    name: str
    files: UserFiles | None = field(default=None, repr=False)

    @classmethod
    def named(cls, name: str, folder: Path = Path()) -> Self:
        """Returns the formulation with this name, without running its code. A path is relative to `folder`."""
        # `stored_name` returns the name's standard spelling. `files_of` reads a user's files, and returns None for a
        # built-in name.
        name = stored_name("formulation", name, BUILT_IN)
        return cls(name, files_of("formulation", name, folder))

    @classmethod
    def pickled(cls, function: Builder) -> Self:
        """Returns the formulation that calls this function. A built-in formulation's function gives its usual name."""
        if name := built_in_name(function):
            return cls(name)
        return cls(pickled_name(function), pickled_files("formulation", function))

    def builder(self) -> Builder:
        """Returns the formulation's function, with the arguments from its name filled in. This runs a user's file."""
        # `split_call` separates a name such as `tuned(search=False)` into `tuned` and a dictionary of its arguments.
        name, arguments = split_call(self.name)
        if "big_m" in arguments:
            raise InputError(f"formulation {name}: big_m is set by the option of that name, not as an argument")
        function = load_definition(self.name, self.files) if self.files else BUILT_IN[name].builder
        # `positional=1` says that the first parameter is the problem, which the name's arguments cannot set.
        return with_arguments("formulation", self.name, function, positional=1)

    def takes_big_m(self) -> bool:
        """Returns whether the formulation's function has a parameter `big_m`."""
        return "big_m" in inspect.signature(self.builder()).parameters

    def build(self, problem: Problem, big_m: float | None = None) -> Matrices:
        """Returns the finished MILP for the problem. `big_m` is passed on only if the formulation takes it."""
        options = {"big_m": big_m} if big_m is not None and self.takes_big_m() else {}
        builder = self.builder()
        # While a user's function runs, it can import the modules that lie beside its file.
        user_imports = user_modules(self.files).active() if self.files else nullcontext()
        with user_imports, building(problem):
            milp = builder(problem, **options)
        if not isinstance(milp, Milp):
            raise TypeError(f"{self.name} returned {type(milp).__name__}; a formulation must return its Milp")
        if radii := uncovered_radii(milp, problem.model):
            ambiguity = problem.model.ambiguity
            raise UncoveredSetError(
                f"{self.name} does not cover the ambiguity set {ambiguity}: none of our parts models "
                f"{' or '.join(radii)} in it, so it is taken to cover only the set paper. Use maximize_profit, "
                f'chance_constraint or worst_case; or, if your own rows model this set, call milp.covers("{ambiguity}")'
            )
        return milp.matrices()
