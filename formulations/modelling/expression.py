"""Arrays of linear or quadratic expressions in a MILP's variables.

With them, a formulation writes a whole block of rows as its equation reads, such as `F @ x + G @ y <= h`. `Milp` hands
out an `Expression` for each block of variables, and takes the `Constraint` that a comparison of expressions gives.
A *block* is an array of variables, or of rows, under one name. A variable's *column* is its index in the MILP.
"""

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NoReturn, Union

import numpy as np
from numpy.typing import ArrayLike

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.errors import InputWarning

Operand = Union["Expression", ArrayLike]

PRODUCT_BASE = 1 << 32
"""A product of two variables is encoded as one column number of at least this size. A variable's column is smaller."""


def product_columns(first: Indices, second: Indices) -> Indices:
    """Returns the column number that stands for each product of two variables. `first` has the smaller column."""
    return (first + 1) * PRODUCT_BASE + second


def factor_columns(columns: Indices) -> tuple[Indices, Indices]:
    """Returns the two factors' columns for each product. For a plain variable it returns -1 and its own column."""
    return columns // PRODUCT_BASE - 1, columns % PRODUCT_BASE


@dataclass(frozen=True, eq=False)
class Expression:
    """An array whose entries are each a constant plus a sum of terms.

    A term is a coefficient times a variable, or times a product of two binaries. Get expressions from a `Milp`, and
    combine them with `+`, `-`, `*`, `/`, `@` and indexing. Comparing with `<=`, `>=` or `==` gives a constraint.

    An expression is also a flat vector of its entries in row-major order, and where both meanings are possible, the
    flat one is used. So `w[3]` is the fourth entry even if `w` is a matrix, and `len(w)` counts all entries. Everything
    else is as in NumPy.

    Attributes:
        rows: For each term, the flat position of the entry that it belongs to.
        columns: For each term, the column of its variable, or the column number that stands for its product.
        coefficients: For each term, its coefficient.
        constant: For each entry, its constant.
        dimensions: The shape of the array, or None for a flat vector.

    Example:
        >>> from bilevel_bench.formulations import Milp
        >>> data = bb.generate(n1=4, K=3)
        >>> milp = Milp(data)
        >>> loads = data.a @ milp.x + data.b @ milp.y
        >>> loads.shape
        (3,)
        >>> milp.add("every_scenario", loads <= data.c)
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
        """Returns the operand as an expression.

        Args:
            operand: An expression, which is returned as it is, or numbers, which become constant entries.

        Example:
            >>> from bilevel_bench.formulations import Expression
            >>> Expression.of([[1, 2, 3]]).shape
            (1, 3)
        """
        if isinstance(operand, Expression):
            return operand
        no_terms = np.empty(0, dtype=np.intp)
        numbers = np.asarray(operand, dtype=np.float64)
        return Expression(no_terms, no_terms, np.empty(0), numbers.ravel(), numbers.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array, as in NumPy."""
        return self.constant.shape if self.dimensions is None else self.dimensions

    @property
    def T(self) -> "Expression":
        """The transposed array."""
        return self._take(self._positions().T)

    if not TYPE_CHECKING:  # A type checker that saw this method would take `matrix @ expression` for an array.

        def __array__(self, *_: Any, **__: Any) -> NoReturn:
            """Refuses to become a NumPy array. NumPy also calls this for each expression in a list."""
            raise TypeError(
                "one expression or plain numbers are wanted here, not a list or an array of expressions; "
                "add them up with sum(), or make all entries at once, as in x[[0, 2]] or matrix @ x"
            )

    def __len__(self) -> int:
        """Returns the number of entries over all axes."""
        return len(self.constant)

    def __getitem__(self, index: Any) -> "Expression":
        """Returns the chosen entries.

        An index for one axis, as in `w[3]`, refers to the flat vector. An index for several axes, as in `w[0, 1]`,
        refers to the array in its own shape.
        """
        parts = index if isinstance(index, tuple) else (index,)
        if sum(map(_axes_indexed_by, parts)) > 1:
            return self._take(self._positions()[index])
        return self._take(np.arange(len(self))[index])

    def __matmul__(self, other: Operand) -> "Expression":
        """Returns the dot product if `other` is a vector with as many entries, and else NumPy's matrix product."""
        right = Expression.of(other)
        if len(right.shape) <= 1 and len(right) == len(self):
            return (self * right).sum()

        # As in NumPy, a vector gets a second axis for the product, and the result loses that axis again.
        left_positions = np.atleast_2d(self._positions())
        right_positions = right._positions()
        added_axes = []
        if len(self.shape) <= 1:
            added_axes.append(-2)
        if len(right.shape) <= 1:
            right_positions = right_positions.reshape(-1, 1)
            added_axes.append(-1)
        if left_positions.shape[-1] != right_positions.shape[-2]:
            raise ValueError(f"cannot multiply shapes {self.shape} and {right.shape}")

        # At [i, j, k], these two hold the positions of left[i, k] and of right[k, j].
        left_positions, right_positions = np.broadcast_arrays(
            left_positions[..., None, :], right_positions.swapaxes(-1, -2)[..., None, :, :]
        )
        product = (self._take(left_positions) * right._take(right_positions)).sum(axis=-1)
        return replace(product, dimensions=product._positions().squeeze(tuple(added_axes)).shape)

    def __rmatmul__(self, matrix: ArrayLike) -> "Expression":
        """Returns `matrix` times the flat vector if the sizes fit, and else NumPy's matrix product."""
        weights = np.atleast_2d(np.asarray(matrix, dtype=np.float64))
        if weights.ndim != 2 or weights.shape[1] != len(self):
            return Expression.of(matrix) @ self
        targets, sources = np.nonzero(weights)
        return self._combine(targets, sources, weights[targets, sources], np.shape(matrix)[:-1])

    def sum(
        self, group: int | None = None, *, axis: int | tuple[int, ...] | None = None, out: None = None
    ) -> "Expression":
        """Returns the sum of all entries, or several partial sums.

        Args:
            group: Cuts the flat vector into runs of this many entries, and sums each run.
            axis: Sums along this axis or these axes, as in NumPy. It is ignored if `group` is given.
            out: Unused. `np.sum` passes it.

        Example:
            >>> from bilevel_bench.formulations import Milp
            >>> w = Milp(bb.generate()).binary("w", (2, 3))
            >>> w.sum().shape, w.sum(axis=0).shape, w.sum(3).shape
            ((), (3,), (2,))
        """
        if group is not None:
            totals = self.constant.reshape(-1, group).sum(axis=1)
            return Expression(self.rows // group, self.columns, self.coefficients, totals)
        totals = self.constant.reshape(self.shape).sum(axis=axis, keepdims=True)
        total_of_entry = np.broadcast_to(np.arange(totals.size).reshape(totals.shape), self.shape).ravel()
        shape = totals.squeeze(axis).shape
        return Expression(total_of_entry[self.rows], self.columns, self.coefficients, totals.ravel(), shape)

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
        """Returns the product entry by entry. If both sides have variables, the result has products of them."""
        is_quadratic = isinstance(factor, Expression) and bool(self.rows.size and factor.rows.size)
        left, right = self._broadcast(factor, pair_equal_lengths=not is_quadratic)
        if right.rows.size:
            # With terms s and t and constants a and b, (s + a)(t + b) = (s + a) b + t a + s t.
            right_terms = replace(right, constant=np.zeros(len(right)))
            return left * right.constant + right_terms * left.constant + left._products_of_terms(right)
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

    def _broadcast(self, operand: Operand, pair_equal_lengths: bool = True) -> tuple["Expression", "Expression"]:
        """Returns this expression and the operand with equally many entries, to be combined entry by entry.

        Args:
            operand: The other side of a sum or a product.
            pair_equal_lengths: Whether two sides with equally many entries are paired as flat vectors even where NumPy
                would broadcast them to a larger array, as it does with the shapes (n, 1) and (1, n).
        """
        other = Expression.of(operand)
        try:
            shape = np.broadcast_shapes(self.shape, other.shape)
        except ValueError:
            if len(self) != len(other):
                raise ValueError(f"cannot combine expressions of {len(self)} and {len(other)} entries") from None
            return self, other
        numpy_would_enlarge = np.prod(shape) != len(self)
        if len(self) == len(other) and (pair_equal_lengths or not numpy_would_enlarge):
            if numpy_would_enlarge and min(len(self.shape), len(other.shape)) > 1:
                message = f"shapes {self.shape} and {other.shape} are paired entry by entry; np.indices gives all pairs"
                warnings.warn(message, InputWarning, stacklevel=3)
            return self, other
        left = self._take(np.broadcast_to(self._positions(), shape))
        right = other._take(np.broadcast_to(other._positions(), shape))
        return left, right

    def _positions(self) -> Indices:
        """Returns each entry's position in the flat vector, as an array of this expression's shape."""
        return np.arange(len(self)).reshape(self.shape)

    def _take(self, positions: Indices) -> "Expression":
        """Returns the entries at these flat positions, in the shape of `positions`."""
        if positions.size == len(self) and (positions.ravel() == np.arange(len(self))).all():
            return replace(self, dimensions=positions.shape)
        return self._combine(np.arange(positions.size), positions.ravel(), np.ones(positions.size), positions.shape)

    def _products_of_terms(self, other: "Expression") -> "Expression":
        """Returns, for each entry, the sum of each of its terms times each term of the same entry of `other`."""
        if max(self.columns.max(initial=0), other.columns.max(initial=0)) >= PRODUCT_BASE and self.rows.size:
            raise TypeError("a product of more than two variables cannot be modelled")
        # Entry t of `pairs` is the coefficient of this expression's term t times the entry rows[t] of `other`.
        pairs = other._combine(np.arange(len(self.rows)), self.rows, self.coefficients, self.rows.shape)
        first, second = np.sort([self.columns[pairs.rows], pairs.columns], axis=0)
        columns = product_columns(first, second)
        return Expression(self.rows[pairs.rows], columns, pairs.coefficients, np.zeros(len(self)))

    def _combine(self, targets: Indices, sources: Indices, weights: Array, shape: tuple[int, ...]) -> "Expression":
        """Returns a sparse matrix times this expression, in the given shape.

        For each t, weights[t] times the entry sources[t] is added to the entry targets[t] of the result.
        """
        terms_by_entry = np.argsort(self.rows, kind="stable")
        term_counts = np.bincount(self.rows, minlength=len(self))
        # The terms of one entry are consecutive in `terms_by_entry`, and form that entry's *run*. For each t, the run
        # of the entry sources[t] is copied. The copies follow each other in the result.
        run_lengths = term_counts[sources]
        run_starts = (term_counts.cumsum() - term_counts)[sources]
        copy_starts = run_lengths.cumsum() - run_lengths
        copied_terms = terms_by_entry[np.repeat(run_starts - copy_starts, run_lengths) + np.arange(run_lengths.sum())]
        return Expression(
            np.repeat(targets, run_lengths),
            self.columns[copied_terms],
            self.coefficients[copied_terms] * np.repeat(weights, run_lengths),
            np.bincount(targets, weights * self.constant[sources], int(np.prod(shape))).astype(np.float64),
            shape,
        )


def _axes_indexed_by(part: Any) -> int:
    """Returns how many axes one part of a NumPy index refers to. None and `...` count as no axis."""
    if np.asarray(part).dtype == bool:
        return int(np.ndim(part))
    return 0 if part is None or part is ... else 1


@dataclass(frozen=True)
class Constraint:
    """The rows `body <= 0`, `body >= 0` or `body == 0`, one for each entry of `body`."""

    body: Expression
    sense: Literal["<=", ">=", "=="]

    def __bool__(self) -> bool:
        """Refuses `0 <= x <= 1`, which Python would reduce to one of its two comparisons."""
        raise TypeError("a chained comparison loses one side; add the two constraints separately")
