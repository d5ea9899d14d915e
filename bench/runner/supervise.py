"""The supervisor's side of one task: it returns a checked Result, whatever happens to the worker.

`run_task` makes two calls in the worker. The first builds and solves the task (`solving.py`), and sends its progress
as messages. The second judges all that the backend claimed. If the worker crashes or is killed in the first call, a
new process judges the messages that had arrived. So the same code handles a crash and a normal end.

A task's key (`Task.key`) is a hash of all that decides its result. A stored result with the same key is reused.
"""

import ctypes
import time
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Never, assert_never

from bilevel_bench.backends.interface import Outcome, Status
from bilevel_bench.backends.registry import REFERENCE
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.out_of_sample import out_of_sample
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.reference import prepare
from bilevel_bench.judging.claims import Claims, ReportedBound, ReportedIncumbent
from bilevel_bench.judging.judge import judge, proof_seconds
from bilevel_bench.judging.proofs import Budget, Truths, remember
from bilevel_bench.runner.messages import Message, Relaxation, Warned
from bilevel_bench.runner.processes.channel import Channel
from bilevel_bench.runner.processes.pool import TaskLostError
from bilevel_bench.runner.processes.protocol import Restart
from bilevel_bench.runner.processes.worker import Worker, WorkerLostError
from bilevel_bench.runner.solver_log import OnLog, kept_text, log_file, truncation_warning
from bilevel_bench.runner.solving import PREPARING_SECONDS, solve_task
from bilevel_bench.tasks.description import problem_columns, task_columns
from bilevel_bench.tasks.result import Build, Judgement, Provenance, Result, SolverColumns, Timing
from bilevel_bench.tasks.task import Task, problem_id

# The time limit for judging, beyond the reference's search. It is generous, and only ends a check that hangs.
_CHECK_SECONDS = 600.0
# If a failure of the worker would replace the task's stored result, the task is tried a second time. Any other task is
# tried only once.
_MOST_ATTEMPTS = 2


@dataclass
class _Attempt:
    """All that is known from one attempt at a task. Most fields hold the worker's messages (`messages.py`)."""

    provenance: Provenance = field(default_factory=Provenance)
    build: Build = field(default_factory=Build)
    timing: Timing = field(default_factory=Timing)
    incumbents: list[ReportedIncumbent] = field(default_factory=list)
    bounds: list[ReportedBound] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    outcome: Outcome | None = None
    relaxation: Relaxation = field(default_factory=Relaxation)
    log: str | None = None
    peak_memory: float | None = None
    """In MB, while building and solving."""
    worker_failure: WorkerLostError | None = None
    """Is set if the worker died, was killed, or could not start the backend."""

    def receive(self, message: Message | Restart) -> None:
        """Keeps one message from the worker."""
        match message:
            case Restart():  # the call was suspended, which made its times wrong, so it begins again
                vars(self).update(vars(_Attempt()))  # resets every field
            case Provenance():
                self.provenance = message
            case Build():
                self.build = message
            case Timing():
                self.timing = message
            case ReportedIncumbent() | ReportedBound() if self.outcome is not None:
                pass  # the backend has returned, so this comes from a process that it left running
            case ReportedIncumbent():
                self.incumbents.append(message)
            case ReportedBound():
                self.bounds.append(message)
            case Warned():
                if message.text not in self.warnings:
                    self.warnings.append(message.text)
            case Outcome():
                self.outcome = message
            case Relaxation():
                self.relaxation = message
            case _:
                assert_never(message)

    def record_lost_worker(self, error: WorkerLostError) -> None:
        """Supplies the outcome and the times that a worker could not send before it died or was killed."""
        self.outcome = Outcome(error.status, message=error.message)
        self.worker_failure = error
        if error.phase == "solving" and self.timing.solve_seconds is None:
            self.timing = replace(self.timing, solve_seconds=error.seconds, cpu_seconds=error.cpu_seconds)

    def failure_would_replace(self, stored_key: str | None) -> bool:
        """Returns whether the worker failed, and storing that would supersede a result that may still be valid."""
        if self.worker_failure is None or stored_key is None:
            return False
        if self.build.task_key is None:  # it failed before the key was known
            return True
        # If the key has changed, the stored result is out of date and may be replaced. A kill at the time or memory
        # limit may replace it too, since that is a real result of the task.
        return self.build.task_key == stored_key and self.worker_failure.status == Status.ERROR


def run_task(
    worker: Worker,
    task: Task,
    stored_key: str | None = None,
    force: bool = False,
    reference_answers: Truths | None = None,
    on_log: OnLog | None = None,
) -> Result | None:
    """Solves and judges the task. Returns its result, or None if the stored result can be reused.

    Args:
        worker: The worker to use.
        task: The task.
        stored_key: The key of the task's stored result, if it has one.
        force: Whether to solve the task even if it still has that key.
        reference_answers: What the reference has found on this instance, by problem_id. A new answer is added to the
            dict, so that the other tasks on this machine can use it at once.
        on_log: Gets the solver's log as it is written, if the task asks for a log.

    Raises:
        TaskLostError: The worker failed repeatedly for a cause outside the task, so the stored result should be kept.
    """
    workers_task = task.for_worker()
    problem = workers_task.problem()
    reusable_key = None if force else stored_key
    if reference_answers is None:
        reference_answers = {}
    for number in range(1, _MOST_ATTEMPTS + 1):
        attempt = _solve(worker, workers_task, problem, reusable_key, on_log)
        if attempt is None:
            return None
        budget = Budget.of(task.solver, reference_answers.get(problem_id(problem)))
        result = _checked_result(worker, task, problem, attempt, budget)
        if not attempt.failure_would_replace(stored_key):
            break
        # A repeated crash or hang is a fault of the task, and is stored. A repeated failure whose cause is outside the
        # task, as when someone kills the worker, is not stored.
        if number == _MOST_ATTEMPTS and attempt.worker_failure and attempt.worker_failure.from_outside:
            raise TaskLostError(attempt.worker_failure.message)
    # This adds what the reference found while the result was judged, if it searched at all.
    remember(reference_answers, result)
    return _with_test_columns(result, task)


def error_result(task: Task, message: str) -> Result:
    """Returns a result with the status `error`, for a task that could not be run at all."""
    problem = task.problem()
    columns = vars(task_columns(task, problem)) | vars(problem_columns(problem, task.recipe))
    return _with_test_columns(Result(**columns, status=Status.ERROR, message=message), task)


def _with_test_columns(result: Result, task: Task) -> Result:
    """Returns the result with the columns that describe the task's test set, and its solution on that set."""
    test_set = task.test_set()
    if test_set is None:
        return result
    test_recipe = task.test.name if isinstance(task.test, Recipe) else None
    result = replace(result, holdout=task.holdout, test_recipe=test_recipe, test_checksum=test_set.checksum)
    if result.x is None:
        return result
    return replace(result, **out_of_sample(test_set, result.x, result.y or ()))


def _solve(
    worker: Worker, task: Task, problem: Problem, reusable_key: str | None, on_log: OnLog | None
) -> _Attempt | None:
    """Has the worker build and solve the task. Returns None if the task's key is `reusable_key`."""
    attempt = _Attempt()

    def receive(message: Message | Restart) -> None:
        attempt.receive(message)
        if isinstance(message, Outcome):  # the LP relaxation and judging follow, and their memory must not count
            attempt.peak_memory = worker.peak_memory()

    log_context = log_file(on_log) if task.solver.settings.log else nullcontext()
    with log_context as log_path:
        try:
            was_run = worker.call(
                solve_task,
                task,
                problem,
                reusable_key,
                log_path,
                memory_limit=task.solver.memory_limit,
                on_message=receive,
            )
            if not was_run:
                return None
        except WorkerLostError as error:
            # After the outcome, the worker only solves the LP relaxation. So an outcome that has arrived is kept.
            if attempt.outcome is None:
                attempt.record_lost_worker(error)
                attempt.peak_memory = worker.peak_memory()
        except RuntimeError as error:
            attempt.outcome = attempt.outcome or Outcome(Status.ERROR, message=str(error))
        if log_path:
            attempt.log = kept_text(log_path)
            if warning := truncation_warning(log_path):
                attempt.warnings.append(warning)
    return attempt


def _checked_result(worker: Worker, task: Task, problem: Problem, attempt: _Attempt, budget: Budget) -> Result:
    """Has the worker judge the attempt's claims, and returns the result.

    `budget` limits the reference's search for the optimum. `attempt.worker_failure` is set here if the backend never
    started, or if the worker is lost while it judges.
    """
    outcome = attempt.outcome
    assert outcome is not None
    if outcome.status in (Status.ERROR, Status.MEMORY_LIMIT):
        worker.close()  # whatever went wrong may have left the process in a bad state
    # The worker sends the solver's version once it has loaded the backend, so without a version the loading failed.
    if attempt.provenance.solver_version is None and attempt.worker_failure is None:
        cause = f"the backend did not start: {outcome.message}"
        attempt.worker_failure = WorkerLostError(Status.ERROR, cause, from_outside=True)
    claims = Claims(outcome, attempt.incumbents, attempt.bounds, task.solver.settings.time_limit)
    solve_seconds = attempt.timing.solve_seconds or 0.0
    is_reference = task.solver.backend == REFERENCE
    check_seconds = attempt.relaxation.seconds  # the LP relaxation counts as checking, and not as solving
    try:
        judgement, judge_seconds = worker.call(_judge, problem, claims, solve_seconds, budget, is_reference)
        check_seconds = (check_seconds or 0.0) + judge_seconds
    except (WorkerLostError, RuntimeError) as error:
        judgement = Judgement(status=Status.ERROR, message=f"the answer could not be checked: {error}")
        if isinstance(error, WorkerLostError):
            attempt.worker_failure = replace(error, status=Status.ERROR)
    return _assemble_result(task, problem, attempt, judgement, check_seconds)


def _assemble_result(
    task: Task, problem: Problem, attempt: _Attempt, judgement: Judgement, check_seconds: float | None
) -> Result:
    """Returns the result that joins all groups of columns."""
    assert attempt.outcome is not None
    timing = attempt.timing
    if judgement.status == Status.TOO_LARGE:  # the solver refused the MILP, so there is no solve time
        timing = Timing(build_seconds=timing.build_seconds)
    message = judgement.message
    if judgement.status == Status.ERROR and not message:
        message = f"the solver ended with the status {attempt.outcome.raw_status}"
    message = "; ".join(filter(None, (message, *attempt.warnings)))
    message = message.encode(errors="replace").decode()  # a solver's text may be invalid Unicode
    return Result(
        **vars(task_columns(task, problem)),
        **vars(problem_columns(problem, task.recipe)),
        **vars(attempt.provenance),
        **vars(attempt.build),
        **vars(timing),
        **vars(_solver_columns(attempt.outcome)),
        **vars(replace(judgement, message=message or None)),
        relaxation_bound=attempt.relaxation.bound,
        check_seconds=check_seconds,
        peak_memory=attempt.peak_memory,
        warnings=tuple(attempt.warnings),
        log=attempt.log,
    )


def _solver_columns(outcome: Outcome) -> SolverColumns:
    return SolverColumns(
        solver_objective=outcome.objective,
        solver_status=outcome.raw_status,
        work=outcome.work,
        nodes=outcome.nodes,
        repair_rounds=outcome.repair_rounds,
        repair_seconds=outcome.repair_seconds,
        scale=outcome.scale,
    )


def _judge(
    channel: Channel[Never], problem: Problem, claims: Claims, solve_seconds: float, budget: Budget, is_reference: bool
) -> tuple[Judgement, float]:
    """Runs in the worker. Returns the judgement of the claims, and the seconds that judging took."""
    search_seconds = proof_seconds(problem, claims, solve_seconds, budget)
    if search_seconds:
        channel.begin("preparing the reference", PREPARING_SECONDS)
        prepare(problem)  # compiles the reference, which must not use up the time for its search
    channel.begin("checking", _CHECK_SECONDS + search_seconds)
    started = time.perf_counter()
    judgement = judge(problem, claims, solve_seconds, budget, is_reference)
    _release_freed_memory()
    return judgement, time.perf_counter() - started


def _release_freed_memory() -> None:
    """Makes the GNU C library return freed memory to the system, so that it is not part of the next task's peak."""
    c_library = ctypes.CDLL(None)
    if hasattr(c_library, "malloc_trim"):
        c_library.malloc_trim(0)
