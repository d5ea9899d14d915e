"""The tolerances that define a right answer, the same for every backend."""

OPTIMALITY = 1e-6
"""Two objective values agree within this share of the larger."""

ZERO = 1e-9
"""A solver's own numbers may be off by this share of a typical profit; it matters only near zero."""

ROUND_OFF = 1e-13
"""Computed data may miss a capacity, a tie or alpha by this share of its size. Typed rows and ties are exact."""

RESPONSE = 1e-6
"""Solver noise allowed in a returned y's rows and profit. Whether x is feasible never depends on it."""

RESPONSE_DISTANCE = 1e-4
"""How far each entry of a returned y may be from an exactly optimal response."""

LEAST_TIME_ALLOWANCE = 0.1
"""Seconds after the time limit in which an answer still counts, since no solver can stop at once."""

TIME_ALLOWANCE_SHARE = 0.02
"""The same as a share of the time limit. The larger of the two applies."""

_LEAST_UNTIMED_SECONDS = 0.01
_LEAST_UNTIMED_SHARE = 0.1


def last_counted_second(time_limit: float) -> float:
    """Returns the time into a solve after which a solution, a bound or a proof no longer counts for the method."""
    return time_limit + max(LEAST_TIME_ALLOWANCE, TIME_ALLOWANCE_SHARE * time_limit)


def untimed_work_matters(untimed_seconds: float, solve_seconds: float) -> bool:
    """Returns whether a backend's time outside the clock is long enough to affect a ranking."""
    return untimed_seconds > max(_LEAST_UNTIMED_SECONDS, _LEAST_UNTIMED_SHARE * solve_seconds)


def exceeds(value: float, limit: float, typical_profit: float) -> bool:
    """Whether one objective value is above another by more than the tolerance."""
    return value - limit > max(OPTIMALITY * max(abs(value), abs(limit)), ZERO * typical_profit)


def beats(worth: float, claim: float, typical_profit: float) -> bool:
    """Whether a checked solution is really better than an optimum or a bound."""
    return exceeds(worth, claim, checked_scale(typical_profit))


def checked_scale(typical_profit: float) -> float:
    """Takes the typical profit's place between checked values, which carry only the round-off of the data.

    Huge profits may cancel in any pattern, so they never widen it.
    """
    return min(typical_profit, 1) * ROUND_OFF / ZERO


def differ(one: float, other: float, typical_profit: float) -> bool:
    return exceeds(max(one, other), min(one, other), typical_profit)


def relative_gap(objective: float, bound: float, typical_profit: float) -> float:
    """(bound - objective) / max(|bound|, |objective|), and 0 where the difference is only noise."""
    if bound - objective <= ZERO * typical_profit:
        return 0.0
    return (bound - objective) / max(abs(bound), abs(objective))
