"""A solver-neutral MILP under construction: named blocks of variables and of constraints."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bilevel_bench.formulations.modelling.expression import Constraint, Expression, Operand
from bilevel_bench.formulations.modelling.matrices import Block, Matrices, Stage
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import Instance

MARGIN = 1e-6
"""What a formulation rules out in advance misses by more than this share, far beyond the checker's tolerance."""

Shape = int | tuple[int, ...]
_CONTINUOUS, _BINARY, _IMPLIED = range(3)


class Milp:
    """Starts with the leader's binary `x` and the follower's `y` in [0, 1], equations (3) and (16)."""

    def __init__(self, instance: Instance) -> None:
        self._variables: dict[str, Block] = {}
        self._constraints: dict[str, Block] = {}
        self._columns: list[Array] = []
        self._rows: list[Constraint] = []
        self._objective: Expression | None = None
        self._width = self._height = 0
        self.stages: list[Stage] = []
        self.x = self.binary("x", instance.n1)
        self.y = self.continuous("y", instance.n2, 0, 1)

    def binary(self, name: str, shape: Shape = (), upper: ArrayLike = 1) -> Expression:
        """Binary variables, flattened in row order. An `upper` of 0 fixes one."""
        return self._declare(name, shape, 0, upper, 1, _BINARY)

    def implied_binary(self, name: str, shape: Shape = ()) -> Expression:
        """Variables in [0, 1] that are best at 0 or 1 once the binaries are, so a solver may assume either."""
        return self._declare(name, shape, 0, 1, 1, _IMPLIED)

    def continuous(
        self, name: str, shape: Shape = (), lower: ArrayLike = 0, upper: ArrayLike = math.inf, unit: ArrayLike = 0
    ) -> Expression:
        """`unit` is a variable's typical size, for scaling. By default it is its larger finite bound."""
        return self._declare(name, shape, lower, upper, unit, _CONTINUOUS)

    def add(self, name: str, constraint: Constraint) -> None:
        if not isinstance(constraint, Constraint):
            raise TypeError(f"{name} is not a constraint; compare expressions with <=, >= or ==")
        if not (np.isfinite(constraint.body.coefficients).all() and np.isfinite(constraint.body.constant).all()):
            raise ValueError(f"constraint {name} has a coefficient that is not finite")
        self._constraints[_fresh(name, self._constraints)] = Block(name, self._height, (len(constraint.body),))
        self._rows.append(constraint)
        self._height += len(constraint.body)

    def maximize(self, objective: Operand) -> None:
        self._objective = Expression.of(objective)
        if len(self._objective) != 1:
            raise ValueError(f"the objective has {len(self._objective)} entries; it must have one")

    def matrices(self) -> Matrices:
        if (objective := self._objective) is None:
            raise ValueError("the formulation sets no objective; call maximize")
        bodies = [row.body for row in self._rows] or [Expression.of([])]
        starts = np.cumsum([0, *map(len, bodies)])
        rows = np.concatenate([body.rows + start for body, start in zip(bodies, starts, strict=False)])
        columns = np.concatenate([body.columns for body in bodies])
        coefficients = np.concatenate([body.coefficients for body in bodies])
        matrix = sparse.csr_array((coefficients, (rows, columns)), shape=(self._height, self._width))
        matrix.eliminate_zeros()
        limit = 0.0 - np.concatenate([body.constant for body in bodies])
        sense = np.repeat([row.sense for row in self._rows] or ["=="], np.diff(starts))
        lower, upper, unit, kind = np.hstack(self._columns)
        return Matrices(
            objective=np.bincount(objective.columns, objective.coefficients, self._width).astype(np.float64),
            offset=float(objective.constant[0]),
            matrix=matrix,
            row_lower=np.where(sense == "<=", -np.inf, limit),
            row_upper=np.where(sense == ">=", np.inf, limit),
            lower=lower,
            upper=upper,
            integer=kind == _BINARY,
            implied=kind == _IMPLIED,
            unit=unit,
            variables=dict(self._variables),
            constraints=dict(self._constraints),
            stages=tuple(self.stages),
        )

    def _declare(
        self, name: str, shape: Shape, lower: ArrayLike, upper: ArrayLike, unit: ArrayLike, kind: int
    ) -> Expression:
        block = Block(name, self._width, shape if isinstance(shape, tuple) else (int(shape),))
        count = math.prod(block.shape)
        table = np.empty((4, count))
        for row, value in zip(table, (lower, upper, unit, kind), strict=True):
            row[:] = np.ravel(value)
        if not (table[0] <= table[1]).all():
            raise ValueError(f"variable {name} has a lower bound that is not at most its upper bound")
        reach = np.where(np.isfinite(table[:2]), np.abs(table[:2]), 0).max(axis=0)
        table[2] = np.where(table[2] > 0, table[2], np.where(reach > 0, reach, 1))
        self._variables[_fresh(name, self._variables)] = block
        self._columns.append(table)
        self._width += count
        return Expression(np.arange(count), block.start + np.arange(count), np.ones(count), np.zeros(count))


def _fresh(name: str, taken: dict[str, Block]) -> str:
    if not (name.isascii() and name.isidentifier()):
        raise ValueError(f"{name!r} cannot name a block; use ASCII letters, digits and underscores")
    if name in taken:
        raise ValueError(f"the name {name} is used twice")
    return name
