"""Takes one task through a worker to a checked Result, whatever happens to the worker."""

import ctypes
import time
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Never, assert_never

from bilevel_bench.backends.interface import Outcome, Status
from bilevel_bench.backends.registry import REFERENCE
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
from bilevel_bench.runner.solver_log import OnLog, cut_off, kept_text, log_file
from bilevel_bench.runner.solving import PREPARING_SECONDS, solve_task
from bilevel_bench.tasks.description import problem_columns, task_columns
from bilevel_bench.tasks.result import Build, Judgement, Provenance, Result, SolverColumns, Timing
from bilevel_bench.tasks.task import Task, problem_id

_CHECK_SECONDS = 600.0


@dataclass
class _Try:
    """What one pass through the worker gave."""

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
    lost: WorkerLostError | None = None

    def receive(self, message: Message | Restart) -> None:
        match message:
            case Restart():
                vars(self).update(vars(_Try()))
            case Provenance():
                self.provenance = message
            case Build():
                self.build = message
            case Timing():
                self.timing = message
            case ReportedIncumbent() | ReportedBound() if self.outcome is not None:
                pass  # from a process that has outlived the job
            case ReportedIncumbent():
                self.incumbents.append(message)
            case ReportedBound():
                self.bounds.append(message)
            case Warned():
                self.warnings += [message.text] * (message.text not in self.warnings)
            case Outcome():
                self.outcome = message
            case Relaxation():
                self.relaxation = message
            case _:
                assert_never(message)

    def would_displace(self, stored_key: str | None) -> bool:
        """Whether an accident would take the place of a stored result that may still hold."""
        key = self.build.task_key
        if self.lost is None or stored_key is None or key not in (None, stored_key):
            return False
        return key is None or self.lost.status == Status.ERROR


def run_task(
    worker: Worker,
    task: Task,
    stored_key: str | None = None,
    force: bool = False,
    truths: Truths | None = None,
    on_log: OnLog | None = None,
) -> Result | None:
    """None if the task's key is still `stored_key`. Raises TaskLostError if it is better to keep what is stored.

    `truths` is what the reference has found on this instance. Tasks on one machine share it as they run.
    """
    problem, reusable, truths = task.problem(), None if force else stored_key, {} if truths is None else truths
    for is_last in (False, True):
        if (tried := _solve(worker, task, problem, reusable, on_log)) is None:
            return None
        result = _checked(worker, task, problem, tried, Budget.of(task.solver, truths.get(problem_id(problem))))
        if not tried.would_displace(stored_key):
            break
        # A crash or a hang that repeats is the task's own, and must show.
        if is_last and tried.lost and tried.lost.from_outside:
            raise TaskLostError(tried.lost.message)
    remember(truths, result)
    return result


def _solve(worker: Worker, task: Task, problem: Problem, reusable: str | None, on_log: OnLog | None) -> _Try | None:
    tried, limit = _Try(), task.solver.memory_limit

    def receive(message: Message | Restart) -> None:
        tried.receive(message)
        if isinstance(message, Outcome):  # what follows is checking
            tried.peak_memory = worker.peak_memory()

    with log_file(on_log) if task.solver.settings.log else nullcontext() as log:
        try:
            if not worker.call(solve_task, task, problem, reusable, log, memory_limit=limit, on_message=receive):
                return None
        except WorkerLostError as lost:
            if tried.outcome is None:
                tried.outcome, tried.lost = Outcome(lost.status, message=lost.message), lost
                tried.peak_memory = worker.peak_memory()
                if lost.phase == "solving" and tried.timing.solve_seconds is None:
                    tried.timing = replace(tried.timing, solve_seconds=lost.seconds, cpu_seconds=lost.cpu_seconds)
        except RuntimeError as error:
            tried.outcome = tried.outcome or Outcome(Status.ERROR, message=str(error))
        if log:
            tried.log = kept_text(log)
            tried.warnings += filter(None, [cut_off(log)])
    return tried


def _checked(worker: Worker, task: Task, problem: Problem, tried: _Try, budget: Budget) -> Result:
    assert tried.outcome is not None
    outcome, check_seconds = tried.outcome, tried.relaxation.seconds
    if outcome.status in (Status.ERROR, Status.MEMORY_LIMIT):
        worker.close()  # whatever went wrong may have left the solver in a bad state
    if tried.provenance.solver_version is None and tried.lost is None:
        tried.lost = WorkerLostError(Status.ERROR, f"the backend did not start: {outcome.message}", from_outside=True)
    claims = Claims(outcome, tried.incumbents, tried.bounds, task.solver.settings.time_limit)
    is_reference = task.solver.backend == REFERENCE
    try:
        judged, seconds = worker.call(_judge, problem, claims, tried.timing.solve_seconds or 0.0, budget, is_reference)
        check_seconds = (check_seconds or 0.0) + seconds
    except (WorkerLostError, RuntimeError) as error:
        judged = Judgement(status=Status.ERROR, message=f"the answer could not be checked: {error}")
        if isinstance(error, WorkerLostError):
            tried.lost = replace(error, status=Status.ERROR)
    if judged.status == Status.TOO_LARGE:
        tried.timing = Timing(build_seconds=tried.timing.build_seconds)
    elif judged.status == Status.ERROR and not judged.message:
        judged = replace(judged, message=f"the solver ended with the status {outcome.raw_status}")
    message = "; ".join(filter(None, (judged.message, *tried.warnings))).encode(errors="replace").decode()
    return Result(
        **vars(task_columns(task, problem)),
        **vars(problem_columns(problem, task.recipe)),
        **vars(tried.provenance),
        **vars(tried.build),
        **vars(tried.timing),
        **vars(_solver_columns(outcome)),
        **vars(replace(judged, message=message or None)),
        relaxation_bound=tried.relaxation.bound,
        check_seconds=check_seconds,
        peak_memory=tried.peak_memory,
        warnings=tuple(tried.warnings),
        log=tried.log,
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
    """With the seconds that it took."""
    if seconds := proof_seconds(problem, claims, solve_seconds, budget):
        channel.begin("preparing the reference", PREPARING_SECONDS)
        prepare(problem)
    channel.begin("checking", _CHECK_SECONDS + seconds)
    started = time.perf_counter()
    judged = judge(problem, claims, solve_seconds, budget, is_reference)
    # The C library keeps freed memory, which would count towards the next task's peak.
    getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
    return judged, time.perf_counter() - started


def failed(task: Task, message: str) -> Result:
    problem = task.problem()
    columns = vars(task_columns(task, problem)) | vars(problem_columns(problem, task.recipe))
    return Result(**columns, status=Status.ERROR, message=message)
