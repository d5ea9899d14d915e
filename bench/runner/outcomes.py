"""Validates the Outcome that a backend returned, before the worker sends it to the supervisor.

A backend may be a user's code, so the outcome's fields are converted to plain types. The backend may also state
`load_seconds`, the part of its time that went into loading the model into the solver. If that value is possible
(`believable_load_seconds`), those seconds are counted as building, not as solving.
"""

import sys
import warnings
from typing import Any

import numpy as np

from bilevel_bench.backends.interface import Outcome, Status
from bilevel_bench.instances.errors import InputWarning
from bilevel_bench.instances.tolerance import untimed_work_matters
from bilevel_bench.tasks.result import Timing

# CPLEX gives this value, with either sign, where it has no objective or no bound.
_CPLEX_NO_VALUE = 1e75


def plain_outcome(outcome: Outcome) -> Outcome:
    """Returns the outcome in types that any process can unpickle, with None for each number that is missing."""
    if not isinstance(outcome, Outcome):
        raise TypeError(f"the backend returned {type(outcome).__name__}, not an Outcome")
    return Outcome(
        status=Status(outcome.status),
        x=None if outcome.x is None else np.array(outcome.x, dtype=float),
        y=None if outcome.y is None else np.array(outcome.y, dtype=float),
        objective=_number(outcome.objective),
        bound=_number(outcome.bound),
        work=_number(outcome.work),
        nodes=_count(outcome.nodes),
        raw_status=None if outcome.raw_status is None else str(outcome.raw_status),
        message=None if outcome.message is None else str(outcome.message),
        load_seconds=float(outcome.load_seconds or 0.0),
        repair_rounds=_count(outcome.repair_rounds),
        scale=_number(outcome.scale),
        repair_seconds=_number(outcome.repair_seconds),
    )


def believable_load_seconds(stated: float, call_seconds: float, seconds_to_first_report: float) -> float:
    """Returns the stated loading time, or 0 with a warning if it cannot be true.

    It also warns if the time is possible, but long enough to affect a ranking.
    Nothing can check a stated time, except that loading ends before the first report and before the backend returns.
    `call_seconds` is the time of the whole call of the backend. A report is an incumbent or a bound.
    """
    longest_possible = min(call_seconds, seconds_to_first_report)
    if not 0 <= stated <= longest_possible:
        message = (
            f"load_seconds = {stated:.3g} was ignored, so all its time counts as solving: "
            f"it must lie between 0 and the {longest_possible:.3g} s until the backend first reported or returned"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
        return 0.0
    if untimed_work_matters(stated, call_seconds - stated):
        message = (
            f"it states that {stated:.3g} s of its {call_seconds:.3g} s were loading (load_seconds). "
            "They are left out of solve_seconds, and nothing has checked that"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return stated


def with_load_as_building(timing: Timing, load_seconds: float) -> Timing:
    """Returns the times with a stated loading time moved from solving to building.

    The loading time is also added to `untimed_seconds`, the backend's start-up work that `solve_seconds` leaves out.
    """
    return Timing(
        build_seconds=(timing.build_seconds or 0.0) + load_seconds,
        solve_seconds=max((timing.solve_seconds or 0.0) - load_seconds, 0.0),
        cpu_seconds=max((timing.cpu_seconds or 0.0) - load_seconds, 0.0),
        untimed_seconds=(timing.untimed_seconds or 0.0) + load_seconds,
    )


def _number(value: Any) -> float | None:
    """Returns the value as a float, or None if it is missing, not finite, too large for a float, or +-1e75."""
    if value is None or not abs(value) <= sys.float_info.max or abs(value) == _CPLEX_NO_VALUE:
        return None
    return float(value)


def _count(value: Any) -> int | None:
    return None if _number(value) is None else int(value)
