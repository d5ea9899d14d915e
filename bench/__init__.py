"""bilevel-bench. `api.__all__` lists the Python interface, and docs/python.md describes it."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bilevel_bench.api import *  # noqa: F403

    __version__: str
else:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("bilevel-bench")
        # On first use, so that `--help` and the worker processes need not import all of it.
        if name.isidentifier() and not find_spec(f"{__name__}.{name}"):
            api = import_module("bilevel_bench.api")
            if name == "__all__" or name in api.__all__:
                return getattr(api, name)
        raise AttributeError(f"module 'bilevel_bench' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __getattr__("__all__")
