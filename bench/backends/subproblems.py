"""A MILP that an algorithm solves on its way."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from bilevel_bench.backends.exact.repair import Unheard
from bilevel_bench.backends.interface import MIN_SOLVER_SECONDS, Clock, Job, Parameter, Status, TooLargeError
from bilevel_bench.backends.registry import as_taken, load_backend, needs_formulation
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputError, unknown


@dataclass(frozen=True)
class MilpSolution:
    """About that MILP, and not about the problem."""

    status: Status
    objective: float | None
    bound: float | None
    _blocks: Mapping[str, Array] = field(repr=False)

    def __getitem__(self, block: str) -> Array:
        if block not in self._blocks:
            lacking = f"the MILP ended as {self.status} with no solution"
            raise LookupError(unknown("block of variables", block, self._blocks) if self._blocks else lacking)
        return self._blocks[block]


def solve_milp(
    job: Job,
    milp: Milp,
    backend: str = "highs",
    *,
    time_limit: float | None = None,
    parameters: Mapping[str, Parameter] | None = None,
) -> MilpSolution:
    """With the job's threads and seed, in the time that it has left. A failure is raised, so that no loop spins."""
    job.clock.loading()  # only a worker's first task would pay for the import
    solver = load_backend(backend)
    job.clock.solving()
    if not needs_formulation(solver):
        raise InputError(f"the backend {backend} solves no MILP")
    if parameters and hasattr(solver, "check_parameters"):
        solver.check_parameters(parameters)
    matrices = as_taken(milp.matrices(), solver)
    seconds = max(min(job.seconds_left, job.seconds_left if time_limit is None else time_limit), MIN_SOLVER_SECONDS)
    settings = replace(job.settings, time_limit=seconds, parameters=parameters or {})
    found = solver.solve(Job(job.problem, matrices, settings, Unheard(), Clock(time.perf_counter() + seconds)))
    if found.status in (Status.ERROR, Status.WRONG, Status.TOO_LARGE):
        kind = TooLargeError if found.status == Status.TOO_LARGE else RuntimeError
        raise kind(f"{backend} ended as {found.status}: {found.message or found.raw_status}")
    blocks = {name: values for name, values in (("x", found.x), ("y", found.y)) if values is not None}
    if (values := found.values) is not None:
        blocks = {name: values[own.span].reshape(own.shape)[()] for name, own in matrices.variables.items()}
    return MilpSolution(found.status, found.objective, found.bound, blocks)
