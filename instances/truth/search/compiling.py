"""The two decorators that compile the search with Numba, and the notice that tells the user about a compilation.

`entry_point` marks a function that Python calls, and `compiled` one that only compiled code calls. Compiled code cannot
allocate arrays, so its callers pass in all work arrays.
"""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.event import Event, Listener, install_listener

from bilevel_bench.instances.truth.search.caching import cache_folders, prepare_folder, write_checksums

Function = TypeVar("Function", bound=Callable[..., Any])

_NUMBA_OPTIONS: dict[str, Any] = {
    # Sums may be reordered and fused with products, which the allowances for rounding cover. The other fastmath flags
    # could drop a comparison with infinity.
    "fastmath": {"reassoc", "contract"},
    # A division by zero gives infinity or NaN, and raises nothing.
    "error_model": "numpy",
    # Threads run in parallel.
    "nogil": True,
    # Nothing is allocated, so Numba's runtime and its reference counts are not needed.
    "_nrt": False,
}
_NOTICE = "Compiling the reference search. This takes half a minute or more, and the result is kept for later runs."
# Held while an entry point is loaded, since that briefly changes Numba's global setting for the cache folder.
_LOADING_LOCK = threading.Lock()


def compiled(function: Function) -> Function:
    """Marks a function that only compiled code calls. It is inlined into its callers, and cached as part of them."""
    decorate = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_NUMBA_OPTIONS)
    return cast(Function, decorate(function))


def entry_point(function: Function) -> Function:
    """Marks a function that Python calls. Its first call loads it from the cache, or else compiles and saves it."""
    return cast(Function, _EntryPoint(function))


class _EntryPoint:
    """A compiled function. Every call must pass positional arguments of the same types as the first call.

    Attributes:
        dispatcher: Numba's compiled function, or None before the first call.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self.dispatcher is None:
            with _LOADING_LOCK:
                if self.dispatcher is None:  # another thread may have loaded it meanwhile
                    self.dispatcher = self._load(tuple(map(numba.typeof, arguments)))
        return self.dispatcher(*arguments)

    def _load(self, argument_types: tuple[Any, ...]) -> Any:
        """Returns the dispatcher, cached in the first folder that works, or without a cache if none does."""
        for folder in cache_folders():
            # Any failure of the cache costs only time. An error in the function itself is not lost: it recurs when the
            # function is compiled without a cache.
            with suppress(Exception):
                return self._load_with_cache(folder, argument_types)
        return numba.njit(**_NUMBA_OPTIONS)(self._function)

    def _load_with_cache(self, folder: Path, argument_types: tuple[Any, ...]) -> Any:
        name = self._function.__name__
        prepare_folder(folder, name)
        with _numba_cache_folder(folder):
            dispatcher: Any = numba.njit(cache=True, **_NUMBA_OPTIONS)(self._function)
        # If Numba cannot write to the folder, it silently takes another, which might hold code from before an edit.
        if not Path(dispatcher.stats.cache_path).is_relative_to(folder):
            raise PermissionError(folder)
        dispatcher.compile(argument_types)
        if dispatcher.stats.cache_misses:
            write_checksums(folder, name)
        return dispatcher


@contextmanager
def _numba_cache_folder(folder: Path) -> Iterator[None]:
    """Makes the functions that are decorated inside the block use this folder, as NUMBA_CACHE_DIR would."""
    numba_config: Any = numba.config
    previous = numba_config.CACHE_DIR
    numba_config.CACHE_DIR = str(folder)
    try:
        yield
    finally:
        numba_config.CACHE_DIR = previous


class _CompilationListener(Listener):  # type: ignore[misc]
    """Prints the notice when Numba starts its first compilation."""

    def __init__(self) -> None:
        self._has_printed = False

    def on_start(self, event: Event) -> None:
        if not self._has_printed:
            self._has_printed = True
            print(_NOTICE, file=sys.stderr, flush=True)

    def on_end(self, event: Event) -> None: ...


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Prints one line if Numba compiles inside the block. Loading code from Numba's cache prints nothing."""
    with install_listener("numba:compile", _CompilationListener()):
        yield
