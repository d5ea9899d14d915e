"""The request and the result that `reference.search`, the enumeration and the branch and bound have in common."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from bilevel_bench.instances.arrays import Array


@dataclass(frozen=True)
class Solution:
    """A feasible solution.

    Attributes:
        x: The leader's decision, of shape (n1,).
        y: An optimal response under which x is feasible, of shape (n2,).
        objective: The value of x, as the checker computes it.
    """

    x: Array
    y: Array
    objective: float


@dataclass(frozen=True)
class SearchResult:
    """What a search has found when it ends.

    Attributes:
        best: The best solution, or None if no solution was found.
        complete: Whether the search finished. If so, `best` is optimal, and None means that the problem is infeasible.
        work: The number of nodes visited, plus the number of leaders whose feasibility the enumeration had to test.
        bound: An upper bound on the optimum if the search is not complete, and otherwise None.
    """

    best: Solution | None
    complete: bool
    work: int
    bound: float | None = None


@dataclass(frozen=True)
class Request:
    """The limits and the callbacks of a search. The enumeration uses only `time_limit` and `on_incumbent`.

    Attributes:
        time_limit: Wall-clock seconds.
        threads: The number of threads.
        start: A warm start: a solution that the checker has accepted.
        on_incumbent: Is called with each new best solution.
        on_bound: Is called with each improved upper bound on the optimum.
    """

    time_limit: float = math.inf
    threads: int = 1
    start: Solution | None = None
    on_incumbent: Callable[[Solution], None] = lambda solution: None
    on_bound: Callable[[float], None] = lambda bound: None
