"""All that a backend said about one problem: its reports during the solve, and the outcome that it returned.

The runner collects the claims unchecked, and `judge` then checks them.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bilevel_bench.backends.interface import Outcome

# Solvers return binaries within 1e-6 to 1e-4 of 0 or 1.
_INTEGRALITY = 1e-4


class ReportedIncumbent(NamedTuple):
    """A leader that the backend reported during the solve, and when."""

    seconds: float
    x: bytes
    """One byte for each item, 0 or 1."""


class ReportedBound(NamedTuple):
    """A dual bound that the backend reported during the solve, and when."""

    seconds: float
    value: float


@dataclass(frozen=True)
class Claims:
    """A backend's outcome and reports, with the time limit that it had in seconds.

    The times of the reports are seconds since the solve began. They include the time for loading the MILP.
    """

    outcome: Outcome
    incumbents: Sequence[ReportedIncumbent] = ()
    bounds: Sequence[ReportedBound] = ()
    time_limit: float = math.inf


def packed_leader(x: Any, n1: int | None = None) -> bytes:
    """Returns a reported leader as one byte for each item. Raises ValueError with the cause if it is no leader."""
    try:
        array = np.asarray(x, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{repr(x)[:40]} is not a vector of numbers") from None
    if array.squeeze().ndim > 1:
        raise ValueError(f"it has the shape {array.shape}, but a leader is a vector")
    entries = array.ravel()
    if n1 is not None and len(entries) != n1:
        raise ValueError(f"its length is {len(entries)}, but the problem has n1 = {n1} items")
    chosen = entries > 0.5
    is_binary = np.abs(entries - chosen) <= _INTEGRALITY
    if not is_binary.all():
        item = int(is_binary.argmin())
        raise ValueError(f"x[{item}] is {entries[item]:g}, which is not 0 or 1")
    return chosen.tobytes()


def bound_as_float(value: Any) -> float:
    """Returns a reported bound, where infinity means none. Raises ValueError with the cause if it is no bound."""
    try:
        bound = float(np.asarray(value).item())
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{repr(value)[:40]} is not a number") from None
    if math.isnan(bound):
        raise ValueError("it is NaN")
    if bound == -math.inf:
        raise ValueError("it is -inf; to claim that there is no solution, return Outcome('infeasible')")
    return bound


class Reports:
    """Collects a backend's reports where their times do not matter, as in `verify`.

    It is passed to the backend as `job.progress`. It gives every report the time 0, and leaves out malformed ones.
    """

    def __init__(self) -> None:
        self._incumbents: list[ReportedIncumbent] = []
        self._bounds: list[ReportedBound] = []

    def incumbent(self, x: Any) -> None:
        """Records a leader."""
        with suppress(ValueError):
            self._incumbents.append(ReportedIncumbent(0.0, packed_leader(x)))

    def bound(self, value: Any) -> None:
        """Records a dual bound, if it improves on the last one."""
        least = self._bounds[-1].value if self._bounds else math.inf
        with suppress(ValueError):
            bound = bound_as_float(value)
            if bound < least:
                self._bounds.append(ReportedBound(0.0, bound))

    def claims(self, outcome: Outcome) -> Claims:
        """Returns the reports so far, together with the outcome that the backend returned."""
        return Claims(outcome, self._incumbents, self._bounds)
