"""Reads alpha, the largest allowed probability of a violation, for `Instance`.

Users often compute alpha as 1 - p from a service level p. The round-off of that subtraction can change which scenarios
may be violated, so `intended_alpha` undoes it.
"""

from typing import Any

from bilevel_bench.instances.arrays import as_array, describe_shape
from bilevel_bench.instances.errors import InputError

# A number near 1, and so its difference from 1, can be off by this much.
_SUBTRACTION_ERROR = 2.0**-52
# From this alpha on, that error is within the relative tolerance ROUND_OFF, which the checker allows every alpha.
_SMALL_ALPHA = 0.01
# An alpha with at most this many significant digits may have been typed.
_MOST_TYPED_DIGITS = 12
# The limits on the significant digits and decimal places of the decimal that the user is taken to have meant. A longer
# decimal could lie near a computed alpha by chance.
_MOST_DECIMAL_DIGITS = 6
_MOST_DECIMAL_PLACES = 13


def as_alpha(value: Any) -> float:
    """Returns the value as a probability, or raises InputError."""
    alpha = as_array("alpha", value)
    if alpha.size != 1:
        raise InputError(f"alpha has shape {describe_shape(alpha.shape)}; it must be a single number")
    if not 0 <= alpha.item() <= 1:
        raise InputError(f"alpha is {alpha.item():g}; it must be a probability from 0 to 1")
    return float(alpha.item())


def intended_alpha(alpha: float) -> float:
    """Returns alpha, raised by at most 2^-52 if it is small and seems to have been computed as 1 - p.

    For example, 1 - 0.9995 is 0.000499999999999945, which would forbid violating a scenario of probability 0.0005.
    The result is the short decimal within that error of alpha, if there is one, and otherwise alpha plus the error.
    """
    if not 10.0**-_MOST_DECIMAL_PLACES <= alpha < _SMALL_ALPHA or _looks_entered_by_hand(alpha):
        return alpha
    decimal = round(float(f"{alpha:.{_MOST_DECIMAL_DIGITS}g}"), _MOST_DECIMAL_PLACES)
    if abs(decimal - alpha) <= _SUBTRACTION_ERROR:
        return max(alpha, decimal)
    return alpha + _SUBTRACTION_ERROR if _could_be_one_minus_p(alpha) else alpha


def _looks_entered_by_hand(alpha: float) -> bool:
    has_few_digits = float(f"{alpha:.{_MOST_TYPED_DIGITS}g}") == alpha
    return has_few_digits and not _could_be_one_minus_p(alpha)


def _could_be_one_minus_p(alpha: float) -> bool:
    """Returns whether 1 - p equals alpha in floating point for some float p. If any p does so, then 1 - alpha does."""
    return 1 - (1 - alpha) == alpha
