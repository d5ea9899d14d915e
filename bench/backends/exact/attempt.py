"""One call of a MILP solver, which is all that a built-in adapter has to provide."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from bilevel_bench.backends.interface import Progress, Settings, Status
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array


@dataclass(frozen=True)
class Round:
    milp: Matrices
    settings: Settings
    progress: Progress
    number: int
    wanted: tuple[float, float]
    """Earlier rounds have shown that a better objective lies in this range."""
    objective_unit: float
    start: Callable[[], float]
    """To be called when the model is loaded. It returns the seconds that are left."""

    @property
    def starts_whole(self) -> bool:
        """Whether the warm start gives every variable."""
        return len(self.milp.start) == len(self.milp.objective)

    @property
    def has_an_incumbent(self) -> bool:
        return self.starts_whole or math.isfinite(self.wanted[0])


@dataclass(frozen=True)
class Attempt:
    status: Status
    """OPTIMAL also where the solver hands a leader to repair early. Its bound says what is proved."""
    raw_status: str | None = None
    values: Array | None = None
    bound: float | None = None
    work: float | None = None
    nodes: int | None = None
    message: str | None = None
    scale: float | None = None


Engine = Callable[[Round], Attempt]
