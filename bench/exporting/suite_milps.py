"""Lists the distinct MILPs or problems of a suite for export.py, and gives each a name that suits any file system."""

from bilevel_bench.instances.files.writing import file_stem
from bilevel_bench.suites.suite import Suite
from bilevel_bench.tasks.task import Solver, Task


def distinct_milps(suite: Suite) -> dict[str, Task]:
    """Returns one task for each MILP of the suite, by the name of its file without the extension.

    A MILP is exported for no particular backend. So tasks share one file if they differ only in their backend, their
    solver seed, or settings other than `big_m`.
    """
    # A suite lists equal tasks only once, so removing those differences from its solvers removes the duplicates.
    suite = suite.with_solvers(lambda solvers: [_without_backend(solver) for solver in solvers])
    return _tasks_by_stem(suite)


def distinct_problems(suite: Suite) -> dict[str, Task]:
    """Returns one task for each problem of the suite, by the name of its files without the extension."""
    suite = suite.with_solvers(lambda solvers: [Solver("", None, proof_limit=solvers[0].proof_limit)])
    return _tasks_by_stem(suite)


def _tasks_by_stem(suite: Suite) -> dict[str, Task]:
    # Here, one formulation with two values of `big_m` counts as two formulations.
    has_several_formulations = len({solver.settings_name for solver in suite.solvers()}) > 1
    _task_count, tasks = suite.tasks()
    task_by_stem = {}
    taken_stems: set[str] = set()
    for task in sorted(tasks, key=lambda task: (task.origin, str(task.model), task.solver.settings_name)):
        stem = _unused_stem(_preferred_stem(task, has_several_formulations), taken_stems)
        taken_stems.add(stem.casefold())
        task_by_stem[stem] = task
    return task_by_stem


def _without_backend(solver: Solver) -> Solver:
    """Returns a solver with only what an export needs. Its `settings_name` names the formulation and any `big_m`."""
    formulation = solver.formulation
    assert formulation is not None
    big_m = solver.big_m if formulation.takes_big_m() else None
    name = f"{formulation.name}-L{_distinct_text(big_m)}" if big_m else formulation.name
    return Solver("", formulation, settings_name=name, big_m=big_m, proof_limit=solver.proof_limit)


def _distinct_text(number: float) -> str:
    """Returns the number in its short form, such as 1e+06, or with all its digits if the short form would round it."""
    # The format .15g, which names use elsewhere, would rename files that users have exported with L1e+06.
    short = f"{number:g}"
    return short if float(short) == number else repr(number).removesuffix(".0")


def _preferred_stem(task: Task, with_formulation: bool) -> str:
    """Returns the name for the task's file, without the extension and without unsafe characters.

    A task may have a name of its own, such as that of a library problem. Otherwise the name joins those of the instance
    and the model. `with_formulation` appends the formulation's name, with any `big_m`.
    """
    parts = [task.name] if task.name else [task.source.name, str(task.model).replace("=", "")]
    if with_formulation:
        parts.append(task.solver.settings_name)
    return "-".join(file_stem(part) for part in parts)


def _unused_stem(preferred: str, taken_stems: set[str]) -> str:
    """Returns the preferred name, with -2, -3, ... added if it is taken. Case is ignored, as some file systems do."""
    stem = preferred
    number = 1
    while stem.casefold() in taken_stems:
        number += 1
        stem = f"{preferred}-{number}"
    return stem
