"""How the search is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from bilevel_bench.instances.truth.search.caching import Cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which the rounding allowance covers. Full fastmath could drop a test against infinity.
# Nothing is allocated in compiled code, so it needs no reference counts.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "nogil": True, "_nrt": False}


def compiled(function: Function) -> Function:
    """For functions that only compiled code calls."""
    return cast(
        Function, numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    )


def entry_point(function: Function) -> Function:
    """Cached with all that it calls."""
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = Cache(function)
    return cast(Function, dispatcher)
