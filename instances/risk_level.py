"""Reads alpha, the largest allowed probability of a violation, for `Instance`.

Users often compute alpha as 1 - p from a required probability p, such as 0.9995. The round-off of that subtraction can
change which scenarios may be violated, so `intended_alpha` undoes it.
"""

from typing import Any

from bilevel_bench.instances.arrays import as_array, describe_shape
from bilevel_bench.instances.errors import InputError

# A bound on the round-off in a float p near 1, and so also in 1 - p. It is the machine epsilon.
_SUBTRACTION_ERROR = 2.0**-52
# An alpha of at least this needs no correction. The checker lets the risk exceed alpha by 1e-13 * alpha
# (`tolerance.ROUND_OFF`), which for such an alpha is more than _SUBTRACTION_ERROR.
_SMALL_ALPHA = 0.01
# An alpha with at most this many significant digits may have been typed. The value is a rule of thumb.
_MOST_TYPED_DIGITS = 12
# A *short decimal*, such as 0.0005, has at most this many significant digits and decimal places. Alpha is corrected
# only to a short decimal, because a longer one could lie near it by chance. Both values are rules of thumb.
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
    If a short decimal lies within 2^-52 of alpha, the result is the larger of alpha and that decimal. If none does, but
    alpha could be the result of a subtraction from 1, the result is alpha + 2^-52. Otherwise it is alpha.
    """
    smallest_short_decimal = 10.0**-_MOST_DECIMAL_PLACES
    if not smallest_short_decimal <= alpha < _SMALL_ALPHA or _looks_entered_by_hand(alpha):
        return alpha
    short_decimal = round(float(f"{alpha:.{_MOST_DECIMAL_DIGITS}g}"), _MOST_DECIMAL_PLACES)
    if abs(short_decimal - alpha) <= _SUBTRACTION_ERROR:
        return max(alpha, short_decimal)
    return alpha + _SUBTRACTION_ERROR if _could_be_one_minus_p(alpha) else alpha


def _looks_entered_by_hand(alpha: float) -> bool:
    """Returns whether alpha has few digits and cannot be the result of a subtraction from 1."""
    has_few_digits = float(f"{alpha:.{_MOST_TYPED_DIGITS}g}") == alpha
    return has_few_digits and not _could_be_one_minus_p(alpha)


def _could_be_one_minus_p(alpha: float) -> bool:
    """Returns whether 1 - p equals alpha in floating point for some float p. It is enough to try p = 1 - alpha."""
    return 1 - (1 - alpha) == alpha
