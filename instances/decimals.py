"""Decimal arithmetic with 440 digits, for sums that floating point would get wrong.

In floating point, 1e20 + 1e-7 - 1e20 is 0. The checker therefore converts numbers with `as_decimals`, and adds them
with the precision `PRECISE`, wherever large profits may cancel.
"""

from decimal import Context, Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bilevel_bench.instances.typed_numbers import look_typed

PRECISE = Context(prec=440)
"""The settings for Python's `decimal` arithmetic, with 440 significant digits.

Adding the smallest float, about 1e-324, to the largest number allowed in an instance, 1e100, takes 425 digits.
The rest is a margin.
"""

Decimals = NDArray[Any]
"""A NumPy array of `Decimal` objects."""


def as_decimals(values: ArrayLike) -> Decimals:
    """Returns floats as decimals, in an array of the same shape.

    A typed number such as 0.1 becomes exactly the decimal 0.1. A computed number keeps its exact binary value.
    """
    # Conversion is slow, so each distinct value is converted once.
    distinct, positions = np.unique(np.asarray(values, dtype=float), return_inverse=True)
    decimals = [_as_decimal(value) for value in distinct.tolist()]
    return np.array(decimals, dtype=object)[positions].reshape(np.shape(values))


def _as_decimal(value: float) -> Decimal:
    """Returns the decimal that Python prints for a typed number, and the exact binary value of any other."""
    is_typed_number = look_typed([value])
    return Decimal(repr(value)) if is_typed_number else Decimal(value)
