"""Finds mistakes in backends, parameters and formulations before any task runs. Their code runs in a worker."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Never

from bilevel_bench.backends.registry import MissingBackendError, needs_formulation
from bilevel_bench.instances.errors import InputError
from bilevel_bench.runner.processes.channel import Channel
from bilevel_bench.runner.processes.worker import Worker, WorkerLostError
from bilevel_bench.tasks.task import Solver

_LOAD_SECONDS = 60.0


@dataclass
class BackendTraits:
    missing: dict[str, str] = field(default_factory=dict)
    """What to install, by backend."""
    without_formulation: set[str] = field(default_factory=set)
    sequential: set[str] = field(default_factory=set)

    def adapt(self, solver: Solver) -> Solver:
        if solver.backend in self.sequential and solver.settings.threads > 1:
            solver = replace(solver, settings=replace(solver.settings, threads=1))
        return replace(solver, formulation=None) if solver.backend in self.without_formulation else solver

    def runnable(self, solvers: Sequence[Solver]) -> list[Solver]:
        return [self.adapt(solver) for solver in solvers if solver.backend not in self.missing]


def preflight(worker: Worker, solvers: Sequence[Solver]) -> BackendTraits:
    try:
        return worker.call(_inspect, solvers)
    except (WorkerLostError, RuntimeError) as error:
        raise InputError(f"cannot load the backends and formulations: {error}") from None


def check_formulations(solvers: Sequence[Solver], on_loading: Callable[[str], None] = lambda name: None) -> None:
    """It runs their files, in this process."""
    takes_big_m = False
    for name, formulation in {own.formulation.name: own.formulation for own in solvers if own.formulation}.items():
        on_loading(name)
        takes_big_m |= formulation.takes_big_m()
    if not takes_big_m and any(solver.big_m is not None for solver in solvers):
        raise InputError("a big-M constant is set, but no chosen formulation has one; 'paper' and '*-kkt' do")


def _inspect(channel: Channel[Never], solvers: Sequence[Solver]) -> BackendTraits:
    traits = BackendTraits()
    check_formulations(solvers, lambda name: channel.begin(f"loading {name}", _LOAD_SECONDS))
    for solver in {(solver.backend, solver.settings_name): solver for solver in solvers}.values():
        channel.begin(f"loading {solver.backend}", _LOAD_SECONDS)
        try:
            backend = solver.loaded_backend()
        except MissingBackendError as error:
            traits.missing[solver.backend] = str(error)
            continue
        if not needs_formulation(backend):
            traits.without_formulation.add(solver.backend)
        if getattr(backend, "sequential", False):
            traits.sequential.add(solver.backend)
        if solver.settings.parameters and hasattr(backend, "check_parameters"):
            backend.check_parameters(solver.settings.parameters)
    return traits
