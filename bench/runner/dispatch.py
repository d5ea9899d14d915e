"""Runs a suite: submits its tasks to a pool of workers, and stores their results as they arrive.

The command `run` and the function `run_suite` call `run`. A task whose stored result is still valid is reused, which
means that it is not solved again. So running an interrupted suite again resumes it.

A stored result is valid if the task still has the key that was stored with it. The key is a hash of all that decides
the result, such as the MILP, the limits and the solver's version.
"""

import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from bilevel_bench.instances.errors import InputWarning
from bilevel_bench.instances.notebook_table import notebook_table
from bilevel_bench.runner.prior_runs import PriorRuns
from bilevel_bench.runner.processes.pool import Pool, TaskLostError
from bilevel_bench.runner.suite_setup import open_pool, runnable_suite
from bilevel_bench.runner.supervise import error_result, run_task
from bilevel_bench.runner.time_left import TimeLeft
from bilevel_bench.store.database import StorageError
from bilevel_bench.store.labels import check_label
from bilevel_bench.store.reader import reading
from bilevel_bench.store.writer import Writer
from bilevel_bench.suites.suite import Suite
from bilevel_bench.tasks.result import Result
from bilevel_bench.tasks.task import Task

# The longest wait for a result before the loop updates the progress and looks for Ctrl-C.
_POLL_SECONDS = 0.05
# Thousands of tasks may have the same warning, so only the first few warnings are shown.
_MOST_WARNINGS = 5

OnProgress = Callable[[int, int, float | None], None]
"""Is called with the number of finished tasks, the number of all tasks, and the estimated seconds left or None."""


@dataclass(frozen=True)
class RunSummary:
    """The counts of what `run_suite` did. The results themselves are in the database; see `read_results`.

    Attributes:
        label: The label under which the results are stored.
        database: The path of the database file.
        solved: The number of tasks that were run in this call, whatever their status.
        reused: The number of tasks that were not run, because their stored result is still valid.
        statuses: The number of the suite's tasks that have each status, such as `{"optimal": 12}`. It includes the
            tasks that were reused or lost.
        task_ids: The `task_id` of each of the suite's tasks.
        lost: The number of tasks that have an earlier result and could not be run again, as when their workers were
            killed. They keep that result, which may be out of date. A task that cannot be run and has no such result
            is not counted here: it is stored with the status `error`, and counted in `solved`.

    Example:
        >>> summary = bb.run_suite("quick", db="quick.duckdb")  # doctest: +SKIP
        >>> summary.ok, summary.reused  # doctest: +SKIP
        (True, 0)
    """

    label: str
    database: Path
    solved: int
    reused: int
    statuses: Mapping[str, int]
    task_ids: frozenset[str] = field(repr=False)
    lost: int = 0

    @property
    def ok(self) -> bool:
        """True if no task was lost, and none has the status `wrong` or `error`."""
        return not (self.lost or self.statuses.get("wrong") or self.statuses.get("error"))

    def _repr_html_(self) -> str:
        values = {
            "ok": self.ok,
            "database": self.database,
            "solved": self.solved,
            "reused": self.reused,
            "lost": self.lost or None,
            "statuses": ", ".join(f"{count:,} {status}" for status, count in self.statuses.items()),
        }
        return notebook_table(f"Run of {self.label}", values)


def run(
    suite: Suite,
    database: Path,
    label: str,
    jobs: int = 1,
    scheduler: str | None = None,
    force: bool = False,
    on_progress: OnProgress = lambda done, total, left: None,
) -> RunSummary:
    """Runs the suite, stores its results in the database under the label, and returns the counts.

    `jobs` tasks run at a time on this machine, unless `scheduler` gives the address of a Dask cluster.
    With `force`, no stored result is reused.
    """
    check_label(label)
    with closing(open_pool(suite, jobs, scheduler)) as pool:
        suite = runnable_suite(suite, pool)
        total, tasks = suite.tasks()
        with _deferred_interrupt() as interrupted, closing(Writer(database, label, suite.toml(), total)) as writer:
            with reading(database) as connection:
                prior_runs = PriorRuns(connection, label, force)
            dispatcher = _Dispatcher(pool, writer, prior_runs, total)
            dispatcher.run(tasks, interrupted, on_progress)
    task_ids = frozenset(dispatcher.finished_ids)
    return RunSummary(
        label=label,
        database=database,
        solved=dispatcher.solved,
        reused=len(task_ids) - dispatcher.solved - dispatcher.lost,
        statuses=_count_statuses(database, label, task_ids),
        task_ids=task_ids,
        lost=dispatcher.lost,
    )


def _count_statuses(database: Path, label: str, task_ids: frozenset[str]) -> dict[str, int]:
    """Returns how many of these tasks have each status in the database.

    Raises StorageError if a task's result is not there, and warns if the label also holds other tasks.
    """
    with reading(database) as connection:
        rows = connection.execute("SELECT task_id, status FROM results WHERE label = ?", [label]).fetchall()
    statuses = [status for task_id, status in rows if task_id in task_ids]
    if missing := len(task_ids) - len(statuses):
        raise StorageError(
            f"{database}: it was moved, replaced or deleted during the run. The file that is there now has "
            f"{len(statuses):,} of this suite's results, and the other {missing:,} are in the one that was taken "
            "away. Run again with either file to complete it"
        )
    if others := len(rows) - len(statuses):
        message = f"the label {label!r} also holds {others:,} results that are not in this suite"
        warnings.warn(f"{message}; report and compare include them, so use a new label", InputWarning, stacklevel=3)
    return {status: statuses.count(status) for status in sorted(set(statuses))}


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Yields an event that Ctrl-C or SIGTERM sets, and raises KeyboardInterrupt only when the block has ended.

    An immediate KeyboardInterrupt could stop a write to the database halfway, or lose finished results.
    """
    interrupted = threading.Event()
    previous_handlers = {}
    if threading.current_thread() is threading.main_thread():  # no other thread may set a handler
        for number in (signal.SIGINT, signal.SIGTERM):
            previous_handlers[number] = signal.signal(number, lambda *_: interrupted.set())
    try:
        yield interrupted
    finally:
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)
    if interrupted.is_set():
        raise KeyboardInterrupt


class _Dispatcher:
    """Keeps the pool supplied with a suite's `total` tasks, and passes each result to the writer.

    Attributes:
        finished_ids: The ids of the tasks that were run, reused or lost so far.
        solved: The number of tasks that were run, whatever their status.
        lost: The number of tasks that could not be run again, and so keep their earlier result.
    """

    def __init__(self, pool: Pool, writer: Writer, prior_runs: PriorRuns, total: int) -> None:
        self._pool = pool
        self._writer = writer
        self._prior_runs = prior_runs
        self._total = total
        self._time_left = TimeLeft(total, prior_runs.stored_count)
        self._submitted: dict[Future[Result | None], Task] = {}
        self._warning_count = 0
        self.finished_ids: set[str] = set()
        self.solved = 0
        self.lost = 0

    def run(self, tasks: Iterator[Task], interrupted: threading.Event, on_progress: OnProgress) -> None:
        """Runs the tasks until all have finished or `interrupted` is set, and then closes the pool."""
        try:
            while len(self.finished_ids) < self._total and not interrupted.is_set():
                on_progress(len(self.finished_ids), self._total, self._time_left.seconds_left())
                self._fill_pool(tasks, interrupted)
                for future in wait(self._submitted, _POLL_SECONDS, FIRST_COMPLETED).done:
                    self._collect(future)
                self._writer.flush_if_due()
            on_progress(len(self.finished_ids), self._total, 0.0)
        finally:
            self._pool.close()
            # After an interrupt or an error, the tasks that have finished meanwhile are still stored.
            for future in list(self._submitted):
                if future.done() and not future.cancelled() and future.exception() is None:
                    self._collect(future)

    def _fill_pool(self, tasks: Iterator[Task], interrupted: threading.Event) -> None:
        """Submits further tasks until the pool has `backlog()` unfinished ones, which keeps its workers busy."""
        free_places = max(self._pool.backlog() - len(self._submitted), 0)
        for task in islice(tasks, free_places):
            stored_key = self._prior_runs.stored_key(task)
            must_repeat = self._prior_runs.must_repeat(task)
            reference_answers = self._prior_runs.reference_answers(task)
            future = self._pool.submit(run_task, task, stored_key, must_repeat, reference_answers)
            self._submitted[future] = task
            if interrupted.is_set():
                break

    def _collect(self, future: Future[Result | None]) -> None:
        """Counts a finished task, and passes its result to the writer.

        The result is None if the task was reused or lost. The stored result then stays as it is.
        """
        task = self._submitted.pop(future)
        was_stored = self._prior_runs.stored_key(task) is not None
        try:
            result = future.result()
        except TaskLostError as error:
            if was_stored:
                result = None
                self.lost += 1
                self._warn(f"{task.origin}: {error}; its earlier result is kept, and may be out of date")
            else:
                result = error_result(task, str(error))
        self.finished_ids.add(task.id)
        self._time_left.count(was_stored, was_solved=result is not None)
        if result is None:
            # The kept run may be from format 1 of the database, which stored no instances.
            self._writer.add_missing_instance(task)
            return
        self.solved += 1
        self._prior_runs.remember_reference_answer(task, result)
        self._writer.add(result.as_dict(), task)
        for text in result.warnings:
            self._warn(f"{result.instance}: {text}")

    def _warn(self, text: str) -> None:
        self._warning_count += 1
        if self._warning_count == _MOST_WARNINGS:
            text += " (further ones are only in each run's message)"
        if self._warning_count <= _MOST_WARNINGS:
            warnings.warn(text, InputWarning, stacklevel=2)
