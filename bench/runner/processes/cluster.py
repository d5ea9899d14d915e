"""A pool that runs its calls on a Dask cluster, for `run --scheduler`.

`ClusterPool` lives in the submitting process. Each call becomes a Dask task, which runs `_call_on_node` in a thread of
a Dask worker. That thread supervises one of our own worker processes, exactly as on one machine. To keep the two kinds
of worker apart, this file calls a Dask worker a node.
"""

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
from bilevel_bench.runner.processes.worker import Arguments, CallCancelledError, Value, Worker

# The longest wait for the scheduler to accept a connection, or to answer a node.
_CONNECT_SECONDS = 10
# The longest wait of any other request. It is short, so that Ctrl-C ends a run promptly even if the cluster is gone.
_REQUEST_SECONDS = 0.7
# Nodes may join and leave during a run, so their threads are counted again at this interval.
_RECOUNT_SECONDS = 5.0
# These two keep the scheduler's queue filled, even before a node has joined. Each thread of a node runs one call at a
# time. The exact numbers are arbitrary.
_QUEUED_CALLS_PER_THREAD = 4
_LEAST_ASSUMED_THREADS = 2
# Dask's errors can be very long, and are cut to this many characters.
_LONGEST_CAUSE = 300

# Each node imports this module, and so has its own set of idle worker processes.
_node_workers = WarmWorkers()


class _HiddenArguments:
    """Hides a call's arguments from Dask, which would otherwise take dataclasses apart to look for futures."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self._arguments = arguments

    def __call__(self) -> tuple[Any, ...]:
        return self._arguments


def _call_on_node(function: Callable[..., Any], get_arguments: _HiddenArguments) -> Any:
    """Returns `function(worker, *arguments)`, with one of this node's worker processes."""
    node = distributed.get_worker()
    dask_key = node.get_current_task()

    def is_cancelled() -> bool:
        # Dask cannot interrupt a running task. It only changes the task's state.
        dask_task = node.state.tasks.get(dask_key)
        return dask_task is None or dask_task.state in ("cancelled", "released", "forgotten")

    # This number changes every _RECOUNT_SECONDS, which makes the cached count of threads expire.
    period = int(time.monotonic() / _RECOUNT_SECONDS)
    try:
        with _node_workers.borrow(_threads_on_machine(node, period), is_cancelled) as worker:
            return function(worker, *get_arguments())
    except CallCancelledError:
        # Reschedule ends the Dask task without a result or an error, so Dask can run it again if it is still wanted.
        raise distributed.Reschedule from None


@lru_cache(maxsize=1)
def _threads_on_machine(node: distributed.Worker, period: int) -> int:
    """Returns the number of threads of all nodes on this node's machine, since they share its memory.

    `period` serves only as a key of the cache: the scheduler is asked again when it changes.
    """
    host = get_address_host(node.address)
    try:
        threads_by_node = sync(node.loop, node.scheduler.ncores, callback_timeout=_CONNECT_SECONDS)
    except (OSError, TimeoutError):
        threads_by_node = {}
    threads = sum(count for address, count in threads_by_node.items() if get_address_host(address) == host)
    return int(max(threads, node.state.nthreads))


def _close_idle_workers() -> None:
    """Runs on each node at the end of a run."""
    _node_workers.close()


class ClusterPool:
    """A `Pool` on the Dask cluster whose scheduler has this address."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._is_closing = False
        # We report each failure in one line. Dask and asyncio would also log a traceback for it.
        for logger in ("distributed", "distributed.client", "asyncio"):
            logging.getLogger(logger).setLevel(logging.CRITICAL)
        try:
            resolve_address(address)  # first, since a Client with a malformed address cannot even be cleaned up
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"--scheduler: cannot connect to {address}: {error}") from None
        # Dask cancels a task when nothing refers to its future, so the futures are kept here.
        self._running: set[distributed.Future[Any]] = set()
        self._threads = sum(self._client.nthreads().values())
        self._threads_counted_at = time.monotonic()
        if not self._threads:
            warnings.warn(f"{address} has no workers yet; waiting for some", InputWarning, stacklevel=2)

    def submit(self, function: Callable[[Worker, *Arguments], Value], *arguments: *Arguments) -> Future[Value]:
        """Sends the call to the cluster, and returns a standard future that gets the result of Dask's future."""
        future: Future[Value] = Future()

        def finish(dask_future: "distributed.Future[Any]") -> None:
            try:
                future.set_result(self._fetch(dask_future))
            except distributed.KilledWorker:
                future.set_exception(TaskLostError("every Dask worker that took this task died"))
            except (InputError, TaskLostError) as error:
                future.set_exception(error)
            except BaseException as error:  # includes asyncio's CancelledError
                future.set_exception(self._cluster_error(error))
            self._running.discard(dask_future)

        try:
            dask_future = self._client.submit(_call_on_node, function, _HiddenArguments(arguments), pure=False)
        except Exception as error:
            raise self._cluster_error(error) from None
        self._running.add(dask_future)
        dask_future.add_done_callback(finish)
        return future

    def backlog(self) -> int:
        """Returns how many unfinished calls to keep submitted, for the cluster's present size."""
        if time.monotonic() - self._threads_counted_at > _RECOUNT_SECONDS:
            self._recount_threads()
        return _QUEUED_CALLS_PER_THREAD * max(self._threads, _LEAST_ASSUMED_THREADS)

    def close(self) -> None:
        """Ends the nodes' idle worker processes and disconnects, which cancels the unfinished calls."""
        self._is_closing = True
        with suppress(Exception):
            self._request(self._client.run, _close_idle_workers, asynchronous=True)
        with suppress(Exception):
            self._client.close(timeout=_REQUEST_SECONDS)

    def _recount_threads(self) -> None:
        """Asks the scheduler for the number of threads, and warns if the last node has left."""
        self._threads_counted_at = time.monotonic()
        threads_before = self._threads
        with suppress(Exception):  # if the scheduler is lost, the futures report that
            self._threads = sum(self._request(self._client.nthreads, asynchronous=True).values())
        if threads_before and not self._threads:
            message = f"{self._address} has no workers left; waiting for new ones. Finished results are stored"
            warnings.warn(message, InputWarning, stacklevel=2)

    def _fetch(self, dask_future: "distributed.Future[Any]") -> Any:
        """Returns the result of a finished Dask task.

        If the node that holds the result dies, Dask computes it again. That can take long, so this method waits in
        short steps, and gives up when the pool closes.
        """
        timeout = _REQUEST_SECONDS
        while not self._is_closing:
            try:
                return dask_future.result(timeout=timeout)
            except TimeoutError:
                if dask_future.status == "error":  # the task itself raised the TimeoutError
                    raise
                if dask_future.done():  # the result exists, but its transfer needs more time
                    timeout *= 2
        raise TaskLostError("the run was stopped")

    def _request(self, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Returns the result of an asynchronous method of Dask's client, with a short timeout."""

        async def awaited() -> Any:
            return await method(*arguments, **options)

        return self._client.sync(awaited, callback_timeout=_REQUEST_SECONDS)

    def _cluster_error(self, error: BaseException) -> InputError:
        """Returns a one-line error for the user in place of one from Dask."""
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:_LONGEST_CAUSE]
        return InputError(
            f"the cluster at {self._address} failed ({cause}); its scheduler must be running, and it and "
            "its workers need this version of bilevel-bench. Run again to do what is missing"
        )
