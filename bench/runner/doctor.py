"""The checks of the command `doctor`, which shows whether an installation works.

For each backend it finds the version and the licence's size limit, and solves one small problem with the usual checks.
"""

from dataclasses import dataclass
from typing import Never

from bilevel_bench.backends.interface import Settings, Status
from bilevel_bench.backends.registry import descriptions, load_backend
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.problem import Model
from bilevel_bench.runner.preflight import preflight
from bilevel_bench.runner.processes.channel import Channel
from bilevel_bench.runner.processes.worker import Worker, WorkerLostError
from bilevel_bench.runner.supervise import run_task
from bilevel_bench.tasks.task import Solver, Task

# The test problem is small enough for every licence, and every backend solves it far within the time limit.
_TEST_RECIPE = Recipe(n1=6, n2=4, K=4, m2=2, alpha=0.3)
_TEST_MODEL = Model(True, beta=1.0, gamma=0.1)  # the robust model
_TEST_SECONDS = 20


@dataclass(frozen=True)
class Diagnosis:
    """What `doctor` found for one backend."""

    backend: str
    version: str | None
    licence_limit: str | None
    test_solve: str
    """The result of the test solve, or why there was none, as text for the user."""
    broken: bool = False
    """True if the backend is installed and does not work. One that is not installed is not broken."""


def diagnose() -> list[Diagnosis]:
    """Returns a diagnosis of each built-in or plug-in backend."""
    worker = Worker()
    try:
        return [_diagnose(worker, backend) for backend in descriptions()]
    finally:
        worker.close()


def diagnose_cache() -> list[str]:
    """Returns lines that say where Numba saves the compiled reference, and any problem with that folder."""
    try:
        from bilevel_bench.instances.truth.search.caching import cache_report
    except ImportError as error:
        return [f"Numba cannot be loaded: {error}"]
    return list(cache_report())


def _licence_limit(channel: Channel[Never], name: str) -> str:
    """Runs in the worker. Returns the size limit that the backend states for its licence, or "none"."""
    backend = load_backend(name)
    return str(backend.licence()) if hasattr(backend, "licence") else "none"


def _diagnose(worker: Worker, backend: str) -> Diagnosis:
    solver = Solver(backend, Formulation("tuned"), Settings(time_limit=_TEST_SECONDS))
    try:
        traits = preflight(worker, [solver])
        if traits.missing:
            return Diagnosis(backend, None, None, traits.missing[backend])
        licence = worker.call(_licence_limit, backend)
    except (InputError, WorkerLostError, RuntimeError) as error:
        return Diagnosis(backend, None, None, str(error), broken=True)
    result = run_task(worker, Task(_TEST_RECIPE, _TEST_RECIPE.name, _TEST_MODEL, traits.adapt(solver)))
    assert result is not None
    if result.status in (Status.OPTIMAL, Status.FEASIBLE):
        return Diagnosis(backend, result.solver_version, licence, f"ok: {result.objective:.6f}, checked")
    return Diagnosis(backend, result.solver_version, licence, f"{result.status}: {result.message}", broken=True)
