"""Vectors of linear expressions, so that a family of constraints reads like its equation."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Union

import numpy as np
from numpy.typing import ArrayLike

from bilevel_bench.instances.arrays import Array, Indices

Operand = Union["Expression", ArrayLike]


@dataclass(frozen=True, eq=False)
class Expression:
    """Entry i is constant[i] plus coefficient * variable over the terms whose row is i.

    It supports +, -, * and / by numbers or vectors, `matrix @ expression`, indexing, `sum()`, and
    <=, >= and ==. An expression of one entry broadcasts, as in NumPy.
    """

    rows: Indices
    columns: Indices
    coefficients: Array
    constant: Array

    # Makes NumPy hand `array + expression` and `matrix @ expression` over to this class.
    __array_ufunc__: ClassVar[None] = None

    @staticmethod
    def of(operand: Operand) -> "Expression":
        if isinstance(operand, Expression):
            return operand
        nothing = np.empty(0, dtype=np.intp)
        return Expression(nothing, nothing, np.empty(0), np.asarray(operand, dtype=np.float64).ravel())

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, index: Any) -> "Expression":
        sources = np.arange(len(self))[index].ravel()
        return self._combine(np.arange(len(sources)), sources, np.ones(len(sources)), len(sources))

    def __rmatmul__(self, matrix: ArrayLike) -> "Expression":
        weights = np.atleast_2d(np.asarray(matrix, dtype=np.float64))
        if weights.ndim != 2 or weights.shape[1] != len(self):
            raise ValueError(f"cannot multiply a {weights.shape} matrix by {len(self)} expressions")
        targets, sources = np.nonzero(weights)
        return self._combine(targets, sources, weights[targets, sources], len(weights))

    def sum(self, group: int | None = None) -> "Expression":
        """The sum of all entries, or of each run of `group` entries."""
        if group is None:
            return np.ones(len(self)) @ self
        totals = self.constant.reshape(-1, group).sum(axis=1)
        return Expression(self.rows // group, self.columns, self.coefficients, totals)

    def __add__(self, other: Operand) -> "Expression":
        left, right = self._broadcast(other)
        return Expression(
            np.concatenate([left.rows, right.rows]),
            np.concatenate([left.columns, right.columns]),
            np.concatenate([left.coefficients, right.coefficients]),
            left.constant + right.constant,
        )

    def __mul__(self, factor: ArrayLike) -> "Expression":
        if isinstance(factor, Expression):
            raise TypeError("a product of two expressions is not linear")
        left, right = self._broadcast(factor)
        scaled = left.coefficients * right.constant[left.rows]
        return Expression(left.rows, left.columns, scaled, left.constant * right.constant)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, divisor: ArrayLike) -> "Expression":
        return self * (1 / np.asarray(divisor, dtype=np.float64))

    def __neg__(self) -> "Expression":
        return Expression(self.rows, self.columns, -self.coefficients, -self.constant)

    def __sub__(self, other: Operand) -> "Expression":
        return self + -Expression.of(other)

    def __rsub__(self, other: Operand) -> "Expression":
        return -self + other

    def __le__(self, other: Operand) -> "Constraint":
        return Constraint(self - other, "<=")

    def __ge__(self, other: Operand) -> "Constraint":
        return Constraint(self - other, ">=")

    def __eq__(self, other: Operand) -> "Constraint":  # type: ignore[override]
        return Constraint(self - other, "==")

    def _broadcast(self, operand: Operand) -> tuple["Expression", "Expression"]:
        other = Expression.of(operand)
        if len(self) == len(other):
            return self, other
        if len(other) == 1:
            return self, other[np.zeros(len(self), dtype=np.intp)]
        if len(self) == 1:
            return self[np.zeros(len(other), dtype=np.intp)], other
        raise ValueError(f"cannot combine expressions of {len(self)} and {len(other)} entries")

    def _combine(self, targets: Indices, sources: Indices, weights: Array, length: int) -> "Expression":
        """Add weights[t] times entry sources[t] to entry targets[t] of a new expression."""
        counts = np.bincount(self.rows, minlength=len(self))
        taken = counts[sources]
        # Position of each wanted term among the terms sorted by row.
        shifts = (counts.cumsum() - counts)[sources] - (taken.cumsum() - taken)
        terms = np.argsort(self.rows, kind="stable")[np.repeat(shifts, taken) + np.arange(taken.sum())]
        return Expression(
            np.repeat(targets, taken),
            self.columns[terms],
            self.coefficients[terms] * np.repeat(weights, taken),
            np.bincount(targets, weights * self.constant[sources], length).astype(np.float64),
        )


@dataclass(frozen=True)
class Constraint:
    """Every entry of `body` stands in relation `sense` to zero."""

    body: Expression
    sense: Literal["<=", ">=", "=="]

    def __bool__(self) -> bool:
        raise TypeError("a chained comparison loses one side; add the two constraints separately")
