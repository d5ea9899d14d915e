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
from typing import Any

from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.runner.memory import Memory
from bilevel_bench.runner.preflight import Findings, preflight
from bilevel_bench.runner.processes.pool import LocalPool, Pool, TaskLostError
from bilevel_bench.runner.provenance import usable_cores
from bilevel_bench.runner.supervise import failed, run_task
from bilevel_bench.store.database import StorageError
from bilevel_bench.store.reader import reading
from bilevel_bench.store.writer import Writer
from bilevel_bench.suites.suite import Suite
from bilevel_bench.tasks.result import Result
from bilevel_bench.tasks.task import Task

_TICK_SECONDS = 0.05
_MAX_WARNINGS = 5

OnProgress = Callable[[int, int], None]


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
    on_progress: OnProgress = lambda done, total: None,
) -> RunSummary:
    if not label.strip() or not label.isprintable():
        raise InputError(f"the label {label!r} must be printable text, and not blank")
    with closing(_pool(suite, jobs, scheduler)) as pool:
        suite = _runnable(suite, pool.submit(preflight, suite.solvers()).result())
        with _deferred_interrupt() as interrupted, closing(Writer(database, label, suite.toml())) as writer:
            with reading(database) as connection:
                memory = Memory(connection, label, force)
            dispatch = _Dispatch(pool, writer, memory)
            dispatch.run(suite, interrupted, on_progress)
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


def _pool(suite: Suite, jobs: int, scheduler: str | None) -> Pool:
    if scheduler is not None:
        try:
            from bilevel_bench.runner.processes.cluster import ClusterPool
        except ImportError:
            raise InputError("--scheduler needs Dask; install it with pip install 'dask[distributed]'") from None
        return ClusterPool(scheduler)
    if jobs < 1:
        raise InputError(f"jobs is {jobs}; it must be at least 1")
    threads = max(solver.settings.threads for solver in suite.solvers())
    if jobs * threads > (cores := usable_cores()):
        message = f"{jobs} jobs x {threads} threads exceeds the {cores} cores here, so times will be distorted"
        warnings.warn(message, InputWarning, stacklevel=3)
    return LocalPool(jobs)


def _runnable(suite: Suite, findings: Findings) -> Suite:
    """A built-in suite goes on without a missing solver. A backend that the user asked for must be there."""
    others = {solver.backend for solver in suite.solvers()} - set(findings.missing)
    for message in findings.missing.values():
        if not (suite.backends_are_optional and others):
            raise InputError(f"{message}, or choose other backends with --backend")
        warnings.warn(f"{message}; going on without it", InputWarning, stacklevel=3)
    for name in sorted(findings.sequential & {s.backend for s in suite.solvers() if s.settings.threads > 1}):
        warnings.warn(f"{name} searches on one thread, so its runs have threads = 1", InputWarning, stacklevel=3)
    return suite.with_solvers(findings.runnable)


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
    def __init__(self, pool: Pool, writer: Writer, memory: Memory) -> None:
        self._pool, self._writer, self._memory = pool, writer, memory
        self._running: dict[Future[Any], Task] = {}
        self._warnings = 0
        self.seen: set[str] = set()
        self.solved = self.lost = 0

    def run(self, suite: Suite, interrupted: threading.Event, on_progress: OnProgress) -> None:
        total, tasks = suite.tasks()
        try:
            while len(self.seen) < total and not interrupted.is_set():
                on_progress(len(self.seen), total)
                for task in islice(tasks, max(self._pool.backlog() - len(self._running), 0)):
                    self._running[self._pool.submit(run_task, *self._memory.arguments(task))] = task
                    if interrupted.is_set():
                        break
                for future in wait(self._running, _TICK_SECONDS, FIRST_COMPLETED).done:
                    self._collect(future)
                self._writer.flush_if_due()
            on_progress(len(self.seen), total)
        finally:
            self._pool.close()
            for future in list(self._running):
                if future.done() and not future.cancelled() and future.exception() is None:
                    self._collect(future)

    def _collect(self, future: Future[Result | None]) -> None:
        task = self._running.pop(future)
        is_stored = self._memory.has_result(task)
        try:
            result = future.result()
        except TaskLostError as error:
            result = None if is_stored else failed(task, str(error))
            if is_stored:
                self.lost += 1
                self._warn(f"{task.origin}: {error}; its earlier result is kept, and may be out of date")
        self.seen.add(task.id)
        if result is None:
            return
        self.solved += 1
        self._memory.learn(task, result)
        self._writer.add(result.as_dict())
        for text in result.warnings:
            self._warn(f"{result.instance}: {text}")

    def _warn(self, text: str) -> None:
        self._warnings += 1
        if self._warnings <= _MAX_WARNINGS:
            more = " (further ones are only in each run's message)" * (self._warnings == _MAX_WARNINGS)
            warnings.warn(f"{text}{more}", InputWarning, stacklevel=2)
