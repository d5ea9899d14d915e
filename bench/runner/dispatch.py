"""Runs a suite: feeds its tasks to a pool, and its results to the store."""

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
from bilevel_bench.runner.time_left import Pace
from bilevel_bench.runner.prior_runs import PriorRuns
from bilevel_bench.runner.processes.pool import Pool, TaskLostError
from bilevel_bench.runner.suite_setup import open_pool, runnable
from bilevel_bench.runner.supervise import failed, run_task
from bilevel_bench.store.database import StorageError
from bilevel_bench.store.labels import check_label
from bilevel_bench.store.reader import reading
from bilevel_bench.store.writer import Writer
from bilevel_bench.suites.suite import Suite
from bilevel_bench.tasks.result import Result
from bilevel_bench.tasks.task import Task

_TICK_SECONDS = 0.05
_MAX_WARNINGS = 5

OnProgress = Callable[[int, int, float | None], None]
"""Tasks done, their total, and the seconds left if that can be told."""


@dataclass(frozen=True)
class RunSummary:
    label: str
    database: Path
    solved: int
    """Tasks run now."""
    reused: int
    """Tasks whose stored result still holds."""
    statuses: Mapping[str, int]
    """How many of the suite's tasks have each status, reused ones included."""
    task_ids: frozenset[str] = field(repr=False)
    lost: int = 0
    """Tasks that could not be run again, and keep their earlier result."""

    @property
    def ok(self) -> bool:
        return not (self.lost or self.statuses.get("wrong") or self.statuses.get("error"))


def run(
    suite: Suite,
    database: Path,
    label: str,
    jobs: int = 1,
    scheduler: str | None = None,
    force: bool = False,
    on_progress: OnProgress = lambda done, total, left: None,
) -> RunSummary:
    check_label(label)
    with closing(open_pool(suite, jobs, scheduler)) as pool:
        suite = runnable(suite, pool)
        total, tasks = suite.tasks()
        with _deferred_interrupt() as interrupted, closing(Writer(database, label, suite.toml(), total)) as writer:
            with reading(database) as connection:
                prior = PriorRuns(connection, label, force)
            dispatch = _Dispatch(pool, writer, prior)
            dispatch.run(total, tasks, interrupted, on_progress)
    with reading(database) as connection:
        rows = connection.execute("SELECT task_id, status FROM results WHERE label = ?", [label]).fetchall()
    statuses = [status for task_id, status in rows if task_id in dispatch.seen]
    if missing := len(dispatch.seen) - len(statuses):
        raise StorageError(
            f"{database}: it was moved, replaced or deleted during the run. The file that is there now has "
            f"{len(statuses):,} of this suite's results, and the other {missing:,} are in the one that was taken "
            "away. Run again with either file to complete it"
        )
    counts = {status: statuses.count(status) for status in sorted(set(statuses))}
    if others := len(rows) - len(statuses):
        message = f"the label {label!r} also holds {others:,} results that are not in this suite"
        warnings.warn(f"{message}; report and compare include them, so use a new label", InputWarning, stacklevel=2)
    reused = len(dispatch.seen) - dispatch.solved - dispatch.lost
    return RunSummary(label, database, dispatch.solved, reused, counts, frozenset(dispatch.seen), dispatch.lost)


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Holds Ctrl-C back until finished results are stored, since it could otherwise cut a write short."""
    interrupted = threading.Event()
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, lambda *_: interrupted.set()) for number in numbers}
    try:
        yield interrupted
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    if interrupted.is_set():
        raise KeyboardInterrupt


class _Dispatch:
    def __init__(self, pool: Pool, writer: Writer, prior: PriorRuns) -> None:
        self._pool, self._writer, self._prior = pool, writer, prior
        self._running: dict[Future[Result | None], Task] = {}
        self._warnings = 0
        self.seen: set[str] = set()
        self.solved = self.lost = 0

    def run(self, total: int, tasks: Iterator[Task], interrupted: threading.Event, on_progress: OnProgress) -> None:
        pace = Pace(total, self._prior.stored)
        try:
            while len(self.seen) < total and not interrupted.is_set():
                on_progress(len(self.seen), total, pace.seconds_left())
                for task in islice(tasks, max(self._pool.backlog() - len(self._running), 0)):
                    self._running[self._pool.submit(run_task, *self._prior.arguments(task))] = task
                    if interrupted.is_set():
                        break
                for future in wait(self._running, _TICK_SECONDS, FIRST_COMPLETED).done:
                    self._collect(future, pace)
                self._writer.flush_if_due()
            on_progress(len(self.seen), total, 0.0)
        finally:
            self._pool.close()
            for future in list(self._running):
                if future.done() and not future.cancelled() and future.exception() is None:
                    self._collect(future, pace)

    def _collect(self, future: Future[Result | None], pace: Pace) -> None:
        task = self._running.pop(future)
        is_stored = self._prior.has_result(task)
        try:
            result = future.result()
        except TaskLostError as error:
            result = None if is_stored else failed(task, str(error))
            if is_stored:
                self.lost += 1
                self._warn(f"{task.origin}: {error}; its earlier result is kept, and may be out of date")
        self.seen.add(task.id)
        pace.count(is_stored, result is not None)
        if result is None:
            self._writer.reuse(task)
            return
        self.solved += 1
        self._prior.learn(task, result)
        self._writer.add(result.as_dict(), task)
        for text in result.warnings:
            self._warn(f"{result.instance}: {text}")

    def _warn(self, text: str) -> None:
        self._warnings += 1
        if self._warnings <= _MAX_WARNINGS:
            more = " (further ones are only in each run's message)" * (self._warnings == _MAX_WARNINGS)
            warnings.warn(f"{text}{more}", InputWarning, stacklevel=2)
