"""Loads the chosen backends and formulations before any task runs, so that a mistake in them is reported once.

Loading runs solvers' and users' code, so `preflight` does it in a worker. It also finds out what each backend can do.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Never

from bilevel_bench.backends.registry import MissingBackendError, needs_formulation
from bilevel_bench.instances.errors import InputError
from bilevel_bench.runner.processes.channel import Channel
from bilevel_bench.runner.processes.worker import Worker, WorkerLostError
from bilevel_bench.tasks.task import Solver

# The time limit for loading one backend or formulation. It is generous, and only ends code that hangs.
_LOAD_SECONDS = 60.0


@dataclass
class BackendTraits:
    """What loading some backends has shown about them. Each field holds names of backends."""

    missing: dict[str, str] = field(default_factory=dict)
    """The backends that are not installed, each with a message that says what to install."""
    without_formulation: set[str] = field(default_factory=set)
    """The backends that solve the problem directly, and need no MILP."""
    sequential: set[str] = field(default_factory=set)
    """The backends that can use only one thread."""

    def adapt(self, solver: Solver) -> Solver:
        """Returns the solver with one thread if its backend is sequential, and no formulation if it needs none."""
        if solver.backend in self.sequential and solver.settings.threads > 1:
            solver = replace(solver, settings=replace(solver.settings, threads=1))
        if solver.backend in self.without_formulation:
            solver = replace(solver, formulation=None)
        return solver

    def runnable(self, solvers: Sequence[Solver]) -> list[Solver]:
        """Returns the solvers whose backend is installed, each adapted to its backend."""
        return [self.adapt(solver) for solver in solvers if solver.backend not in self.missing]


def preflight(worker: Worker, solvers: Sequence[Solver]) -> BackendTraits:
    """Loads the solvers in the worker, and returns their backends' traits.

    Raises InputError for a faulty formulation, backend or parameter. A backend that is not installed is only listed.
    """
    try:
        return worker.call(_load_solvers, solvers)
    except (WorkerLostError, RuntimeError) as error:
        raise InputError(f"cannot load the backends and formulations: {error}") from None


def check_formulations(solvers: Sequence[Solver], on_loading: Callable[[str], None] = lambda name: None) -> None:
    """Raises InputError if a formulation cannot be loaded, or if `big_m` is set and no formulation takes it.

    It runs users' formulation files in the calling process. `on_loading` is called with each formulation's name
    just before that formulation is loaded.
    """
    formulations = {solver.formulation.name: solver.formulation for solver in solvers if solver.formulation}
    any_takes_big_m = False
    for name, formulation in formulations.items():
        on_loading(name)
        if formulation.takes_big_m():  # this loads the formulation
            any_takes_big_m = True
    if not any_takes_big_m and any(solver.big_m is not None for solver in solvers):
        raise InputError("a big-M constant is set, but no chosen formulation has one; 'paper' and '*-kkt' do")


def _load_solvers(channel: Channel[Never], solvers: Sequence[Solver]) -> BackendTraits:
    """The part of `preflight` that runs in the worker."""
    check_formulations(solvers, lambda name: channel.begin(f"loading {name}", _LOAD_SECONDS))
    traits = BackendTraits()
    # Solvers that differ only in their formulation or seed have the same parameters, so only one of them is checked.
    distinct_solvers = {(solver.backend, solver.settings_name): solver for solver in solvers}
    for solver in distinct_solvers.values():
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
