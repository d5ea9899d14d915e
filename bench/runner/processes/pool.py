"""Where tasks run: the interface, and worker processes on this machine."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Protocol

from bilevel_bench.runner.processes.worker import Arguments, Value, Worker


class Pool(Protocol):
    def submit(self, function: Callable[[Worker, *Arguments], Value], *arguments: *Arguments) -> Future[Value]:
        """Calls function(worker, *arguments) on some worker."""

    def backlog(self) -> int:
        """How many calls to keep submitted, so that no worker waits."""

    def close(self) -> None:
        """Stops whatever is still running."""


class TaskLostError(Exception):
    """The pool could not finish one call, but can go on with others."""


class WarmWorkers:
    """Idle workers, kept so that a solver is imported once and not for every task."""

    def __init__(self) -> None:
        self._idle: list[Worker] = []
        self._lock = threading.Lock()

    @contextmanager
    def borrow(self, sharing: int = 1, abandoned: Callable[[], bool] = lambda: False) -> Iterator[Worker]:
        with self._lock:
            worker = self._idle.pop() if self._idle else Worker()
        worker.abandoned, worker.sharing = abandoned, sharing
        try:
            yield worker
        finally:
            with self._lock:
                self._idle.append(worker)

    def close(self) -> None:
        with self._lock:
            idle, self._idle = self._idle, []
        for worker in idle:
            worker.close()


class LocalPool:
    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._threads = ThreadPoolExecutor(jobs)
        self._workers = WarmWorkers()
        self._closing = threading.Event()

    def submit(self, function: Callable[[Worker, *Arguments], Value], *arguments: *Arguments) -> Future[Value]:
        def call() -> Value:
            with self._workers.borrow(self._jobs, self._closing.is_set) as worker:
                return function(worker, *arguments)

        return self._threads.submit(call)

    def backlog(self) -> int:
        return 16 * self._jobs

    def close(self) -> None:
        self._closing.set()
        self._threads.shutdown(cancel_futures=True)
        self._workers.close()
