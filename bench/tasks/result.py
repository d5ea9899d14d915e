"""The record of one run, in groups of columns by who supplies them. docs/database.md explains each column."""

from dataclasses import dataclass, fields
from typing import Any

from bilevel_bench.backends.interface import Status

TracePoint = tuple[float, float | None, float | None]
"""Seconds into the solve, the best checked objective, and the bound."""


@dataclass(frozen=True, kw_only=True)
class TaskColumns:
    """From the task, before anything runs."""

    instance: str
    model: str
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
    """From the problem and the library, before anything runs. The audit works them out again."""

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
    """From the worker, as it starts on a task."""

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
    """From the worker, once it has built the MILP."""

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
    """From the worker's clock, or the supervisor's if the worker is lost while solving."""

    build_seconds: float | None = None
    solve_seconds: float | None = None
    cpu_seconds: float | None = None
    untimed_seconds: float | None = None


@dataclass(frozen=True, kw_only=True)
class SolverColumns:
    """From the backend's Outcome, unchecked."""

    solver_objective: float | None = None
    solver_status: str | None = None
    work: float | None = None
    nodes: int | None = None
    repair_rounds: int | None = None
    repair_seconds: float | None = None
    scale: float | None = None


@dataclass(frozen=True, kw_only=True)
class Judgement:
    """From the judge: all that depends on checking."""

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
class Result(Provenance, ProblemColumns, Build, SolverColumns, Timing, Judgement, TaskColumns):
    """The supervisor joins the groups, and adds the rest."""

    relaxation_bound: float | None = None
    check_seconds: float | None = None
    peak_memory: float | None = None
    warnings: tuple[str, ...] = ()
    log: str | None = None

    def __post_init__(self) -> None:
        if self.status == Status.OPTIMAL and not (self.verified and self.gap is not None):
            raise ValueError("an optimal result must be verified and have a bound")

    def as_dict(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        shown = ("instance", "backend", "objective", "bound", "confirmed_by", "solve_seconds", "message")
        return f"Result({self.status}, {', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"
