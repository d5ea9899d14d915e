"""The columns of a result that are known before anything runs."""

import json

from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.library.problems import listed_as
from bilevel_bench.instances.problem import Problem, saturation_radius
from bilevel_bench.tasks.result import ProblemColumns, TaskColumns
from bilevel_bench.tasks.task import Task, problem_id, source_id


def task_columns(task: Task, problem: Problem) -> TaskColumns:
    solver, settings, model = task.solver, task.solver.settings, problem.model
    return TaskColumns(
        instance=problem.instance.name,
        origin=task.origin,
        model=model.name,
        beta=model.beta if model.robust else None,
        gamma=model.gamma if model.robust else None,
        formulation=solver.formulation.name if solver.formulation else None,
        source_id=source_id(solver.sources),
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
    data, listed = problem.instance, listed_as(problem)
    return ProblemColumns(
        family=recipe.family if recipe else None,
        seed=recipe.seed if recipe else None,
        n1=data.n1,
        n2=data.n2,
        K=data.K,
        m2=data.m2,
        alpha=data.stated_alpha,
        beta_saturation=saturation_radius(data.rho),
        gamma_saturation=saturation_radius(data.q),
        typical_profit=data.typical_profit,
        instance_checksum=data.checksum,
        problem_id=problem_id(problem),
        library_problem=listed.name if listed else None,
        library_class=listed.difficulty if listed else None,
        library_status=listed.status if listed else None,
        library_objective=listed.objective if listed else None,
    )
