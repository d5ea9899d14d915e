"""A dual simplex method in integer arithmetic, without any rounding. `rational` solves the follower's LP with it."""

import time
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

Exact = NDArray[Any]
"""An array of Python integers or fractions."""
Bounds = list[tuple[int | Fraction, int | Fraction]]
"""The lower and the upper bound of each variable of a Tableau."""

_OBJECTIVE = -1
"""Stands in `Tableau.basic` for the objective, which is row 0."""


class UndecidedError(ArithmeticError):
    """Exact arithmetic ran out of time, so the checker has no verdict."""


@dataclass(frozen=True)
class StartingBasis:
    """A warm start for a Tableau, in the Tableau's numbering of the variables.

    Attributes:
        basic: The basic variables.
        upper: The nonbasic variables that are at their upper bound.
    """

    basic: frozenset[int]
    upper: frozenset[int]


class Tableau:
    """A simplex tableau for `max cost'y`, with finite bounds on each y_j and on each constraint's left-hand side.

    The variables are numbered: first the y_j, and then one for the left-hand side of each constraint. Row i states

        scale * (variable basic[i]) = sum_c rows[i, c] * (variable nonbasic[c]).

    Row 0 states the same of the objective, so it holds the reduced costs times `scale`. Bareiss's fraction-free
    pivoting keeps all entries integers. A `deadline` is a value of `time.perf_counter()`, after which a pivot raises
    UndecidedError.
    """

    def __init__(self, cost: Sequence[int]) -> None:
        self.rows: Exact = np.array([cost], dtype=object)
        self.scale = 1
        self.basic = [_OBJECTIVE]
        self.nonbasic = list(range(len(cost)))
        self._at_upper = [False] * len(cost)  # by column

    def copy(self) -> "Tableau":
        """Returns a tableau that can be changed without changing this one."""
        duplicate = copy(self)
        duplicate.rows = self.rows.copy()
        duplicate.basic = self.basic.copy()
        duplicate.nonbasic = self.nonbasic.copy()
        # `_at_upper` may be shared, since `solve` and `move_towards` start by replacing that list.
        return duplicate

    def add_row(self, weights: Exact) -> None:
        """Adds a constraint, whose left-hand side `weights'y` becomes the last variable and is basic."""
        y_count = len(self.nonbasic)
        new_row = np.array([weights[j] * self.scale if j < y_count else 0 for j in self.nonbasic], dtype=object)
        # Substitute each basic y_j by its row.
        for j, row in zip(self.basic, self.rows, strict=True):
            if 0 <= j < y_count and weights[j]:
                new_row += weights[j] * row
        self.basic.append(y_count + len(self.rows) - 1)
        self.rows = np.vstack([self.rows, new_row])

    def move_towards(self, start: StartingBasis, deadline: float) -> None:
        """Pivots as many of the basic variables of `start` into the basis as is possible."""
        for column in range(len(self.nonbasic)):
            if self.nonbasic[column] not in start.basic:
                continue
            for row in range(1, len(self.rows)):
                if self.basic[row] not in start.basic and self.rows[row, column]:
                    self._pivot(row, column, deadline)
                    break
        self._at_upper = [variable in start.upper for variable in self.nonbasic]

    def solve(self, bounds: Bounds, deadline: float) -> Exact | None:
        """Returns an optimal y multiplied by the new value of `scale`, or None if the LP is infeasible.

        The infeasible basic variable with the lowest number leaves, and a tie in the ratio test goes to the variable
        with the lowest number. That is Bland's rule, against cycling.
        """
        # All bounds are finite, so any basis is dual feasible once each nonbasic variable is at its better bound.
        self._at_upper = [
            reduced_cost > 0 if reduced_cost else was_at_upper
            for reduced_cost, was_at_upper in zip(self.rows[0], self._at_upper, strict=True)
        ]
        while True:
            nonbasic_values = self._nonbasic_values(bounds)
            scaled_basic_values = self.rows @ nonbasic_values
            row = self._leaving_row(bounds, scaled_basic_values)
            if row is None:
                scaled_values = dict(zip(self.basic, scaled_basic_values, strict=True))
                scaled_values.update(zip(self.nonbasic, nonbasic_values * self.scale, strict=True))
                return np.array([scaled_values[j] for j in range(len(self.nonbasic))], dtype=object)
            _, high = bounds[self.basic[row]]
            must_decrease = scaled_basic_values[row] > high * self.scale
            column = self._entering_column(bounds, row, must_decrease)
            if column is None:
                return None
            self._pivot(row, column, deadline)
            self._at_upper[column] = must_decrease

    def _nonbasic_values(self, bounds: Bounds) -> Exact:
        values = []
        for variable, is_at_upper in zip(self.nonbasic, self._at_upper, strict=True):
            low, high = bounds[variable]
            values.append(high if is_at_upper else low)
        return np.array(values, dtype=object)

    def _leaving_row(self, bounds: Bounds, scaled_basic_values: Exact) -> int | None:
        """Returns the row of the lowest-numbered basic variable that is outside its bounds, or None."""
        infeasible_rows = []
        for row in range(1, len(self.basic)):
            low, high = bounds[self.basic[row]]
            if not low * self.scale <= scaled_basic_values[row] <= high * self.scale:
                infeasible_rows.append(row)
        return min(infeasible_rows, key=self.basic.__getitem__, default=None)

    def _entering_column(self, bounds: Bounds, row: int, must_decrease: bool) -> int | None:
        """Returns the column that the dual ratio test chooses, or None if none moves the row's variable as needed."""
        candidates = []
        for column, (variable, reduced_cost, entry) in enumerate(
            zip(self.nonbasic, self.rows[0], self.rows[row], strict=True)
        ):
            low, high = bounds[variable]
            if not entry or low >= high:
                continue
            decreases_row = (entry > 0) == self._at_upper[column]  # when the variable moves off its bound
            if decreases_row == must_decrease:
                ratio = Fraction(abs(reduced_cost), abs(entry)) if reduced_cost else 0
                candidates.append((ratio, variable, column))
        if not candidates:
            return None
        _, _, column = min(candidates)
        return column

    def _pivot(self, row: int, column: int, deadline: float) -> None:
        """Exchanges the row's basic variable with the column's nonbasic one."""
        if time.perf_counter() > deadline:
            raise UndecidedError("the follower's response is too close to call, and too large for exact arithmetic")
        old = self.rows
        pivot = old[row, column]
        new = (old * pivot - np.outer(old[:, column], old[row])) // self.scale  # Bareiss: there is no remainder
        new[row] = -old[row]
        new[:, column] = old[:, column]
        new[row, column] = self.scale
        self.rows = new if pivot > 0 else -new
        self.scale = abs(pivot)
        self.basic[row], self.nonbasic[column] = self.nonbasic[column], self.basic[row]
