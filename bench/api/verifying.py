"""The function `verify`, which searches for a fault in a formulation or a backend."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from bilevel_bench.api.argument_checks import NUMBER, check_arguments
from bilevel_bench.api.arguments import FilePath, Number
from bilevel_bench.api.workers import warm_workers
from bilevel_bench.instances.ambiguity_sets import ambiguity_name_or_default
from bilevel_bench.instances.errors import InputError, require_positive
from bilevel_bench.instances.option_values import one_seed, real
from bilevel_bench.runner.preflight import check_formulations
from bilevel_bench.runner.single import require_runnable
from bilevel_bench.tasks.options import default_solver, with_options
from bilevel_bench.verifying import DEFAULT_FOLDER, DEFAULT_INSTANCES, verification
from bilevel_bench.verifying.fault_search import FaultSearch
from bilevel_bench.verifying.function_formulation import FunctionFormulation
from bilevel_bench.verifying.verification import Verification

# The most problems that `verify` may be asked to try. The limit is arbitrary, and only refuses absurd input.
_MAX_VERIFY_INSTANCES = 1e9


def verify(
    formulation: str | Callable[..., Any] | None = None,
    *,
    backend: str | Callable[..., Any] | None = None,
    seed: int | str = 0,
    instances: int = DEFAULT_INSTANCES,
    ambiguity: str | None = None,
    big_m: Number | None = None,
    output: FilePath = DEFAULT_FOLDER,
) -> Verification:
    """Searches random problems for one that a formulation gets wrong. Without a formulation, it tests the backend.

    Args:
        formulation: The name of a formulation, "FILE.py:NAME", or the function itself. A name runs in a worker
            process, and a function runs in this process.
        backend: The backend that solves the formulation's MILPs. The default is "cplex" if it is installed, else
            "highs". Without a formulation it is required, and is the code under test. As in `solve`, it may be a
            function or a class.
        seed: The seed of the search. The same seed repeats the same search.
        instances: The number of problems to try.
        ambiguity: The ambiguity set of the robust problems among them. The default is "paper".
        big_m: The paper's constant L, for a formulation that has one. By default, bounds are derived from the instance.
        output: The folder in which a failing instance is saved.

    Returns:
        A `Verification`, which is true if no fault was found. Its `text` describes the search and any fault.

    Example:
        >>> bb.verify("paper", backend="highs", instances=20).ok  # doctest: +SKIP
        True
    """
    check_arguments(locals(), seed=NUMBER)
    require_positive("the number of instances", real("instances", instances), _MAX_VERIFY_INSTANCES)
    set_name = ambiguity_name_or_default(ambiguity)
    if formulation is None and not backend:
        raise InputError("name a formulation to verify, or an algorithm with --backend")
    # A formulation that is given as a function exists only in this process, so a worker cannot load it by name.
    function_formulation = FunctionFormulation.of(formulation) if callable(formulation) else None
    formulation_name = None if function_formulation else formulation
    solver = with_options(default_solver(), formulation=formulation_name, backend=backend or None, big_m=big_m)
    with warm_workers.borrow() as worker:
        # The worker checks that the solver can run. A formulation that is given as a function is not sent to the
        # worker, so `check_formulations` below checks in this process whether the function takes a big-M constant.
        solver_for_worker = replace(solver, big_m=None) if function_formulation else solver
        traits = require_runnable(worker, solver_for_worker)
        if traits.without_formulation and formulation is not None:
            raise InputError(f"the backend {solver.backend} uses no formulation, so it cannot verify one")
        if function_formulation:
            solver = replace(solver, formulation=function_formulation)
            check_formulations([solver])
        tests_the_backend = formulation is None
        # `adapt` removes from the solver the threads and the formulation that its backend cannot use.
        search = FaultSearch(traits.adapt(solver), tests_the_backend, one_seed(seed), instances, set_name)
        return verification.verify(worker, search, Path(output))
