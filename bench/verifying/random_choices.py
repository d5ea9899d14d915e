"""Seeded random choices, and numbers as a person would type them."""

import zlib
from typing import Any

import numpy as np

from bilevel_bench.instances.arrays import Array


def typed(values: Any) -> Array:
    """Without the round-off of sums and products, so that the checker reads them as exact decimals."""
    distinct, places = np.unique(np.asarray(values, dtype=float), return_inverse=True)
    return np.array([float(f"{value:.12g}") + 0.0 for value in distinct])[places].reshape(np.shape(values))


class Dice:
    """NumPy promises to keep the stream of `RandomState`, and of no other generator."""

    def __init__(self, seed: str) -> None:
        self._random = np.random.RandomState(zlib.crc32(seed.encode()))

    def chance(self, probability: float) -> bool:
        return self._random.random_sample() < probability

    def index(self, count: int) -> int:
        return int(self._random.random_sample() * count)

    def pick(self, *options: Any) -> Any:
        return options[self.index(len(options))]

    def uniform(self, *shape: int) -> Array:
        return self._random.random_sample(shape)

    def whole(self, low: int, high: int, *shape: int) -> Array:
        return np.asarray(low + np.floor(self.uniform(*shape) * (high - low + 1)))

    def subset(self, size: int, count: int) -> Array:
        """As 0s and 1s."""
        return (self._random.permutation(size) < count).astype(float)

    def weights(self, *shape: int) -> Array:
        """Few values make ties. Now and then some are zero, fractions, or far larger than the rest."""
        values = self.whole(1, self.pick(1, 3, 5, 9, 9), *shape)
        values *= self.whole(1, 100, *shape) > self.pick(0, 0, 20, 50)
        if self.chance(0.2):
            values += self.whole(0, 99, *shape) / 100 * (values > 0)
        return values * (self.pick(10, 100) ** (self.whole(0, 3, *shape) == 0) if self.chance(0.15) else 1)
