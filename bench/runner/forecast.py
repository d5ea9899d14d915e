"""Predicts, for `run --dry-run`, how many of a suite's tasks would be reused and the longest that the rest can take.

A task is reused, and not solved again, if it still has the key that was stored with its result. The key is a hash of
all that decides the result, such as the MILP, the limits and the solver's version.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from bilevel_bench.instances.problem import Model
from bilevel_bench.judging.proofs import Budget
from bilevel_bench.runner.prior_runs import PriorRuns
from bilevel_bench.runner.processes.pool import Pool
from bilevel_bench.runner.processes.worker import Worker, WorkerLostError
from bilevel_bench.runner.recorder import hard_limit
from bilevel_bench.runner.solving import current_key
from bilevel_bench.runner.suite_setup import open_pool, runnable_suite
from bilevel_bench.store.labels import check_label
from bilevel_bench.store.reader import reading
from bilevel_bench.suites.suite import Suite
from bilevel_bench.tasks.task import Task, problem_id


@dataclass(frozen=True)
class Forecast:
    """What running a suite would do."""

    tasks: int
    """The number of the suite's tasks."""
    reused: int
    """The number of tasks whose stored result is still valid."""
    solve_seconds: float
    """The wall-clock time of the tasks that are not reused, if every solve takes its whole time limit."""
    further_seconds: float
    """The most that solvers that overrun their limit, and the reference's searches, can add to `solve_seconds`."""


def forecast(suite: Suite, database: Path, label: str, jobs: int, scheduler: str | None, force: bool) -> Forecast:
    """Returns the forecast for `dispatch.run` with the same arguments.

    It builds the MILPs of the stored tasks to see whether they have changed. It solves and stores nothing.
    """
    check_label(label)
    prior_runs = None
    # A missing or empty file holds no runs. A folder is passed on, so that `reading` refuses it.
    if database.exists() and (database.is_dir() or database.stat().st_size):
        with reading(database) as connection:
            prior_runs = PriorRuns(connection, label, force)
    time_limits = []
    reference_time = _ReferenceTime(prior_runs)
    with closing(open_pool(suite, jobs, scheduler)) as pool:
        total, tasks = runnable_suite(suite, pool).tasks()
        for task in _tasks_to_solve(tasks, prior_runs, pool):
            time_limits.append(task.solver.settings.time_limit)
            reference_time.add(task)
    solve_seconds = _makespan_bound(time_limits, jobs)
    # `hard_limit` is the time after which a solver that has not stopped by itself is killed.
    overrun_seconds = _makespan_bound([hard_limit(limit) for limit in time_limits], jobs) - solve_seconds
    return Forecast(
        tasks=total,
        reused=total - len(time_limits),
        solve_seconds=solve_seconds,
        further_seconds=overrun_seconds + reference_time.most_seconds(),
    )


def _tasks_to_solve(tasks: Iterable[Task], prior_runs: PriorRuns | None, pool: Pool) -> Iterator[Task]:
    """Yields the tasks that would not be reused. The pool compares the keys of stored tasks in parallel."""
    comparisons: deque[tuple[Task, Future[bool]]] = deque()
    for task in tasks:
        reusable_key = None
        if prior_runs and not prior_runs.must_repeat(task):
            reusable_key = prior_runs.stored_key(task)
        if reusable_key:
            comparisons.append((task, pool.submit(_still_has_key, task, reusable_key)))
        else:
            yield task
        while len(comparisons) > pool.backlog():
            oldest_task, is_unchanged = comparisons.popleft()
            if not is_unchanged.result():
                yield oldest_task
    for task, is_unchanged in comparisons:
        if not is_unchanged.result():
            yield task


def _still_has_key(worker: Worker, task: Task, stored_key: str) -> bool:
    """Returns whether the task's key is the stored one. If building the MILP fails, it returns False."""
    try:
        key = worker.call(current_key, task.for_worker(), memory_limit=task.solver.memory_limit)
        return bool(key == stored_key)
    except (WorkerLostError, RuntimeError):
        return False


class _ReferenceTime:
    """Adds up the longest that the reference can search. All tasks on one problem share its search."""

    def __init__(self, prior_runs: PriorRuns | None) -> None:
        self._prior_runs = prior_runs
        # The outer key is a problem, as (origin, model). The inner key is a (proof limit, time limit) of its tasks.
        # The value is an upper bound on the total time of the reference's searches on that problem under those limits.
        self._seconds: dict[tuple[str, Model], dict[tuple[float | None, float], float]] = defaultdict(dict)

    def add(self, task: Task) -> None:
        """Counts a task that would be solved. Its instance is generated only if its limits are new for its problem."""
        time_limit = task.solver.settings.time_limit
        # A Budget decides how long the reference may search to judge a run. A limit of None means the default time.
        proof_limit = Budget.of(task.solver, None).limit
        seconds_by_limits = self._seconds[task.origin, task.model]
        if proof_limit == 0 or (proof_limit, time_limit) in seconds_by_limits:
            return
        problem = task.problem()
        earlier_answer = None
        if self._prior_runs:
            earlier_answer = self._prior_runs.reference_answers(task).get(problem_id(problem))
        budget = Budget.of(task.solver, earlier_answer)
        seconds_by_limits[proof_limit, time_limit] = budget.most_seconds(problem, time_limit)

    def most_seconds(self) -> float:
        """Returns the sum over the problems of the largest of each problem's upper bounds."""
        return sum(max(seconds_by_limits.values(), default=0) for seconds_by_limits in self._seconds.values())


def _makespan_bound(durations: list[float], jobs: int) -> float:
    """Returns the longest wall-clock time of tasks with these durations, on `jobs` workers that never wait.

    It is exact if the durations are equal or all tasks start at once. Otherwise it is Graham's bound for list
    scheduling, (sum + (jobs - 1) * longest) / jobs.
    """
    longest = max(durations, default=0.0)
    if len(set(durations)) <= 1 or len(durations) <= jobs:
        return math.ceil(len(durations) / jobs) * longest
    return (sum(durations) + (jobs - 1) * longest) / jobs
