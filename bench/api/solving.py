"""The function `solve`. The command `solve` waits for this module's imports, so they must stay few."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from bilevel_bench.api.argument_checks import check_arguments
from bilevel_bench.api.arguments import FilePath, Number, Seconds
from bilevel_bench.api.workers import warm_workers
from bilevel_bench.backends.interface import Status
from bilevel_bench.backends.registry import FALLBACK_BACKEND
from bilevel_bench.instances.errors import InputWarning
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.out_of_sample import fresh_draw, read_holdout, split
from bilevel_bench.instances.problem_input import named_library_problem, resolve_problem
from bilevel_bench.instances.radius_rules import radius_rule
from bilevel_bench.runner.single import solve_once
from bilevel_bench.tasks.options import default_solver, with_options
from bilevel_bench.tasks.result import Result
from bilevel_bench.tasks.task import Task


def solve(
    instance: Instance | FilePath,
    *,
    model: str | None = None,
    beta: Number | None = None,
    gamma: Number | None = None,
    ambiguity: str | None = None,
    formulation: str | Callable[..., Any] = "tuned",
    backend: str | Callable[..., Any] | None = None,
    time_limit: Seconds = 60.0,
    memory_limit: float | str | None = None,
    big_m: Number | None = None,
    proof_limit: Seconds | None = None,
    threads: int | str = 1,
    seed: int | str = 0,
    parameters: Mapping[str, Any] | None = None,
    log: bool = False,
    samples: int | str | None = None,
    confidence: Number | None = None,
    reliability: Number | None = None,
    test: Instance | FilePath | None = None,
    holdout: Number | None = None,
) -> Result:
    """Solves one problem in a worker process, checks the answer, and returns the result. Nothing is stored.

    Args:
        instance: An instance, the path of an instance file, or the name of a library problem. A library problem keeps
            its model, set and radii, except for those that are given here.
        model: "deterministic" or "robust". By default the model is robust if a radius or a set is given.
        beta: The radius of the ambiguity set around the profit probabilities rho. The default is 0.
        gamma: The radius of the ambiguity set around the risk probabilities q. The default is 0.
        ambiguity: The kind of both sets: "paper", which is the default, "total-variation", "cvar" or "wasserstein".
        formulation: The name of a formulation, "FILE.py:NAME" for a function in your file, or the function itself.
            The worker runs a copy of a function, so changes that it makes to variables are not seen by the caller.
        backend: The name of a backend, "FILE.py:NAME", or your function or class itself.
            The default is "cplex" if it is installed, else "highs".
            If the free CPLEX refuses the problem for its size, "highs" solves it, with an `InputWarning`. That happens
            only if neither `backend` nor `parameters` is given.
        time_limit: The time limit of the solve: seconds, a timedelta, or text such as "10 min".
        memory_limit: The worker's memory limit: MB, or text such as "4 GB". The default is 80% of the machine's memory.
        big_m: The paper's constant L, for a formulation that has one. By default, bounds are derived from the instance.
        proof_limit: The seconds that the reference may spend on confirming the answer. The default is 60 up to n1 = 24.
            For a larger n1, the default is in proportion to the time of the solve.
        threads: The number of threads that the backend may use.
        seed: The seed of the backend's random choices.
        parameters: Parameters of the solver, by the solver's names for them, such as {"mip.limits.nodes": 100}.
        log: Whether to print the solver's log on standard error, and keep it in the result.
        samples: The number of observations whose frequencies are rho and q. It sets both radii, in place of `beta` and
            `gamma`. The set must be "paper" or "total-variation".
        confidence: With `samples`, the probability that each ambiguity set holds the true distribution. The default is
            0.95.
        reliability: For scenarios that are one observation each, a level such as 0.9 or "90%". It sets gamma by the
            binomial rule, in place of `gamma`, and leaves beta as it is. All entries of q must be equal, and the set
            must not be "wasserstein".
        test: An instance with other scenarios, or the path of its file. The solution is tested on those scenarios,
            which gives the result's `test_profit` and `test_risk`. For the name of a library problem, the default is
            that problem's test set, if it has one.
        holdout: In place of `test`, a share such as 0.3 or "30%". That share of the scenarios, counted from the last,
            is kept from the solve and used for testing.

    Returns:
        The `Result`. A wrong answer, a crash or a reached limit is its `status`, and raises no exception.

    Raises:
        InputError: If the instance or an option is not valid, or if a function cannot be pickled.

    Example:
        >>> instance = bb.Instance(D=[[[3, 0], [0, 2]]], rho=[1], q=[1], a=[[1, 1]], c=[1], alpha=0)
        >>> result = bb.solve(instance, backend="highs", time_limit="1 min")  # doctest: +SKIP
        >>> result.objective, result.x  # doctest: +SKIP
        (3.0, (1, 0))
    """
    check_arguments(locals())
    solver = with_options(
        default_solver(),
        backend=backend or None,
        formulation=formulation,
        big_m=big_m,
        time_limit=time_limit,
        memory_limit=memory_limit,
        proof_limit=proof_limit,
        threads=threads,
        seed=seed,
        parameters=parameters,
        log=log,
    )
    problem = resolve_problem(instance, model, beta, gamma, ambiguity)
    rule = radius_rule(
        samples=samples,
        confidence=confidence,
        reliability=reliability,
        model=model,
        beta=beta,
        gamma=gamma,
        ambiguity=ambiguity,
        existing=problem.model,
    )
    chosen_test = _library_test_recipe(instance) if test is None and holdout is None else test
    training, test_set = split(problem.instance, chosen_test, holdout)
    model_to_solve = rule.checked_model(training) if rule else problem.model
    task = Task(problem.instance, origin=training.name, model=model_to_solve, solver=solver)
    task = replace(task, test=test_set) if holdout is None else replace(task, holdout=read_holdout(holdout))
    with warm_workers.borrow() as worker:
        result = solve_once(worker, task)
        # Parameters have the names of one solver, so they choose the backend too.
        may_change_backend = not backend and not parameters and solver.backend != FALLBACK_BACKEND
        if result.status == Status.TOO_LARGE and may_change_backend:
            message = f"the problem is too large for the licence of {solver.backend}, so {FALLBACK_BACKEND} solves it"
            warnings.warn(message, InputWarning, stacklevel=2)
            result = solve_once(worker, replace(task, solver=with_options(solver, backend=FALLBACK_BACKEND)))
    if callable(formulation) and result.formulation is None:
        message = f"the formulation was not used, since the backend {result.backend} takes none"
        warnings.warn(message, InputWarning, stacklevel=2)
    return result


def _library_test_recipe(source: Instance | FilePath) -> Recipe | None:
    """Returns the recipe of a test set if the source names a library problem that has one."""
    library_problem = named_library_problem(source)
    if library_problem is None or library_problem.test_scenarios is None:
        return None
    return fresh_draw(library_problem.recipe, library_problem.test_scenarios)
