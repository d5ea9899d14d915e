"""The LP to which a plane is fitted. Nothing is pruned on it."""

from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.truth.search.regions import Regions
from bilevel_bench.instances.truth.search.rows import Rows
from bilevel_bench.instances.truth.search.scenarios import FREE, IN


class Root(NamedTuple):
    """weights v <= rhs, with equality where `tight`. The leader's items come first in v, and then the free y_j."""

    size: int
    """The number of items."""
    weights: Array
    rhs: Array
    tight: Mask


def root_of(rows: Rows, n1: int, count: int, regions: Regions, region: int | None) -> Root:
    """Of one region, or else with y = 0."""
    n2, tight = len(rows.follower), np.zeros(len(rows.capacity), bool)
    y = np.zeros(n2)
    if region is not None:
        pattern, is_row = regions.patterns[region], regions.columns >= n2
        y[regions.columns[~is_row]], tight[1 + regions.columns[is_row] - n2] = pattern[~is_row], pattern[is_row] == IN
    weights, rhs = np.vstack([rows.columns[:n1], rows.follower[y == FREE]]).T, rows.capacity - (y == IN) @ rows.follower
    return Root(count, weights[rows.hard], rhs[rows.hard], tight[rows.hard])
