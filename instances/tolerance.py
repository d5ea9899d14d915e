"""The tolerances that decide whether an answer is right, and whether it came in time. See also docs/model.md.

The checker, the judge, the backends and the reports all take them from here, so they are the same for every solver.

Two objective values u and v count as equal if

    |u - v| <= max(OPTIMALITY * max(|u|, |v|), ZERO * typical_profit).

The second term matters only near zero. For a value that a solver reported, the argument `typical_profit` is the
instance's typical profit. A value that the checker computed is more precise, so to test it callers pass the smaller
number `checked_scale(typical_profit)` in that argument.
"""

OPTIMALITY = 1e-6
"""The relative tolerance for objective values."""

ZERO = 1e-9
"""The absolute tolerance for a solver's objective values near zero, as a share of the typical profit."""

ROUND_OFF = 1e-13
"""The relative tolerance for round-off in the instance's numbers. It applies to three comparisons:

- a row's left-hand side with its right-hand side;
- the follower's profits from two responses, to decide whether they are tied;
- the risk with alpha.

The comparisons of a row and of the follower's profits are exact, with no tolerance, if the numbers on which they depend
are typed and not computed. The comparison of the risk always has the tolerance.
"""

RESPONSE = 1e-6
"""The relative amount by which a solver's y may violate a row, or fall short of the follower's optimal profit.

The checker also lets an entry of x be this far from 0 or 1, and an entry of y this far outside [0, 1]. Whether a binary
x is feasible never depends on this tolerance.
"""

RESPONSE_DISTANCE = 1e-4
"""How far each entry of a solver's y may be from an exactly optimal response."""

LEAST_TIME_ALLOWANCE = 0.1
"""Seconds after the time limit in which an answer still counts, since no solver can stop at once."""

TIME_ALLOWANCE_SHARE = 0.02
"""The same allowance as a share of the time limit. The larger of the two applies."""

# *Untimed work* is a backend's start-up work, such as compiling, which is not counted in its solve time.
# It is negligible up to this many seconds or this share of the solve time, whichever is more. Both are rules of thumb.
_NEGLIGIBLE_UNTIMED_SECONDS = 0.01
_NEGLIGIBLE_UNTIMED_SHARE = 0.1


def last_counted_second(time_limit: float) -> float:
    """Returns the time into a solve after which a solution, a bound or a proof no longer counts for the method."""
    return time_limit + max(LEAST_TIME_ALLOWANCE, TIME_ALLOWANCE_SHARE * time_limit)


def untimed_work_matters(untimed_seconds: float, solve_seconds: float) -> bool:
    """Returns whether a backend's untimed start-up work is long enough to affect a ranking."""
    return untimed_seconds > max(_NEGLIGIBLE_UNTIMED_SECONDS, _NEGLIGIBLE_UNTIMED_SHARE * solve_seconds)


def exceeds(value: float, limit: float, typical_profit: float) -> bool:
    """Returns whether the objective value `value` is above `limit` by more than the tolerance."""
    relative_tolerance = OPTIMALITY * max(abs(value), abs(limit))
    absolute_tolerance = ZERO * typical_profit
    return value - limit > max(relative_tolerance, absolute_tolerance)


def differ(one: float, other: float, typical_profit: float) -> bool:
    """Returns whether two objective values differ by more than the tolerance."""
    return exceeds(max(one, other), min(one, other), typical_profit)


def beats(checked_value: float, claim: float, typical_profit: float) -> bool:
    """Returns whether a checked solution is better than a claimed optimum or bound, and so refutes it.

    Args:
        checked_value: The solution's objective value, as the checker computed it.
        claim: The claimed optimum or upper bound.
        typical_profit: The instance's typical profit.
    """
    return exceeds(checked_value, claim, checked_scale(typical_profit))


def checked_scale(typical_profit: float) -> float:
    """Returns what to pass as `typical_profit` to `exceeds`, `differ` or `relative_gap` for values from the checker.

    Those values have no solver error, only the round-off of the data. The three functions multiply the result by ZERO,
    so their absolute tolerance becomes ROUND_OFF * min(typical_profit, 1). The cap at 1 is needed because huge profits
    can cancel and leave a small optimum, which a tolerance in proportion to those profits could not tell from 0.
    """
    return min(typical_profit, 1) * ROUND_OFF / ZERO


def relative_gap(objective: float, bound: float, typical_profit: float) -> float:
    """Returns (bound - objective) / max(|bound|, |objective|), or 0 if the numerator is <= ZERO * typical_profit."""
    if bound - objective <= ZERO * typical_profit:
        return 0.0
    return (bound - objective) / max(abs(bound), abs(objective))
