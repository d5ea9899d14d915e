"""The seeded random choices from which `verify` makes its problems.

A seed must always give the same problems. So the modules that use `RandomChoices` must keep the order of their calls
to it, even of calls whose result they discard.
"""

import zlib
from typing import Any, TypeVar

import numpy as np

from bilevel_bench.instances.arrays import Array

_Item = TypeVar("_Item")


def as_typed(values: Any) -> Array:
    """Returns the values rounded to 12 significant digits, in the same shape.

    That removes the round-off of sums and products, so the checker reads them as typed numbers: as exact decimals.
    """
    distinct, positions = np.unique(np.asarray(values, dtype=float), return_inverse=True)
    # Adding 0.0 turns -0.0 into 0.0.
    rounded = np.array([float(f"{value:.12g}") + 0.0 for value in distinct])
    return rounded[positions].reshape(np.shape(values))


class RandomChoices:
    """A random generator that is seeded by a text.

    It uses `RandomState`, the only generator whose stream NumPy promises to keep in later releases.
    """

    def __init__(self, seed: str) -> None:
        self._state = np.random.RandomState(zlib.crc32(seed.encode()))

    def chance(self, probability: float) -> bool:
        """Returns True with this probability."""
        return self._state.random_sample() < probability

    def index(self, count: int) -> int:
        """Returns one of 0, ..., count - 1."""
        return int(self._state.random_sample() * count)

    def high_index(self, count: int) -> int:
        """Returns the larger of two draws from 0, ..., count - 1, so high numbers are likelier."""
        return max(self.index(count), self.index(count))

    def pick(self, *options: Any) -> Any:
        """Returns one of the options. Callers repeat an option to make it likelier."""
        return options[self.index(len(options))]

    def shuffled(self, items: list[_Item]) -> list[_Item]:
        """Returns the items in a random order."""
        return sorted(items, key=lambda _: self._state.random_sample())

    def uniform(self, *shape: int) -> Array:
        """Returns an array of this shape, with entries in [0, 1)."""
        return self._state.random_sample(shape)

    def integers(self, low: int, high: int, *shape: int) -> Array:
        """Returns a float array of this shape, with whole numbers from `low` to `high`, both included."""
        return np.asarray(low + np.floor(self.uniform(*shape) * (high - low + 1)))

    def leader(self, n1: int, count: int) -> Array:
        """Returns a vector of n1 zeros and ones that chooses `count` items."""
        return (self._state.permutation(n1) < count).astype(float)

    def coefficients(self, *shape: int) -> Array:
        """Returns non-negative profits or weights in an array of this shape.

        They are mostly small whole numbers, so that ties are frequent. In some arrays a share of them is zero, has two
        decimals, or is 10 or 100 times as large as the rest.
        """
        largest = self.pick(1, 3, 5, 9, 9)
        values = self.integers(1, largest, *shape)
        percentiles = self.integers(1, 100, *shape)
        percent_zero = self.pick(0, 0, 20, 50)
        values[percentiles <= percent_zero] = 0
        if self.chance(0.2):
            hundredths = self.integers(0, 99, *shape) / 100
            values = np.where(values > 0, values + hundredths, 0)
        if self.chance(0.15):
            factor = self.pick(10, 100)
            values[self.integers(0, 3, *shape) == 0] *= factor
        return values
