"""A dual simplex in integer arithmetic, without any rounding."""

import time
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

Exact = NDArray[Any]
"""Python integers or fractions."""
Bounds = list[tuple[int | Fraction, int | Fraction]]


class UndecidedError(ArithmeticError):
    """Exact arithmetic ran out of time, so there is no verdict."""


@dataclass(frozen=True)
class StartingBasis:
    """A basis to start from: the basic variables, and those of the others that rest at their upper bound."""

    basic: frozenset[int]
    upper: frozenset[int]


class Tableau:
    """max cost'y, with finite bounds on each y_j and on each row's activity.

    The variables are numbered y first, then the rows. Row i says that `scale` times variable `basic[i]` is
    `rows[i]` times the `nonbasic` variables, and row 0 says so of the objective. By Bareiss's rule all stay whole.
    """

    def __init__(self, cost: Sequence[int]) -> None:
        self.rows: Exact = np.array([cost], dtype=object)
        self.scale = 1
        self.basic = [-1]
        self.nonbasic = list(range(len(cost)))
        self._at_upper = [False] * len(cost)

    def copy(self) -> "Tableau":
        twin = copy(self)
        twin.rows, twin.basic, twin.nonbasic = self.rows.copy(), [*self.basic], [*self.nonbasic]
        return twin

    def add_row(self, weights: Exact) -> None:
        """A new last variable, weights'y."""
        width = len(self.nonbasic)
        row = np.array([weights[j] * self.scale if j < width else 0 for j in self.nonbasic], dtype=object)
        for j, own in zip(self.basic, self.rows, strict=True):
            if 0 <= j < width and weights[j]:
                row += weights[j] * own
        self.basic.append(width + len(self.rows) - 1)
        self.rows = np.vstack([self.rows, row])

    def move_towards(self, start: StartingBasis, deadline: float) -> None:
        """Pivots in as much of a guessed basis as is possible."""
        basic = start.basic
        for column in range(len(self.nonbasic)):
            if self.nonbasic[column] in basic:
                rows = (i for i in range(1, len(self.rows)) if self.basic[i] not in basic and self.rows[i, column])
                if row := next(rows, 0):
                    self._pivot(row, column, deadline)
        self._at_upper = [j in start.upper for j in self.nonbasic]

    def solve(self, bounds: Bounds, deadline: float) -> Exact | None:
        """An optimal y times `scale`, or None if there is no feasible point."""
        at_upper = self._at_upper = [
            reduced_cost > 0 if reduced_cost else up
            for reduced_cost, up in zip(self.rows[0], self._at_upper, strict=True)
        ]
        while True:
            resting = np.array([bounds[j][up] for j, up in zip(self.nonbasic, at_upper, strict=True)], dtype=object)
            levels = self.rows @ resting
            # The lowest number leaves, and among equals the lowest enters: Bland's rule, which cannot cycle.
            outside = [
                (j, i)
                for i, j in enumerate(self.basic)
                if i and not bounds[j][0] * self.scale <= levels[i] <= bounds[j][1] * self.scale
            ]
            if not outside:
                values = dict(zip([*self.basic, *self.nonbasic], [*levels, *resting * self.scale], strict=True))
                return np.array([values[j] for j in range(len(resting))], dtype=object)
            leaving, row = min(outside)
            too_high = levels[row] > bounds[leaving][1] * self.scale
            helpful = [
                (Fraction(abs(reduced_cost), abs(entry)) if reduced_cost else 0, j, column)
                for column, (j, reduced_cost, entry) in enumerate(
                    zip(self.nonbasic, self.rows[0], self.rows[row], strict=True)
                )
                if entry and bounds[j][0] < bounds[j][1] and ((entry > 0) == at_upper[column]) == too_high
            ]
            if not helpful:
                return None
            column = min(helpful)[2]
            self._pivot(row, column, deadline)
            at_upper[column] = too_high

    def _pivot(self, row: int, column: int, deadline: float) -> None:
        if time.perf_counter() > deadline:
            raise UndecidedError("the follower's response is too close to call, and too large for exact arithmetic")
        old, pivot = self.rows, self.rows[row, column]
        new = (old * pivot - np.outer(old[:, column], old[row])) // self.scale
        new[row], new[:, column] = -old[row], old[:, column]
        new[row, column] = self.scale
        self.rows, self.scale = new if pivot > 0 else -new, abs(pivot)
        self.basic[row], self.nonbasic[column] = self.nonbasic[column], self.basic[row]
