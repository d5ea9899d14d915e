"""What a worker tells its supervisor about a task. A group of columns replaces any that was sent before it."""

from typing import NamedTuple

from bilevel_bench.backends.interface import Outcome
from bilevel_bench.judging.claims import ReportedBound, ReportedIncumbent
from bilevel_bench.tasks.result import Build, Provenance, Timing


class Warned(NamedTuple):
    text: str


class Relaxation(NamedTuple):
    """The LP relaxation, which is solved after the outcome is safe with the supervisor."""

    bound: float | None = None
    seconds: float | None = None


Message = Provenance | Build | Timing | ReportedIncumbent | ReportedBound | Warned | Outcome | Relaxation
