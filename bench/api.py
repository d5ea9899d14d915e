"""The Python interface."""

import atexit
import inspect
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from bilevel_bench.auditing.audit import audit as audit_database
from bilevel_bench.auditing.summary import Audit
from bilevel_bench.backends.registry import default_backend
from bilevel_bench.exporting.export import FORMATS, Form, export_problem, export_suite
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.errors import InputError, InputWarning, choose, require_positive
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.files.formats import load_instance, save_instance
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.problem_input import given_problem
from bilevel_bench.instances.samples import Samples
from bilevel_bench.instances.truth.checker import Checker, Verdict
from bilevel_bench.instances.truth.evaluation import Evaluation, Evaluator
from bilevel_bench.instances.typed_limits import one_seed, real, seconds, share
from bilevel_bench.publishing import comparison
from bilevel_bench.publishing.comparison import Comparison
from bilevel_bench.reports import DEFAULT_SHIFT, DEFAULT_THRESHOLD
from bilevel_bench.runner.dispatch import RunSummary, run
from bilevel_bench.runner.preflight import check_formulations
from bilevel_bench.runner.processes.pool import WarmWorkers
from bilevel_bench.runner.repeat import repeat as repeat_run
from bilevel_bench.runner.single import require_runnable, solve_once
from bilevel_bench.store import DEFAULT_DATABASE
from bilevel_bench.store.reader import as_dicts, known_labels, reading
from bilevel_bench.suites.suite import Suite, is_suite
from bilevel_bench.tasks.options import with_options
from bilevel_bench.tasks.result import Result
from bilevel_bench.tasks.task import Solver, Task, problem_id
from bilevel_bench.verifying import DEFAULT_FOLDER, DEFAULT_INSTANCES, verification
from bilevel_bench.verifying.hunt import Hunt
from bilevel_bench.verifying.live import LiveFormulation
from bilevel_bench.verifying.verification import Verification

__all__ = [
    "Audit",
    "Comparison",
    "InputError",
    "InputWarning",
    "Instance",
    "Result",
    "RunSummary",
    "Verdict",
    "Verification",
    "audit",
    "check",
    "compare",
    "evaluate",
    "export",
    "generate",
    "load_instance",
    "read_results",
    "repeat",
    "report",
    "run_suite",
    "save_instance",
    "solve",
    "verify",
]

FilePath = str | PathLike[str]
Names = TypeVar("Names")
Number = float | str
Seconds = float | str | timedelta
Seeds = int | str | Iterable[int | str]

# Each thread keeps its latest evaluator, since that learns the follower's bases.
_latest = threading.local()
_workers = WarmWorkers()
atexit.register(_workers.close)


def generate(
    family: str = "paper",
    *,
    n1: int = 10,
    n2: int = 10,
    K: int = 10,
    m2: int = 5,
    seed: int | str = 0,
    alpha: Number = 0.1,
    tightness: Number = 0.5,
    density: Number | None = None,
) -> Instance:
    """An instance of a seeded family. The same arguments give the same instance for ever."""
    shares = share("alpha", alpha), share("tightness", tightness), share("density", density)
    return Recipe(family, n1, n2, K, m2, one_seed(seed), *shares).generate()


def solve(
    instance: Instance | FilePath,
    *,
    model: str | None = None,
    beta: Number | None = None,
    gamma: Number | None = None,
    formulation: str = "tuned",
    backend: str | None = None,
    time_limit: Seconds = 60.0,
    memory_limit: float | str | None = None,
    big_m: Number | None = None,
    proof_limit: Seconds | None = None,
    threads: int | str = 1,
    seed: int | str = 0,
    parameters: Mapping[str, Any] | None = None,
    log: bool = False,
    samples: int | str | None = None,
    confidence: Number | None = None,
) -> Result:
    """Solves in a worker process and checks the answer. A radius implies the robust model, and `samples` sets both."""
    observed = Samples.given(samples, confidence, model, beta, gamma)
    solver = with_options(
        _default_solver(),
        backend=backend or None,
        formulation=formulation,
        big_m=big_m,
        time_limit=time_limit,
        memory_limit=memory_limit,
        proof_limit=proof_limit,
        threads=threads,
        seed=seed,
        parameters=parameters,
        log=log,
    )
    problem = given_problem(instance, model, beta, gamma)
    chosen = observed.checked_model(problem.instance) if observed else problem.model
    with _workers.borrow() as worker:
        return solve_once(worker, Task(problem.instance, problem.instance.name, chosen, solver))


def check(
    instance: Problem | Instance | FilePath,
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    objective: float | None = None,
    model: str | None = None,
    beta: Number | None = None,
    gamma: Number | None = None,
) -> Verdict:
    """Whether (x, y) is a feasible solution, and is worth `objective` if that is given. y can be worked out."""
    return Checker(given_problem(instance, model, beta, gamma)).check(x, y, objective)


def evaluate(
    instance: Problem | Instance | FilePath,
    leaders: ArrayLike,
    *,
    model: str | None = None,
    beta: Number | None = None,
    gamma: Number | None = None,
) -> Evaluation:
    """The value and the feasibility of each row of `leaders`, as `check` would give them."""
    problem = given_problem(instance, model, beta, gamma)
    if (key := problem_id(problem)) != getattr(_latest, "key", None):
        _latest.key, _latest.evaluator = key, Evaluator(problem)
    evaluator: Evaluator = _latest.evaluator
    return evaluator(leaders)


def verify(
    formulation: str | Callable[..., Any] | None = None,
    *,
    backend: str | None = None,
    seed: int | str = 0,
    instances: int = DEFAULT_INSTANCES,
    big_m: Number | None = None,
    output: FilePath = DEFAULT_FOLDER,
) -> Verification:
    """Searches for an instance on which a formulation is wrong; or, given none, on which the backend is."""
    require_positive("the number of instances", instances, 1e9)
    if formulation is None and not backend:
        raise InputError("name a formulation to verify, or an algorithm with --backend")
    live = LiveFormulation.of(formulation) if callable(formulation) else None
    options = {"formulation": None if live else formulation, "backend": backend or None, "big_m": big_m}
    solver = with_options(_default_solver(), **options)
    with _workers.borrow() as worker:
        traits = require_runnable(worker, replace(solver, big_m=None) if live else solver)
        if traits.without_formulation and formulation is not None:
            raise InputError(f"the backend {solver.backend} uses no formulation, so it cannot verify one")
        if live:
            check_formulations([solver := replace(solver, formulation=live)])
        hunt = Hunt(traits.adapt(solver), formulation is None, one_seed(seed), instances)
        return verification.verify(worker, hunt, Path(output))


def export(
    source: Instance | FilePath,
    output: FilePath,
    *,
    model: str | None = None,
    beta: Number | None = None,
    gamma: Number | None = None,
    formulation: str | None = None,
    big_m: Number | None = None,
    format: str | None = None,
    scale_objective: bool = False,
    minimize: bool = False,
    proof_limit: Seconds | None = None,
) -> list[Path]:
    """Writes the MILP of a problem to a file, or those of a suite to a folder. Returns the files, any .solu last."""
    kind, form = format and choose("format", format, FORMATS.values()), Form(scale_objective, minimize)
    file = None if isinstance(source, Instance) else Path(source)
    if file and is_suite(file):
        for name, value in {"model": model, "beta": beta, "gamma": gamma}.items():
            if value is not None:
                raise InputError(f"--{name} is for one instance; a suite has its own models")
        suite = Suite.load(file, (), _names(formulation or ()), big_m=big_m, proof_limit=proof_limit)
        return export_suite(suite, Path(output), kind or "mps", form, file)
    solver = with_options(_default_solver(), formulation=formulation, big_m=big_m, proof_limit=proof_limit)
    problem = given_problem(source, model, beta, gamma)
    export_problem(problem, solver, Path(output), kind, form, [file] if file else [])
    return [Path(output)]


def run_suite(
    suite: FilePath = "quick",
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
    """Runs what is missing or changed of a suite file or a built-in suite."""
    loaded = Suite.load(
        Path(suite),
        _names(backends),
        _names(formulations),
        proof_limit=proof_limit,
        time_limit=time_limit,
        memory_limit=memory_limit,
        seeds=seeds,
        solver_seeds=solver_seeds,
        logs=logs,
    )
    return run(loaded, Path(db), loaded.name if label is None else label, jobs, scheduler, force)


def read_results(db: FilePath = DEFAULT_DATABASE, *, label: str | None = None) -> list[dict[str, Any]]:
    """The rows of the `results` view. It works during a run, and holds no lock afterwards."""
    with reading(Path(db)) as connection:
        if label is not None:
            known_labels(connection, Path(db), [label])
        order = "label, instance, model, beta, gamma, backend, formulation, settings, solver_seed"
        cursor = connection.execute(f"SELECT * FROM results WHERE label = coalesce(?, label) ORDER BY {order}", [label])
        return as_dicts(cursor)


def audit(db: FilePath = DEFAULT_DATABASE, *, label: str | Sequence[str] = (), proof_limit: Seconds = 0) -> Audit:
    """Checks every stored answer again, from the database alone."""
    return audit_database(Path(db), _names(label or ()), proof_limit or 0, lambda done, total: None)


def repeat(run_id: str, *, db: FilePath = DEFAULT_DATABASE, **options: Any) -> Result:
    """Solves a stored run's task again. Any option of `solve` replaces the stored one."""
    inspect.signature(solve).bind(run_id, **options)  # so that a misspelt one is refused
    with _workers.borrow() as worker:
        return repeat_run(worker, Path(db), run_id, **options)[0]


def compare(
    base: str,
    new: str,
    *,
    db: FilePath = DEFAULT_DATABASE,
    base_db: FilePath | None = None,
    label: str | None = None,
    pair: Mapping[str, str] | None = None,
    threshold: Number = DEFAULT_THRESHOLD,
    max_ratio: Number | None = None,
    allow_missing: bool = False,
    shift: Seconds = DEFAULT_SHIFT,
) -> Comparison:
    """Two labels, or two solvers within `label`. Raises InputError if there is nothing to compare."""
    return comparison.compare(
        base,
        new,
        Path(db),
        None if base_db is None else Path(base_db),
        label,
        list(dict(pair or {}).items()),
        threshold=real("threshold", threshold),
        max_ratio=real("max_ratio", max_ratio),
        allow_missing=allow_missing,
        shift=seconds("the shift", shift, zero=True),
    )


def report(
    db: FilePath | Sequence[FilePath] = DEFAULT_DATABASE,
    *,
    label: str | Sequence[str] = (),
    output: FilePath | None = None,
    export: FilePath | None = None,
    solvers: Sequence[str] | Mapping[str, str | None] = (),
    columns: Sequence[str] | Mapping[str, str | Sequence[str]] = (),
    shift: Seconds = DEFAULT_SHIFT,
    baseline: str | None = None,
    width: str | float | None = None,
    math: bool = False,
) -> Path:
    """Writes the HTML report and returns its path. `export` is a folder for its tables and figures."""
    from bilevel_bench.publishing.report import write_report  # Matplotlib is slow to load

    if not (databases := [Path(db)] if isinstance(db, str | PathLike) else list(map(Path, db))):
        raise InputError("db is empty; name at least one database")
    page, folder = (None if path is None else Path(path) for path in (output, export))
    shifted = seconds("the shift", shift, zero=True)
    chosen = _names(solvers), _names(columns), baseline, width, math
    return write_report(databases, _names(label or ()), page, shifted, folder, *chosen)


def _default_solver() -> Solver:
    return Solver(default_backend(), Formulation("tuned"))


def _names(given: Names) -> Names | list[str]:
    return [given] if isinstance(given, str) else given
