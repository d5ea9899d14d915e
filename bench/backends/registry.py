"""Finds and loads a backend by its name, for the commands, the suites and the runner.

A name stands for one of three things:

- a built-in backend, such as `highs`;
- a *plug-in*: a class that an installed package declares as an entry point in the group `bilevel_bench.backends`;
- a function or class in a user's file, written `FILE.py:NAME`.

A name may end in keyword arguments, as in `anneal.py:anneal(steps=100)`.
"""

from functools import cache, lru_cache
from importlib.metadata import EntryPoint, entry_points
from importlib.util import find_spec
from typing import NamedTuple

from bilevel_bench.backends.interface import Backend
from bilevel_bench.backends.user_backends import FileBackend, plugin_hash
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.formulations.modelling.rewrites import rewritten
from bilevel_bench.instances.errors import InputError, choose
from bilevel_bench.user_code.arguments import split_call
from bilevel_bench.user_code.named_code import names_a_file, stored_name, with_arguments
from bilevel_bench.user_code.user_files import UserFiles

_ENTRY_POINT_GROUP = "bilevel_bench.backends"
REFERENCE = "reference"
FALLBACK_BACKEND = "highs"
"""The MILP backend that is always installed, and has no limit on size."""


class _BuiltIn(NamedTuple):
    """A built-in backend. Its class is in the module of this folder that has the backend's name."""

    class_name: str
    description: str
    pip_packages: str


_BUILT_IN = {
    "cplex": _BuiltIn("Cplex", "IBM CPLEX through docplex", "cplex docplex"),
    "cpsat": _BuiltIn("CpSat", "OR-Tools CP-SAT on scaled integers, made exact", "ortools"),
    "highs": _BuiltIn("Highs", "HiGHS; no size limit", "highspy"),
    "scip": _BuiltIn("Scip", "SCIP through PySCIPOpt", "pyscipopt"),
    REFERENCE: _BuiltIn("Reference", "Exact enumeration or branch and bound, without a formulation", "highspy"),
    "tabu": _BuiltIn("Tabu", "The tabu search of tuned: a heuristic, and the baseline for others", "scipy"),
}
BUILT_IN_BACKENDS = tuple(_BUILT_IN)
MILP_BACKENDS = ("cplex", "cpsat", "highs", "scip")


class MissingBackendError(InputError):
    """The backend is known, but its solver cannot be imported."""


@cache
def _entry_points() -> dict[str, EntryPoint]:
    """Returns the built-in backends and then the plug-ins, by name. A plug-in cannot replace a built-in backend."""
    points = {
        name: EntryPoint(name, f"bilevel_bench.backends.{name}:{backend.class_name}", _ENTRY_POINT_GROUP)
        for name, backend in _BUILT_IN.items()
    }
    for plugin in sorted(entry_points(group=_ENTRY_POINT_GROUP), key=lambda point: point.name):
        if plugin.name.casefold() not in _BUILT_IN:
            points[plugin.name] = plugin
    return points


def _entry_point(name: str) -> EntryPoint:
    """Returns the entry point for a name, whatever its arguments. An unknown name raises an `InputError`."""
    name_without_arguments = split_call(name)[0]
    # `choose` finds the known name despite differences in letter case, spaces, dashes and underscores.
    known_name = choose("backend", name_without_arguments, _entry_points())
    return _entry_points()[known_name]


def descriptions() -> dict[str, str]:
    """Returns a one-line description of each built-in backend and each plug-in, by name."""
    return {
        name: _BUILT_IN[name].description if name in _BUILT_IN else f"Plug-in {point.value}"
        for name, point in _entry_points().items()
    }


def backend_name(typed_name: str) -> str:
    """Returns the spelling under which a backend's runs are stored. An unknown name raises an `InputError`."""
    return stored_name("backend", typed_name, _entry_points())


def default_backend() -> str:
    """Returns "cplex" if CPLEX is installed, and otherwise "highs"."""
    return "cplex" if find_spec("cplex") and find_spec("docplex") else FALLBACK_BACKEND


@lru_cache(maxsize=256)
def load_backend(name: str, files: UserFiles | None = None) -> Backend:
    """Imports a backend, and returns an instance of it.

    Args:
        name: The backend's name, with any arguments.
        files: For a name of the form FILE.py:NAME, the source of that file and of the local modules that it imports.
    """
    if files:
        return FileBackend(name, files)
    try:
        backend_class = _entry_point(name).load()
        # `with_arguments` binds the keyword arguments in the name to the constructor, which gets no positional ones.
        backend: Backend = with_arguments("backend", name, backend_class, positional=0)()
    except ImportError as error:
        remedy = f"; install it with 'pip install {_BUILT_IN[name].pip_packages}'" if name in _BUILT_IN else ""
        raise MissingBackendError(f"backend {name} is not available ({error}){remedy}") from None
    return backend


def is_built_in(name: str) -> bool:
    """Returns whether the backend is ours, and not a user's file or a plug-in."""
    return not names_a_file(name) and _entry_point(name).name in _BUILT_IN


@cache
def code_hash(name: str) -> str | None:
    """Returns a hash of a plug-in's code, or None for any other backend.

    A plug-in's author may change the code without changing the version. The hash keeps old runs from being reused then.
    """
    return None if names_a_file(name) or is_built_in(name) else plugin_hash(_entry_point(name))


def as_taken(milp: Matrices, backend: Backend, rewrite: bool = False) -> Matrices:
    """Returns the MILP as the backend will get it: each feature that the backend does not take natively is rewritten.

    Args:
        milp: The MILP as the formulation built it.
        backend: The backend, whose optional attribute `native` lists features.
        rewrite: Whether to rewrite the native features too.
    """
    native = () if rewrite else set(getattr(backend, "native", ()))
    return rewritten(milp, native)


def needs_formulation(backend: Backend) -> bool:
    """Returns whether the backend's jobs need a MILP. They do unless the backend says otherwise."""
    return getattr(backend, "needs_formulation", True)
