"""Pools, which make many calls at once, each with a worker process to itself.

`Pool` is the interface that the runner and the audit use. `LocalPool` implements it on this machine, and `cluster.py`
on a Dask cluster. A submitted function runs in a supervisor thread, and gets a `Worker` as its first argument.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Protocol

from bilevel_bench.runner.processes.worker import Arguments, Value, Worker

# A job is one of the calls that run at a time. The queue must not run empty while the submitting thread stores results.
# The exact number is arbitrary.
_QUEUED_CALLS_PER_JOB = 16


class Pool(Protocol):
    """Runs submitted calls in parallel."""

    def submit(self, function: Callable[[Worker, *Arguments], Value], *arguments: *Arguments) -> Future[Value]:
        """Queues the call `function(worker, *arguments)` for the next free worker, and returns its future."""

    def backlog(self) -> int:
        """Returns how many unfinished calls the caller should keep submitted, so that no worker is idle."""

    def close(self) -> None:
        """Stops all calls that are still queued or running."""


class TaskLostError(Exception):
    """One call could not be finished, for a cause outside its task. The pool can go on with other calls."""


class WarmWorkers:
    """Idle workers, which are kept so that a solver is imported once and not for every task."""

    def __init__(self) -> None:
        self._idle: list[Worker] = []
        self._lock = threading.Lock()

    @contextmanager
    def borrow(self, workers_on_machine: int = 1, is_cancelled: Callable[[], bool] = lambda: False) -> Iterator[Worker]:
        """Yields an idle worker, or a new one, and keeps it afterwards.

        A call that sets no memory limit gets the machine's usable memory divided by `workers_on_machine`.
        A call stops once `is_cancelled` returns True.
        """
        with self._lock:
            worker = self._idle.pop() if self._idle else Worker()
        worker.is_cancelled = is_cancelled
        worker.workers_on_machine = workers_on_machine
        try:
            yield worker
        finally:
            with self._lock:
                self._idle.append(worker)

    def close(self) -> None:
        """Ends the processes of all idle workers."""
        with self._lock:
            idle = self._idle
            self._idle = []
        for worker in idle:
            worker.close()


class LocalPool:
    """A `Pool` on this machine, which runs `jobs` calls at a time."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._supervisors = ThreadPoolExecutor(jobs)
        self._workers = WarmWorkers()
        self._closing = threading.Event()

    def submit(self, function: Callable[[Worker, *Arguments], Value], *arguments: *Arguments) -> Future[Value]:
        def call() -> Value:
            with self._workers.borrow(self._jobs, is_cancelled=self._closing.is_set) as worker:
                return function(worker, *arguments)

        return self._supervisors.submit(call)

    def backlog(self) -> int:
        return _QUEUED_CALLS_PER_JOB * self._jobs

    def close(self) -> None:
        self._closing.set()
        self._supervisors.shutdown(cancel_futures=True)
        self._workers.close()
