"""What a run would do, and the longest that it can take."""

from collections import defaultdict
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from bilevel_bench.judging.proofs import Budget
from bilevel_bench.runner.prior_runs import PriorRuns
from bilevel_bench.runner.processes.worker import Worker, WorkerLostError
from bilevel_bench.runner.recorder import hard_limit
from bilevel_bench.runner.suite_setup import open_pool, runnable
from bilevel_bench.runner.solving import current_key
from bilevel_bench.store.labels import check_label
from bilevel_bench.store.reader import reading
from bilevel_bench.suites.suite import Suite
from bilevel_bench.tasks.task import Task


@dataclass(frozen=True)
class Forecast:
    tasks: int
    reused: int
    solve_seconds: float
    """On the clock, if every solve takes its whole time limit."""
    further_seconds: float
    """What overruns and the reference's proofs can add."""


def forecast(suite: Suite, database: Path, label: str, jobs: int, scheduler: str | None, force: bool) -> Forecast:
    """Builds the models of stored tasks to see whether they have changed. It solves and stores nothing."""
    check_label(label)
    prior = None
    if database.exists() and (database.is_dir() or database.stat().st_size):
        with reading(database) as connection:
            prior = PriorRuns(connection, label, force)
    limits, proofs = list[float](), defaultdict[object, dict[object, float]](dict)

    def count(task: Task) -> None:
        limits.append(time_limit := task.solver.settings.time_limit)
        budget, asked = Budget.of(task.solver, None), proofs[task.origin, task.model]
        if (key := (budget.limit, time_limit)) not in asked and budget.limit != 0:
            problem = task.problem()
            budget = Budget.of(task.solver, prior.truth(task, problem) if prior else None)
            asked[key] = budget.most_seconds(problem, time_limit)

    with closing(open_pool(suite, jobs, scheduler)) as pool:
        total, tasks = runnable(suite, pool).tasks()
        checks: list[tuple[Task, Future[bool]]] = []
        for task in tasks:
            if prior and (key := prior.reusable_key(task)):
                checks.append((task, pool.submit(_has_key, task, key)))
            else:
                count(task)
            while len(checks) > pool.backlog():
                if not (checked := checks.pop(0))[1].result():
                    count(checked[0])
        for task, same in checks:
            if not same.result():
                count(task)
    solving = _on_the_clock(limits, jobs)
    overruns = _on_the_clock(list(map(hard_limit, limits)), jobs) - solving
    return Forecast(
        total, total - len(limits), solving, overruns + sum(max(own.values(), default=0) for own in proofs.values())
    )


def _has_key(worker: Worker, task: Task, key: str) -> bool:
    try:
        return bool(worker.call(current_key, task, memory_limit=task.solver.memory_limit) == key)
    except (WorkerLostError, RuntimeError):
        return False


def _on_the_clock(seconds: list[float], jobs: int) -> float:
    """Graham's bound, for tasks that are handed out as jobs come free."""
    if len(set(seconds)) <= 1 or len(seconds) <= jobs:
        return -(-len(seconds) // jobs) * max(seconds, default=0.0)
    return (sum(seconds) + (jobs - 1) * max(seconds)) / jobs
