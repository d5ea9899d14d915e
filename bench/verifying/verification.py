"""Runs a search, and makes of its end a verdict, a file and a command."""

import shlex
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from bilevel_bench.backends.interface import Status
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.formats import save_instance
from bilevel_bench.instances.files.writing import file_stem
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Problem
from bilevel_bench.reports.text import counted
from bilevel_bench.runner.processes.protocol import Restart
from bilevel_bench.runner.processes.worker import Worker, WorkerLostError
from bilevel_bench.verifying.drawing import is_large
from bilevel_bench.verifying.explaining import Explanation, explain
from bilevel_bench.verifying.hunt import Hunt, Step, fails_in_worker, hunt_in_worker
from bilevel_bench.verifying.live import LiveFormulation
from bilevel_bench.verifying.code_coverage import Untested
from bilevel_bench.verifying.trial import Answer, TrialResult

_MOST_SOLVER_ERRORS_SHOWN = 3
_ALGORITHM_MEGABYTES = 2000


@dataclass(frozen=True, repr=False)
class Verification:
    """True if no fault was found. Its text says all the rest, so `assert verify(...)` explains itself."""

    text: str
    instances: int
    slips: tuple[str, ...] = ()
    instance: Instance | None = None
    file: Path | None = None
    command: str | None = None
    optimum: float | None = None
    rows: tuple[str, ...] = ()
    untested: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return self.instance is None

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return self.text


@dataclass
class _Log:
    examined: int = 0
    undecided: int = 0
    slips: list[Answer] = field(default_factory=list)
    trying: Problem | None = None
    fault: Answer | None = None
    explanation: Explanation | None = None
    untested: Untested = field(default_factory=Untested)

    def note(self, step: Step | Restart) -> None:
        match step:
            case Restart():
                vars(self).update(vars(_Log()))
            case Problem():
                self.trying = step
            case TrialResult():
                self.examined, self.undecided = self.examined + 1, self.undecided + (not step.is_decided)
                self.slips += [step.solver_error] if step.solver_error else []
            case Answer():
                self.fault = step
            case Explanation():
                self.explanation = step
            case Untested():
                self.untested = step


def verify(worker: Worker, hunt: Hunt, folder: Path) -> Verification:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: it is a file; name a folder for the failing instance")
    log, cut_short = _Log(), []
    try:
        if isinstance(hunt.solver.formulation, LiveFormulation):
            hunt.run(log.note)
        else:
            memory = _ALGORITHM_MEGABYTES if hunt.blames_the_backend else None
            worker.call(hunt_in_worker, hunt, memory_limit=memory, on_message=log.note)
    except WorkerLostError as lost:
        if log.trying is None or lost.from_outside:
            raise InputError(f"the search did not finish: {lost}") from None
        # Plain enumeration is right, however long it would take on a large problem.
        if hunt.blames_the_backend and lost.status != Status.ERROR and is_large(log.trying):
            cut_short = [f"The search ended early, at a problem with {_sizes(log.trying.instance)}: {lost}."]
        else:
            log.fault = log.fault or Answer(log.trying, hunt.solver.backend, Status.ERROR, str(lost))
    slips = tuple(f"{answer.backend}: {answer.message}" for answer in log.slips)
    if log.fault:
        return _failure(hunt, log, folder, slips)
    if log.undecided > log.examined / 2:
        raise InputError(f"nothing was verified: no solver finished on {log.undecided} of {log.examined} instances")
    lines = [f"No fault found in {hunt.suspect} on {counted(log.examined - log.undecided, 'instance')}."]
    lines += [f"No solver finished on {log.undecided:,} more."] * bool(log.undecided) + cut_short
    if slips:
        lines.append(f"On {len(slips):,} of them at least one solver was wrong, but not through the MILP as stated:")
        lines += [f"  {text}" for text in slips[:_MOST_SOLVER_ERRORS_SHOWN]]
    return Verification("\n".join([*lines, *log.untested.lines]), log.examined, slips, untested=log.untested.gaps)


def _failure(hunt: Hunt, log: _Log, folder: Path, slips: tuple[str, ...]) -> Verification:
    assert log.fault is not None
    name, model, why = hunt.suspect, log.fault.problem.model, log.explanation or explain(log.fault)
    data = log.fault.problem.instance
    data = data.replace(name=f"{file_stem(name.rpartition('.py:')[2])}-{data.checksum[:8]}")
    folder.mkdir(parents=True, exist_ok=True)
    save_instance(data, file := folder / f"{data.name}.json")
    words = ["bilevel-bench", "solve", f"./{file}" if str(file).startswith("-") else str(file)]
    words += ["--model", model.name, *["--beta", f"{model.beta:.15g}", "--gamma", f"{model.gamma:.15g}"] * model.robust]
    words += ["--formulation", name] * (not hunt.blames_the_backend) + ["--backend", log.fault.backend]
    words += ["--time-limit", f"{log.fault.time_limit:.3g}"] * hunt.blames_the_backend
    command = shlex.join(words + ["--big-m", repr(hunt.solver.big_m)] * (hunt.solver.big_m is not None))
    lines = [f"{name} is wrong on an instance with {_sizes(data)}, in the model {model}.", *why.lines]
    lines += [*_doubts_about_the_command(hunt, log.fault), f"The instance is in {file}. To see it:", f"  {command}"]
    return Verification("\n".join(lines), log.examined, slips, data, file, command, why.optimum, why.rows)


def _sizes(data: Instance) -> str:
    return f"n1 = {data.n1}, n2 = {data.n2}, K = {data.K}, m2 = {data.m2}"


def _doubts_about_the_command(hunt: Hunt, fault: Answer) -> list[str]:
    """The search builds hundreds of MILPs in one process, and the command builds one."""
    solver = replace(hunt.solver, backend=fault.backend)
    if isinstance(solver.formulation, LiveFormulation):
        if not solver.formulation.can_be_loaded:
            return ["The command below was not tried. It shows nothing if the function keeps state between builds."]
        solver = replace(solver, formulation=Formulation.named(solver.formulation.name))
    with closing(Worker()) as fresh, suppress(WorkerLostError):
        if not fresh.call(fails_in_worker, replace(hunt, solver=solver), fault):
            return [
                "The command below may not show the fault, since it did not recur in a new process. "
                "The code keeps state between builds, or depends on chance, time or the backend."
            ]
    return []
