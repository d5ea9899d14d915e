"""Loads stored runs and their traces from the SQL views `results` and `traces`.

Every section of a report, and the gate, works on the `Run` objects that `load_runs` returns.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple, Protocol, TypeVar

from duckdb import DuckDBPyConnection

from bilevel_bench.instances.tolerance import beats, last_counted_second
from bilevel_bench.reports.statistics import primal_gap
from bilevel_bench.reports.text import chosen_names

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)

Trace = Sequence[tuple[float, float | None, float | None]]
"""A run's progress, as points (seconds, incumbent's objective, dual bound) in the order of time."""
Radii = tuple[float, float]
"""(beta, gamma)."""
ProblemKey = tuple[str, str, str, float, float]
"""What identifies a problem: (the instance's checksum, the model, the ambiguity set, beta, gamma)."""

PAPER_SET = "paper"
"""The name of the paper's ambiguity set. The views also give it to runs of the deterministic model."""

# The SQL for each field of `Run` that is not simply the column of that name.
_FIELD_EXPRESSIONS = {
    "x": "array_to_string(x, '')",
    "item_names": "array_to_string(item_names, chr(10))",
    "names_set": f"bool_or(ambiguity <> '{PAPER_SET}') OVER ()",
}


class Size(NamedTuple):
    """The dimensions of an instance."""

    n1: int
    n2: int
    K: int
    m2: int

    def __str__(self) -> str:
        return f"n1={self.n1} n2={self.n2} K={self.K} m2={self.m2}"


class Run(NamedTuple):
    """One row of the view `results`. All fields but the last are its columns, which docs/database.md describes."""

    # What was run. Runs are sorted by these fields, so that equal results give equal reports.
    label: str
    instance: str
    origin: str
    model: str
    ambiguity: str
    beta: float | None
    gamma: float | None
    backend: str
    formulation: str | None
    settings: str  # the name of a set of solver parameters in the suite
    solver_seed: int

    # The answer, and what else is known about the problem.
    status: str  # docs/model.md lists the statuses
    objective: float | None
    x: str | None  # the leader's decision as text, such as "0110"
    item_names: str | None  # the names of all items, one on each line
    bound: float | None
    gap: float | None  # between objective and bound, as a fraction
    best_objective: float | None  # the best known value of the problem, from any source
    optimum: float | None  # the problem's optimal value, if that is confirmed
    library_class: str | None  # the library's class of difficulty, if the problem is in the library
    library_status: str | None  # the library's answer: "optimal", "infeasible" or "open"
    library_objective: float | None  # the library's best known value
    message: str | None  # any explanation of the status, or a warning
    confirmed_by: str | None  # "reference", "library" or "another solver"

    # The solution on the scenarios that were solved, under rho and q.
    expected_profit: float | None
    nominal_risk: float | None

    # The solution on a test set. The ends are those of 95% confidence intervals.
    test_checksum: str | None
    holdout: float | None
    test_scenarios: int | None
    test_profit: float | None
    test_profit_low: float | None
    test_profit_high: float | None
    test_risk: float | None
    test_risk_low: float | None
    test_risk_high: float | None

    # The effort.
    build_seconds: float | None
    solve_seconds: float | None  # wall time
    cpu_seconds: float | None  # processor time of the solve
    untimed_seconds: float | None  # a backend's preparation, before the clock starts
    repair_seconds: float | None
    work: float | None
    nodes: int | None
    peak_memory: float | None  # MB

    # The MILP, if the solver has a formulation.
    variables: int | None
    constraints: int | None
    nonzeros: int | None
    native: str | None  # names of features, separated by commas
    rewritten: str | None
    relaxation_bound: float | None  # the value of the LP relaxation
    fingerprint: str | None

    # The instance.
    family: str | None
    seed: int | None  # of the family's generator, and not of the solver
    n1: int
    n2: int
    K: int
    m2: int
    alpha: float
    beta_saturation: float  # the saturation radius for beta, in the run's ambiguity set
    gamma_saturation: float
    typical_profit: float
    instance_checksum: str

    # The conditions of the run.
    time_limit: float  # seconds
    threads: int
    memory_limit: float | None  # MB
    big_m: float | None
    parameters: str  # the solver's parameters, as JSON
    solver_version: str | None
    host: str | None
    cpu: str | None  # the processor's model
    run_id: str
    task_id: str
    suite_id: str
    git_revision: str | None

    # Whether `model_name` includes the ambiguity set. It does unless all runs that were loaded together have the
    # paper's set, for which users' scripts expect the plain name "robust".
    names_set: bool

    @property
    def solved(self) -> bool:
        """Whether the run proved optimality or infeasibility."""
        return self.status in ("optimal", "infeasible")

    @property
    def stopped(self) -> bool:
        """Whether a limit ended the run."""
        return self.status in ("time_limit", "memory_limit")

    @property
    def unproved(self) -> bool:
        """Whether the run was stopped by a limit, or ended by itself without a proof, as a heuristic does."""
        return self.stopped or self.status in ("feasible", "unknown")

    @property
    def has_objective_or_bound(self) -> bool:
        return self.objective is not None or self.bound is not None

    @property
    def charged_seconds(self) -> float:
        """The time that counts in statistics: the solve time if the run is solved, and otherwise its time limit."""
        if self.solved and self.solve_seconds is not None:
            return self.solve_seconds
        return self.time_limit

    @property
    def size(self) -> Size:
        return Size(self.n1, self.n2, self.K, self.m2)

    @property
    def is_robust(self) -> bool:
        return self.model == "robust"

    @property
    def radii(self) -> Radii:
        """(beta, gamma), which is (0, 0) for the deterministic model."""
        return self.beta or 0.0, self.gamma or 0.0

    @property
    def problem(self) -> ProblemKey:
        return self.instance_checksum, self.model, self.ambiguity, *self.radii

    @property
    def cluster(self) -> str:
        """A key that is equal for runs that are not statistically independent, and count as one observation.

        All runs on one instance have the same key. So do the runs on all generated instances that have the same size
        and seed, even from different families, because the families draw the same random numbers for them.
        """
        return f"{self.size} seed {self.seed}" if self.family else self.instance_checksum

    @property
    def final_gap(self) -> float:
        """The gap at the end, as a fraction of at most 1. It is 1 if the run has no solution or no bound."""
        if self.solved:
            return 0.0
        return 1.0 if self.gap is None else min(self.gap, 1.0)

    @property
    def distance(self) -> float:
        """How far the run's solution is from the best known value: |objective - best| / max(|objective|, |best|).

        It is 1 if the run is wrong, has no solution, or has no best known value to compare with. Otherwise it is 0 if
        the objective reaches that value within the tolerance, and else 1 if the two values have opposite signs.
        """
        if self.objective is None or self.best_objective is None or self.status == "wrong":
            return 1.0
        if not self.exceeds(self.best_objective, self.objective):
            return 0.0
        return primal_gap(self.objective, self.best_objective)

    @property
    def solver_parts(self) -> list[str]:
        """The names of the backend, of the formulation if there is one, and of the settings unless "default"."""
        settings = None if self.settings == "default" else self.settings
        return [part for part in (self.backend, self.formulation, settings) if part]

    @property
    def solver(self) -> str:
        """The solver's name, such as "cplex / tuned"."""
        return " / ".join(self.solver_parts)

    @property
    def model_name(self) -> str:
        """The model without its radii, such as "robust cvar". Statistics by model group the runs by this name."""
        return f"{self.model} {self.ambiguity}" if self.is_robust and self.names_set else self.model

    @property
    def model_text(self) -> str:
        """The model with its radii, such as "robust cvar beta=1 gamma=0.1"."""
        return self.model if self.beta is None else f"{self.model_name} beta={self.beta:g} gamma={self.gamma:g}"

    @property
    def chosen_items_text(self) -> str:
        """The names of the chosen items, or else their numbers, counted from 0."""
        x = [int(digit) for digit in self.x or ""]
        if self.item_names:
            return chosen_names(self.item_names.split("\n"), x)
        return " ".join(str(item) for item, is_chosen in enumerate(x) if is_chosen) or "none"

    def lp_gap(self, optimum: float | None) -> float | None:
        """Returns by how many percent the LP relaxation's value exceeds `optimum`."""
        return self.percent_above(self.relaxation_bound, optimum)

    def percent_above(self, value: float | None, base: float | None) -> float | None:
        """Returns 100 (value - base) / |base|, or None if either is unknown or `base` is 0 within the tolerance."""
        if value is None or base is None or not self.exceeds(abs(base), 0):
            return None
        return 100 * (value - base) / abs(base)

    def exceeds(self, value: float | None, limit: float | None) -> bool:
        """Returns whether both are known, and `value` is above `limit` by more than the optimality tolerance.

        It is a method of the run because that tolerance depends on the instance's typical profit.
        """
        if value is None or limit is None:
            return False
        # `beats` uses the tolerance for the checker's values. Near zero, it is stricter than that for a solver's.
        return beats(value, limit, self.typical_profit)


class DecisionEvaluator(Protocol):
    """Evaluates a run's decision `x` under any ambiguity set and radii, and not only those of the run.

    That needs the instance and the checker, which this package may not import, so `publishing` supplies the object.
    """

    def can_evaluate(self, run: Run) -> bool:
        """Returns whether the run's instance, decision and set are known. The evaluations require that."""

    def describe(self, ambiguity: str) -> str | None:
        """Returns a line that defines the named set, or None if this release does not know the set."""

    def expected_profit(self, run: Run) -> float:
        """Returns the decision's expected profit under rho, which depends on no ambiguity set."""

    def worst_case_profit(self, run: Run, ambiguity: str, beta: float) -> float:
        """Returns the decision's least expected profit over the named set with the radius `beta`."""

    def is_feasible(self, run: Run, ambiguity: str, gamma: float) -> bool:
        """Returns whether the decision is feasible over the named set. Raises ArithmeticError if undecided."""


def load_runs(connection: DuckDBPyConnection, labels: Sequence[str]) -> list[Run]:
    """Returns the runs with these labels, sorted by the fields from `label` to `solver_seed`."""
    sort_fields = Run._fields[: Run._fields.index("solver_seed") + 1]
    columns = ", ".join(_FIELD_EXPRESSIONS.get(field, field) for field in Run._fields)
    query = f"SELECT {columns} FROM results WHERE list_contains(?, label) ORDER BY {', '.join(sort_fields)}"
    return [Run._make(row) for row in connection.execute(query, [list(labels)]).fetchall()]


def load_incumbents(connection: DuckDBPyConnection, labels: Sequence[str]) -> dict[str, list[tuple[float, float]]]:
    """Returns, by run id, the (seconds, objective) at which each incumbent was first reported, in the order of time.

    Traces from older releases can hold late points, which are left out.
    """
    query = """
        SELECT run_id, time_limit, min(seconds) AS reached, traces.objective FROM traces JOIN results USING (run_id)
        WHERE traces.objective IS NOT NULL AND list_contains(?, label)
        GROUP BY run_id, time_limit, traces.objective ORDER BY reached, traces.objective
    """
    incumbents = defaultdict(list)
    for run_id, time_limit, seconds, objective in connection.execute(query, [list(labels)]).fetchall():
        if seconds <= last_counted_second(time_limit):  # the time limit plus its allowance
            incumbents[run_id].append((seconds, objective))
    return incumbents


def load_stopped_traces(connection: DuckDBPyConnection, labels: Sequence[str]) -> dict[str, Trace]:
    """Returns, by run id, the traces of the runs with these labels that are not solved."""
    query = """
        SELECT run_id, list((seconds, objective, bound) ORDER BY step) FROM traces WHERE run_id IN (
            SELECT run_id FROM results WHERE list_contains(?, label) AND status NOT IN ('optimal', 'infeasible')
        ) GROUP BY run_id
    """
    return dict(connection.execute(query, [list(labels)]).fetchall())


def load_trace(connection: DuckDBPyConnection, run: Run) -> Trace:
    """Returns the trace of one run."""
    query = "SELECT seconds, objective, bound FROM traces WHERE run_id = ? ORDER BY step"
    return connection.execute(query, [run.run_id]).fetchall()


def best_known_objective(runs: Iterable[Run]) -> float | None:
    """Returns the best known value of the one problem that all these runs are on, or None if there is none.

    The runs may come from two databases that know different values, so the largest value is taken.
    """
    return max((run.best_objective for run in runs if run.best_objective is not None), default=None)


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """Returns the items in lists by their `key`. The keys are sorted, and each list keeps the items' order."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(sorted(groups.items(), key=lambda group: group[0]))  # type: ignore[arg-type, return-value]
