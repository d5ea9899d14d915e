"""Arrays of expressions, so that a family of constraints reads like its equation."""

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NoReturn, Union

import numpy as np
from numpy.typing import ArrayLike

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.errors import InputWarning

Operand = Union["Expression", ArrayLike]

PAIR = 1 << 32
"""The product of the variables a <= b has the column (a + 1) * PAIR + b."""


@dataclass(frozen=True, eq=False)
class Expression:
    """Entry i is constant[i] plus coefficient * variable over the terms whose row is i.

    Entries are flat, in row order. What has a meaning for the flat vector keeps it; all else is as in NumPy.
    """

    rows: Indices
    columns: Indices
    coefficients: Array
    constant: Array
    dimensions: tuple[int, ...] | None = None

    # Makes NumPy hand `array + expression` and `matrix @ expression` over to this class.
    __array_ufunc__: ClassVar[None] = None

    @staticmethod
    def of(operand: Operand) -> "Expression":
        if isinstance(operand, Expression):
            return operand
        nothing, numbers = np.empty(0, dtype=np.intp), np.asarray(operand, dtype=np.float64)
        return Expression(nothing, nothing, np.empty(0), numbers.ravel(), numbers.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape if self.dimensions is None else self.dimensions

    @property
    def T(self) -> "Expression":
        return self._take(self._places().T)

    if not TYPE_CHECKING:  # or `matrix @ expression` would be typed as an array

        def __array__(self, *_: Any, **__: Any) -> NoReturn:
            """NumPy calls this for every expression in a list, too."""
            raise TypeError(
                "one expression or plain numbers are wanted here, not a list or an array of expressions; "
                "add them up with sum(), or make all entries at once, as in x[[0, 2]] or matrix @ x"
            )

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, index: Any) -> "Expression":
        parts = index if isinstance(index, tuple) else (index,)
        axes = sum(np.ndim(p) if np.asarray(p).dtype == bool else p is not None and p is not ... for p in parts)
        return self._take((self._places() if axes > 1 else np.arange(len(self)))[index])

    def __matmul__(self, other: Operand) -> "Expression":
        right = Expression.of(other)
        if len(right.shape) <= 1 and len(right) == len(self):
            return (self * right).sum()
        first, second = np.atleast_2d(self._places()), right._places()
        second = second.reshape(-1, 1) if second.ndim <= 1 else second
        if first.shape[-1] != second.shape[-2]:
            raise ValueError(f"cannot multiply shapes {self.shape} and {right.shape}")
        first, second = np.broadcast_arrays(first[..., None, :], second.swapaxes(-1, -2)[..., None, :, :])
        dropped = (-2,) * (len(self.shape) <= 1) + (-1,) * (len(right.shape) <= 1)
        total = (self._take(first) * right._take(second)).sum(axis=-1)
        return replace(total, dimensions=total._places().squeeze(dropped).shape)

    def __rmatmul__(self, matrix: ArrayLike) -> "Expression":
        weights = np.atleast_2d(np.asarray(matrix, dtype=np.float64))
        if weights.ndim != 2 or weights.shape[1] != len(self):
            return Expression.of(matrix) @ self
        targets, sources = np.nonzero(weights)
        return self._combine(targets, sources, weights[targets, sources], np.shape(matrix)[:-1])

    def sum(
        self, group: int | None = None, *, axis: int | tuple[int, ...] | None = None, out: None = None
    ) -> "Expression":
        """Of all entries, of each run of `group` entries, or along `axis`. `np.sum` passes `out`."""
        if group is not None:
            totals = self.constant.reshape(-1, group).sum(axis=1)
            return Expression(self.rows // group, self.columns, self.coefficients, totals)
        kept = self.constant.reshape(self.shape).sum(axis=axis, keepdims=True)
        targets = np.broadcast_to(np.arange(kept.size).reshape(kept.shape), self.shape).ravel()
        return Expression(targets[self.rows], self.columns, self.coefficients, kept.ravel(), kept.squeeze(axis).shape)

    def __add__(self, other: Operand) -> "Expression":
        left, right = self._broadcast(other)
        return Expression(
            np.concatenate([left.rows, right.rows]),
            np.concatenate([left.columns, right.columns]),
            np.concatenate([left.coefficients, right.coefficients]),
            left.constant + right.constant,
            max(left.shape, right.shape, key=len),
        )

    def __mul__(self, factor: Operand) -> "Expression":
        quadratic = isinstance(factor, Expression) and bool(self.rows.size and factor.rows.size)
        left, right = self._broadcast(factor, flat_first=not quadratic)
        if right.rows.size:
            variable_part = replace(right, constant=np.zeros(len(right)))
            return left * right.constant + variable_part * left.constant + left._products(right)
        scaled = left.coefficients * right.constant[left.rows]
        shape = max(left.shape, right.shape, key=len)
        return Expression(left.rows, left.columns, scaled, left.constant * right.constant, shape)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, divisor: ArrayLike) -> "Expression":
        return self * (1 / np.asarray(divisor, dtype=np.float64))

    def __neg__(self) -> "Expression":
        return replace(self, coefficients=-self.coefficients, constant=-self.constant)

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

    def _broadcast(self, operand: Operand, flat_first: bool = True) -> tuple["Expression", "Expression"]:
        other = Expression.of(operand)
        try:
            shape = np.broadcast_shapes(self.shape, other.shape)
        except ValueError:
            if len(self) != len(other):
                raise ValueError(f"cannot combine expressions of {len(self)} and {len(other)} entries") from None
            return self, other
        if len(self) == len(other) and (flat_first or np.prod(shape) == len(self)):
            if np.prod(shape) != len(self) and min(len(self.shape), len(other.shape)) > 1:
                message = f"shapes {self.shape} and {other.shape} are paired entry by entry; np.indices gives all pairs"
                warnings.warn(message, InputWarning, stacklevel=3)
            return self, other
        left, right = (side._take(np.broadcast_to(side._places(), shape)) for side in (self, other))
        return left, right

    def _places(self) -> Indices:
        return np.arange(len(self)).reshape(self.shape)

    def _take(self, places: Indices) -> "Expression":
        if places.size == len(self) and (places.ravel() == np.arange(len(self))).all():
            return replace(self, dimensions=places.shape)
        return self._combine(np.arange(places.size), places.ravel(), np.ones(places.size), places.shape)

    def _products(self, other: "Expression") -> "Expression":
        """Each term of an entry times each term of the other's."""
        if max(self.columns.max(initial=0), other.columns.max(initial=0)) >= PAIR and self.rows.size:
            raise TypeError("a product of more than two variables cannot be modelled")
        terms = other._combine(np.arange(len(self.rows)), self.rows, self.coefficients, self.rows.shape)
        first, second = np.sort([self.columns[terms.rows], terms.columns], axis=0)
        return Expression(self.rows[terms.rows], (first + 1) * PAIR + second, terms.coefficients, np.zeros(len(self)))

    def _combine(self, targets: Indices, sources: Indices, weights: Array, shape: tuple[int, ...]) -> "Expression":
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
            np.bincount(targets, weights * self.constant[sources], int(np.prod(shape))).astype(np.float64),
            shape,
        )


@dataclass(frozen=True)
class Constraint:
    """Every entry of `body` stands in relation `sense` to zero."""

    body: Expression
    sense: Literal["<=", ">=", "=="]

    def __bool__(self) -> bool:
        raise TypeError("a chained comparison loses one side; add the two constraints separately")
