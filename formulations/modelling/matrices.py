"""A finished MILP as sparse arrays, which is all that a backend sees."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bilevel_bench.instances.arrays import Array, Mask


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

    @property
    def x(self) -> slice:
        return self.variables["x"].span

    @property
    def y(self) -> slice:
        return self.variables["y"].span

    def value(self, values: Array) -> float:
        return float(self.objective @ values + self.offset)

    def violation(self, values: Array) -> float:
        activity = self.matrix @ values
        excess = (activity - self.row_upper, self.row_lower - activity, values - self.upper, self.lower - values)
        return float(np.concatenate(excess).max(initial=0))

    def variable_names(self) -> list[str]:
        return [name for block in self.variables.values() for name in block.names()]

    def with_row(self, coefficients: Array, at_least: float) -> Self:
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, sparse.csr_array(coefficients[None])], format="csr"),
            row_lower=np.append(self.row_lower, at_least),
            row_upper=np.append(self.row_upper, np.inf),
        )

    def with_fixed(self, which: slice | Mask, values: Array) -> Self:
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[which] = upper[which] = values[which]
        return replace(self, lower=lower, upper=upper)

    def relaxed(self) -> Self:
        return replace(self, integer=np.zeros_like(self.integer))

    def staged(self) -> Iterator[tuple[Self, float]]:
        """Each stage as a MILP, with its `rest`; and last the whole. The first that is feasible holds the optimum."""
        for stage in self.stages:
            lower, upper = self.lower.copy(), self.upper.copy()
            for name, bounds in stage.bounds.items():
                lower[self.variables[name].span], upper[self.variables[name].span] = bounds
            reach = np.maximum(np.abs(lower), np.abs(upper))
            unit = np.where((lower != self.lower) | (upper != self.upper), np.where(reach > 0, reach, 1), self.unit)
            yield replace(self, lower=lower, upper=upper, unit=unit, stages=()), stage.rest
        yield replace(self, stages=()), -np.inf

    def fingerprint(self) -> str:
        """SHA-256 of everything that can affect a solve. Names do not."""
        digest = hashlib.sha256(repr((self.matrix.shape, self.x, self.y)).encode())
        rows = (self.matrix.indptr, self.matrix.indices, self.matrix.data, self.row_lower, self.row_upper)
        columns = (self.objective, self.lower, self.upper, self.integer, self.implied, self.unit)
        for part in (*rows, *columns, self.offset):
            digest.update((np.asarray(part, dtype="<f8") + 0.0).tobytes())
        for stage, _ in islice(self.staged(), len(self.stages)):
            digest.update(stage.fingerprint().encode())
        return digest.hexdigest()
