"""What a backend is given and what it returns. Backends of other packages use this too."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Protocol

from bilevel_bench.instances.tolerance import OPTIMALITY

if TYPE_CHECKING:
    from bilevel_bench.formulations.modelling.matrices import Matrices
    from bilevel_bench.instances.arrays import Array
    from bilevel_bench.instances.problem import Problem

Parameter = bool | int | float | str

SOLVER_GAP = OPTIMALITY / 10
"""The relative gap that every solver is asked for: a tenth of the tolerance, to leave room for noise."""
MIN_SOLVER_SECONDS = 1e-3


class Status(StrEnum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    FEASIBLE = "feasible"
    UNKNOWN = "unknown"
    TIME_LIMIT = "time_limit"
    MEMORY_LIMIT = "memory_limit"
    TOO_LARGE = "too_large"
    WRONG = "wrong"
    ERROR = "error"


SOLVED = (Status.OPTIMAL, Status.INFEASIBLE)
UNPROVED = (Status.FEASIBLE, Status.UNKNOWN)
"""An algorithm that ended by itself, and claims nothing. The judge decides which of the two it is."""


class TooLargeError(RuntimeError):
    """A solver has refused an algorithm's MILP. Unless the algorithm catches this, its run is `too_large`."""


@dataclass(frozen=True)
class Settings:
    time_limit: float = 60.0
    threads: int = 1
    seed: int = 0
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    log: bool = False
    """Whether the solver should print its own log, to standard output."""


class Progress(Protocol):
    """Reports made during a solve survive a hang or a crash. Both are cheap to call."""

    def incumbent(self, x: "Array") -> None: ...

    def bound(self, value: float) -> None: ...


class Clock:
    """How our own backends stop the solver's time while loading. Others state `load_seconds` afterwards."""

    def __init__(self, deadline: float = math.inf) -> None:
        self._started, self.deadline = time.perf_counter(), deadline
        """No solver may run beyond it, however long it took to load."""

    def seconds(self) -> float:
        """Those of the job's time limit that are spent."""
        return time.perf_counter() - self._started

    def loading(self) -> None: ...

    def solving(self) -> None: ...


@dataclass(frozen=True)
class Job:
    problem: "Problem"
    milp: "Matrices | None"
    """None only for a backend that needs no formulation."""
    settings: Settings
    progress: Progress
    clock: Clock = field(default_factory=Clock)

    @property
    def seconds_left(self) -> float:
        return max(self.settings.time_limit - self.clock.seconds(), 0.0)


@dataclass(frozen=True)
class Outcome:
    """What a backend claims. Nothing in it is believed until the checker has seen it."""

    status: Status
    x: "Array | None" = None
    y: "Array | None" = None
    objective: float | None = None
    bound: float | None = None
    work: float | None = None
    nodes: int | None = None
    raw_status: str | None = None
    message: str | None = None
    load_seconds: float = 0.0
    """Time spent passing the model to the solver, which counts as building."""
    repair_rounds: int | None = None
    scale: float | None = None
    repair_seconds: float | None = None
    values: "Array | None" = None
    """Of all the MILP's variables, for `solve_milp`. They are not stored."""


class Backend(Protocol):
    """A class that takes no arguments. docs/backends.md lists its optional members."""

    def version(self) -> str: ...

    def solve(self, job: Job) -> Outcome: ...
