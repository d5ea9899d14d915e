"""bilevel-bench. The names below are the Python interface; docs/python.md describes them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bilevel_bench.api import (
        InputError,
        InputWarning,
        Instance,
        Result,
        RunSummary,
        Verdict,
        check,
        generate,
        load_instance,
        read_results,
        run_suite,
        save_instance,
        solve,
    )

__all__ = [
    "InputError",
    "InputWarning",
    "Instance",
    "Result",
    "RunSummary",
    "Verdict",
    "check",
    "generate",
    "load_instance",
    "read_results",
    "run_suite",
    "save_instance",
    "solve",
]


def __getattr__(name: str) -> Any:
    # On first use, so that `--help` and the worker processes need not import all of it.
    if name in __all__:
        return getattr(import_module("bilevel_bench.api"), name)
    raise AttributeError(f"module 'bilevel_bench' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
