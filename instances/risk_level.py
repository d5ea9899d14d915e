"""Reads alpha, the largest allowed probability of a violation."""

from typing import Any

from bilevel_bench.instances.arrays import as_array, describe_shape
from bilevel_bench.instances.errors import InputError

# A number near 1, and so its difference from 1, can be off by this much.
_SUBTRACTION_ERROR = 2.0**-52
# From this alpha on, that error is within the relative tolerance ROUND_OFF, which the checker allows every alpha.
_SMALL_ALPHA = 0.01
_MOST_TYPED_DIGITS = 12
# A decimal with more digits or places could lie near a computed alpha by chance.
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
    """A difference from 1 has no bits below 2^-53, so subtracting it from 1 twice gives it back exactly."""
    return 1 - (1 - alpha) == alpha
