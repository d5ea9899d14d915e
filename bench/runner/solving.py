"""Builds and solves one task inside a worker, reporting as it goes so that a crash loses little."""

import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_bench.backends.contract import MIN_SOLVER_SECONDS, UNPROVED, Job, Outcome, Status, TooLargeError
from bilevel_bench.backends.highs_model import relaxation_bound
from bilevel_bench.backends.registry import as_taken, load_backend
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.formulations.user_files import UserFiles
from bilevel_bench.formulations.user_modules import describe_failure
from bilevel_bench.instances.errors import InputWarning
from bilevel_bench.instances.problem import Problem
from bilevel_bench.runner.messages import Message, Relaxation, Warned
from bilevel_bench.runner.processes.channel import Channel
from bilevel_bench.runner.provenance import provenance
from bilevel_bench.runner.recorder import Recorder, hard_limit
from bilevel_bench.runner.solver_log import printing_into
from bilevel_bench.tasks.result import Build, Timing
from bilevel_bench.tasks.task import Task

_MIN_BUILD_SECONDS = 5.0
_RELAXATION_SECONDS = 5.0
PREPARING_SECONDS = 600.0
_TUNED = Formulation("tuned")


def solve_task(
    channel: Channel[Message], task: Task, problem: Problem, stored_key: str | None, log: Path | None
) -> bool:
    """False if it is stored already."""
    files = next(iter(task.solver.users_files), None)
    channel.send(provenance(files))  # now, since loading the solver may fail
    try:
        channel.send(
            replace(provenance(files), solver_version=_version(task.solver.backend, task.solver.backend_files))
        )
        milp, build, timing = _build(channel, task, problem)
        if build.task_key == stored_key:
            return False
        channel.send(build)
        channel.send(timing)
        with printing_into(log):
            outcome = _solve(channel, task, problem, milp, timing)
    except TooLargeError as error:
        outcome = Outcome(Status.TOO_LARGE, message=str(error))
    except MemoryError:
        outcome = Outcome(Status.MEMORY_LIMIT, message="the system refused more memory")
    except (Exception, SystemExit) as error:
        outcome = Outcome(Status.ERROR, message=describe_failure(error, *task.solver.users_files))
    channel.send(outcome)
    if outcome.x is not None and milp is not None:
        started = time.perf_counter()
        channel.begin("solving the LP relaxation", hard_limit(_RELAXATION_SECONDS))
        bound = relaxation_bound(milp, min(_RELAXATION_SECONDS, max(task.solver.settings.time_limit, 1)))
        channel.send(Relaxation(bound, time.perf_counter() - started))
    return True


def current_key(channel: Channel[Message], task: Task) -> str | None:
    return _build(channel, task, task.problem())[1].task_key


@lru_cache(maxsize=256)
def _version(backend: str, files: UserFiles | None) -> str:
    return str(load_backend(backend, files).version())


@contextmanager
def _passing_on_warnings(channel: Channel[Message], kind: type[Warning]) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = lambda text, category, *_, **__: (
            channel.send(Warned(str(text))) if issubclass(category, kind) else None
        )
        yield


def _build(channel: Channel[Message], task: Task, problem: Problem) -> tuple[Matrices | None, Build, Timing]:
    channel.begin("building", hard_limit(max(task.solver.settings.time_limit, _MIN_BUILD_SECONDS)))
    version = _version(task.solver.backend, task.solver.backend_files)
    if (formulation := task.solver.formulation) is None:
        return None, Build(task_key=task.key(problem.instance, None, version, None)), Timing()
    problem = replace(problem, backend=task.solver.backend)
    big_m = task.solver.big_m if formulation.takes_big_m() else None
    channel.send(Build(big_m=big_m))  # now, so that a failed build can be repeated
    with _passing_on_warnings(channel, Warning):
        started = time.perf_counter()
        stated = formulation.build(problem, big_m)
        milp = as_taken(stated, task.solver.loaded_backend(), task.solver.rewrite)
        seconds = time.perf_counter() - started
    fingerprint = milp.fingerprint()
    build = Build(
        big_m=big_m,
        fingerprint=fingerprint,
        constraints=milp.size[0],
        variables=milp.size[1],
        nonzeros=milp.matrix.nnz,
        native=", ".join(sorted(stated.features() & milp.features())),
        rewritten=", ".join(sorted(stated.features() - milp.features())),
        task_key=task.key(problem.instance, fingerprint, version, big_m),
    )
    return milp, build, Timing(build_seconds=seconds - milp.search_seconds)


def _solve(channel: Channel[Message], task: Task, problem: Problem, milp: Matrices | None, timing: Timing) -> Outcome:
    backend, settings, load_seconds = task.solver.loaded_backend(), task.solver.settings, 0.0
    if hasattr(backend, "prepare"):
        channel.begin("preparing the backend", PREPARING_SECONDS)
        backend.prepare(problem)
    with _passing_on_warnings(channel, InputWarning):
        searched = milp.search_seconds if milp else 0.0
        recorder = Recorder(channel, settings.time_limit, timing, searched)
        settings = replace(settings, time_limit=max(settings.time_limit - searched, MIN_SOLVER_SECONDS))
        try:
            outcome = plain_outcome(
                backend.solve(Job(problem, milp, settings, recorder, recorder)), recorder.least_bound
            )
            load_seconds = outcome.load_seconds
        finally:
            recorder.finish(load_seconds)
    if outcome.status == Status.TOO_LARGE and task.solver.formulation != _TUNED and hasattr(backend, "fits"):
        channel.begin("sizing tuned", PREPARING_SECONDS)
        tuned = _TUNED.build(replace(problem, backend=task.solver.backend))
        if backend.fits(as_taken(tuned, backend, task.solver.rewrite)):
            return replace(outcome, message=f"{outcome.message}; the formulation tuned would fit")
    return outcome


def plain_outcome(outcome: Outcome, reported_bound: float | None) -> Outcome:
    """In plain types, with None for whatever a solver means by NaN or 1e75."""

    def number(value: Any) -> float | None:
        return float(value) if value is not None and math.isfinite(value) and abs(value) != 1e75 else None

    def count(value: Any) -> int | None:
        return None if number(value) is None else int(value)

    if not isinstance(outcome, Outcome):
        raise TypeError(f"the backend returned {type(outcome).__name__}, not an Outcome")
    return Outcome(
        status=Status(outcome.status),
        x=None if outcome.x is None else np.array(outcome.x, dtype=float),
        y=None if outcome.y is None else np.array(outcome.y, dtype=float),
        objective=number(outcome.objective),
        bound=number(reported_bound if outcome.bound is None and outcome.status in UNPROVED else outcome.bound),
        work=number(outcome.work),
        nodes=count(outcome.nodes),
        raw_status=None if outcome.raw_status is None else str(outcome.raw_status),
        message=None if outcome.message is None else str(outcome.message),
        load_seconds=max(number(outcome.load_seconds) or 0.0, 0.0),
        repair_rounds=count(outcome.repair_rounds),
        scale=number(outcome.scale),
        repair_seconds=number(outcome.repair_seconds),
    )
