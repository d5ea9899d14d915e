"""Backends by name: ours, those that other packages declare as entry points, and users' files."""

from functools import cache, lru_cache
from importlib.metadata import EntryPoint, entry_points
from importlib.util import find_spec

from bilevel_bench.backends.interface import Backend
from bilevel_bench.backends.user_backends import UsersBackend, plugin_code
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.formulations.modelling.rewrites import rewritten
from bilevel_bench.instances.errors import InputError, choose
from bilevel_bench.user_code.arguments import split_call
from bilevel_bench.user_code.named_code import names_a_file, stored_name, with_arguments
from bilevel_bench.user_code.user_files import UserFiles

GROUP = "bilevel_bench.backends"
REFERENCE = "reference"

# The class, a description, and what to install if it cannot be imported.
_BUILT_IN = {
    "cplex": ("Cplex", "IBM CPLEX through docplex", "cplex docplex"),
    "cpsat": ("CpSat", "OR-Tools CP-SAT on scaled integers, made exact", "ortools"),
    "highs": ("Highs", "HiGHS; no size limit", "highspy"),
    "scip": ("Scip", "SCIP through PySCIPOpt", "pyscipopt"),
    REFERENCE: ("Reference", "Exact enumeration or branch and bound, without a formulation", "highspy"),
    "tabu": ("Tabu", "The tabu search of tuned: a heuristic, and the baseline for others", "scipy"),
}
BUILT_IN_BACKENDS = tuple(_BUILT_IN)
MILP_BACKENDS = ("cplex", "cpsat", "highs", "scip")


class MissingBackendError(InputError):
    """The backend is known, but its solver cannot be imported."""


@cache
def _entry_points() -> dict[str, EntryPoint]:
    ours = {name: EntryPoint(name, f"{GROUP}.{name}:{entry[0]}", GROUP) for name, entry in _BUILT_IN.items()}
    theirs = sorted(entry_points(group=GROUP), key=lambda point: point.name)
    return ours | {point.name: point for point in theirs if point.name.casefold() not in ours}


def descriptions() -> dict[str, str]:
    return {
        name: _BUILT_IN[name][1] if name in _BUILT_IN else f"Plug-in {point.value}"
        for name, point in _entry_points().items()
    }


def backend_name(given: str) -> str:
    return stored_name("backend", given, _entry_points())


def default_backend() -> str:
    return "cplex" if find_spec("cplex") and find_spec("docplex") else "highs"


@lru_cache(maxsize=256)
def load_backend(name: str, files: UserFiles | None = None) -> Backend:
    if files:
        return UsersBackend(name, files)
    try:
        backend: Backend = with_arguments("backend", name, _entry_point(name).load(), positional=0)()
    except ImportError as error:
        remedy = f"; install it with 'pip install {_BUILT_IN[name][2]}'" if name in _BUILT_IN else ""
        raise MissingBackendError(f"backend {name} is not available ({error}){remedy}") from None
    return backend


def _entry_point(name: str) -> EntryPoint:
    return _entry_points()[choose("backend", split_call(name)[0], _entry_points())]


def is_built_in(name: str) -> bool:
    """Returns whether the backend is ours, and not a user's file or a plug-in."""
    return not names_a_file(name) and _entry_point(name).name in _BUILT_IN


@cache
def code_hash(name: str) -> str | None:
    """Of a plug-in, whose author may change its code and not its version."""
    return None if names_a_file(name) or is_built_in(name) else plugin_code(_entry_point(name))


def as_taken(milp: Matrices, backend: Backend, rewrite: bool = False) -> Matrices:
    """With all rewritten that the backend does not take natively; with `rewrite`, even that."""
    return rewritten(milp, () if rewrite else set(getattr(backend, "native", ())))


def needs_formulation(backend: Backend) -> bool:
    return getattr(backend, "needs_formulation", True)
