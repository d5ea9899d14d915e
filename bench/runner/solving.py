"""Builds and solves one task inside a worker, reporting as it goes so that a crash loses little."""

import math
import time
import warnings
from functools import cache
from typing import Any

import numpy as np

from bilevel_bench.backends.contract import Job, Outcome, Status
from bilevel_bench.backends.highs_model import relaxation_bound
from bilevel_bench.backends.registry import load_backend
from bilevel_bench.formulations.catalogue import describe_failure
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputWarning
from bilevel_bench.instances.problem import Problem
from bilevel_bench.runner.processes.channel import Channel
from bilevel_bench.runner.provenance import provenance
from bilevel_bench.tasks.task import Task

_MIN_BUILD_SECONDS = 5.0
_RELAXATION_SECONDS = 5.0
_UNTHINNED_BOUNDS = 20


def hard_limit(time_limit: float) -> float:
    """When a solver that has not stopped by itself is killed."""
    return time_limit + 1 + min(0.05 * time_limit, 30)


def solve_task(channel: Channel, task: Task, problem: Problem, stored_key: str | None) -> bool:
    """Sends `fields` of the result, `incumbent`s, `bound`s and the `outcome`. False if it is stored already."""
    formulation = task.solver.formulation
    path = formulation.path if formulation else None
    channel.send("fields", provenance(path))
    try:
        version = _version(task.solver.backend)
        channel.send("fields", {"solver_version": version})
        channel.begin("building", hard_limit(max(task.solver.settings.time_limit, _MIN_BUILD_SECONDS)))
        milp, fields = _build(task, problem)
        key = task.key(problem.instance, fields.get("fingerprint"), version, fields.get("big_m"))
        if key == stored_key:
            return False
        channel.send("fields", {**fields, "task_key": key})
        outcome = _solve(channel, task, problem, milp, fields.get("build_seconds"))
    except MemoryError:
        outcome = Outcome(Status.MEMORY_LIMIT, message="the system refused more memory")
    except (Exception, SystemExit) as error:
        outcome = Outcome(Status.ERROR, message=describe_failure(error, path))
    channel.send("outcome", outcome)
    if outcome.x is not None and milp is not None:
        started = time.perf_counter()
        channel.begin("solving the LP relaxation", hard_limit(_RELAXATION_SECONDS))
        bound = relaxation_bound(milp, min(_RELAXATION_SECONDS, max(task.solver.settings.time_limit, 1)))
        channel.send("fields", {"relaxation_bound": bound, "check_seconds": time.perf_counter() - started})
    return True


@cache
def _version(backend: str) -> str:
    return str(load_backend(backend).version())


def _build(task: Task, problem: Problem) -> tuple[Matrices | None, dict[str, Any]]:
    if (formulation := task.solver.formulation) is None:
        return None, {}
    big_m = task.solver.big_m if formulation.takes_big_m() else None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        started = time.perf_counter()
        milp = formulation.build(problem, big_m)
        seconds = time.perf_counter() - started
    return milp, {
        "build_seconds": seconds,
        "big_m": big_m,
        "fingerprint": milp.fingerprint(),
        "constraints": milp.matrix.shape[0],
        "variables": milp.matrix.shape[1],
        "nonzeros": milp.matrix.nnz,
        "warnings": tuple(dict.fromkeys(str(warning.message) for warning in caught)),
    }


def _solve(
    channel: Channel, task: Task, problem: Problem, milp: Matrices | None, build_seconds: float | None
) -> Outcome:
    backend, settings = load_backend(task.solver.backend), task.solver.settings
    channel.begin("solving", hard_limit(settings.time_limit))
    progress = _Recorder(channel)
    try:
        outcome = backend.solve(Job(problem, milp, settings, progress))
    finally:
        seconds = progress.seconds()
        channel.send("fields", {"solve_seconds": seconds})
    outcome = _plain(outcome)
    if load := min(outcome.load_seconds, seconds):
        channel.send("fields", {"solve_seconds": seconds - load, "build_seconds": (build_seconds or 0) + load})
    return outcome


def _plain(outcome: Outcome) -> Outcome:
    """The outcome in plain types, with None for whatever a solver means by NaN or 1e75."""

    def number(value: Any) -> float | None:
        return float(value) if value is not None and math.isfinite(value) and abs(value) != 1e75 else None

    def count(value: Any) -> int | None:
        return None if number(value) is None else int(value)

    if not isinstance(outcome, Outcome):
        raise TypeError(f"the backend returned {type(outcome).__name__}, not an Outcome")
    return Outcome(
        status=Status(outcome.status),
        x=None if outcome.x is None else np.array(outcome.x, dtype=float),
        y=np.array([] if outcome.y is None else outcome.y, dtype=float),
        objective=number(outcome.objective),
        bound=number(outcome.bound),
        work=number(outcome.work),
        nodes=count(outcome.nodes),
        raw_status=None if outcome.raw_status is None else str(outcome.raw_status),
        message=None if outcome.message is None else str(outcome.message),
        load_seconds=max(number(outcome.load_seconds) or 0.0, 0.0),
        repair_rounds=count(outcome.repair_rounds),
        scale=number(outcome.scale),
    )


class _Recorder:
    """Passes progress on unchecked, so that it takes almost none of the solver's time."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._started = time.perf_counter()
        self._bound, self._bounds_sent, self._next_bound_at = math.inf, 0, 0.0

    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def incumbent(self, x: Array) -> None:
        self._channel.send("incumbent", (self.seconds(), (np.asarray(x) > 0.5).tobytes()))

    def bound(self, value: float) -> None:
        if not -math.inf < value < self._bound:
            return
        if (now := self.seconds()) >= self._next_bound_at or self._bounds_sent < _UNTHINNED_BOUNDS:
            self._bound, self._bounds_sent, self._next_bound_at = value, self._bounds_sent + 1, now * 1.1
            self._channel.send("bound", (now, float(value)))
