"""The columns of a result that are known before the task runs.

The supervisor calls both functions for every run. `audit` calls `problem_columns` again and compares the values with
the stored ones. The docstring of `Result` explains each column.
"""

import json

from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.library.problems import find_in_library
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.ambiguity import profit_set, risk_set
from bilevel_bench.tasks.result import ProblemColumns, TaskColumns
from bilevel_bench.tasks.task import Task, problem_id, source_id


def task_columns(task: Task, problem: Problem) -> TaskColumns:
    """Returns the columns that name the task's instance, model and solver. `problem` is `task.problem()`."""
    solver = task.solver
    settings = solver.settings
    model = problem.model
    return TaskColumns(
        instance=problem.instance.name,
        item_names=problem.instance.item_names,
        origin=task.origin,
        model=model.name,
        ambiguity=model.ambiguity,
        beta=model.beta if model.robust else None,
        gamma=model.gamma if model.robust else None,
        formulation=solver.formulation.name if solver.formulation else None,
        source_id=source_id(solver.sources),  # a hash of the files of a user's formulation and backend
        backend=solver.backend,
        settings=solver.settings_name,
        solver_seed=settings.seed,
        threads=settings.threads,
        time_limit=settings.time_limit,
        memory_limit=solver.memory_limit,
        parameters=json.dumps(dict(settings.parameters), sort_keys=True),
        rewrite=solver.rewrite,
        task_id=task.id,
    )


def problem_columns(problem: Problem, recipe: Recipe | None) -> ProblemColumns:
    """Returns the columns that describe a problem, with the library's answer if the problem is in the library.

    `recipe` is the recipe that generated the instance, or None if the instance came from a file.
    """
    instance = problem.instance
    library_problem = find_in_library(problem)
    return ProblemColumns(
        family=recipe.family if recipe else None,
        seed=recipe.seed if recipe else None,
        n1=instance.n1,
        n2=instance.n2,
        K=instance.K,
        m2=instance.m2,
        alpha=instance.stated_alpha,  # as the user gave it; `instance.alpha` may be corrected for round-off
        beta_saturation=profit_set(problem).saturation_radius(),
        gamma_saturation=risk_set(problem).saturation_radius(),
        typical_profit=instance.typical_profit,
        instance_checksum=instance.checksum,
        problem_id=problem_id(problem),
        library_problem=library_problem.name if library_problem else None,
        library_class=library_problem.difficulty if library_problem else None,
        library_status=library_problem.status if library_problem else None,
        library_objective=library_problem.objective if library_problem else None,
    )
