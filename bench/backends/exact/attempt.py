"""One call of a MILP solver, which is all that a built-in adapter has to provide."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from bilevel_bench.backends.contract import Parameter, Progress, Settings, Status
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputError


@dataclass(frozen=True)
class Round:
    milp: Matrices
    settings: Settings
    progress: Progress
    number: int
    wanted: tuple[float, float]
    """Earlier rounds have shown that a better objective lies in this range."""


@dataclass(frozen=True)
class Attempt:
    status: Status
    raw_status: str | None = None
    values: Array | None = None
    bound: float | None = None
    work: float | None = None
    nodes: int | None = None
    message: str | None = None
    load_seconds: float = 0.0
    scale: float | None = None


Engine = Callable[[Round], Attempt]


def refuse_reserved(parameters: Mapping[str, Parameter], reserved: Iterable[str]) -> None:
    for name in sorted(set(parameters) & set(reserved)):
        raise InputError(
            f"parameter {name!r} is set alike for all solvers; the suite's time_limit, threads and "
            "solver_seeds change the limits, and the gap is fixed"
        )
