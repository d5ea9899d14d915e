"""The functions that solve the tasks of suites: `run_suite`, and `repeat` for one stored run."""

import inspect
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bilevel_bench.api.argument_checks import TIMES, check_arguments
from bilevel_bench.api.arguments import FilePath, Seconds, Seeds, as_names
from bilevel_bench.api.solving import solve
from bilevel_bench.api.workers import warm_workers
from bilevel_bench.runner.dispatch import RunSummary, run
from bilevel_bench.runner.repeat import repeat as repeat_run
from bilevel_bench.store import DEFAULT_DATABASE
from bilevel_bench.suites.suite import Suite
from bilevel_bench.tasks.result import Result


def run_suite(
    suite: FilePath | Mapping[str, Any] = "quick",
    *,
    db: FilePath = DEFAULT_DATABASE,
    label: str | None = None,
    backends: Sequence[str] = (),
    jobs: int = 1,
    scheduler: str | None = None,
    force: bool = False,
    proof_limit: Seconds | None = None,
    formulations: Sequence[str] = (),
    time_limit: Seconds | None = None,
    memory_limit: float | str | None = None,
    seeds: Seeds | None = None,
    solver_seeds: Seeds | None = None,
    logs: bool | None = None,
) -> RunSummary:
    """Runs a suite and stores the results, as the command `run` does, but writes no report.

    A task is skipped if the label already has its result and nothing that decides the result has changed.

    Args:
        suite: The path of a suite file, the name of a built-in suite, or a dictionary with the keys of a suite file.
            A dictionary may hold tuples, ranges, NumPy values and paths. Its paths start at the working folder, and
            its default name is "suite".
        db: The path of the database. It is created if it does not exist.
        label: The name under which the runs are stored. The default is the suite's name.
        backends: Names of backends that replace the suite's.
        jobs: The number of solves to run at once on this machine.
        scheduler: The address of a Dask scheduler, to run the tasks on its cluster.
        force: Whether to run every task again, even if its result is stored.
        proof_limit: Replaces the suite's seconds for the reference to confirm each problem's answer.
        formulations: Names of formulations that replace the suite's.
        time_limit: Replaces the suite's time limit for each solve: seconds, a timedelta, or text such as "10 min".
        memory_limit: Replaces the suite's memory limit: MB, or text such as "4 GB".
        seeds: Replaces the seeds of the suite's families: a list, text such as "0-4", or a single number. A single
            number is a count, so 3 means the seeds 0, 1 and 2.
        solver_seeds: Replaces the suite's solver seeds, in the same notation.
        logs: Whether to keep the solvers' logs in the database. By default the suite decides.

    Returns:
        A `RunSummary` with the numbers of tasks by status. `read_results` returns the results themselves.

    Example:
        >>> summary = bb.run_suite("quick", db="results.duckdb", backends=["highs"])  # doctest: +SKIP
        >>> summary.ok, summary.label  # doctest: +SKIP
        (True, 'quick')
    """
    check_arguments(locals(), time_limit=TIMES)
    loaded_suite = Suite.load(
        suite if isinstance(suite, Mapping) else Path(suite),
        as_names(backends),
        as_names(formulations),
        proof_limit=proof_limit,
        time_limit=time_limit,
        memory_limit=memory_limit,
        seeds=seeds,
        solver_seeds=solver_seeds,
        logs=None if logs is None else bool(logs),
    )
    if label is None:
        label = loaded_suite.name
    return run(loaded_suite, Path(db), label, jobs, scheduler, force)


def repeat(run_id: str, *, db: FilePath = DEFAULT_DATABASE, **options: Any) -> Result:
    """Solves the task of a stored run again, with the same instance, model and settings. Nothing is stored.

    Code in the database is never run. If the run used a user's formulation or backend, name its file in `options`.

    Args:
        run_id: The run's value in the column `run_id`.
        db: The path of the database.
        **options: Any options of `solve`. Each replaces the stored value.

    Returns:
        The new `Result`. An `InputWarning` is given if it contradicts the stored one.

    Example:
        >>> row = bb.read_results("results.duckdb")[0]  # doctest: +SKIP
        >>> bb.repeat(row["run_id"], db="results.duckdb", backend="scip").status == row["status"]  # doctest: +SKIP
        True
    """
    # Raises TypeError for an option that `solve` does not have. `run_id` only fills the place of the instance.
    inspect.signature(solve).bind(run_id, **options)
    check_arguments({"run_id": run_id, "db": db, **options})
    with warm_workers.borrow() as worker:
        result, _stored_run = repeat_run(worker, Path(db), run_id, **options)
    return result
