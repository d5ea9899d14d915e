"""Rows of the `results` and `traces` views."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple, Protocol, TypeVar

from duckdb import DuckDBPyConnection

from bilevel_bench.instances.tolerance import beats, last_counted_second, untimed_work_matters
from bilevel_bench.reports.statistics import primal_gap
from bilevel_bench.reports.text import counted

T = TypeVar("T")
Key = TypeVar("Key", bound=Hashable)
Trace = Sequence[tuple[float, float | None, float | None]]


class Size(NamedTuple):
    n1: int
    n2: int
    K: int
    m2: int

    def __str__(self) -> str:
        return f"n1={self.n1} n2={self.n2} K={self.K} m2={self.m2}"


class Run(NamedTuple):
    # The fields up to solver_seed give the order of every list, so that reports are reproducible.
    label: str
    instance: str
    origin: str
    model: str
    beta: float | None
    gamma: float | None
    backend: str
    formulation: str | None
    settings: str
    solver_seed: int
    status: str
    objective: float | None
    x: str | None
    """As 0s and 1s."""
    bound: float | None
    gap: float | None
    best_objective: float | None
    optimum: float | None
    library_class: str | None
    library_status: str | None
    library_objective: float | None
    message: str | None
    confirmed_by: str | None
    build_seconds: float | None
    solve_seconds: float | None
    cpu_seconds: float | None
    untimed_seconds: float | None
    repair_seconds: float | None
    work: float | None
    nodes: int | None
    peak_memory: float | None
    variables: int | None
    constraints: int | None
    nonzeros: int | None
    native: str | None
    rewritten: str | None
    relaxation_bound: float | None
    fingerprint: str | None
    family: str | None
    seed: int | None
    n1: int
    n2: int
    K: int
    m2: int
    beta_saturation: float
    gamma_saturation: float
    typical_profit: float
    instance_checksum: str
    time_limit: float
    threads: int
    memory_limit: float | None
    big_m: float | None
    parameters: str
    solver_version: str | None
    host: str | None
    cpu: str | None
    run_id: str
    task_id: str
    suite_id: str
    git_revision: str | None

    @property
    def solved(self) -> bool:
        return self.status in ("optimal", "infeasible")

    @property
    def charged_seconds(self) -> float:
        """Unsolved and wrong runs are charged the time limit."""
        return self.solve_seconds if self.solved and self.solve_seconds is not None else self.time_limit

    @property
    def size(self) -> Size:
        return Size(self.n1, self.n2, self.K, self.m2)

    @property
    def radii(self) -> tuple[float, float]:
        return self.beta or 0.0, self.gamma or 0.0

    @property
    def problem(self) -> tuple[str, str, float, float]:
        return self.instance_checksum, self.model, *self.radii

    @property
    def observation(self) -> str:
        """Equal for runs that are not independent. Families share their numbers where size and seed agree."""
        return f"{self.size} seed {self.seed}" if self.family else self.instance_checksum

    @property
    def stopped(self) -> bool:
        return self.status in ("time_limit", "memory_limit")

    @property
    def unproved(self) -> bool:
        """It was stopped, or it ended by itself with no proof."""
        return self.stopped or self.status in ("feasible", "unknown")

    @property
    def final_gap(self) -> float:
        """At most 1, which is also the charge for a run that ends with no solution or no bound."""
        return 0.0 if self.solved else 1.0 if self.gap is None else min(self.gap, 1.0)

    @property
    def distance(self) -> float:
        """From the best known solution, as a share."""
        if self.objective is None or self.best_objective is None or self.status == "wrong":
            return 1.0
        return primal_gap(self.objective, self.best_objective) * self.exceeds(self.best_objective, self.objective)

    @property
    def solver_parts(self) -> list[str]:
        parts = (self.backend, self.formulation, None if self.settings == "default" else self.settings)
        return [part for part in parts if part]

    @property
    def solver(self) -> str:
        return " / ".join(self.solver_parts)

    @property
    def model_text(self) -> str:
        return self.model if self.beta is None else f"{self.model} beta={self.beta:g} gamma={self.gamma:g}"

    def lp_gap(self, optimum: float | None) -> float | None:
        """In percent."""
        return self.percent_above(self.relaxation_bound, optimum)

    def percent_above(self, value: float | None, base: float | None) -> float | None:
        """None if the base is 0."""
        if value is None or base is None or not self.exceeds(abs(base), 0):
            return None
        return 100 * (value - base) / abs(base)

    def exceeds(self, value: float | None, limit: float | None) -> bool:
        """Whether both are known and one is above the other by more than the tolerance of `optimal`."""
        if value is None or limit is None:
            return False
        return beats(value, limit, self.typical_profit)


class Appraisal(Protocol):
    """Judges a run's decision at any radii. That takes the instance and the checker, which reports do not have."""

    def knows(self, run: Run) -> bool:
        """Whether the database holds the instance and a decision for it. Only then may the others be asked."""

    def profit(self, run: Run, beta: float) -> float: ...

    def is_feasible(self, run: Run, gamma: float) -> bool:
        """Raises ArithmeticError if the checker gives up."""


def load_runs(connection: DuckDBPyConnection, labels: Sequence[str]) -> list[Run]:
    order = ", ".join(Run._fields[: Run._fields.index("solver_seed") + 1])
    columns = ", ".join("array_to_string(x, '')" if field == "x" else field for field in Run._fields)
    query = f"SELECT {columns} FROM results WHERE list_contains(?, label) ORDER BY {order}"
    return list(map(Run._make, connection.execute(query, [list(labels)]).fetchall()))


def load_incumbents(connection: DuckDBPyConnection, labels: Sequence[str]) -> dict[str, list[tuple[float, float]]]:
    """For each run, when it first reached each objective. The late points of an old format's trace are left out."""
    query = """
        SELECT run_id, time_limit, min(seconds) AS reached, traces.objective FROM traces JOIN results USING (run_id)
        WHERE traces.objective IS NOT NULL AND list_contains(?, label)
        GROUP BY run_id, time_limit, traces.objective ORDER BY reached, traces.objective
    """
    incumbents = defaultdict(list)
    for run_id, time_limit, seconds, objective in connection.execute(query, [list(labels)]).fetchall():
        if seconds <= last_counted_second(time_limit):
            incumbents[run_id].append((seconds, objective))
    return incumbents


def load_stopped_traces(connection: DuckDBPyConnection, labels: Sequence[str]) -> dict[str, Trace]:
    query = """
        SELECT run_id, list((seconds, objective, bound) ORDER BY step) FROM traces WHERE run_id IN (
            SELECT run_id FROM results WHERE list_contains(?, label) AND status NOT IN ('optimal', 'infeasible')
        ) GROUP BY run_id
    """
    return dict(connection.execute(query, [list(labels)]).fetchall())


def load_trace(connection: DuckDBPyConnection, run: Run) -> Trace:
    query = "SELECT seconds, objective, bound FROM traces WHERE run_id = ? ORDER BY step"
    return connection.execute(query, [run.run_id]).fetchall()


def grouped(items: Iterable[T], key: Callable[[T], Key]) -> dict[Key, list[T]]:
    """In the order of the keys."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(sorted(groups.items(), key=lambda group: group[0]))  # type: ignore[arg-type, return-value]


def unequal_conditions(runs: Sequence[Run]) -> list[str]:
    """A sentence for each condition that makes times hard to compare."""
    conditions = {
        "time limits": {f"{run.time_limit:g} s" for run in runs},
        "thread counts": {str(run.threads) for run in runs},
        "machines": {f"{run.host} ({run.cpu})" for run in runs if run.host},
    }
    return [
        f"These runs had different {name}: {', '.join(sorted(values)[:6])}{', ...' * (len(values) > 6)}."
        for name, values in conditions.items()
        if len(values) > 1
    ]


def starved(runs: Sequence[Run]) -> list[str]:
    """A sentence, if solves waited for a processor. Short ones are spared, since its clock is coarse."""
    timed = [(run, run.solve_seconds, run.cpu_seconds) for run in runs]
    slow = [run for run, wall, cpu in timed if wall and cpu is not None and wall - cpu > max(wall / 4, 0.2)]
    solvers = ", ".join(
        f"{len(own):,} of {name}" for name, own in list(grouped(slow, lambda run: run.solver).items())[:6]
    )
    cause = "The machine was busy or the solver waited, so their times may be too long"
    return [
        f"{counted(len(slow), 'solve')} got under 75% of the wall time as processor time: {solvers}. {cause}."
    ] * bool(slow)


def untimed_work(runs: Sequence[Run]) -> list[str]:
    """Returns a sentence for each solver whose time outside the clock is long enough to affect its rank."""
    affected = [run for run in runs if untimed_work_matters(run.untimed_seconds or 0.0, run.solve_seconds or 0.0)]
    sentences = []
    for solver, solver_runs in grouped(affected, lambda run: run.solver).items():
        longest = max(run.untimed_seconds or 0.0 for run in solver_runs)
        sentences.append(
            f"In {counted(len(solver_runs), 'run')}, {solver} spent up to {longest:.3g} s in prepare or stated it as "
            "load_seconds. That time is not counted, and nothing has checked that no solving took place in it."
        )
    return sentences
