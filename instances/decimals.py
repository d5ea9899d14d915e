"""Decimal arithmetic with 440 digits, for sums that floating point would get wrong.

In floating point, 1e20 + 1e-7 - 1e20 is 0. The checker therefore converts numbers with `as_decimals`, and adds them in
the context `PRECISE`, wherever large profits may cancel.
"""

from decimal import Context, Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bilevel_bench.instances.typed_numbers import look_typed

PRECISE = Context(prec=440)
"""Has enough digits to add the largest number allowed in an instance, 1e100, to the smallest float, about 1e-324."""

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
    return Decimal(repr(value)) if look_typed([value]) else Decimal(value)
