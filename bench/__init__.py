"""A benchmark suite for distributionally robust stochastic quadratic bi-level programs.

Start with `generate` or `Instance` to make an instance, and `solve` to solve it and check the answer. `run_suite` runs
a whole benchmark, and `report` presents its results. `help()` explains each function, and docs/python.md lists them.

The public names are listed in `bilevel_bench.api`. The code of each is imported only when it is first used, so
that `bilevel-bench --help` and the worker processes start quickly.

Example:
    >>> instance = bb.generate("paper", n1=6, seed=1)
    >>> result = bb.solve(instance, beta=1, gamma=0.1)  # doctest: +SKIP
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    # Type checkers and editors see the names as ordinary imports.
    from bilevel_bench.api import *  # noqa: F403

    __version__: str
else:

    def __getattr__(name: str) -> Any:
        """Returns a public name. Python calls this for any attribute that the package does not have yet."""
        if name == "__version__":
            return import_module("importlib.metadata").version("bilevel-bench")
        # `from bilevel_bench import cli` also arrives here, before Python imports the submodule. It must not load api.
        if name.isidentifier() and find_spec(f"{__name__}.{name}") is None:
            api = import_module("bilevel_bench.api")
            if name == "__all__" or name in api.__all__:
                return getattr(api, name)
        raise AttributeError(f"module 'bilevel_bench' has no attribute {name!r}")

    def __dir__() -> list[str]:
        """Returns the public names, for `dir()`, `help()` and tab completion."""
        return __getattr__("__all__")
