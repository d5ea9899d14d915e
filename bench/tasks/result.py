"""The result of one run, whose fields are also the columns of the database.

Different parts of the program supply different columns, so each part has a class for its group of columns. The
supervisor collects the groups into one `Result`. The docstring of `Result` explains every column.
"""

from dataclasses import dataclass, fields
from typing import Any

from bilevel_bench.backends.interface import Status
from bilevel_bench.instances.ambiguity_sets import DEFAULT_AMBIGUITY
from bilevel_bench.instances.notebook_table import marked_entries, notebook_table, short_list

TracePoint = tuple[float, float | None, float | None]
"""(seconds since the solve began, best checked objective, upper bound). A value is None until there is one."""


@dataclass(frozen=True, kw_only=True)
class TaskColumns:
    """The columns that name the task's instance, model and solver. They are known before the task runs."""

    instance: str
    item_names: tuple[str, ...] | None = None
    model: str
    ambiguity: str = DEFAULT_AMBIGUITY
    beta: float | None
    gamma: float | None
    formulation: str | None
    backend: str
    settings: str
    solver_seed: int
    threads: int
    time_limit: float
    memory_limit: float | None
    parameters: str
    rewrite: bool = False
    source_id: str | None = None
    origin: str
    task_id: str


@dataclass(frozen=True, kw_only=True)
class ProblemColumns:
    """The columns that describe the problem and the library's answer to it. They are known before the task runs."""

    family: str | None
    seed: int | None
    n1: int
    n2: int
    K: int
    m2: int
    alpha: float
    beta_saturation: float
    gamma_saturation: float
    typical_profit: float
    instance_checksum: str
    problem_id: str
    library_problem: str | None = None
    library_class: str | None = None
    library_status: str | None = None
    library_objective: float | None = None


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """The columns that describe the software and the machine. The worker sends them as it starts on a task."""

    solver_version: str | None = None
    bench_version: str | None = None
    libraries: str | None = None
    python: str | None = None
    platform: str | None = None
    host: str | None = None
    cpu: str | None = None
    cores: int | None = None
    git_revision: str | None = None


@dataclass(frozen=True, kw_only=True)
class Build:
    """The columns that describe the MILP. The worker sends them once it has built the MILP."""

    big_m: float | None = None
    variables: int | None = None
    constraints: int | None = None
    nonzeros: int | None = None
    native: str | None = None
    rewritten: str | None = None
    fingerprint: str | None = None
    task_key: str | None = None


@dataclass(frozen=True, kw_only=True)
class Timing:
    """The measured times. The worker measures them, or the supervisor if the worker dies or is killed while solving."""

    build_seconds: float | None = None
    solve_seconds: float | None = None
    cpu_seconds: float | None = None
    untimed_seconds: float | None = None


@dataclass(frozen=True, kw_only=True)
class SolverColumns:
    """The columns that are copied from the backend's outcome without being checked."""

    solver_objective: float | None = None
    solver_status: str | None = None
    work: float | None = None
    nodes: int | None = None
    repair_rounds: int | None = None
    repair_seconds: float | None = None
    scale: float | None = None


@dataclass(frozen=True, kw_only=True)
class OutOfSampleColumns:
    """The columns that describe a test set, and the solution on it. They are added after the run has been judged."""

    holdout: float | None = None
    test_recipe: str | None = None
    test_checksum: str | None = None
    test_scenarios: int | None = None
    test_profit: float | None = None
    test_profit_low: float | None = None
    test_profit_high: float | None = None
    test_risk: float | None = None
    test_risk_low: float | None = None
    test_risk_high: float | None = None


@dataclass(frozen=True, kw_only=True)
class Judgement:
    """The columns that the judge sets after checking the backend's claims."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    verified: bool | None = None
    confirmed_by: str | None = None
    message: str | None = None
    x: tuple[int, ...] | None = None
    y: tuple[float, ...] | None = None
    z: tuple[int, ...] | None = None
    expected_profit: float | None = None
    worst_case_profit: float | None = None
    nominal_risk: float | None = None
    worst_case_risk: float | None = None
    late_objective: float | None = None
    late_x: tuple[int, ...] | None = None
    late_bound: float | None = None
    reference_checked: bool = False
    reference_status: Status | None = None
    reference_objective: float | None = None
    reference_seconds: float | None = None
    trace: tuple[TracePoint, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Result(OutOfSampleColumns, Provenance, ProblemColumns, Build, SolverColumns, Timing, Judgement, TaskColumns):
    """The checked result of one run, as `solve` and `repeat` return it.

    Read `status` first, and then `objective` and `x`. The problem is a maximisation, so bounds are upper bounds. A
    field that is unknown or does not apply is None. The fields are also the columns of the database's view `results`,
    except for `trace`, `warnings` and `log`.

    Attributes:
        status: How the run ended. It compares equal to one of these texts:
            "optimal": the solution passed the checker, and the bound closes the gap.
            "infeasible": the backend proved that there is no solution.
            "feasible", "unknown": an algorithm ended without a proof, with a checked solution or with none.
            "time_limit", "memory_limit": the run reached a limit. Its best solution and bound are kept.
            "too_large": the problem is larger than the backend's licence allows, or than its method can handle.
            "wrong": a claim of the backend is false.
            "error": the solver or the formulation crashed.
        message: An explanation of the status, such as the false claim or the error.
        objective: The checker's value of the best solution that passed it. A wrong run can have one too.
        x: The leader's decision in that solution: n1 entries, each 0 or 1.
        y: The follower's response in that solution: n2 entries from 0 to 1.
        z: K entries, of which z[k] is 1 if the solution violates scenario k.
        bound: The least of the upper bounds that the backend reported in time, which means within the time limit and
            its small allowance.
        gap: The relative gap, (bound - objective) / max(|bound|, |objective|). It is 0 if the difference is within the
            tolerance for values near zero.
        verified: True if the solution passed the checker, or if the reference or the library confirms "infeasible".
            It is False if the run is wrong, even if its solution passed. In all other cases it is None.
        confirmed_by: What independently confirms "optimal" or "infeasible": "reference", "library" or "another solver".
            It is None if only the backend says so.
        trace: The progress of the solve, as tuples (seconds, best checked objective, bound).
        warnings: The texts of the warnings that the run gave.
        log: The solver's log, if it was asked for.

        expected_profit: The solution's expected profit under the nominal probabilities rho.
        worst_case_profit: Its expected profit in the worst case within the radius beta. This equals `objective`.
        nominal_risk: The probability of the violated scenarios under the nominal probabilities q.
        worst_case_risk: That probability in the worst case within the radius gamma. Both risks are those of `y`. If
            the follower has several optimal responses, another of them may have a lower risk.

        test_scenarios: The number of scenarios in the test set. This and the next six are None without a test set or
            without a solution.
        test_profit: The solution's mean profit on the test set.
        test_profit_low: The lower end of its 95% confidence interval. It is None if the test set has one scenario.
        test_profit_high: The upper end of that interval.
        test_risk: The probability of the test scenarios that the solution violates.
        test_risk_low: The lower end of its 95% confidence interval.
        test_risk_high: The upper end of that interval.
        holdout: The share of the instance's scenarios that became the test set. `K` counts only the others.
        test_recipe: The name of the test set's recipe, if the test set was generated on its own.
        test_checksum: The SHA-256 hash of the test set's numbers. A run without a solution has it too.

        late_objective: The value of the best checked solution that came after the time limit, if it is better than
            `objective`. It does not count for the run.
        late_x: The leader's decision in that late solution: n1 entries.
        late_bound: The least bound that came after the time limit, if it is below `bound`.

        reference_checked: Whether the run's claims were compared with a proof by the reference.
        reference_status: How the reference's search ended: "optimal", "infeasible" or "time_limit".
        reference_objective: The best value that the reference found.
        reference_seconds: The time of the reference's search. It is None if no search was made for this run, for
            example because an earlier one was reused.
        library_problem: The problem's name in the library, if it is there.
        library_class: The library's class of difficulty for the problem.
        library_status: What the library knows of the problem: "optimal", "infeasible" or "open".
        library_objective: The best value that the library knows.

        instance: The instance's name.
        item_names: The names of all n1 items, or None if the instance has none.
        origin: The name of the instance's recipe, or its path in the suite. `solve` uses the instance's name.
        family: The family of the task's recipe. It is None if the task was given an instance or a file.
        seed: The seed of that recipe.
        n1: The number of the leader's variables.
        n2: The number of the follower's variables.
        K: The number of scenarios.
        m2: The number of the follower's rows.
        alpha: The largest risk that the chance constraint allows.
        typical_profit: The median size of the entries of D, without those so large that they act as constraints. It
            sets the tolerance for objective values near zero.
        model: "deterministic" or "robust".
        ambiguity: The name of the ambiguity set. In the deterministic model it is "paper", the default.
        beta: The radius of the ambiguity set around rho. It is None in the deterministic model.
        gamma: The radius of the ambiguity set around q. It is None in the deterministic model.
        beta_saturation: The value of beta from which the ambiguity set holds every distribution.
        gamma_saturation: The same for gamma.

        backend: The backend's name.
        formulation: The formulation's name. It is None if the backend uses no formulation.
        settings: The name of the solver's settings in the suite, or "default".
        solver_seed: The seed of the backend's random choices.
        threads: The number of threads that the backend may use.
        time_limit: The time limit of the solve, in seconds.
        memory_limit: The memory limit, in MB.
        big_m: The paper's constant L, if the MILP was built with one.
        parameters: The solver parameters that the user set, as JSON text.
        rewrite: Whether every feature of the MILP was to be rewritten as linear rows, even the native ones.

        build_seconds: The wall-clock time to build the MILP and to load it into the solver. It leaves out a
            formulation's heuristics, such as the tabu search for a warm start.
        solve_seconds: The wall-clock time of the solve, including a formulation's heuristics.
        repair_seconds: The part of `solve_seconds` that was spent on repair.
        untimed_seconds: The time that a user's backend spent on start-up work in its method `prepare`, or says that it
            spent on passing the model to a solver (`Outcome.load_seconds`). It is not part of `solve_seconds`.
        cpu_seconds: The processor time of the work that `solve_seconds` covers, over all threads and processes.
        check_seconds: The time of the checker, the reference and the LP relaxation.
        peak_memory: The most resident memory while building and solving, in MB. It includes the interpreter, the
            solvers that the worker has loaded, and child processes.
        work: The backend's deterministic measure of effort, in the backend's unit, such as CPLEX's ticks.
        nodes: The number of branch-and-bound nodes.
        repair_rounds: The number of extra solves that repair needed.
        scale: For CP-SAT only. It takes only integers, so each continuous variable is restricted to a grid of equal
            steps. `scale` is the number of steps in the variable's `unit`, which is the size that the formulation
            expects its values to have.
        solver_objective: The objective value that the solver itself reported, unchecked.
        solver_status: The status that the solver itself reported, in its own words. If repair ran the solver again, it
            is the last such status.

        variables: The number of variables in the MILP that the backend received. A product of variables that the
            backend takes as it is does not count as a variable.
        constraints: The number of its constraints. An indicator row or an SOS1 set counts as one.
        nonzeros: The number of its nonzero coefficients.
        native: The features of the MILP that the backend took as they were, separated by commas.
        rewritten: The features that were rewritten as linear rows, separated by commas.
        relaxation_bound: The optimum of the MILP's LP relaxation, if HiGHS finds it within 5 seconds. For this LP, all
            indicator rows, SOS1 sets and products are rewritten as linear rows, even those native to the backend.

        instance_checksum: The SHA-256 hash of the instance's numbers.
        fingerprint: A hash of the MILP as it was built.
        source_id: A hash of the files of a user's formulation and backend.
        problem_id: A hash that is equal for runs that must have the same optimum.
        task_id: A hash that is equal for runs that supersede each other within a label.
        task_key: A hash of everything that decides the result. A stored run with the same key is not repeated.

        solver_version: The backend's version.
        bench_version: The version of bilevel-bench.
        libraries: The versions of NumPy, SciPy and highspy.
        python: The version of Python.
        platform: The operating system of the machine that ran the solve.
        host: The name of that machine.
        cpu: The model of its processor.
        cores: The number of its cores that the run could use.
        git_revision: The commit of the repository that holds the formulation's code, or else of the working folder.

    Example:
        >>> instance = bb.Instance(D=[[[3, 0], [0, 2]]], rho=[1], q=[1], a=[[1, 1]], c=[1], alpha=0)
        >>> result = bb.solve(instance, backend="highs")  # doctest: +SKIP
        >>> result.status == "optimal", result.objective, result.x  # doctest: +SKIP
        (True, 3.0, (1, 0))
    """

    relaxation_bound: float | None = None
    check_seconds: float | None = None
    peak_memory: float | None = None
    warnings: tuple[str, ...] = ()
    log: str | None = None

    def __post_init__(self) -> None:
        if self.status == Status.OPTIMAL and not (self.verified and self.gap is not None):
            raise ValueError("an optimal result must be verified and have a bound")

    def as_dict(self) -> dict[str, Any]:
        """Returns every field by its name, as `solve --json` prints them.

        Example:
            >>> bb.solve(bb.generate(n1=4)).as_dict()["n1"]  # doctest: +SKIP
            4
        """
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        main_fields = ("instance", "backend", "objective", "bound", "confirmed_by", "solve_seconds", "message")
        values = ", ".join(f"{name}={getattr(self, name)!r}" for name in main_fields)
        return f"Result({self.status}, {values})"

    def _repr_html_(self) -> str:
        is_robust = self.model == "robust"
        claims_a_proof = self.status in (Status.OPTIMAL, Status.INFEASIBLE)
        values = {
            "status": self.status,
            "message": self.message,
            "objective": self.objective,
            "bound": self.bound,
            "gap": f"{100 * self.gap:.3g}%" if self.gap else None,
            "confirmed by": self.confirmed_by or ("nothing independent" if claims_a_proof else None),
            "chosen items (x)": marked_entries(self.x, self.item_names),
            "follower (y)": short_list([f"{entry:.3g}" for entry in self.y or ()]),
            "violated scenarios (z)": marked_entries(self.z),
            "worst-case risk" if is_robust else "risk": self.worst_case_risk,
            "test profit": self.test_profit,
            "test risk": self.test_risk,
            "alpha": self.alpha,
            "model": f"robust, {self.ambiguity}, beta {self.beta:g}, gamma {self.gamma:g}" if is_robust else self.model,
            "backend": self.backend,
            "formulation": self.formulation,
            "solve time": None if self.solve_seconds is None else f"{self.solve_seconds:.3f} s",
        }
        return notebook_table(f"Result for {self.instance}", values)
