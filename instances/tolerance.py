"""The tolerances that define a right answer and a timely one. docs/model.md explains them for users.

The checker, the judge, the backends and the reports all take them from here, so they are the same for every solver.

Two objective values u and v count as equal if

    |u - v| <= max(OPTIMALITY * max(|u|, |v|), ZERO * typical_profit).

The second term matters only near zero. `typical_profit` is the instance's attribute of that name when one of the values
is a solver's own number. When both values come from the checker, callers pass the smaller `checked_scale` instead.
"""

OPTIMALITY = 1e-6
"""The relative tolerance for objective values."""

ZERO = 1e-9
"""The absolute tolerance for a solver's objective values, as a share of the typical profit."""

ROUND_OFF = 1e-13
"""The relative round-off allowed in computed data, when a row is compared with its capacity, the risk with alpha, or
two responses of the follower with each other. Rows and responses made of typed numbers are compared exactly."""

RESPONSE = 1e-6
"""The relative error allowed in the rows and the profit of a solver's y. Whether x is feasible never depends on it."""

RESPONSE_DISTANCE = 1e-4
"""How far each entry of a solver's y may be from an exactly optimal response."""

LEAST_TIME_ALLOWANCE = 0.1
"""Seconds after the time limit in which an answer still counts, since no solver can stop at once."""

TIME_ALLOWANCE_SHARE = 0.02
"""The same allowance as a share of the time limit. The larger of the two applies."""

# Untimed work is negligible up to this many seconds, or up to this share of the solve time. Both are rules of thumb.
_NEGLIGIBLE_UNTIMED_SECONDS = 0.01
_NEGLIGIBLE_UNTIMED_SHARE = 0.1


def last_counted_second(time_limit: float) -> float:
    """Returns the time into a solve after which a solution, a bound or a proof no longer counts for the method."""
    return time_limit + max(LEAST_TIME_ALLOWANCE, TIME_ALLOWANCE_SHARE * time_limit)


def untimed_work_matters(untimed_seconds: float, solve_seconds: float) -> bool:
    """Returns whether a backend's untimed start-up work, such as its `prepare`, is long enough to affect a ranking."""
    return untimed_seconds > max(_NEGLIGIBLE_UNTIMED_SECONDS, _NEGLIGIBLE_UNTIMED_SHARE * solve_seconds)


def exceeds(value: float, limit: float, typical_profit: float) -> bool:
    """Returns whether the objective value `value` is above `limit` by more than the tolerance."""
    relative_tolerance = OPTIMALITY * max(abs(value), abs(limit))
    absolute_tolerance = ZERO * typical_profit
    return value - limit > max(relative_tolerance, absolute_tolerance)


def differ(one: float, other: float, typical_profit: float) -> bool:
    """Returns whether two objective values differ by more than the tolerance."""
    return exceeds(max(one, other), min(one, other), typical_profit)


def beats(worth: float, claim: float, typical_profit: float) -> bool:
    """Returns whether a checked solution is better than a claimed optimum or bound, and so refutes it.

    Args:
        worth: The solution's objective value, as the checker computed it.
        claim: The claimed optimum or upper bound.
        typical_profit: The instance's typical profit.
    """
    return exceeds(worth, claim, checked_scale(typical_profit))


def checked_scale(typical_profit: float) -> float:
    """Returns what to pass as `typical_profit` to `exceeds`, `differ` or `relative_gap` for values from the checker.

    Those values have no solver error, only the round-off of the data. The result makes the absolute tolerance
    ROUND_OFF * min(typical_profit, 1). The cap at 1 is needed because huge profits can cancel and leave a small
    optimum, which a tolerance in proportion to them would hide.
    """
    return min(typical_profit, 1) * ROUND_OFF / ZERO


def relative_gap(objective: float, bound: float, typical_profit: float) -> float:
    """Returns (bound - objective) / max(|bound|, |objective|), or 0 if the difference is at most the tolerance ZERO."""
    if bound - objective <= ZERO * typical_profit:
        return 0.0
    return (bound - objective) / max(abs(bound), abs(objective))
