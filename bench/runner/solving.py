"""Builds and solves one task inside a worker, reporting as it goes so that a crash loses little."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from importlib.metadata import version as installed_version
from pathlib import Path

from bilevel_bench.backends.highs_model import relaxation_bound
from bilevel_bench.backends.interface import MIN_SOLVER_SECONDS, Job, Outcome, Status, TooLargeError
from bilevel_bench.backends.registry import as_taken, is_built_in, load_backend
from bilevel_bench.formulations.catalogue import Formulation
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

_MIN_BUILD_SECONDS = 5.0
_RELAXATION_SECONDS = 5.0
PREPARING_SECONDS = 600.0
# A formulation's search may take this share of the time limit. The solver needs the rest to use what was found.
_SEARCH_SHARE = 0.5
_TUNED = Formulation("tuned")


def solve_task(
    channel: Channel[Message], task: Task, problem: Problem, stored_key: str | None, log: Path | None
) -> bool:
    """False if it is stored already."""
    files = next(iter(task.solver.users_files), None)
    channel.send(provenance(files))  # now, since loading the solver may fail
    try:
        reload_users_code(task.solver)
        channel.send(
            replace(provenance(files), solver_version=_version(task.solver.backend, task.solver.backend_files))
        )
        milp, build, timing = _build(channel, task, problem)
        if build.task_key == stored_key:
            return False
        channel.send(build)
        channel.send(Timing(build_seconds=timing.build_seconds))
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
    reload_users_code(task.solver)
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
    """Returns the MILP, its columns for the result, and the times. The `solve_seconds` are those of the search."""
    solver = task.solver
    channel.begin("building", hard_limit(max(solver.settings.time_limit, _MIN_BUILD_SECONDS)))
    version = _version(solver.backend, solver.backend_files)
    backend = solver.loaded_backend()
    if (formulation := solver.formulation) is None:
        return None, Build(task_key=task.key(problem.instance, None, version, None)), Timing()
    problem = replace(problem, backend=solver.backend)
    big_m = solver.big_m if formulation.takes_big_m() else None
    channel.send(Build(big_m=big_m))  # now, so that a failed build can be repeated
    seed_global_generators(solver.settings.seed)
    search = SearchClock(_SEARCH_SHARE * solver.settings.time_limit)
    with _passing_on_warnings(channel, Warning), search.activated():
        started = time.perf_counter()
        stated = formulation.build(problem, big_m)
        milp = as_taken(stated, backend, solver.rewrite)
        seconds = time.perf_counter() - started
    fingerprint = milp_identity = milp.fingerprint()
    if search.was_stopped:
        # The MILP now depends on the machine's speed. The code that built it tells whether a stored run still holds.
        milp_identity = f"stopped search, {installed_version('bilevel-bench')}, {source_id(solver.sources)}"
    build = Build(
        big_m=big_m,
        fingerprint=fingerprint,
        constraints=milp.size[0],
        variables=milp.size[1],
        nonzeros=milp.matrix.nnz,
        native=", ".join(sorted(stated.features() & milp.features())),
        rewritten=", ".join(sorted(stated.features() - milp.features())),
        task_key=task.key(problem.instance, milp_identity, version, big_m),
    )
    timing = Timing(
        build_seconds=seconds - search.seconds, solve_seconds=search.seconds, cpu_seconds=search.cpu_seconds
    )
    return milp, build, timing


def _solve(channel: Channel[Message], task: Task, problem: Problem, milp: Matrices | None, timing: Timing) -> Outcome:
    """Calls the backend, sends the times, and returns its outcome."""
    backend = task.solver.loaded_backend()
    settings = task.solver.settings
    prepare_seconds = _prepare(channel, task, problem)
    seconds_for_backend = max(settings.time_limit - (timing.solve_seconds or 0.0), MIN_SOLVER_SECONDS)
    seed_global_generators(settings.seed)
    with _passing_on_warnings(channel, InputWarning):
        recorder = Recorder(channel, problem.instance.n1, settings.time_limit, timing)
        job = Job(problem, milp, replace(settings, time_limit=seconds_for_backend), recorder, recorder)
        try:
            # An algorithm may build `tuned` itself, whose search must then stop in time too.
            with ending_forked_children(), SearchClock(_SEARCH_SHARE * seconds_for_backend).activated():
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
    """Calls the backend's `prepare`. Returns its seconds if the backend is a user's, since that could solve there."""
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
    return replace(timing, cpu_seconds=(timing.cpu_seconds or 0.0) + kill_child_processes())


def _tuned_would_fit(channel: Channel[Message], task: Task, problem: Problem) -> bool:
    backend = task.solver.loaded_backend()
    if task.solver.formulation == _TUNED or not hasattr(backend, "fits"):
        return False
    channel.begin("sizing tuned", PREPARING_SECONDS)
    tuned = _TUNED.build(replace(problem, backend=task.solver.backend))
    return bool(backend.fits(as_taken(tuned, backend, task.solver.rewrite)))
