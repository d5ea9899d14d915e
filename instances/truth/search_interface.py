"""What an exact search is asked, and what it finds."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from bilevel_bench.instances.arrays import Array


@dataclass(frozen=True)
class Solution:
    x: Array
    y: Array
    objective: float


@dataclass(frozen=True)
class SearchResult:
    """If `complete`, `best` is optimal, and None means infeasible."""

    best: Solution | None
    complete: bool
    work: int
    bound: float | None = None
    """Of a search that is not complete."""


@dataclass(frozen=True)
class Request:
    time_limit: float = math.inf
    threads: int = 1
    start: Solution | None = None
    """A solution that the checker has accepted."""
    on_incumbent: Callable[[Solution], None] = lambda leader: None
    on_bound: Callable[[float], None] = lambda bound: None
