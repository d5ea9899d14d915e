"""The input and the output of one call of a MILP solver.

Repair (repair.py) may call a solver several times for one job. Each call is a *round*. An adapter such as highs.py
provides one function, which takes a `Round` and returns an `Attempt`.

A solution is *exact* if it is feasible up to round-off, and not only within a solver's tolerances.

Every number in a `Round` or an `Attempt` is in the units of the rescaled MILP that the solver sees. The objective is
maximised.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from bilevel_bench.backends.interface import Progress, Settings, Status
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array


@dataclass(frozen=True)
class Round:
    """What a solver is given for one call.

    Attributes:
        milp: The rescaled MILP, with any rows that earlier rounds have added.
        settings: The job's threads, seed and parameters. The time limit for this call comes from `start_clock`.
        progress: Receives the solver's incumbents and dual bounds during the call.
        repair_number: 0 in the first round, and 1, 2, ... in later ones. Adapters take a high number as a sign of
            numerical trouble, and change their settings. A round may leave out *lazy rows*, which the
            formulation has marked as seldom binding. If it fails for lack of those rows, it does not raise the number
            above 1. So the number 1 may occur several times.
        cutoff: The value of the best exact solution so far plus a small required improvement, or -inf without one.
        dual_bound: The best upper bound from earlier rounds, or inf.
        objective_unit: An objective value of `milp` times this factor is a value in the problem's own units.
        start_clock: The adapter calls this once the model is loaded. It returns the seconds that are left. It may be
            called again, and does not restart the clock.
    """

    milp: Matrices
    settings: Settings
    progress: Progress
    repair_number: int
    cutoff: float
    dual_bound: float
    objective_unit: float
    start_clock: Callable[[], float]

    @property
    def has_complete_start(self) -> bool:
        """Whether the warm start gives a value for every variable."""
        return len(self.milp.start) == len(self.milp.objective)

    @property
    def has_an_incumbent(self) -> bool:
        """Whether a solution is known before the call, from the warm start or from an earlier round."""
        return self.has_complete_start or math.isfinite(self.cutoff)


@dataclass(frozen=True)
class Attempt:
    """What a solver returned from one call.

    Attributes:
        status: How the call ended. OPTIMAL means that no limit stopped it, so repair may go on to another round. An
            adapter also uses OPTIMAL when it chooses to stop early. Only `bound` says what has been proved.
        raw_status: The solver's own words for the ending.
        values: The best point, with one value for each column of the MILP. None if there is no point.
        bound: The dual bound, which is an upper bound on the objective. None if there is none.
        work: The solver's deterministic measure of effort.
        nodes: The number of branch-and-bound nodes.
        message: An explanation for the user, as of an error.
        scale: Only CP-SAT sets this. It restricts each continuous variable to equally spaced values. For a variable
            outside the objective, their spacing is normally 1 / scale.
    """

    status: Status
    raw_status: str | None = None
    values: Array | None = None
    bound: float | None = None
    work: float | None = None
    nodes: int | None = None
    message: str | None = None
    scale: float | None = None


SolveRound = Callable[[Round], Attempt]
"""An adapter's function, which calls its solver once."""
