"""Arithmetic in which a profit of 1e20 does not swallow one of 1e-7."""

from decimal import Context, Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bilevel_bench.instances.typed_numbers import look_typed

PRECISE = Context(prec=440)
"""From the largest number that an instance may have, 1e100, down to the smallest that a float holds."""
Decimals = NDArray[Any]


def as_decimals(values: ArrayLike) -> Decimals:
    """A number that looks typed is the decimal that was typed. Any other is its exact binary value."""
    distinct, places = np.unique(np.asarray(values, dtype=float), return_inverse=True)
    decimals = [Decimal(repr(value) if look_typed([value]) else value) for value in distinct.tolist()]
    return np.array(decimals, dtype=object)[places].reshape(np.shape(values))
