"""Converts the fields of an instance to validated arrays, and names the array types that the whole project uses.

`Instance` and the readers of instance files pass each field through `as_array`. Every error names the faulty entry.
"""

import math
import warnings
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bilevel_bench.instances.errors import InputError, InputWarning, short_repr
from bilevel_bench.instances.limits import MAX_MAGNITUDE, check_count
from bilevel_bench.instances.typed_numbers import parse_number

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
"""A boolean array that marks some entries of another array of the same shape."""
Indices = NDArray[np.intp]
"""An array of positions in another array."""

# NumPy's codes for booleans, signed integers, unsigned integers and floats.
_NUMERIC_KINDS = "biuf"
# D has three axes, and no field has more.
_MAX_AXES = 3

# The constants below are for `as_probabilities`, which *normalises* probabilities by dividing them by their sum. They
# are rules of thumb.
# Probabilities that differ by no more than this differ only by floating-point error.
_FLOAT_ERROR = 1e-12
# A sum that misses 1 by less than this is always normalised, however many decimal places the probabilities have.
_ALWAYS_NORMALISED = 1e-6
# Decimal places are counted up to this number. Probabilities with more are treated as if they had this many.
_MAX_PLACES = 7
# A sum that misses 1 by more than 0.02 is never normalised. The extra 0.0001 lets 0.98 pass in floating point.
_MAX_ROUNDING_ERROR = 0.0201
# Subtracted from the error that rounding could explain, so that a sum exactly at that limit is refused. For example,
# 0.49 + 0.50 misses 1 by 0.01, which is possible only if both entries were rounded down by the full 0.005.
_STRICTNESS_MARGIN = 1e-9


def as_array(field: str, value: Any) -> Array:
    """Returns a copy of a field as an array of finite floats, or raises InputError.

    Args:
        field: The field's name, for messages.
        value: An array, a number, or nested lists. A number may be text, even with a decimal comma, as in "0,5".
    """
    if hasattr(value, "__array__") and np.asarray(value).dtype.kind in _NUMERIC_KINDS:
        check_count(np.size(value), field)
        array = np.array(value, dtype=np.float64, order="C")
    else:
        nested = value.tolist() if isinstance(value, np.ndarray) else value
        array = _from_nested_lists(field, nested, depth=0)
    refuse_entries(field, array, ~np.isfinite(array), "every entry must be a finite number")
    refuse_entries(field, array, np.abs(array) > MAX_MAGNITUDE, f"the limit is {MAX_MAGNITUDE:g}")
    # Adding zero turns -0.0 into 0.0, so that equal data has equal bytes and so an equal checksum.
    return np.asarray(array + 0.0)


def refuse_entries(field: str, array: Array, faulty: Mask, rule: str) -> None:
    """Raises an InputError that names the first entry marked in `faulty` and the `rule` it breaks, if there is one."""
    if not faulty.any():
        return
    index = tuple(np.argwhere(faulty)[0])
    subscripts = "".join(f"[{i}]" for i in index)
    value = "NaN" if np.isnan(array[index]) else f"{array[index]:g}"
    raise InputError(f"{field}{subscripts} is {value}; {rule}")


def describe_shape(shape: tuple[int, ...]) -> str:
    """Returns a shape as text for a message, such as "3 x 4"."""
    return " x ".join(map(str, shape)) or "a single number"


def as_probabilities(field: str, values: Array) -> Array:
    """Returns the values as probabilities that sum to 1, or raises InputError.

    A sum within _FLOAT_ERROR of 1 leaves the values unchanged. If rounding explains why the sum misses 1 by more, as
    with 0.333 three times, the values are normalised with a warning. Any other sum is an error.
    """
    total = math.fsum(values)
    if abs(total - 1) <= _FLOAT_ERROR:
        return values
    places = _decimal_places(values)
    # Rounding moves each value by at most half a unit in its last place.
    rounding_error = len(values) * 0.5 * 10.0**-places - _STRICTNESS_MARGIN
    allowed_error = min(max(rounding_error, _ALWAYS_NORMALISED), _MAX_ROUNDING_ERROR)
    if abs(total - 1) < allowed_error:
        message = f"{field} sums to {total:.13g}; it was normalised to sum to 1"
        warnings.warn(message, InputWarning, stacklevel=2)
        return values / total
    hint = ""
    if abs(total - 100) <= 100 * _MAX_ROUNDING_ERROR:
        hint = "; these look like percentages, so divide them by 100"
    elif places == 0 and total > 1:
        hint = f"; these look like counts, so divide them by {total:g}"
    raise InputError(f"{field} sums to {total:.10g}, but probabilities must sum to 1{hint}")


def _decimal_places(values: Array) -> int:
    """Returns the fewest decimal places in which all the values can be written, but at most _MAX_PLACES."""
    for places in range(_MAX_PLACES):
        if np.allclose(values.round(places), values, rtol=0, atol=_FLOAT_ERROR):
            return places
    return _MAX_PLACES


def _from_nested_lists(place: str, value: Any, depth: int) -> Array:
    """Returns nested lists, or a single number, as an array.

    Args:
        place: The name of `value` in messages, such as "D[0][2]".
        value: A whole field, or a part of one.
        depth: The number of subscripts in `place`, which is 2 in that example.
    """
    if not isinstance(value, list | tuple | np.ndarray):
        return np.array(_as_number(place, value))
    if depth == _MAX_AXES:
        raise InputError(f"{place} is a list; no field is nested more than {_MAX_AXES} deep")
    # A shortcut for the usual row, which needs no conversion entry by entry.
    if all(type(entry) is float for entry in value):
        return np.array(value, dtype=np.float64)
    parts = [_from_nested_lists(f"{place}[{i}]", entry, depth + 1) for i, entry in enumerate(value)]
    for i, part in enumerate(parts):
        if part.shape != parts[0].shape:
            first = f"{place}[0] has shape {describe_shape(parts[0].shape)}"
            raise InputError(f"{place}[{i}] has shape {describe_shape(part.shape)}, but {first}")
    return np.array(parts)


def _as_number(place: str, value: Any) -> float:
    """Returns one entry as a float, or raises an InputError that calls the entry `place`, as in "a[0][2]"."""
    if value is None:
        raise InputError(f"{place} is null; it must be a number")
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise InputError(f"{place} is {short_repr(value)}; it must be a real number")
    try:
        return parse_number(value) if isinstance(value, str) else float(value)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{place}: {error}") from None
