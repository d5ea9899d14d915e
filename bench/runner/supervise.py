"""Takes one task through a worker to a checked Result, whatever happens to the worker."""

import json
import time
from typing import Any

from bilevel_bench.backends.contract import Outcome, Status
from bilevel_bench.backends.registry import REFERENCE
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.problem import Problem, saturation_radius
from bilevel_bench.judging.judge import Claims, judge
from bilevel_bench.runner.processes.channel import Channel
from bilevel_bench.runner.processes.worker import Worker, WorkerLostError
from bilevel_bench.runner.solving import solve_task
from bilevel_bench.tasks.result import Result
from bilevel_bench.tasks.task import Task, problem_id

_CHECK_SECONDS = 600.0


def run_task(worker: Worker, task: Task, stored_key: str | None = None) -> Result | None:
    """None if the task's key is still `stored_key`."""
    problem = task.problem()
    fields: dict[str, Any] = {}
    claims = Claims()

    def on_event(kind: str, value: Any) -> None:
        if kind == "fields":
            fields.update(value)
        elif kind == "warning":
            fields["warnings"] = tuple(dict.fromkeys((*fields.get("warnings", ()), value)))
        elif kind == "outcome":
            claims.outcome = value
        else:
            (claims.incumbents if kind == "incumbent" else claims.bounds).append(value)

    try:
        limit = task.solver.memory_limit
        if not worker.call(solve_task, task, problem, stored_key, memory_limit=limit, on_event=on_event):
            return None
    except WorkerLostError as lost:
        if claims.outcome is None:
            claims.outcome = Outcome(lost.status, message=lost.message)
            if "task_key" in fields:
                fields.setdefault("solve_seconds", lost.phase_seconds)
    except RuntimeError as error:
        claims.outcome = claims.outcome or Outcome(Status.ERROR, message=str(error))
    outcome = claims.outcome
    assert outcome is not None
    if outcome.status in (Status.ERROR, Status.MEMORY_LIMIT):
        worker.close()  # whatever went wrong may have left the solver in a bad state
    try:
        checked = worker.call(_judge, problem, task.solver.backend, claims, fields.get("solve_seconds", 0.0))
        checked["check_seconds"] += fields.get("check_seconds", 0.0)
    except (WorkerLostError, RuntimeError) as error:
        checked = {"status": Status.ERROR, "message": f"the answer could not be checked: {error}"}
    fields |= checked | {
        "solver_objective": outcome.objective,
        "solver_status": outcome.raw_status,
        "work": outcome.work,
        "nodes": outcome.nodes,
        "repair_rounds": outcome.repair_rounds,
        "scale": outcome.scale,
    }
    if fields["status"] == Status.TOO_LARGE:
        fields["solve_seconds"] = None
    elif fields["status"] == Status.ERROR and not fields["message"]:
        fields["message"] = f"the solver ended with the status {outcome.raw_status}"
    notes = [note for note in (fields["message"], *fields.get("warnings", ())) if note]
    fields["message"] = "; ".join(notes).encode(errors="replace").decode() or None
    return Result(**_described(task, problem) | fields)


def _judge(channel: Channel, problem: Problem, backend: str, claims: Claims, solve_seconds: float) -> dict[str, Any]:
    channel.begin("checking", _CHECK_SECONDS)
    started = time.perf_counter()
    fields = judge(problem, claims, solve_seconds, audit=backend != REFERENCE)
    return fields | {"check_seconds": time.perf_counter() - started}


def failed(task: Task, message: str) -> Result:
    return Result(**_described(task, task.problem()), status=Status.ERROR, message=message)


def _described(task: Task, problem: Problem) -> dict[str, Any]:
    """The fields that are known before anything runs."""
    solver = task.solver
    data, model, settings = problem.instance, problem.model, solver.settings
    recipe = task.source if isinstance(task.source, Recipe) else None
    return {
        "instance": data.name,
        "model": model.name,
        "beta": model.beta if model.robust else None,
        "gamma": model.gamma if model.robust else None,
        "formulation": solver.formulation.name if solver.formulation else None,
        "backend": solver.backend,
        "settings": solver.settings_name,
        "solver_seed": settings.seed,
        "threads": settings.threads,
        "time_limit": settings.time_limit,
        "memory_limit": solver.memory_limit,
        "big_m": None,
        "parameters": json.dumps(dict(settings.parameters), sort_keys=True),
        "origin": task.origin,
        "family": recipe.family if recipe else None,
        "seed": recipe.seed if recipe else None,
        "n1": data.n1,
        "n2": data.n2,
        "K": data.K,
        "m2": data.m2,
        "alpha": data.alpha,
        "beta_saturation": saturation_radius(data.rho),
        "gamma_saturation": saturation_radius(data.q),
        "typical_profit": data.typical_profit,
        "instance_checksum": data.checksum,
        "problem_id": problem_id(problem),
        "task_id": task.id,
    }
