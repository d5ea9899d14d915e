"""A finished MILP as sparse arrays, which is all that a backend sees."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import StrEnum
from itertools import islice
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bilevel_bench.instances.arrays import Array, Indices, Mask

NO_LIMIT = 1e20
"""Solvers read a bound of so many units as none."""


class Feature(StrEnum):
    """What a model may have beyond binaries and linear rows."""

    INTEGER = "integer"
    INDICATOR = "indicator"
    SOS1 = "sos1"
    QUADRATIC_OBJECTIVE = "quadratic objective"
    QUADRATIC_ROWS = "quadratic rows"
    WARM_START = "warm start"
    PRIORITIES = "priorities"
    CONVEXIFICATION = "convexification"


def no_triples() -> Indices:
    return np.empty((0, 3), dtype=np.intp)


@dataclass(frozen=True)
class Block:
    """A named run of variables or rows."""

    name: str
    start: int
    shape: tuple[int, ...]

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + int(np.prod(self.shape)))

    def names(self) -> list[str]:
        return ["_".join([self.name, *map(str, index)]) for index in np.ndindex(self.shape)]


def unused_name(name: str, taken: dict[str, Block]) -> str:
    while name in taken:
        name += "_"
    return name


@dataclass(frozen=True, eq=False)
class Stage:
    """Narrower bounds to try first. Every solution within them is worth more than `rest`, and no other is."""

    bounds: dict[str, tuple[ArrayLike, ArrayLike]]
    rest: float


@dataclass(frozen=True, eq=False)
class Matrices:
    """max objective'v + offset  s.t.  row_lower <= matrix v <= row_upper,  lower <= v <= upper."""

    objective: Array
    offset: float
    matrix: sparse.csr_array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integer: Mask
    implied: Mask
    """Continuous variables that a solver may treat as integer."""
    unit: Array
    """The typical size of each variable."""
    variables: dict[str, Block]
    constraints: dict[str, Block]
    stages: tuple[Stage, ...] = ()
    """Only a help to the numerics: the MILP is whole without them."""
    indicators: Indices = field(default_factory=no_triples)
    """(row, binary, value): the row holds only if the binary has that value."""
    sos1: tuple[Indices, ...] = ()
    """In each set of variables, at most one is not zero."""
    products: Indices = field(default_factory=no_triples)
    """(variable, binary, binary): the first is the product of the other two."""
    start: dict[int, float] = field(default_factory=dict)
    priorities: dict[int, int] = field(default_factory=dict)
    squares: dict[int, float] = field(default_factory=dict)
    """Weights of v - v^2, which is 0 for a binary. Added to a quadratic objective, they make it nearly concave."""
    lazy: tuple[str, ...] = ()
    """Blocks of rows that seldom bind. A backend may first try without them."""

    @property
    def x(self) -> slice:
        return self.variables["x"].span

    @property
    def y(self) -> slice:
        return self.variables["y"].span

    @property
    def general(self) -> Mask:
        """Integers that are not binary."""
        return self.integer & ((self.lower < 0) | (self.upper > 1))

    @property
    def lazy_rows(self) -> Indices:
        return np.asarray(np.r_[:0, *(block.span for name, block in self.constraints.items() if name in self.lazy)])

    @property
    def has_bounded_objective(self) -> bool:
        """By the bounds of its variables alone."""
        return bool((np.where(self.objective > 0, self.upper, -self.lower)[self.objective != 0] < NO_LIMIT).all())

    @property
    def size(self) -> tuple[int, int]:
        """Constraints of every kind, and variables other than products."""
        return self.matrix.shape[0] + len(self.sos1), self.matrix.shape[1] - len(self.products)

    def features(self) -> set[Feature]:
        has = {
            Feature.INTEGER: self.general.any(),
            Feature.INDICATOR: len(self.indicators),
            Feature.SOS1: self.sos1,
            Feature.QUADRATIC_OBJECTIVE: self.objective[self.products[:, 0]].any(),
            Feature.QUADRATIC_ROWS: len(self.products) and np.isin(self.products[:, 0], self.matrix.indices).any(),
            Feature.WARM_START: self.start,
            Feature.PRIORITIES: self.priorities,
            Feature.CONVEXIFICATION: self.squares,
        }
        return {feature for feature, present in has.items() if present}

    def value(self, values: Array) -> float:
        return float(self.objective @ values + self.offset)

    def variable_names(self) -> list[str]:
        return [name for block in self.variables.values() for name in block.names()]

    def with_row(self, coefficients: Array, at_least: float) -> Self:
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, sparse.csr_array(coefficients[None])], format="csr"),
            row_lower=np.append(self.row_lower, at_least),
            row_upper=np.append(self.row_upper, np.inf),
        )

    def with_floor(self, least: float) -> Self:
        """Only solutions that are worth at least `least`."""
        size = np.abs(self.objective).max() or 1
        return self.with_row(self.objective / size, (least - self.offset) / size)

    def with_fixed(self, which: slice | Mask, values: Array) -> Self:
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[which] = upper[which] = values[which]
        return replace(self, lower=lower, upper=upper)

    def without_rows(self, rows: Indices) -> Self:
        """Their blocks and their indicators go with them."""
        kept = np.delete(np.arange(len(self.row_lower)), rows)
        indicators = self.indicators[~np.isin(self.indicators[:, 0], rows)]
        indicators[:, 0] = np.searchsorted(kept, indicators[:, 0])
        blocks = (block for block in self.constraints.values() if block.start not in rows)
        return replace(
            self,
            matrix=self.matrix[kept],
            row_lower=self.row_lower[kept],
            row_upper=self.row_upper[kept],
            constraints={block.name: replace(block, start=int((kept < block.start).sum())) for block in blocks},
            indicators=indicators,
        )

    def without_lazy_rows(self) -> Self:
        """A relaxation. Variables that then stand nowhere are fixed, or CP-SAT would branch on them."""
        rest = self.without_rows(self.lazy_rows)
        is_idle, values = rest.objective == 0, np.zeros(len(rest.objective))
        is_idle[np.concatenate([rest.matrix.indices, rest.indicators[:, 1], rest.products.ravel(), *rest.sos1])] = False
        values[list(rest.start)] = list(rest.start.values())
        return rest.with_fixed(is_idle, np.clip(values, rest.lower, rest.upper))

    def relaxed(self) -> Self:
        return replace(self, integer=np.zeros_like(self.integer))

    def staged(self) -> Iterator[tuple[Self, float]]:
        """Each stage as a MILP, with its `rest`; and last the whole. The first that is feasible holds the optimum."""
        for stage in self.stages:
            lower, upper = self.lower.copy(), self.upper.copy()
            for name, bounds in stage.bounds.items():
                lower[self.variables[name].span], upper[self.variables[name].span] = bounds
            reach = np.maximum(np.abs(lower), np.abs(upper))
            narrowed = ((lower != self.lower) | (upper != self.upper)) & ~self.integer
            unit = np.where(narrowed, np.where(reach > 0, reach, 1), self.unit)
            yield replace(self, lower=lower, upper=upper, unit=unit, stages=()), stage.rest
        yield replace(self, stages=()), -np.inf

    def fingerprint(self) -> str:
        """SHA-256 of everything that can affect a solve. Names do not."""
        digest = hashlib.sha256(repr((self.matrix.shape, self.x, self.y)).encode())
        rows = (self.matrix.indptr, self.matrix.indices, self.matrix.data, self.row_lower, self.row_upper)
        columns = (self.objective, self.lower, self.upper, self.integer, self.implied, self.unit)
        for part in (*rows, *columns, self.offset):
            digest.update((np.asarray(part, dtype="<f8") + 0.0).tobytes())
        hints = (np.array([*hint.items()]) for hint in (self.start, self.priorities))
        for number, extra in enumerate((self.indicators, self.products, *hints, *self.sos1)):
            if len(extra):
                digest.update(f"{number} {len(extra)}".encode() + (np.asarray(extra, dtype="<f8") + 0.0).tobytes())
        for hint in filter(None, (self.squares, self.lazy_rows.tolist())):
            digest.update(repr(hint).encode())
        for stage, _ in islice(self.staged(), len(self.stages)):
            digest.update(stage.fingerprint().encode())
        return digest.hexdigest()
