"""Turning a field of an instance into a finite array, or saying which entry is at fault."""

import math
import warnings
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.instances.limits import MAX_MAGNITUDE, check_count
from bilevel_bench.instances.typed_numbers import parse_number

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

_MAX_AXES = 3
_MAX_ROUNDING = 0.0201


def as_array(field: str, value: Any) -> Array:
    if hasattr(value, "__array__") and np.asarray(value).dtype.kind in "biuf":
        check_count(np.size(value), field)
        array = np.array(value, dtype=np.float64, order="C")
    else:
        array = _from_nested(field, value.tolist() if isinstance(value, np.ndarray) else value, 0)
    refuse_entries(field, array, ~np.isfinite(array), "every entry must be a finite number")
    refuse_entries(field, array, np.abs(array) > MAX_MAGNITUDE, f"the limit is {MAX_MAGNITUDE:g}")
    # Adding zero turns -0.0 into 0.0, so that equal data has equal bytes.
    return np.asarray(array + 0.0)


def refuse_entries(field: str, array: Array, faulty: Mask, rule: str) -> None:
    if faulty.any():
        index = tuple(np.argwhere(faulty)[0])
        value = "NaN" if np.isnan(array[index]) else f"{array[index]:g}"
        raise InputError(f"{field}{''.join(f'[{i}]' for i in index)} is {value}; {rule}")


def describe_shape(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) or "a single number"


def as_probabilities(field: str, values: Array) -> Array:
    """Values that sum to 1. A shortfall that rounding explains is normalised, with a warning."""
    total = math.fsum(values)
    if abs(total - 1) <= 1e-12:
        return values
    decimals = next((n for n in range(7) if np.allclose(values.round(n), values, rtol=0, atol=1e-12)), 7)
    rounding = max(len(values) * 0.5 * 10.0**-decimals - 1e-9, 1e-6)
    if abs(total - 1) < min(rounding, _MAX_ROUNDING):
        message = f"{field} sums to {total:.13g}; it was normalised to sum to 1"
        warnings.warn(message, InputWarning, stacklevel=2)
        return values / total
    hint = ""
    if abs(total - 100) <= 100 * _MAX_ROUNDING:
        hint = "; these look like percentages, so divide them by 100"
    elif decimals == 0 and total > 1:
        hint = f"; these look like counts, so divide them by {total:g}"
    raise InputError(f"{field} sums to {total:.10g}, but probabilities must sum to 1{hint}")


def _from_nested(place: str, value: Any, depth: int) -> Array:
    if not isinstance(value, list | tuple | np.ndarray):
        return np.array(_number(place, value))
    if depth == _MAX_AXES:
        raise InputError(f"{place} is a list; no field is nested more than {_MAX_AXES} deep")
    if all(type(entry) is float for entry in value):
        return np.array(value, dtype=np.float64)
    parts = [_from_nested(f"{place}[{i}]", entry, depth + 1) for i, entry in enumerate(value)]
    for i, part in enumerate(parts):
        if part.shape != parts[0].shape:
            first = f"{place}[0] has shape {describe_shape(parts[0].shape)}"
            raise InputError(f"{place}[{i}] has shape {describe_shape(part.shape)}, but {first}")
    return np.array(parts)


def _number(place: str, value: Any) -> float:
    if value is None:
        raise InputError(f"{place} is null; it must be a number")
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise InputError(f"{place} is {repr(value)[:40]}; it must be a real number")
    try:
        return parse_number(value) if isinstance(value, str) else float(value)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{place}: {error}") from None
