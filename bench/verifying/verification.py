"""Runs a search for a fault (see `fault_search`), and writes its verdict.

The command and the function `verify` both call it. For a fault, it also saves the failing instance and gives the
`solve` command that shows the fault.
"""

import shlex
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from bilevel_bench.backends.interface import Status
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.ambiguity_sets import DEFAULT_AMBIGUITY
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.formats import save_instance
from bilevel_bench.instances.files.writing import file_stem
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Problem
from bilevel_bench.reports.text import counted
from bilevel_bench.runner.processes.protocol import Restart
from bilevel_bench.runner.processes.worker import Worker, WorkerLostError
from bilevel_bench.user_code.pickled_code import NAME_PREFIX
from bilevel_bench.verifying.code_coverage import Untested
from bilevel_bench.verifying.drawing import is_large
from bilevel_bench.verifying.explaining import Explanation, explain
from bilevel_bench.verifying.fault_search import FaultSearch, Step, fails_in_worker, search_in_worker
from bilevel_bench.verifying.function_formulation import PLACEHOLDER_NAME, FunctionFormulation
from bilevel_bench.verifying.trial import SolverAnswer, TrialResult

# To stay short, the verdict's text quotes only this many errors of solvers. `Verification.slips` has them all.
_MOST_SOLVER_ERRORS_SHOWN = 3
# The memory limit for an algorithm. One that lists all leaders of a large problem would otherwise take all memory.
_ALGORITHM_MEGABYTES = 2000


@dataclass(frozen=True, repr=False)
class Verification:
    """The result of `verify`. It is true if no fault was found.

    It prints as its text, so a failing `assert verify(...)` in a test shows the whole explanation.

    Attributes:
        text: The verdict as the command prints it.
        instances: How many problems were tried. It is fewer than were asked for if a fault ended the search.
        slips: One message for each problem on which a solver was wrong or failed, without the formulation being to
            blame. They are no fault.
        instance: The failing instance, after shrinking. If no fault was found, it is None, and so are `file`, `command`
            and `optimum`.
        file: The JSON file in which that instance was saved.
        command: A shell command that solves that instance, with the failing model, and shows the fault.
        optimum: The right optimal value of the failing problem. It is also None if the problem is infeasible, or if
            the reference did not solve it in time.
        rows: The names of the MILP's rows and bounds that together cut off or undervalue the right solution. It is
            empty for any other kind of fault.
        untested: If no fault was found, one description for each line, branch or function of your code that never ran.

    Example:
        >>> result = bb.verify("mine.py:mine")  # doctest: +SKIP
        >>> result.ok, result.optimum, result.rows  # doctest: +SKIP
        (False, 0.0, ('at_least_one_0',))
    """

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
        """Whether no fault was found."""
        return self.instance is None

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return self.text


@dataclass
class _SearchLog:
    """What the search has reported so far. It is kept outside the worker, so it survives a crash."""

    tried_count: int = 0
    undecided_count: int = 0
    """The number of problems on which no solver said anything that could be judged."""
    solver_errors: list[str] = field(default_factory=list)
    current_problem: Problem | None = None
    fault: SolverAnswer | None = None
    explanation: Explanation | None = None
    untested: Untested = field(default_factory=Untested)
    early_end: str | None = None
    """The verdict's sentence on why the search ended early without a fault, if it did."""

    def record(self, step: Step | Restart) -> None:
        """Takes in one report. `Restart` means that the search begins again in a new worker, so the log is cleared."""
        match step:
            case Restart():
                vars(self).update(vars(_SearchLog()))
            case Problem():
                self.current_problem = step
            case TrialResult():
                self.tried_count += 1
                if not step.is_decided:
                    self.undecided_count += 1
                if step.solver_error:
                    self.solver_errors.append(f"{step.solver_error.backend}: {step.solver_error.message}")
            case SolverAnswer():
                self.fault = step
            case Explanation():
                self.explanation = step
            case Untested():
                self.untested = step


def verify(worker: Worker, search: FaultSearch, folder: Path) -> Verification:
    """Runs the search in the worker and returns its verdict. A failing instance is saved in `folder`.

    A formulation that was passed as a function is searched in this process instead.

    Raises:
        InputError: The search could not finish, no solver finished on most of the problems, or the formulation does not
            cover the ambiguity set.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: it is a file; name a folder for the failing instance")
    log = _SearchLog()
    try:
        if isinstance(search.solver.formulation, FunctionFormulation):
            search.run(log.record)
        else:
            memory_limit = _ALGORITHM_MEGABYTES if search.verifies_backend else None
            worker.call(search_in_worker, search, memory_limit=memory_limit, on_message=log.record)
    except WorkerLostError as lost:
        _record_lost_worker(search, log, lost)
    if log.fault:
        return _verdict_with_fault(search, log, log.fault, folder)
    return _verdict_without_fault(search, log)


def _record_lost_worker(search: FaultSearch, log: _SearchLog, lost: WorkerLostError) -> None:
    """Records a crash, a hang or a lack of memory as a fault on the current problem, unless it has another cause.

    If the worker had already reported a fault, that fault is kept.
    """
    problem = log.current_problem
    # `from_outside` means that something other than the search or its limits killed the worker.
    if problem is None or lost.from_outside:
        raise InputError(f"the search did not finish: {lost}") from None
    ran_out_of_time_or_memory = lost.status != Status.ERROR
    if search.verifies_backend and ran_out_of_time_or_memory and is_large(problem):
        # An algorithm such as plain enumeration is right, however long it would take on a large problem.
        log.early_end = f"The search ended early, at a problem with {_sizes_text(problem.instance)}: {lost}."
    elif log.fault is None:
        log.fault = SolverAnswer(problem, search.solver.backend, Status.ERROR, str(lost))


def _verdict_without_fault(search: FaultSearch, log: _SearchLog) -> Verification:
    undecided = log.undecided_count
    if undecided > log.tried_count / 2:
        raise InputError(f"nothing was verified: no solver finished on {undecided} of {log.tried_count} instances")
    decided = counted(log.tried_count - undecided, "instance")
    lines = [f"No fault found in {search.verified_name} on {decided}{_set_text(search)}."]
    if undecided:
        lines.append(f"No solver finished on {undecided:,} more.")
    if log.early_end:
        lines.append(log.early_end)
    errors = tuple(log.solver_errors)
    if errors:
        lines.append(f"On {len(errors):,} of them at least one solver was wrong, but not through the MILP as stated:")
        lines += [f"  {error}" for error in errors[:_MOST_SOLVER_ERRORS_SHOWN]]
    lines += log.untested.verdict_lines
    return Verification("\n".join(lines), log.tried_count, slips=errors, untested=log.untested.places)


def _set_text(search: FaultSearch) -> str:
    """Returns the words that name the search's ambiguity set. As in a model's name, the default set is not named."""
    return "" if search.ambiguity == DEFAULT_AMBIGUITY else f", with the ambiguity set {search.ambiguity}"


def _verdict_with_fault(search: FaultSearch, log: _SearchLog, fault: SolverAnswer, folder: Path) -> Verification:
    """Saves the fault's instance in `folder`, and returns the verdict that explains the fault."""
    # A worker that was lost has sent no explanation.
    explanation = log.explanation or explain(fault)
    function_name = search.verified_name.removeprefix(NAME_PREFIX).rpartition(".py:")[2]
    instance = fault.problem.instance
    instance = instance.replace(name=f"{file_stem(function_name)}-{instance.checksum[:8]}")
    file = folder / f"{instance.name}.json"
    folder.mkdir(parents=True, exist_ok=True)
    save_instance(instance, file)
    command = _solve_command(search, fault, file)
    lines = [
        f"{search.verified_name} is wrong on an instance with {_sizes_text(instance)}, "
        f"in the model {fault.problem.model}.",
        *explanation.lines,
        *_warnings_about_the_command(search, fault),
        f"The instance is in {file}. To see it:",
        f"  {command}",
    ]
    return Verification(
        text="\n".join(lines),
        instances=log.tried_count,
        slips=tuple(log.solver_errors),
        instance=instance,
        file=file,
        command=command,
        optimum=explanation.optimum,
        rows=explanation.rows,
    )


def _solve_command(search: FaultSearch, fault: SolverAnswer, file: Path) -> str:
    """Returns the shell command that repeats the faulty solve on the instance in `file`."""
    model = fault.problem.model
    # A path that starts with "-" would be read as an option.
    path = f"./{file}" if str(file).startswith("-") else str(file)
    words = ["bilevel-bench", "solve", path, "--model", model.name]
    if model.robust:
        words += ["--beta", f"{model.beta:.15g}", "--gamma", f"{model.gamma:.15g}"]
    if model.ambiguity != DEFAULT_AMBIGUITY:
        words += ["--ambiguity", model.ambiguity]
    # A backend that was passed as an object has no name by which a command could load it.
    backend = PLACEHOLDER_NAME if fault.backend.startswith(NAME_PREFIX) else fault.backend
    if search.verifies_backend:
        words += ["--backend", backend, "--time-limit", f"{fault.time_limit:.3g}"]
    else:
        words += ["--formulation", search.verified_name, "--backend", backend]
    if search.solver.big_m is not None:
        words += ["--big-m", repr(search.solver.big_m)]
    return shlex.join(words)


def _sizes_text(data: Instance) -> str:
    return f"n1 = {data.n1}, n2 = {data.n2}, K = {data.K}, m2 = {data.m2}"


def _warnings_about_the_command(search: FaultSearch, fault: SolverAnswer) -> list[str]:
    """Tries the fault again in a new process, and returns a warning if it does not recur or cannot be tried.

    The search builds hundreds of MILPs in one process, but the printed command builds only one. So the command does
    not show a fault that needs state from earlier builds.
    """
    solver = replace(search.solver, backend=fault.backend)
    if isinstance(solver.formulation, FunctionFormulation):
        if not solver.formulation.can_be_loaded:
            return ["The command below was not tried. It shows nothing if the function keeps state between builds."]
        solver = replace(solver, formulation=Formulation.named(solver.formulation.name))
    # If the new worker crashes or hangs, the command will show a fault too.
    with closing(Worker()) as fresh_worker, suppress(WorkerLostError):
        if not fresh_worker.call(fails_in_worker, replace(search, solver=solver), fault):
            return [
                "The command below may not show the fault, since it did not recur in a new process. "
                "The code keeps state between builds, or depends on chance, time or the backend."
            ]
    return []
