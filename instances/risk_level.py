"""Reads alpha, the largest allowed probability of a violation."""

from typing import Any

from bilevel_bench.instances.arrays import as_array, describe_shape
from bilevel_bench.instances.errors import InputError

# A number near 1, and so its difference from 1, can be off by this much.
_SUBTRACTION_ERROR = 2.0**-52
# From this alpha on, that error is within the relative tolerance that every alpha has.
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
    """Returns alpha without the error of a subtraction from 1. For example, 1 - 0.9995 gives 0.0005.

    That subtraction yields 0.000499999999999945, which would forbid violating a scenario of probability 0.0005.
    """
    if not 10.0**-_MOST_DECIMAL_PLACES <= alpha < _SMALL_ALPHA or _is_typed(alpha):
        return alpha
    decimal = round(float(f"{alpha:.{_MOST_DECIMAL_DIGITS}g}"), _MOST_DECIMAL_PLACES)
    if abs(decimal - alpha) <= _SUBTRACTION_ERROR:
        return max(alpha, decimal)
    is_difference_from_one = 1 - (1 - alpha) == alpha
    return alpha + _SUBTRACTION_ERROR if is_difference_from_one else alpha


def _is_typed(alpha: float) -> bool:
    return float(f"{alpha:.{_MOST_TYPED_DIGITS}g}") == alpha and 1 - (1 - alpha) != alpha
