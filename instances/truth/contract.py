"""What an exact search is asked, and what it finds."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from bilevel_bench.instances.arrays import Array


@dataclass(frozen=True)
class Leader:
    x: Array
    y: Array
    objective: float


@dataclass(frozen=True)
class Findings:
    """If `complete`, `best` is optimal, and None means infeasible."""

    best: Leader | None
    complete: bool
    work: int
    bound: float | None = None
    """Of a search that is not complete."""


@dataclass(frozen=True)
class Request:
    time_limit: float = math.inf
    threads: int = 1
    start: Leader | None = None
    """A solution that the checker has accepted."""
    on_leader: Callable[[Leader], None] = lambda leader: None
    on_bound: Callable[[float], None] = lambda bound: None
