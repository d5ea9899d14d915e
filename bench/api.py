"""The Python interface. Every name in `__all__` is also an attribute of the package, as in `bilevel_bench.solve`.

A function that has a matching command, as `run_suite` has `run`, reads its arguments and then calls the same code as
that command. Bad input raises `InputError`. A wrong answer or a crash of a solver raises no exception: it is the status
of a result.

Numbers, times, amounts of memory and seeds may also be given as text, such as "0,35" (a decimal comma, so 0.35),
"10 min", "4 GB" or "0-4" (the seeds 0 to 4). `READERS` maps each option's name to the function that converts such text
to a value. In the examples, `bb` is `bilevel_bench`.
"""

import atexit
import inspect
import threading
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from bilevel_bench.auditing.audit import audit as audit_database
from bilevel_bench.auditing.summary import Audit
from bilevel_bench.backends.interface import Status
from bilevel_bench.backends.registry import FALLBACK_BACKEND, default_backend
from bilevel_bench.exporting.export import BILEVEL_FORMAT, FORMATS, Form, export_problem, export_suite
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.ambiguity_sets import ambiguity_name_or_default
from bilevel_bench.instances.errors import InputError, InputWarning, choose, require_positive
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.files.formats import load_instance, save_instance
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.option_values import one_seed
from bilevel_bench.instances.out_of_sample import read_holdout, split
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.problem_input import resolve_problem
from bilevel_bench.instances.radius_rules import radius_rule
from bilevel_bench.instances.truth.checker import Checker, Verdict
from bilevel_bench.instances.truth.evaluation import Evaluation, Evaluator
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
from bilevel_bench.suites.suite import Suite
from bilevel_bench.suites.suite_text import is_suite
from bilevel_bench.tasks.options import READERS, with_options
from bilevel_bench.tasks.result import Result
from bilevel_bench.tasks.task import Solver, Task, problem_id
from bilevel_bench.verifying import DEFAULT_FOLDER, DEFAULT_INSTANCES, verification
from bilevel_bench.verifying.fault_search import FaultSearch
from bilevel_bench.verifying.function_formulation import FunctionFormulation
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
Number = float | str
Seconds = float | str | timedelta
Seeds = int | str | Iterable[int | str]
_Names = TypeVar("_Names")

# The most problems that `verify` may be asked to try. The limit is arbitrary, and only refuses absurd input.
_MAX_VERIFY_INSTANCES = 1e9

# Each thread keeps the evaluator of its latest call of `evaluate`. An evaluator remembers optimal bases of the
# follower's LP, which makes further calls on the same problem faster.
_latest_evaluation = threading.local()
# Worker processes stay alive between calls, so that only the first solve waits for one to start.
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
    noise: Number | None = None,
    draw: int | None = None,
) -> Instance:
    """Returns a random instance of a family. The same arguments give the same instance in every release.

    Args:
        family: The name of the family. `bilevel-bench list families` describes them.
        n1: The number of the leader's binary variables.
        n2: The number of the follower's continuous variables.
        K: The number of scenarios.
        m2: The number of the follower's rows.
        seed: The seed of the random numbers.
        alpha: The largest total probability of violated scenarios, such as 0.1 or "10%".
        tightness: Each capacity c[k] as a share of the total weight in its row. A smaller share is tighter.
        density: For the family "sparse" only, the share of the pairs of items that have a profit. The default is 0.25.
        noise: For the family "sampled" only, the largest relative deviation of one weight or price from its mean. The
            default is 0.5.
        draw: For the family "sampled" only, selects the observations. Another draw with the same seed is a test set
            for the same system. The default is 0.

    Example:
        >>> instance = bb.generate("paper", n1=6, K=3, seed=1)
        >>> instance.D.shape
        (3, 6, 6)
    """
    as_given = {"alpha": alpha, "tightness": tightness, "density": density, "noise": noise}
    shares = {key: READERS[key](value) for key, value in as_given.items()}
    return Recipe(family, n1, n2, K, m2, one_seed(seed), draw=draw, **shares).generate()


def solve(
    instance: Instance | FilePath,
    *,
    model: str | None = None,
    beta: Number | None = None,
    gamma: Number | None = None,
    ambiguity: str | None = None,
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
    reliability: Number | None = None,
    test: Instance | FilePath | None = None,
    holdout: Number | None = None,
) -> Result:
    """Solves one problem in a worker process, checks the answer, and returns the result. Nothing is stored.

    Args:
        instance: An instance, the path of an instance file, or the name of a library problem. A library problem keeps
            its model, set and radii, except for those that are given here.
        model: "deterministic" or "robust". By default the model is robust if a radius or a set is given.
        beta: The radius of the ambiguity set around the profit probabilities rho. The default is 0.
        gamma: The radius of the ambiguity set around the risk probabilities q. The default is 0.
        ambiguity: The kind of both sets: "paper", which is the default, "total-variation", "cvar" or "wasserstein".
        formulation: The name of a formulation, or "FILE.py:NAME" for a function in your file.
        backend: The name of a backend, or "FILE.py:NAME". The default is "cplex" if it is installed, else "highs".
            If the free CPLEX refuses the problem for its size, "highs" solves it, with an `InputWarning`. That happens
            only if neither `backend` nor `parameters` is given.
        time_limit: The time limit of the solve: seconds, a timedelta, or text such as "10 min".
        memory_limit: The worker's memory limit: MB, or text such as "4 GB". The default is 80% of the machine's memory.
        big_m: The paper's constant L, for a formulation that has one. By default, bounds are derived from the instance.
        proof_limit: The seconds that the reference may spend on confirming the answer. The default is 60 up to n1 = 24.
            For a larger n1, the default is in proportion to the time of the solve.
        threads: The number of threads that the backend may use.
        seed: The seed of the backend's random choices.
        parameters: Parameters of the solver, by the solver's names for them, such as {"mip.limits.nodes": 100}.
        log: Whether to print the solver's log on standard error, and keep it in the result.
        samples: The number of observations whose frequencies are rho and q. It sets both radii, in place of `beta` and
            `gamma`. The set must be "paper" or "total-variation".
        confidence: With `samples`, the probability that each ambiguity set holds the true distribution. The default is
            0.95.
        reliability: For scenarios that are one observation each, a level such as 0.9 or "90%". It sets gamma by the
            binomial rule, in place of `gamma`, and leaves beta as it is. All entries of q must be equal, and the set
            must not be "wasserstein".
        test: An instance with other scenarios, or the path of its file. The solution is tested on those scenarios,
            which gives the result's `test_profit` and `test_risk`.
        holdout: In place of `test`, a share such as 0.3 or "30%". That share of the scenarios, counted from the last,
            is kept from the solve and used for testing.

    Returns:
        The `Result`. A wrong answer, a crash or a reached limit is its `status`, and raises no exception.

    Raises:
        InputError: If the instance or an option is not valid.

    Example:
        >>> instance = bb.Instance(D=[[[3, 0], [0, 2]]], rho=[1], q=[1], a=[[1, 1]], c=[1], alpha=0)
        >>> result = bb.solve(instance, backend="highs", time_limit="1 min")  # doctest: +SKIP
        >>> result.objective, result.x  # doctest: +SKIP
        (3.0, (1, 0))
    """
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
    problem = resolve_problem(instance, model, beta, gamma, ambiguity)
    rule = radius_rule(
        samples=samples,
        confidence=confidence,
        reliability=reliability,
        model=model,
        beta=beta,
        gamma=gamma,
        ambiguity=ambiguity,
        existing=problem.model,
    )
    training, test_set = split(problem.instance, test, holdout)
    model_to_solve = rule.checked_model(training) if rule else problem.model
    task = Task(problem.instance, origin=training.name, model=model_to_solve, solver=solver)
    task = replace(task, test=test_set) if holdout is None else replace(task, holdout=read_holdout(holdout))
    with _workers.borrow() as worker:
        result = solve_once(worker, task)
        # Parameters have the names of one solver, so they choose the backend too.
        may_change_backend = not backend and not parameters and solver.backend != FALLBACK_BACKEND
        if result.status == Status.TOO_LARGE and may_change_backend:
            message = f"the problem is too large for the licence of {solver.backend}, so {FALLBACK_BACKEND} solves it"
            warnings.warn(message, InputWarning, stacklevel=2)
            result = solve_once(worker, replace(task, solver=with_options(solver, backend=FALLBACK_BACKEND)))
    return result


def check(
    instance: Problem | Instance | FilePath,
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    objective: float | None = None,
    model: str | None = None,
    beta: Number | None = None,
    gamma: Number | None = None,
    ambiguity: str | None = None,
) -> Verdict:
    """Returns the checker's verdict on one solution: whether it is feasible, and its value. Optimality is not tested.

    Args:
        instance: An instance, the path of an instance file, the name of a library problem, or the `problem` of a
            backend's job. The last two keep their model, set and radii, except for those that are given here.
        x: The leader's decision: n1 entries, each 0 or 1.
        y: The follower's response: n2 entries. By default, the checker takes the optimal response that is best for the
            leader.
        objective: A claimed objective value. If it is given and is not the true value, the verdict is negative.
        model: "deterministic" or "robust". By default the model is robust if a radius or a set is given.
        beta: The radius of the ambiguity set around the profit probabilities rho. The default is 0.
        gamma: The radius of the ambiguity set around the risk probabilities q. The default is 0.
        ambiguity: The kind of both sets: "paper", which is the default, "total-variation", "cvar" or "wasserstein".

    Returns:
        A `Verdict`, which is true if no fault was found. It has the `faults` in words, and the true `objective`.
        Its `profit` and `risk` are set even if the solution breaks the chance constraint.

    Example:
        >>> instance = bb.Instance(D=[[[3, 0], [0, 2]]], rho=[1], q=[1], a=[[1, 1]], c=[1], alpha=0)
        >>> verdict = bb.check(instance, [1, 0])
        >>> verdict.ok, verdict.objective
        (True, 3.0)
        >>> bb.check(instance, [1, 1]).ok  # the two items together exceed the capacity
        False
    """
    return Checker(resolve_problem(instance, model, beta, gamma, ambiguity)).check(x, y, objective)


def evaluate(
    instance: Problem | Instance | FilePath,
    leaders: ArrayLike,
    *,
    model: str | None = None,
    beta: Number | None = None,
    gamma: Number | None = None,
    ambiguity: str | None = None,
) -> Evaluation:
    """Returns the objective value and the feasibility of many leaders at once, by the same rules as `check`.

    It is much faster than a call of `check` for each leader, so it suits the inner loop of a heuristic.

    Args:
        instance: An instance, the path of an instance file, the name of a library problem, or the `problem` of a
            backend's job. The last two keep their model, set and radii, except for those that are given here.
        leaders: An array of 0s and 1s with shape (N, n1), one leader in each row; or one leader, with shape (n1,).
        model: "deterministic" or "robust". By default the model is robust if a radius or a set is given.
        beta: The radius of the ambiguity set around the profit probabilities rho. The default is 0.
        gamma: The radius of the ambiguity set around the risk probabilities q. The default is 0.
        ambiguity: The kind of both sets: "paper", which is the default, "total-variation", "cvar" or "wasserstein".

    Returns:
        A named pair (objective, feasible) of arrays with shape (N,), or of scalars for one leader. An infeasible leader
        has an objective value too. The pair's property `risk` gives each leader's risk.

    Example:
        >>> instance = bb.Instance(D=[[[3, 0], [0, 2]]], rho=[1], q=[1], a=[[1, 1]], c=[1], alpha=0)
        >>> objective, feasible = bb.evaluate(instance, [[1, 0], [0, 1], [1, 1]])
        >>> objective.tolist(), feasible.tolist()
        ([3.0, 2.0, 5.0], [True, True, False])
    """
    problem = resolve_problem(instance, model, beta, gamma, ambiguity)
    problem_hash = problem_id(problem)
    if problem_hash != getattr(_latest_evaluation, "problem_hash", None):
        _latest_evaluation.evaluator = Evaluator(problem)
        _latest_evaluation.problem_hash = problem_hash
    evaluator: Evaluator = _latest_evaluation.evaluator
    return evaluator(leaders)


def verify(
    formulation: str | Callable[..., Any] | None = None,
    *,
    backend: str | None = None,
    seed: int | str = 0,
    instances: int = DEFAULT_INSTANCES,
    ambiguity: str | None = None,
    big_m: Number | None = None,
    output: FilePath = DEFAULT_FOLDER,
) -> Verification:
    """Searches random problems for one that a formulation gets wrong. Without a formulation, it tests the backend.

    Args:
        formulation: The name of a formulation, "FILE.py:NAME", or the function itself. A name runs in a worker
            process, and a function runs in this process.
        backend: The backend that solves the formulation's MILPs. The default is "cplex" if it is installed, else
            "highs". Without a formulation it is required, and is the code under test.
        seed: The seed of the search. The same seed repeats the same search.
        instances: The number of problems to try.
        ambiguity: The ambiguity set of the robust problems among them. The default is "paper".
        big_m: The paper's constant L, for a formulation that has one. By default, bounds are derived from the instance.
        output: The folder in which a failing instance is saved.

    Returns:
        A `Verification`, which is true if no fault was found. Its `text` describes the search and any fault.

    Example:
        >>> bb.verify("paper", backend="highs", instances=20).ok  # doctest: +SKIP
        True
    """
    require_positive("the number of instances", instances, _MAX_VERIFY_INSTANCES)
    set_name = ambiguity_name_or_default(ambiguity)
    if formulation is None and not backend:
        raise InputError("name a formulation to verify, or an algorithm with --backend")
    # A formulation that is given as a function exists only in this process, so a worker cannot load it by name.
    function_formulation = FunctionFormulation.of(formulation) if callable(formulation) else None
    formulation_name = None if function_formulation else formulation
    solver = with_options(_default_solver(), formulation=formulation_name, backend=backend or None, big_m=big_m)
    with _workers.borrow() as worker:
        # The worker checks that the solver can run. A formulation that is given as a function is not sent to the
        # worker, so `check_formulations` below checks in this process whether the function takes a big-M constant.
        solver_for_worker = replace(solver, big_m=None) if function_formulation else solver
        traits = require_runnable(worker, solver_for_worker)
        if traits.without_formulation and formulation is not None:
            raise InputError(f"the backend {solver.backend} uses no formulation, so it cannot verify one")
        if function_formulation:
            solver = replace(solver, formulation=function_formulation)
            check_formulations([solver])
        tests_the_backend = formulation is None
        # `adapt` removes from the solver the threads and the formulation that its backend cannot use.
        search = FaultSearch(traits.adapt(solver), tests_the_backend, one_seed(seed), instances, set_name)
        return verification.verify(worker, search, Path(output))


def export(
    source: Instance | FilePath,
    output: FilePath,
    *,
    model: str | None = None,
    beta: Number | None = None,
    gamma: Number | None = None,
    ambiguity: str | None = None,
    formulation: str | None = None,
    big_m: Number | None = None,
    format: str | None = None,
    scale_objective: bool = False,
    minimize: bool = False,
    proof_limit: Seconds | None = None,
) -> list[Path]:
    """Writes the MILP of a problem to an LP or MPS file, or the MILPs of a whole suite to a folder.

    If `output` ends in .aux, or `format` is "aux", it writes the bi-level problem itself, as an AUX and an MPS file for
    solvers such as MibS. That pair always minimises, and takes no `formulation` or `big_m`.

    Args:
        source: An instance, the path of an instance file, or the name of a library problem; or else the path or the
            built-in name of a suite. A suite has its own models, so it takes no `model`, `ambiguity`, `beta` or
            `gamma`.
        output: The file to write, which is compressed if its name ends in .gz. For a suite, the folder.
        model: "deterministic" or "robust". By default the model is robust if a radius or a set is given.
        beta: The radius of the ambiguity set around the profit probabilities rho. The default is 0.
        gamma: The radius of the ambiguity set around the risk probabilities q. The default is 0.
        ambiguity: The kind of both sets: "paper", which is the default, "total-variation", "cvar" or "wasserstein".
        formulation: The name of a formulation, or "FILE.py:NAME". The default is "tuned", or a suite's formulations.
        big_m: The paper's constant L, for a formulation that has one. By default, bounds are derived from the instance.
        format: "lp", "mps" or "aux". The default for a suite is "mps". Otherwise the extension of `output` decides, and
            an unknown extension gives "lp".
        scale_objective: Whether to multiply a tiny or huge objective by a factor that brings it near 1. The file's
            header gives the factor.
        minimize: Whether to write the minimisation of the negated objective. The solvers CBC and GLPK need that,
            because CBC would minimise an MPS file that maximises, and GLPK would refuse it.
        proof_limit: For a suite, the seconds that the reference may spend on each problem's value in the .solu file.
            That file lists the known answer of each exported MILP. The default is 60 s up to n1 = 24, and 5 s for a
            larger n1.

    Returns:
        The paths of the files that were written. For a suite, the last is the .solu file, which lists the answers.

    Raises:
        InputError: If the source or an option is not valid.
        RuntimeError: If the formulation, which runs in this process, fails to build a MILP.

    Example:
        >>> paths = bb.export(bb.generate(n1=4, n2=2, K=2), "small.lp", formulation="paper", beta=1)
        >>> [path.name for path in paths]
        ['small.lp']
    """
    file_format = choose("format", format, FORMATS.values()) if format else format
    if not file_format and Path(output).suffix.lower() == ".aux":
        file_format = BILEVEL_FORMAT
    if file_format == BILEVEL_FORMAT and (formulation or big_m is not None):
        raise InputError("formulation and big_m are for a single-level MILP, and do not apply to an AUX file")
    objective_form = Form(scale_objective, minimize)
    source_path = None if isinstance(source, Instance) else Path(source)

    if source_path and is_suite(source_path):
        for name, value in {"model": model, "beta": beta, "gamma": gamma, "ambiguity": ambiguity}.items():
            if value is not None:
                raise InputError(f"--{name} is for one instance; a suite has its own models")
        suite = Suite.load(source_path, formulations=_as_names(formulation or ()), big_m=big_m, proof_limit=proof_limit)
        return export_suite(suite, Path(output), file_format or "mps", objective_form, source_path)

    solver = with_options(_default_solver(), formulation=formulation, big_m=big_m, proof_limit=proof_limit)
    problem = resolve_problem(source, model, beta, gamma, ambiguity)
    files_not_to_overwrite = [source_path] if source_path else []
    return export_problem(problem, solver, Path(output), file_format, objective_form, files_not_to_overwrite)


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
    """Runs a suite and stores the results, as the command `run` does, but writes no report.

    A task is skipped if the label already has its result and nothing that decides the result has changed.

    Args:
        suite: The path of a suite file, or the name of a built-in suite.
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
    loaded_suite = Suite.load(
        Path(suite),
        _as_names(backends),
        _as_names(formulations),
        proof_limit=proof_limit,
        time_limit=time_limit,
        memory_limit=memory_limit,
        seeds=seeds,
        solver_seeds=solver_seeds,
        logs=logs,
    )
    if label is None:
        label = loaded_suite.name
    return run(loaded_suite, Path(db), label, jobs, scheduler, force)


def read_results(db: FilePath = DEFAULT_DATABASE, *, label: str | None = None) -> list[dict[str, Any]]:
    """Returns the stored results: the latest run of each task in each label.

    It works while a suite is running, and leaves no lock on the database.

    Args:
        db: The path of the database.
        label: The only label to read. By default, all labels are read.

    Returns:
        One dictionary for each row of the view `results`, sorted by label, problem and solver. `pandas.DataFrame` takes
        the list as it is. The keys are the fields of `Result` without `trace`, `warnings` and `log`, and a few more
        such as `label` and `run_id`; docs/database.md explains them.

    Example:
        >>> rows = bb.read_results("results.duckdb", label="quick")  # doctest: +SKIP
        >>> solved = [row for row in rows if row["status"] == "optimal"]  # doctest: +SKIP
    """
    with reading(Path(db)) as connection:
        if label is not None:
            known_labels(connection, Path(db), [label])  # raises InputError if the database has no such label
        order = "label, instance, model, ambiguity, beta, gamma, backend, formulation, settings, solver_seed"
        cursor = connection.execute(f"SELECT * FROM results WHERE label = coalesce(?, label) ORDER BY {order}", [label])
        return as_dicts(cursor)


def audit(db: FilePath = DEFAULT_DATABASE, *, label: str | Sequence[str] = (), proof_limit: Seconds = 0) -> Audit:
    """Checks every stored answer again, using nothing but the database.

    Args:
        db: The path of the database.
        label: The label to check, or a list of labels. By default, all labels are checked.
        proof_limit: The seconds that the reference may spend on each problem, to prove its optimum or its infeasibility
            again. With the default of 0, the reference does not search.

    Returns:
        An `Audit`, which is true if no fault was found. Its `text` says what was checked.

    Example:
        >>> bb.audit("results.duckdb", proof_limit="10 s").ok  # doctest: +SKIP
        True
    """
    return audit_database(Path(db), _as_names(label or ()), proof_limit or 0, _ignore_progress)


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
    with _workers.borrow() as worker:
        result, _stored_run = repeat_run(worker, Path(db), run_id, **options)
    return result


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
    """Compares new runs with base runs of the same problems, and says whether the new ones are wrong or slower.

    Args:
        base: The label of the base runs. If `label` is given, `base` is instead the name of a formulation, a backend
            or settings within that label.
        new: The same for the new runs.
        db: The path of the database.
        base_db: The database that holds the base runs. The default is `db`.
        label: A label within which two solvers are compared.
        pair: Maps the name of a formulation, a backend or settings in the base runs to its counterpart in the new runs,
            such as {"paper": "tuned"}.
        threshold: The least mean ratio of new work to base work that counts as a slow-down. Work is the backend's
            deterministic measure of effort. Where there is no work to compare, seconds are compared, and their
            threshold is 0.25 higher.
        max_ratio: If given, the comparison also fails if a single task takes more than this many times the work of its
            base run. Where there is no work to compare, the ratio of the seconds is used.
        allow_missing: Whether the comparison may pass although some tasks of the base have no new run.
        shift: The seconds that are added to each time in a geometric mean, so that very short solves do not dominate.

    Returns:
        A `Comparison`, which is true if there is no regression. Its `reasons` say why it failed.

    Raises:
        InputError: If there is nothing to compare, or an option is not valid.

    Example:
        >>> comparison = bb.compare("paper", "tuned", db="results.duckdb", label="quick")  # doctest: +SKIP
        >>> comparison.ok, comparison.reasons  # doctest: +SKIP
        (True, ())
    """
    return comparison.compare(
        base,
        new,
        Path(db),
        _optional_path(base_db),
        label,
        list(dict(pair or {}).items()),
        threshold=READERS["threshold"](threshold),
        max_ratio=READERS["max_ratio"](max_ratio),
        allow_missing=allow_missing,
        shift=READERS["shift"](shift),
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
    """Writes a self-contained HTML report on stored results, and returns its path.

    Args:
        db: The path of the database, or a list of paths.
        label: The label to report on, or a list of labels. The default is all labels. If there are two labels, the
            report also compares them with each other.
        output: The path of the page. The default is the first database's path, with the extension .html.
        export: A folder in which to write the tables (CSV, Parquet, LaTeX) and the figures (PDF, SVG) as well.
        solvers: The solvers, backends or formulations to show. It is a list of names, or a mapping from each name to
            the name to print, such as {"cplex/tuned": "CPLEX"}. The default is all solvers.
        columns: The columns of the league, such as ["time", "solved"], or a mapping from a table's name to its columns.
        shift: The seconds that are added to each time in a geometric mean, so that very short solves do not dominate.
        baseline: The solver that the league's ratios refer to. The default is the best solver.
        width: The width of exported tables and figures, such as "8.5cm", or "column" for a page with two columns. The
            default is "345pt".
        math: Whether to typeset `$...$` in the printed names of `solvers` as mathematics.

    Example:
        >>> bb.report("results.duckdb", label="quick", export="tables").name  # doctest: +SKIP
        'results.html'
    """
    from bilevel_bench.publishing.report import write_report  # imported here because Matplotlib is slow to load

    databases = [Path(db)] if isinstance(db, str | PathLike) else [Path(path) for path in db]
    if not databases:
        raise InputError("db is empty; name at least one database")
    return write_report(
        databases,
        _as_names(label or ()),
        _optional_path(output),
        READERS["shift"](shift),
        _optional_path(export),
        _as_names(solvers),
        _as_names(columns),
        baseline,
        width,
        math,
    )


def _default_solver() -> Solver:
    return Solver(default_backend(), Formulation("tuned"))


def _as_names(names: _Names) -> _Names | list[str]:
    """Returns a single name as a list of one, so that it is not read letter by letter. A collection is unchanged."""
    return [names] if isinstance(names, str) else names


def _optional_path(path: FilePath | None) -> Path | None:
    return None if path is None else Path(path)


def _ignore_progress(done: int, total: int) -> None:
    pass
