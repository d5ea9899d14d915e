"""Runs tasks on a Dask cluster. Each Dask thread supervises a worker process, exactly as on one machine."""

import logging
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import lru_cache
from typing import Any

import distributed
from distributed.comm.addressing import get_address_host, resolve_address
from distributed.utils import sync

from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.runner.processes.pool import TaskLostError, WarmWorkers
from bilevel_bench.runner.processes.worker import AbandonedError, Arguments, Value, Worker

_CONNECT_SECONDS = 10
_CLOSE_SECONDS = 0.7
_RECOUNT_SECONDS = 5.0

_workers = WarmWorkers()


def _call_on_node(function: Callable[..., Any], packed: Callable[[], tuple[Any, ...]]) -> Any:
    node = distributed.get_worker()
    key = node.get_current_task()

    def abandoned() -> bool:
        # Dask cannot interrupt a running task; it only marks it.
        state = node.state.tasks.get(key)
        return state is None or state.state in ("cancelled", "released", "forgotten")

    try:
        with _workers.borrow(_threads_on_host(node, int(time.monotonic() / _RECOUNT_SECONDS)), abandoned) as worker:
            return function(worker, *packed())
    except AbandonedError:
        raise distributed.Reschedule from None


@lru_cache(maxsize=1)
def _threads_on_host(node: distributed.Worker, period: int) -> int:
    """Of all Dask workers on this machine, which share its memory. The answer is kept for one `period`."""
    host = get_address_host(node.address)
    try:
        threads = sync(node.loop, node.scheduler.ncores, callback_timeout=_CONNECT_SECONDS)
    except (OSError, TimeoutError):
        threads = {}
    return max(
        sum(count for address, count in threads.items() if get_address_host(address) == host), node.state.nthreads
    )


def _close_idle_workers() -> None:
    _workers.close()


class _Packed:
    """Hides the arguments from Dask, which would otherwise take dataclasses apart to look for futures."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self._arguments = arguments

    def __call__(self) -> tuple[Any, ...]:
        return self._arguments


class ClusterPool:
    def __init__(self, address: str) -> None:
        self._address, self._is_closing = address, False
        # Dask logs tracebacks for failures that are reported here in one line, and asyncio for a cut-off fetch.
        for logger in ("distributed", "distributed.client", "asyncio"):
            logging.getLogger(logger).setLevel(logging.CRITICAL)
        try:
            resolve_address(address)  # a client that fails on this cannot even be cleaned up
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"--scheduler: cannot connect to {address}: {error}") from None
        self._running: set[distributed.Future[Any]] = set()
        self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        if not self._threads:
            warnings.warn(f"{address} has no workers yet; waiting for some", InputWarning, stacklevel=2)

    def submit(self, function: Callable[[Worker, *Arguments], Value], *arguments: *Arguments) -> Future[Value]:
        local: Future[Value] = Future()

        def finish(remote: "distributed.Future[Any]") -> None:
            try:
                local.set_result(self._fetch(remote))
            except distributed.KilledWorker:
                local.set_exception(TaskLostError("every Dask worker that took this task died"))
            except (InputError, TaskLostError) as error:
                local.set_exception(error)
            except BaseException as error:  # includes asyncio's CancelledError
                local.set_exception(self._failure(error))
            self._running.discard(remote)

        try:
            remote = self._client.submit(_call_on_node, function, _Packed(arguments), pure=False)
        except Exception as error:
            raise self._failure(error) from None
        self._running.add(remote)
        remote.add_done_callback(finish)
        return local

    def backlog(self) -> int:
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            self._counted = time.monotonic()
            before = self._threads
            with suppress(Exception):  # a lost scheduler shows in the futures
                self._threads = sum(self._ask(self._client.nthreads, asynchronous=True).values())
            if before and not self._threads:
                message = f"{self._address} has no workers left; waiting for new ones. Finished results are stored"
                warnings.warn(message, InputWarning, stacklevel=2)
        return 4 * max(self._threads, 2)

    def close(self) -> None:
        self._is_closing = True
        with suppress(Exception):
            self._ask(self._client.run, _close_idle_workers, asynchronous=True)
        with suppress(Exception):
            self._client.close(timeout=_CLOSE_SECONDS)

    def _fetch(self, remote: "distributed.Future[Any]") -> Any:
        """A result that was lost with its worker is computed again, and waiting for it must not outlast the run."""
        seconds = _CLOSE_SECONDS
        while not self._is_closing:
            try:
                return remote.result(timeout=seconds)
            except TimeoutError:
                if remote.status == "error":
                    raise
                seconds *= 2 if remote.done() else 1  # it is there, but slow to arrive
        raise TaskLostError("the run was stopped")

    def _ask(self, request: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        async def ask() -> Any:
            return await request(*arguments, **options)

        return self._client.sync(ask, callback_timeout=_CLOSE_SECONDS)

    def _failure(self, error: BaseException) -> InputError:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        return InputError(
            f"the cluster at {self._address} failed ({cause}); its scheduler must be running, and it and "
            "its workers need this version of bilevel-bench. Run again to do what is missing"
        )
