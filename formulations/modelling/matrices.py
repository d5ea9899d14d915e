"""A finished MILP as sparse arrays. `Milp.matrices` makes it, and it is all that a backend sees of a formulation."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bilevel_bench.instances.arrays import Array, Indices, Mask

NO_LIMIT = 1e20
"""Solvers read a bound of this size or more as infinite."""

BoundsByBlock = dict[str, tuple[ArrayLike, ArrayLike]]
"""The lower and the upper bounds of some blocks of variables, by the blocks' names."""


class Feature(StrEnum):
    """Something that a MILP may have beyond binary and continuous variables and linear rows.

    A backend declares which features it takes natively. The first five are rewritten as linear rows for a backend that
    does not take them. The last three are hints, and are left out.

    Attributes:
        INTEGER: Integer variables that are not binary.
        INDICATOR: Rows that hold only if a binary has a certain value.
        SOS1: Sets of variables of which at most one is nonzero.
        QUADRATIC_OBJECTIVE: Products of two binaries in the objective.
        QUADRATIC_ROWS: Products of two binaries in rows.
        WARM_START: Values for a first solution.
        PRIORITIES: Branching priorities.
        CONVEXIFICATION: Weights that make a quadratic objective concave.
    """

    INTEGER = "integer"
    INDICATOR = "indicator"
    SOS1 = "sos1"
    QUADRATIC_OBJECTIVE = "quadratic objective"
    QUADRATIC_ROWS = "quadratic rows"
    WARM_START = "warm start"
    PRIORITIES = "priorities"
    CONVEXIFICATION = "convexification"


def no_triples() -> Indices:
    """Returns an empty table of three columns: `Matrices.indicators` or `Matrices.products` if the MILP has none."""
    return np.empty((0, 3), dtype=np.intp)


@dataclass(frozen=True)
class Block:
    """Consecutive variables, or consecutive rows, that were declared under one name.

    Attributes:
        name: The name that the formulation gave them.
        start: The index of the first column or row.
        shape: The shape in which they were declared. They are stored in row-major order.
    """

    name: str
    start: int
    shape: tuple[int, ...]

    @property
    def span(self) -> slice:
        """The block's columns or rows."""
        return slice(self.start, self.start + int(np.prod(self.shape)))

    def names(self) -> list[str]:
        """Returns a name for each variable or row, such as `psi_0_1` for the entry (0, 1) of the block `psi`."""
        return ["_".join([self.name, *map(str, index)]) for index in np.ndindex(self.shape)]


def unused_name(name: str, taken: dict[str, Block]) -> str:
    """Returns `name`, with as many underscores appended as make it differ from the names in `taken`."""
    while name in taken:
        name += "_"
    return name


@dataclass(frozen=True, eq=False)
class Stage:
    """Narrower bounds under which a backend solves the MILP first.

    Stages are used if some profits are so large that a solver's tolerance would hide the others. A stage can fix the
    variables of those profits, which removes their coefficients. `parts/huge_terms.py` makes the stages. A backend
    tries them in order, and the optimum of the first feasible one is the optimum of the whole MILP.

    Attributes:
        bounds: The narrower bounds.
        bound_on_rest: An upper bound on the objective of the solutions that are feasible neither in this stage nor
            in an earlier one. Every solution of this stage has a larger objective value.
    """

    bounds: BoundsByBlock
    bound_on_rest: float


@dataclass(frozen=True, eq=False)
class Matrices:
    """The MILP `max objective'v + offset` subject to `row_lower <= matrix v <= row_upper` and `lower <= v <= upper`.

    It has m rows and n variables. A backend receives it as `job.milp`, and finds the fields from `indicators` to
    `squares` empty unless it has declared that it takes the feature natively. No method changes the object.

    Attributes:
        objective: The n objective coefficients.
        offset: The objective's constant.
        matrix: The m x n coefficients of the rows.
        row_lower: The m lower limits of the rows, with -inf for none.
        row_upper: The m upper limits of the rows, with inf for none.
        lower: The n lower bounds of the variables.
        upper: The n upper bounds of the variables.
        integer: For each variable, whether it is binary or integer.
        implied: For each variable, whether it is an implied integer. Such a variable is continuous, but has a whole
            optimal value once the integers are fixed, so a solver may treat it as either.
        unit: The typical size of each variable, which is the absolute value that it is expected to have. Scaling
            divides the variable by about this number.
        variables: The blocks of variables, by name.
        constraints: The blocks of rows, by name.
        stages: Narrower bounds to try first. They only reduce numerical error, so a backend may ignore them.
        indicators: A triple (row, binary's column, value) for each row that holds only if that binary has that value.
        sos1: The columns of each set in which at most one variable may be nonzero.
        products: A triple (product's column, first factor's column, second factor's column) for each variable that is
            the product of two binaries.
        start: The warm start's values, by column.
        priorities: Branching priorities above 0, by column. A higher one is branched on first.
        squares: Weights of `v - v^2`, by column. That term is 0 for a binary `v`. Added to a quadratic objective, the
            weighted terms make it nearly concave.
        lazy: The names of the blocks of rows that seldom bind. A backend may first solve without them.

    Example:
        >>> from bilevel_bench.formulations import Milp
        >>> milp = Milp(bb.generate(n1=2, n2=1))
        >>> milp.add("one_item", milp.x.sum() <= 1)
        >>> milp.maximize(3 * milp.x[0] + milp.y[0])
        >>> matrices = milp.matrices()
        >>> matrices.size, matrices.variable_names()
        ((1, 3), ['x_0', 'x_1', 'y_0'])
        >>> values = np.array([1, 0, 0.5])
        >>> matrices.value(values), values[matrices.x].tolist()
        (3.5, [1.0, 0.0])
    """

    objective: Array
    offset: float
    matrix: sparse.csr_array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integer: Mask
    implied: Mask
    unit: Array
    variables: dict[str, Block]
    constraints: dict[str, Block]
    stages: tuple[Stage, ...] = ()
    indicators: Indices = field(default_factory=no_triples)
    sos1: tuple[Indices, ...] = ()
    products: Indices = field(default_factory=no_triples)
    start: dict[int, float] = field(default_factory=dict)
    priorities: dict[int, int] = field(default_factory=dict)
    squares: dict[int, float] = field(default_factory=dict)
    lazy: tuple[str, ...] = ()

    @property
    def x(self) -> slice:
        """The columns of the leader's `x`."""
        return self.variables["x"].span

    @property
    def y(self) -> slice:
        """The columns of the follower's `y`."""
        return self.variables["y"].span

    @property
    def general(self) -> Mask:
        """For each variable, whether it is a general integer, which means an integer that is not binary."""
        return self.integer & ((self.lower < 0) | (self.upper > 1))

    @property
    def lazy_rows(self) -> Indices:
        """The indices of the rows in the `lazy` blocks."""
        spans = [block.span for name, block in self.constraints.items() if name in self.lazy]
        return np.array([row for span in spans for row in range(span.start, span.stop)], dtype=np.intp)

    @property
    def omissible_rows(self) -> Indices:
        """The lazy rows, or none if the MILP could be unbounded without them."""
        return self.lazy_rows if self.has_bounded_objective else np.empty(0, dtype=np.intp)

    @property
    def is_unused(self) -> Mask:
        """For each variable, whether it appears in no row, indicator, product or SOS1 set, nor in the objective."""
        is_unused = self._is_only_in_rows()
        is_unused[self.matrix.indices] = False
        return is_unused

    def _is_only_in_rows(self) -> Mask:
        is_only_in_rows: Mask = self.objective == 0
        is_only_in_rows[np.concatenate([self.indicators[:, 1], self.products.ravel(), *self.sos1])] = False
        return is_only_in_rows

    @property
    def has_bounded_objective(self) -> bool:
        """Whether the bounds of the variables limit the objective from above, without the help of any row."""
        in_improving_direction = np.where(self.objective > 0, self.upper, -self.lower)
        return bool((in_improving_direction[self.objective != 0] < NO_LIMIT).all())

    @property
    def size(self) -> tuple[int, int]:
        """The number of constraints, SOS1 sets included, and the number of variables that are not products."""
        return self.matrix.shape[0] + len(self.sos1), self.matrix.shape[1] - len(self.products)

    def features(self) -> set[Feature]:
        """Returns the features that this MILP uses."""
        product_columns = self.products[:, 0]
        is_used = {
            Feature.INTEGER: self.general.any(),
            Feature.INDICATOR: len(self.indicators) > 0,
            Feature.SOS1: bool(self.sos1),
            Feature.QUADRATIC_OBJECTIVE: self.objective[product_columns].any(),
            Feature.QUADRATIC_ROWS: len(product_columns) > 0 and np.isin(product_columns, self.matrix.indices).any(),
            Feature.WARM_START: bool(self.start),
            Feature.PRIORITIES: bool(self.priorities),
            Feature.CONVEXIFICATION: bool(self.squares),
        }
        return {feature for feature in Feature if is_used[feature]}

    def value(self, values: Array) -> float:
        """Returns the objective value at the n `values` of the variables, whether or not they are feasible."""
        return float(self.objective @ values + self.offset)

    def variable_names(self) -> list[str]:
        """Returns the n names of the variables, such as `x_0`, in the order of the columns."""
        return [name for block in self.variables.values() for name in block.names()]

    def with_row(self, coefficients: Array, at_least: float) -> Self:
        """Returns the MILP with the further row `coefficients'v >= at_least`, which has n coefficients."""
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, sparse.csr_array(coefficients[None])], format="csr"),
            row_lower=np.append(self.row_lower, at_least),
            row_upper=np.append(self.row_upper, np.inf),
        )

    def with_floor(self, least: float) -> Self:
        """Returns the MILP with a cutoff row, which demands an objective value of at least `least`."""
        row_unit = np.abs(self.objective).max() or 1
        return self.with_row(self.objective / row_unit, (least - self.offset) / row_unit)

    def with_fixed(self, which: slice | Mask, values: Array) -> Self:
        """Returns the MILP with the variables `which` fixed at `values[which]`. `values` has all n entries."""
        lower = self.lower.copy()
        upper = self.upper.copy()
        lower[which] = values[which]
        upper[which] = values[which]
        return replace(self, lower=lower, upper=upper)

    def without_rows(self, rows: Indices) -> Self:
        """Returns the MILP without these rows and their indicators.

        A block is dropped from `constraints` if its first row is removed. Any other block keeps its shape, so the
        blocks describe the result correctly only if whole blocks are removed.
        """
        kept_rows = np.delete(np.arange(len(self.row_lower)), rows)
        indicators = self.indicators[~np.isin(self.indicators[:, 0], rows)]
        indicators[:, 0] = np.searchsorted(kept_rows, indicators[:, 0])
        blocks = {}
        for block in self.constraints.values():
            if block.start not in rows:
                blocks[block.name] = replace(block, start=int((kept_rows < block.start).sum()))
        return replace(
            self,
            matrix=self.matrix[kept_rows],
            row_lower=self.row_lower[kept_rows],
            row_upper=self.row_upper[kept_rows],
            constraints=blocks,
            indicators=indicators,
        )

    def without_lazy_rows(self) -> Self:
        """Returns the relaxation that has no lazy rows."""
        return self.relaxation_without(self.lazy_rows)

    def relaxation_without(self, rows: Indices) -> Self:
        """Returns the MILP without these rows, and with the variables fixed whose freedom can then gain nothing.

        A continuous variable that can then only make rows harder to satisfy is fixed at its lower bound of 0, and its
        coefficients are removed. A variable that appears nowhere is fixed too, because CP-SAT would branch on it. It
        takes its value in the warm start if it has one, and otherwise the value nearest to 0. No row of the result is
        lazy. As with `without_rows`, its `constraints` no longer give the right rows.
        """
        relaxation = replace(self.without_rows(rows), lazy=())
        start = np.zeros(len(self.objective))
        start[list(self.start)] = list(self.start.values())
        relaxation = relaxation.with_fixed(relaxation.is_unused, np.clip(start, self.lower, self.upper))

        is_best_at_zero = relaxation._is_best_at_zero() & ~relaxation.is_unused
        matrix = relaxation.matrix.copy()
        matrix.data[is_best_at_zero[matrix.indices]] = 0
        matrix.eliminate_zeros()
        new_start = {column: 0.0 if is_best_at_zero[column] else value for column, value in self.start.items()}
        return replace(relaxation.with_fixed(is_best_at_zero, 0 * start), matrix=matrix, start=new_start)

    def _is_best_at_zero(self) -> Mask:
        """Returns for each variable whether it is continuous, and nothing is gained by raising it from its bound 0."""
        terms = self.matrix.tocoo()
        can_help = np.where(terms.data > 0, self.row_lower[terms.row] > -np.inf, self.row_upper[terms.row] < np.inf)
        is_best_at_zero: Mask = self._is_only_in_rows() & ~self.integer & (self.lower == 0)
        is_best_at_zero[terms.col[can_help]] = False
        return is_best_at_zero

    def relaxed(self) -> Self:
        """Returns the MILP with every integer variable made continuous."""
        return replace(self, integer=np.zeros_like(self.integer))

    def staged(self) -> Iterator[tuple[Self, float]]:
        """Yields the MILP of each stage with its `Stage.bound_on_rest`, and last the whole MILP with -inf.

        The optimum of the first of these MILPs that is feasible is the optimum of the whole MILP.
        """
        for stage in self.stages:
            yield self._within(stage), stage.bound_on_rest
        yield replace(self, stages=()), -np.inf

    def _within(self, stage: Stage) -> Self:
        """Returns the MILP under the stage's bounds. A continuous variable with new bounds takes its unit from them."""
        lower = self.lower.copy()
        upper = self.upper.copy()
        for name, (block_lower, block_upper) in stage.bounds.items():
            span = self.variables[name].span
            lower[span] = block_lower
            upper[span] = block_upper
        bound_sizes = np.maximum(np.abs(lower), np.abs(upper))
        new_units = np.where(bound_sizes > 0, bound_sizes, 1)
        has_new_bounds = (lower != self.lower) | (upper != self.upper)
        unit = np.where(has_new_bounds & ~self.integer, new_units, self.unit)
        return replace(self, lower=lower, upper=upper, unit=unit, stages=())

    def fingerprint(self) -> str:
        """Returns the SHA-256 hash, in hexadecimal, of everything that can affect a solve. Names are left out."""
        # This hash is stored with each run, and later compared with that of a newly built MILP. So a feature that the
        # MILP does not use must add nothing to it, or supporting a new feature would change every hash.
        digest = hashlib.sha256(repr((self.matrix.shape, self.x, self.y)).encode())
        of_rows = (self.matrix.indptr, self.matrix.indices, self.matrix.data, self.row_lower, self.row_upper)
        of_columns = (self.objective, self.lower, self.upper, self.integer, self.implied, self.unit)
        for numbers in (*of_rows, *of_columns, self.offset):
            digest.update(_as_bytes(numbers))
        start = np.array(list(self.start.items()))
        priorities = np.array(list(self.priorities.items()))
        for position, table in enumerate((self.indicators, self.products, start, priorities, *self.sos1)):
            if len(table):
                digest.update(f"{position} {len(table)}".encode() + _as_bytes(table))
        for hint in (self.squares, self.lazy_rows.tolist()):
            if hint:
                digest.update(repr(hint).encode())
        for stage in self.stages:
            digest.update(self._within(stage).fingerprint().encode())
        return digest.hexdigest()


def _as_bytes(numbers: ArrayLike) -> bytes:
    """Returns the numbers as little-endian doubles. Adding 0.0 turns -0.0 into 0.0, so that the two hash alike."""
    return bytes((np.asarray(numbers, dtype="<f8") + 0.0).tobytes())
