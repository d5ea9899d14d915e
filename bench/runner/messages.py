"""The messages that a worker sends to its supervisor while it solves a task.

`solving.py` and `recorder.py` send them, and `supervise.py` collects them. Each is sent as soon as it is known, so that
it survives a crash of the worker.

Three of the messages are groups of the result's columns. `Provenance` describes the machine and the software, `Build`
describes the MILP, and `Timing` holds the times. Each may be sent several times. A later message replaces the whole
earlier message of the same type.
"""

from typing import NamedTuple

from bilevel_bench.backends.interface import Outcome
from bilevel_bench.judging.claims import ReportedBound, ReportedIncumbent
from bilevel_bench.tasks.result import Build, Provenance, Timing


class Warned(NamedTuple):
    """A warning for the user, which is also stored in the run's message."""

    text: str


class Relaxation(NamedTuple):
    """The optimal value of the MILP's LP relaxation, and the time that it took.

    The LP is solved after the outcome has been sent, so that a failure of the LP cannot lose the outcome.
    """

    bound: float | None = None
    seconds: float | None = None


Message = Provenance | Build | Timing | ReportedIncumbent | ReportedBound | Warned | Outcome | Relaxation
