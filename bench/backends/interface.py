"""What a backend is given and what it returns.

The runner makes a `Job` for each task and calls the backend's `solve` with it. The judge then checks the `Outcome`.
Built-in backends and users' backends have the same interface.
"""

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
"""The value of a solver's parameter."""

SOLVER_GAP = OPTIMALITY / 10
"""The relative gap that every solver is asked for.

It is a tenth of `OPTIMALITY`, the judge's relative tolerance for objective values, to leave room for round-off.
"""
SOLVER_INFINITY = 1e20
"""Solvers read and write infinity as a number of this size or more."""
MIN_SOLVER_SECONDS = 1e-3
"""The least time limit that a solver gets, even if no time is left, so that the limit is always positive."""


class Status(StrEnum):
    """How a run ended. Each member equals its name in lower case, so you may use that text in its place.

    Attributes:
        OPTIMAL: There is a solution, and a bound that proves it optimal.
        INFEASIBLE: The problem is proved to have no solution.
        FEASIBLE: An algorithm ended by itself with a solution, but with no proof.
        UNKNOWN: An algorithm ended by itself with neither a solution nor a proof.
        TIME_LIMIT: The search was stopped by the time limit, or by another limit that a parameter set.
        MEMORY_LIMIT: The memory limit stopped the search.
        TOO_LARGE: The problem is too large for the backend's licence or for its method.
        WRONG: A claim of the backend is false. The judge sets this status.
        ERROR: The backend or the formulation failed.

    Example:
        >>> from bilevel_bench.backends import Status
        >>> Status.TIME_LIMIT == "time_limit"
        True
    """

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
"""The statuses that claim a proof."""
UNPROVED = (Status.FEASIBLE, Status.UNKNOWN)
"""The statuses of an algorithm that ended by itself without a proof. The judge decides which of the two applies."""


class TooLargeError(RuntimeError):
    """Raised by `solve_milp` if the solver refuses the MILP for its size. Uncaught, it ends the run as `too_large`."""


@dataclass(frozen=True)
class Settings:
    """The limits and options for one solve. A backend finds them in `job.settings`.

    Attributes:
        time_limit: The wall-clock seconds for the backend. Any time that the formulation's heuristics have used is
            already taken off.
        threads: The number of threads that the backend may use.
        seed: The seed for the backend's random choices.
        parameters: The user's parameters for this backend, by name.
        log: Whether the backend should print its own log, to standard output.

    Example:
        >>> from bilevel_bench.backends import Settings
        >>> settings = Settings(time_limit=10, parameters={"steps": 500})
        >>> settings.threads, settings.parameters.get("steps", 100)
        (1, 500)
    """

    time_limit: float = 60.0
    threads: int = 1
    seed: int = 0
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    log: bool = False


class Progress(Protocol):
    """Receives a backend's solutions and bounds during a solve. A backend finds it in `job.progress`.

    Each report is timed for the run's trace, and is kept even if the backend later hangs or crashes. Both methods are
    cheap to call, because the reports are checked only after the solve.

    Example:
        >>> def choose_no_item(job):
        ...     job.progress.incumbent(np.zeros(job.problem.instance.n1))
    """

    def incumbent(self, x: "Array") -> None:
        """Reports a leader. An infeasible one is skipped, and does not make the run wrong.

        Args:
            x: The leader's decision, of shape (n1,). Each entry must be within 1e-4 of 0 or 1.

        Example:
            >>> job.progress.incumbent([1, 0, 0, 1])  # doctest: +SKIP
        """

    def bound(self, value: float) -> None:
        """Reports an upper bound on the optimum. It is a claim: if any checked solution is better, the run is wrong.

        Args:
            value: The bound, in the units of the leader's profit.

        Example:
            >>> job.progress.bound(1250.0)  # doctest: +SKIP
        """


class IgnoredProgress:
    """A `Progress` that discards its reports. It serves solves whose results say nothing about the job's problem."""

    def incumbent(self, x: "Array") -> None: ...

    def bound(self, value: float) -> None: ...


class Clock:
    """The clock of a job, which a built-in backend pauses while it passes its model to the solver.

    A run's time is stored in two parts: `build_seconds` for building and loading the MILP, and `solve_seconds` for
    solving it. This clock measures the time for solving, to which the time limit applies.

    This base class never pauses. The runner's subclass, `Recorder`, does. A user's backend does not pause the clock,
    but states `Outcome.load_seconds` afterwards.

    Attributes:
        deadline: A `time.perf_counter()` value beyond which no solver may run, however long the clock was paused.
    """

    def __init__(self, deadline: float = math.inf) -> None:
        self._started = time.perf_counter()
        self.deadline = deadline

    def seconds(self) -> float:
        """Returns the seconds of the job's time limit that are spent."""
        return time.perf_counter() - self._started

    def loading(self) -> None:
        """Pauses the clock. The time until `solving` is called counts towards `build_seconds`."""

    def solving(self) -> None:
        """Resumes the clock."""


@dataclass(frozen=True)
class Job:
    """What a backend is given. The runner makes one for each task.

    Attributes:
        problem: The problem. `problem.instance` has the data, such as `D` and `n1`. `problem.model` has `robust`,
            `ambiguity`, `beta` and `gamma`.
        milp: The formulation's MILP as arrays, or None if the backend needs no formulation. The MILP is to maximise
            `objective @ v + offset`, subject to `row_lower <= matrix @ v <= row_upper` and `lower <= v <= upper`.
            `matrix` is a SciPy sparse array of shape (rows, columns), and `integer` is a Boolean mask of the columns.
            The slices `x` and `y` give the leader's and the follower's columns.
        settings: The time limit, threads, seed and parameters.
        progress: Receives the backend's solutions and bounds during the solve.
        clock: The clock behind `seconds_left`. Only built-in backends use it directly.

    Example:
        >>> def random_search(job):
        ...     random = np.random.default_rng(job.settings.seed)
        ...     while job.seconds_left > 0:
        ...         job.progress.incumbent(random.integers(2, size=job.problem.instance.n1))
    """

    problem: "Problem"
    milp: "Matrices | None"
    settings: Settings
    progress: Progress
    clock: Clock = field(default_factory=Clock)

    @property
    def seconds_left(self) -> float:
        """The wall-clock seconds that remain of the time limit, or 0 once it has passed."""
        return max(self.settings.time_limit - self.clock.seconds(), 0.0)


@dataclass(frozen=True)
class Outcome:
    """What a backend returns. Only `status` is required, and every claim is checked before it is stored.

    Attributes:
        status: How the solve ended, as a `Status` or its text.
        x: The best leader, of shape (n1,).
        y: The follower's response to it, of shape (n2,). If it is missing, the checker works it out.
        objective: The leader's profit for that solution.
        bound: An upper bound on the optimal profit.
        work: The backend's own deterministic measure of effort, such as a count of iterations.
        nodes: The number of branch-and-bound nodes.
        raw_status: The solver's own words for the ending.
        message: Any explanation for the user.
        load_seconds: The seconds that `solve` spent on passing the model to a solver. They are counted as time for
            building the MILP and not for solving it, but do not extend the time limit.
        repair_rounds: The number of solves after the first that repair needed.
        scale: Only CP-SAT sets this. It restricts each continuous variable to equally spaced values. For a variable
            outside the objective, their spacing in the last round is normally its typical size divided by `scale`.
        repair_seconds: The seconds that repair took, which are part of the solve time.
        values: The values of all the MILP's columns. `solve_milp` reads them, and they are not stored.

    Example:
        >>> from bilevel_bench.backends import Outcome, Status
        >>> outcome = Outcome(Status.TIME_LIMIT, x=np.array([1, 0, 1]), objective=41.0, bound=45.5)
        >>> outcome.bound - outcome.objective
        4.5
    """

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
    repair_rounds: int | None = None
    scale: float | None = None
    repair_seconds: float | None = None
    values: "Array | None" = None


class Backend(Protocol):
    """The members of a backend's class. Your class need not inherit from this one.

    The class is called without arguments, unless its name gives some, as in `--backend "mine.py:Mine(depth=3)"`. In a
    file of your own, `version` is optional, and a plain function of a job serves as a backend that needs no MILP.

    A class may also have any of these optional members:

    - `needs_formulation`: False if the backend solves the problem without a MILP. `job.milp` is then None.
    - `native`: The names of the features that the backend takes as they are, such as `("integer", "indicator")`. All
      others are rewritten, so by default the MILP has only binaries, continuous variables and linear rows.
    - `sequential`: True if the backend uses only one thread. Its runs then have `threads = 1`.
    - `prepare(problem)`: Does start-up work, such as compiling, before the clock starts.
    - `check_parameters(parameters)`: Raises an `InputError` if the dictionary has a bad name or value. It is called
      before any task runs.
    - `licence()`: Returns a short text on the limits of the solver's licence.

    Example:
        >>> from bilevel_bench.backends import Outcome, Status
        >>> class ChooseNoItem:
        ...     needs_formulation = False
        ...     def version(self):
        ...         return "1.0"
        ...     def solve(self, job):
        ...         return Outcome(Status.FEASIBLE, x=np.zeros(job.problem.instance.n1))
    """

    def version(self) -> str:
        """Returns the backend's version, such as "1.0". A stored run is reused only if its version is the same."""
        ...

    def solve(self, job: Job) -> Outcome:
        """Solves one problem within the job's time limit.

        Args:
            job: The problem, its MILP, the settings, and the receiver of progress reports.

        Returns:
            The status, with the best solution and bound.
        """
        ...
