"""The worker's side of one task: it builds the MILP, calls the backend, and sends messages to the supervisor.

`supervise.py` has a worker call `solve_task`. Each part of the result is sent as soon as it is known, so that a crash
loses little. Nothing is checked here.

A task's key (`Task.key`) is a hash of all that decides its result, including the MILP. So the MILP must be built before
the worker can tell whether a stored result may be reused. While it builds, a formulation may run heuristics, as for a
warm start. A `SearchClock` limits and measures them, and their time counts as solving.
"""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from importlib.metadata import version as installed_version
from pathlib import Path
from typing import NamedTuple

from bilevel_bench.backends.highs_model import relaxation_bound
from bilevel_bench.backends.interface import MIN_SOLVER_SECONDS, Job, Outcome, Status, TooLargeError
from bilevel_bench.backends.registry import as_taken, is_built_in, load_backend
from bilevel_bench.formulations.catalogue import Formulation, UncoveredSetError
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.formulations.modelling.search_clock import SearchClock
from bilevel_bench.instances.errors import InputWarning
from bilevel_bench.instances.problem import Problem
from bilevel_bench.runner.fresh_start import reload_users_code, seed_global_generators
from bilevel_bench.runner.messages import Message, Relaxation, Warned
from bilevel_bench.runner.outcomes import believable_load_seconds, plain_outcome, with_load_as_building
from bilevel_bench.runner.processes.channel import Channel
from bilevel_bench.runner.processes.leftovers import kill_child_processes, running_threads
from bilevel_bench.runner.provenance import provenance
from bilevel_bench.runner.recorder import Recorder, hard_limit
from bilevel_bench.runner.solver_log import printing_into
from bilevel_bench.tasks.result import Build, Timing
from bilevel_bench.tasks.task import Task, source_id
from bilevel_bench.user_code.forks import ending_forked_children
from bilevel_bench.user_code.user_files import UserFiles
from bilevel_bench.user_code.user_modules import describe_failure

# The limit for building is the larger of this and the task's time limit, so that a task with a very short time limit
# still gets a MILP.
_MIN_BUILD_SECONDS = 5.0
# The LP relaxation only fills a column of the result. Its limit is the task's time limit, clipped to these two values.
_MIN_RELAXATION_SECONDS = 1
_MAX_RELAXATION_SECONDS = 5.0
# The limit for preparations outside the timed solve, such as compiling. It is generous, and only ends code that hangs.
PREPARING_SECONDS = 600.0
# A formulation's heuristics may take this share of the time limit. The solver needs the rest to use what they found.
_HEURISTICS_SHARE = 0.5
_TUNED = Formulation("tuned")


class _Built(NamedTuple):
    """What building gives for a task."""

    milp: Matrices | None
    """None for a backend that needs no formulation."""
    columns: Build
    """The result's columns that describe the MILP, and the task's key."""
    timing: Timing
    """Its `solve_seconds` and `cpu_seconds` are those of the formulation's heuristics."""


def solve_task(
    channel: Channel[Message], task: Task, problem: Problem, stored_key: str | None, log: Path | None
) -> bool:
    """Builds and solves the task, and sends its outcome, which may be an error.

    Returns False, without solving, if the task's key is `stored_key`. What the backend prints goes to the file `log`.
    """
    users_files = next(iter(task.solver.users_files), None)
    environment = provenance(users_files)
    channel.send(environment)  # at once, since loading the solver may fail
    try:
        reload_users_code(task.solver)
        solver_version = _version(task.solver.backend, task.solver.backend_files)
        channel.send(replace(environment, solver_version=solver_version))
        built = _build(channel, task, problem)
        if built.columns.task_key == stored_key:
            return False
        channel.send(built.columns)
        channel.send(Timing(build_seconds=built.timing.build_seconds))
        with printing_into(log):
            outcome = _solve(channel, task, problem, built.milp, built.timing)
    except TooLargeError as error:
        outcome = Outcome(Status.TOO_LARGE, message=str(error))
    except MemoryError:
        outcome = Outcome(Status.MEMORY_LIMIT, message="the system refused more memory")
    except UncoveredSetError as error:
        outcome = Outcome(Status.ERROR, message=str(error))
    except (Exception, SystemExit) as error:
        outcome = Outcome(Status.ERROR, message=describe_failure(error, *task.solver.users_files))
    channel.send(outcome)
    if outcome.x is not None and built.milp is not None:  # an outcome with a solution means that the build succeeded
        _solve_relaxation(channel, built.milp, task.solver.settings.time_limit)
    return True


def current_key(channel: Channel[Message], task: Task) -> str | None:
    """Builds the task's MILP, and returns the task's key without solving."""
    reload_users_code(task.solver)
    return _build(channel, task, task.problem()).columns.task_key


def _solve_relaxation(channel: Channel[Message], milp: Matrices, time_limit: float) -> None:
    """Solves the MILP's LP relaxation, and sends its value."""
    started = time.perf_counter()
    # `begin` starts a phase of the call. The supervisor kills the worker if a phase exceeds the seconds given here.
    # `hard_limit` adds a margin to a time limit, within which a solver can stop by itself.
    channel.begin("solving the LP relaxation", hard_limit(_MAX_RELAXATION_SECONDS))
    seconds = min(_MAX_RELAXATION_SECONDS, max(time_limit, _MIN_RELAXATION_SECONDS))
    bound = relaxation_bound(milp, seconds)
    channel.send(Relaxation(bound, time.perf_counter() - started))


@lru_cache(maxsize=256)
def _version(backend: str, files: UserFiles | None) -> str:
    return str(load_backend(backend, files).version())


@contextmanager
def _passing_on_warnings(channel: Channel[Message], kind: type[Warning]) -> Iterator[None]:
    """Sends the block's warnings of this kind to the supervisor, and drops the others."""

    def send(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if issubclass(category, kind):
            channel.send(Warned(str(message)))

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = send
        yield


def _build(channel: Channel[Message], task: Task, problem: Problem) -> _Built:
    """Builds the task's MILP, and rewrites the features that its backend does not take natively."""
    solver = task.solver
    channel.begin("building", hard_limit(max(solver.settings.time_limit, _MIN_BUILD_SECONDS)))
    version = _version(solver.backend, solver.backend_files)
    backend = solver.loaded_backend()
    formulation = solver.formulation
    if formulation is None:
        task_key = task.key(problem.instance, None, version, None)
        return _Built(None, Build(task_key=task_key), Timing())
    problem = replace(problem, backend=solver.backend)
    big_m = solver.big_m if formulation.takes_big_m() else None
    channel.send(Build(big_m=big_m))  # at once, so that a run whose build fails is stored with its big_m
    seed_global_generators(solver.settings.seed)
    heuristics = SearchClock(_HEURISTICS_SHARE * solver.settings.time_limit)
    with _passing_on_warnings(channel, Warning), heuristics.activated():
        started = time.perf_counter()
        milp_before_rewriting = formulation.build(problem, big_m)
        milp = as_taken(milp_before_rewriting, backend, solver.rewrite)
        seconds = time.perf_counter() - started
    fingerprint = milp.fingerprint()
    milp_identity = fingerprint
    if heuristics.was_stopped:
        # The clock stopped the heuristics, so the MILP depends on the machine's speed and may differ each time.
        # So that the run can still be reused, the key then covers the code that built the MILP in place of the
        # fingerprint. That code is identified by our version and by a hash of the user's source files.
        code = f"{installed_version('bilevel-bench')}, {source_id(solver.sources)}"
        milp_identity = f"stopped search, {code}, rewrite={solver.rewrite}"
    constraints, variables = milp.size
    columns = Build(
        big_m=big_m,
        fingerprint=fingerprint,
        constraints=constraints,
        variables=variables,
        nonzeros=milp.matrix.nnz,
        native=", ".join(sorted(milp_before_rewriting.features() & milp.features())),
        rewritten=", ".join(sorted(milp_before_rewriting.features() - milp.features())),
        task_key=task.key(problem.instance, milp_identity, version, big_m),
    )
    timing = Timing(
        build_seconds=seconds - heuristics.seconds, solve_seconds=heuristics.seconds, cpu_seconds=heuristics.cpu_seconds
    )
    return _Built(milp, columns, timing)


def _solve(channel: Channel[Message], task: Task, problem: Problem, milp: Matrices | None, timing: Timing) -> Outcome:
    """Calls the backend, sends the times, and returns the backend's outcome.

    `timing` comes from `_build`. Its `solve_seconds` are those of the formulation's heuristics, and are taken off the
    backend's time limit.
    """
    backend = task.solver.loaded_backend()
    settings = task.solver.settings
    prepare_seconds = _prepare(channel, task, problem)
    seconds_for_backend = max(settings.time_limit - (timing.solve_seconds or 0.0), MIN_SOLVER_SECONDS)
    seed_global_generators(settings.seed)
    with _passing_on_warnings(channel, InputWarning):
        recorder = Recorder(channel, problem.instance.n1, settings.time_limit, timing)
        # The recorder is passed twice: it receives the backend's incumbents and bounds, and it is the job's clock.
        job = Job(problem, milp, replace(settings, time_limit=seconds_for_backend), recorder, recorder)
        try:
            # A process that the backend forks must exit when it leaves this block, or it would send a second result.
            # A backend may build the formulation `tuned` itself, so a SearchClock limits the heuristics here too.
            with ending_forked_children(), SearchClock(_HEURISTICS_SHARE * seconds_for_backend).activated():
                returned = backend.solve(job)
        finally:
            call_seconds = recorder.seconds()
            timing = replace(_end_job(recorder, task), untimed_seconds=prepare_seconds)
            channel.send(timing)
        outcome = plain_outcome(returned)
        load_seconds = believable_load_seconds(outcome.load_seconds, call_seconds, recorder.seconds_to_first_report())
    if load_seconds:
        channel.send(with_load_as_building(timing, load_seconds))
    outcome = replace(outcome, load_seconds=load_seconds)
    if outcome.status == Status.TOO_LARGE and _tuned_would_fit(channel, task, problem):
        return replace(outcome, message=f"{outcome.message}; the formulation tuned would fit")
    return outcome


def _prepare(channel: Channel[Message], task: Task, problem: Problem) -> float | None:
    """Calls the backend's `prepare`, if it has one, which runs outside the time limit.

    For a user's backend it returns the seconds that `prepare` took. They are stored, so that a reader can see whether
    the backend did part of the solving there. For a built-in backend, or one without `prepare`, it returns None.
    """
    backend = task.solver.loaded_backend()
    if not hasattr(backend, "prepare"):
        return None
    channel.begin("preparing the backend", PREPARING_SECONDS)
    seed_global_generators(task.solver.settings.seed)
    started = time.perf_counter()
    with ending_forked_children():
        backend.prepare(problem)
    return None if is_built_in(task.solver.backend) else time.perf_counter() - started


def _end_job(recorder: Recorder, task: Task) -> Timing:
    """Stops the clock and any process that a user's backend has left running. Returns the times."""
    timing = recorder.finish()
    if is_built_in(task.solver.backend):
        return timing
    if running_threads() > 1:
        message = "it returned while a thread of its own was still running; nothing that the thread does later counts"
        warnings.warn(message, InputWarning, stacklevel=2)
    children_cpu_seconds = kill_child_processes()
    return replace(timing, cpu_seconds=(timing.cpu_seconds or 0.0) + children_cpu_seconds)


def _tuned_would_fit(channel: Channel[Message], task: Task, problem: Problem) -> bool:
    """Returns whether the backend, which refused another formulation as too large, would accept `tuned`."""
    backend = task.solver.loaded_backend()
    if task.solver.formulation == _TUNED or not hasattr(backend, "fits"):
        return False
    channel.begin("sizing tuned", PREPARING_SECONDS)
    tuned = _TUNED.build(replace(problem, backend=task.solver.backend))
    return bool(backend.fits(as_taken(tuned, backend, task.solver.rewrite)))
