"""`solve_milp`, with which a user's algorithm solves a MILP of its own, such as the master problem of a cut loop."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from bilevel_bench.backends.interface import (
    MIN_SOLVER_SECONDS,
    Clock,
    IgnoredProgress,
    Job,
    Outcome,
    Parameter,
    Status,
    TooLargeError,
)
from bilevel_bench.backends.registry import as_taken, load_backend, needs_formulation
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputError, unknown_name_message


@dataclass(frozen=True)
class MilpSolution:
    """The result of `solve_milp`. It describes the MILP that was solved, and not the job's bi-level problem.

    A *block* is an array of variables that was declared under one name. `solution["x"]` gives the values of the block
    with that name, in the block's shape.

    Attributes:
        status: How the solve ended, such as "optimal", "infeasible" or "time_limit".
        objective: The value of the best solution, or None if there is none.
        bound: An upper bound on the MILP's optimum, or None if there is none.
    """

    status: Status
    objective: float | None
    bound: float | None
    _blocks: Mapping[str, Array] = field(repr=False)

    def __getitem__(self, block: str) -> Array:
        """Returns the values of a block of variables. Raises `LookupError` without a solution or such a block."""
        if not self._blocks:
            raise LookupError(f"the MILP ended as {self.status} with no solution")
        if block not in self._blocks:
            raise LookupError(unknown_name_message("block of variables", block, self._blocks))
        return self._blocks[block]


def solve_milp(
    job: Job,
    milp: Milp,
    backend: str = "highs",
    *,
    time_limit: float | None = None,
    parameters: Mapping[str, Parameter] | None = None,
) -> MilpSolution:
    """Solves a MILP that your algorithm has built. As for a built-in backend, it is rescaled and its answer repaired.

    Nothing is reported to `job.progress`, because the MILP need not be a relaxation of the job's problem.

    Args:
        job: The job that your algorithm was given. Its threads, its seed and its remaining time apply to the solve.
        milp: The model, built with `bilevel_bench.formulations.Milp`.
        backend: The name of a built-in MILP solver or of a plug-in. A plug-in gives the values of only `x` and `y`.
        time_limit: The most seconds for this solve. It never gets more than the time that the job has left.
        parameters: The solver's parameters, under its own names. The job's parameters are not passed on.

    Returns:
        An object with `status`, `objective` and `bound`. Indexing it by a block's name gives that block's values.

    Raises:
        RuntimeError: The solver failed, or refused the MILP for its size. This is raised and not returned, so that your
            loop cannot repeat a failing solve for ever. An uncaught refusal ends the run as `too_large`.

    Example:
        >>> from bilevel_bench.backends import solve_milp
        >>> from bilevel_bench.formulations import paper
        >>> def through_the_papers_milp(job):
        ...     solution = solve_milp(job, paper(job.problem), "highs")
        ...     return solution["x"] if solution.status == "optimal" else None
    """
    # The clock is paused for the solver's import, which would otherwise slow only the first task of each worker.
    job.clock.loading()
    solver = load_backend(backend)
    job.clock.solving()
    if not needs_formulation(solver):
        raise InputError(f"the backend {backend} solves no MILP")
    if parameters and hasattr(solver, "check_parameters"):
        solver.check_parameters(parameters)
    # `as_taken` rewrites each feature that this solver does not take natively.
    matrices = as_taken(milp.matrices(), solver)
    seconds = job.seconds_left if time_limit is None else min(job.seconds_left, time_limit)
    seconds = max(seconds, MIN_SOLVER_SECONDS)
    settings = replace(job.settings, time_limit=seconds, parameters=parameters or {})
    clock = Clock(deadline=time.perf_counter() + seconds)
    outcome = solver.solve(Job(job.problem, matrices, settings, IgnoredProgress(), clock))
    if outcome.status in (Status.ERROR, Status.WRONG, Status.TOO_LARGE):
        error_type = TooLargeError if outcome.status == Status.TOO_LARGE else RuntimeError
        raise error_type(f"{backend} ended as {outcome.status}: {outcome.message or outcome.raw_status}")
    return MilpSolution(outcome.status, outcome.objective, outcome.bound, _values_by_block(outcome, matrices))


def _values_by_block(outcome: Outcome, milp: Matrices) -> dict[str, Array]:
    """Returns the values of each block of variables, or of only x and y if the backend gave no others."""
    values = outcome.values
    if values is None:
        return {name: vector for name, vector in (("x", outcome.x), ("y", outcome.y)) if vector is not None}
    # Indexing by () turns a block of shape () into a plain number, and leaves any other as it is.
    return {name: values[block.span].reshape(block.shape)[()] for name, block in milp.variables.items()}
