"""Takes one task through a worker to a checked Result, whatever happens to the worker."""

import time
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

from bilevel_bench.backends.contract import Outcome, Status
from bilevel_bench.backends.registry import REFERENCE
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.reference import prepare
from bilevel_bench.judging.judge import Claims, judge
from bilevel_bench.judging.proofs import Budget, Truths, remember
from bilevel_bench.runner.processes.channel import Channel
from bilevel_bench.runner.processes.pool import TaskLostError
from bilevel_bench.runner.processes.worker import Worker, WorkerLostError
from bilevel_bench.runner.solver_log import OnLog, cut_off, kept_text, log_file
from bilevel_bench.runner.solving import PREPARING_SECONDS, solve_task
from bilevel_bench.tasks.description import described
from bilevel_bench.tasks.result import Result
from bilevel_bench.tasks.task import Task, problem_id

_CHECK_SECONDS = 600.0


@dataclass
class _Try:
    """What one pass through the worker gave."""

    fields: dict[str, Any] = field(default_factory=dict)
    claims: Claims = field(default_factory=Claims)
    lost: WorkerLostError | None = None

    def on_event(self, kind: str, value: Any) -> None:
        if kind == "restart":
            self.fields, self.claims = {}, Claims()
        elif kind == "fields":
            self.fields.update(value)
        elif kind == "warning":
            self.fields["warnings"] = tuple(dict.fromkeys((*self.fields.get("warnings", ()), value)))
        elif kind == "outcome":
            self.claims.outcome = value
        else:
            (self.claims.incumbents if kind == "incumbent" else self.claims.bounds).append(value)

    def would_displace(self, stored_key: str | None) -> bool:
        """Whether an accident would take the place of a stored result that may still hold."""
        key = self.fields.get("task_key")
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
    tried = _run(worker, task, problem, reusable, truths, on_log)
    if tried and tried.would_displace(stored_key):
        tried = _run(worker, task, problem, reusable, truths, on_log)
        # A crash or a hang that repeats is the task's own, and must show.
        if tried and tried.lost and tried.lost.from_outside and tried.would_displace(stored_key):
            raise TaskLostError(tried.lost.message)
    if tried is None:
        return None
    remember(truths, result := _result(task, problem, tried))
    return result


def _run(
    worker: Worker, task: Task, problem: Problem, reusable: str | None, truths: Truths, on_log: OnLog | None
) -> _Try | None:
    tried = _Try()
    try:
        if not _solve(worker, task, problem, reusable, tried, on_log):
            return None
    except WorkerLostError as lost:
        if tried.claims.outcome is None:
            tried.claims.outcome, tried.lost = Outcome(lost.status, message=lost.message), lost
            if lost.phase == "solving":
                tried.fields = {"solve_seconds": lost.seconds, "cpu_seconds": lost.cpu_seconds} | tried.fields
    except RuntimeError as error:
        tried.claims.outcome = tried.claims.outcome or Outcome(Status.ERROR, message=str(error))
    fields, outcome = tried.fields, tried.claims.outcome
    assert outcome is not None
    if outcome.status in (Status.ERROR, Status.MEMORY_LIMIT):
        worker.close()  # whatever went wrong may have left the solver in a bad state
    if "solver_version" not in fields and tried.lost is None:
        tried.lost = WorkerLostError(Status.ERROR, f"the backend did not start: {outcome.message}", from_outside=True)
    try:
        budget = Budget(task.solver.proof_limit, task.solver.settings.threads, truths.get(problem_id(problem)))
        seconds = fields.get("solve_seconds", 0.0)
        checked = worker.call(_judge, problem, task.solver.backend, tried.claims, seconds, budget)
        checked["check_seconds"] += fields.get("check_seconds", 0.0)
    except (WorkerLostError, RuntimeError) as error:
        checked = {"status": Status.ERROR, "message": f"the answer could not be checked: {error}"}
        if isinstance(error, WorkerLostError):
            tried.lost = replace(error, status=Status.ERROR)
    fields.update(checked)
    return tried


def _solve(
    worker: Worker, task: Task, problem: Problem, reusable: str | None, tried: _Try, on_log: OnLog | None
) -> bool:
    with log_file(on_log) if task.solver.settings.log else nullcontext() as log:
        try:
            arguments, limit = (task, problem, reusable, log), task.solver.memory_limit
            return bool(worker.call(solve_task, *arguments, memory_limit=limit, on_event=tried.on_event))
        finally:
            tried.fields["log"] = log and kept_text(log)
            if log and (warning := cut_off(log)):
                tried.on_event("warning", warning)


def _result(task: Task, problem: Problem, tried: _Try) -> Result:
    fields, outcome = tried.fields, tried.claims.outcome
    assert outcome is not None
    fields |= {
        "solver_objective": outcome.objective,
        "solver_status": outcome.raw_status,
        "work": outcome.work,
        "nodes": outcome.nodes,
        "repair_rounds": outcome.repair_rounds,
        "repair_seconds": outcome.repair_seconds,
        "scale": outcome.scale,
    }
    if fields["status"] == Status.TOO_LARGE:
        fields["solve_seconds"] = fields["cpu_seconds"] = None
    elif fields["status"] == Status.ERROR and not fields["message"]:
        fields["message"] = f"the solver ended with the status {outcome.raw_status}"
    notes = [note for note in (fields["message"], *fields.get("warnings", ())) if note]
    fields["message"] = "; ".join(notes).encode(errors="replace").decode() or None
    return Result(**described(task, problem) | fields)


def _judge(
    channel: Channel, problem: Problem, backend: str, claims: Claims, solve_seconds: float, budget: Budget
) -> dict[str, Any]:
    assert claims.outcome is not None
    audit = backend != REFERENCE
    seconds = budget.seconds(problem, claims.outcome.status, solve_seconds) if audit and claims.say_something() else 0
    if seconds:
        channel.begin("preparing the reference", PREPARING_SECONDS)
        prepare(problem)
    channel.begin("checking", _CHECK_SECONDS + seconds)
    started = time.perf_counter()
    fields = judge(problem, claims, solve_seconds, audit, budget)
    return fields | {"check_seconds": time.perf_counter() - started}


def failed(task: Task, message: str) -> Result:
    return Result(**described(task, task.problem()), status=Status.ERROR, message=message)
