"""Tries each backend: its version, its licence limit, and a small solve held against the reference."""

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

_SAMPLE = Recipe(n1=6, n2=4, K=4, m2=2, alpha=0.3)


@dataclass(frozen=True)
class Diagnosis:
    backend: str
    version: str | None
    licence_limit: str | None
    test_solve: str
    broken: bool = False
    """Installed, but not working. A solver that is only missing is not broken."""


def diagnose() -> list[Diagnosis]:
    worker = Worker()
    try:
        return [_diagnose(worker, backend) for backend in descriptions()]
    finally:
        worker.close()


def diagnose_cache() -> list[str]:
    """Where the compiled reference is saved, and what is the matter there."""
    try:
        from bilevel_bench.instances.truth.search.caching import cache_report
    except ImportError as error:
        return [f"Numba cannot be loaded: {error}"]
    return list(cache_report())


def _licence(channel: Channel[Never], name: str) -> str:
    return str(getattr(load_backend(name), "licence", lambda: "none")())


def _diagnose(worker: Worker, backend: str) -> Diagnosis:
    solver = Solver(backend, Formulation("tuned"), Settings(time_limit=20))
    try:
        traits = preflight(worker, [solver])
        if traits.missing:
            return Diagnosis(backend, None, None, traits.missing[backend])
        licence = worker.call(_licence, backend)
    except (InputError, WorkerLostError, RuntimeError) as error:
        return Diagnosis(backend, None, None, str(error), broken=True)
    result = run_task(worker, Task(_SAMPLE, _SAMPLE.name, Model(True, 1.0, 0.1), traits.adapt(solver)))
    assert result is not None
    if result.status in (Status.OPTIMAL, Status.FEASIBLE):
        return Diagnosis(backend, result.solver_version, licence, f"ok: {result.objective:.6f}, checked")
    return Diagnosis(backend, result.solver_version, licence, f"{result.status}: {result.message}", broken=True)
