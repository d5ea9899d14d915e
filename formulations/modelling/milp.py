"""A solver-neutral MILP under construction: named blocks of variables and of constraints."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bilevel_bench.formulations.modelling.expression import PAIR, Constraint, Expression, Operand
from bilevel_bench.formulations.modelling.loose_bounds import without_loose_bounds
from bilevel_bench.formulations.modelling.matrices import Block, Matrices, Stage, no_triples, unused_name
from bilevel_bench.formulations.modelling.search_clock import SearchClock, active_clock
from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.errors import unknown
from bilevel_bench.instances.instance import Instance

MARGIN = 1e-6
"""What a formulation rules out in advance misses by more than this share, far beyond the checker's tolerance."""

Shape = int | tuple[int, ...]
_CONTINUOUS, _INTEGER, _IMPLIED = range(3)


class Milp:
    """Starts with the leader's binary `x` and the follower's `y` in [0, 1], equations (3) and (16)."""

    def __init__(self, instance: Instance) -> None:
        self._variables: dict[str, Block] = {}
        self._constraints: dict[str, Block] = {}
        self._columns: list[Array] = []
        self._rows: list[Constraint] = []
        self._objective: Expression | None = None
        self._width = self._height = 0
        self._indicators = [no_triples()]
        self._sos1: list[Indices] = []
        self._start: dict[int, float] = {}
        self._priorities: dict[int, int] = {}
        self._squares: dict[int, float] = {}
        self._lazy: list[str] = []
        self.stages: list[Stage] = []
        self.x = self.binary("x", instance.n1)
        self.y = self.continuous("y", instance.n2, 0, 1)

    def __getitem__(self, name: str) -> Expression:
        if name not in self._variables:
            raise LookupError(unknown("block of variables", name, self._variables))
        block = self._variables[name]
        count = math.prod(block.shape)
        entries = np.arange(count)
        return Expression(entries, block.start + entries, np.ones(count), np.zeros(count), block.shape)

    def __contains__(self, name: str) -> bool:
        return name in self._variables

    def binary(self, name: str, shape: Shape = (), upper: ArrayLike = 1) -> Expression:
        """An `upper` of 0 fixes one."""
        return self._declare(name, shape, 0, upper, 1, _INTEGER)

    def integer(self, name: str, shape: Shape = (), lower: ArrayLike = 0, upper: ArrayLike = math.inf) -> Expression:
        return self._declare(name, shape, lower, upper, 1, _INTEGER)

    def implied_binary(self, name: str, shape: Shape = ()) -> Expression:
        """Variables in [0, 1] that are best at 0 or 1 once the binaries are, so a solver may assume either."""
        return self._declare(name, shape, 0, 1, 1, _IMPLIED)

    def continuous(
        self, name: str, shape: Shape = (), lower: ArrayLike = 0, upper: ArrayLike = math.inf, unit: ArrayLike = 0
    ) -> Expression:
        """`unit` is a variable's typical size, for scaling. By default its bounds and its rows decide."""
        return self._declare(name, shape, lower, upper, unit, _CONTINUOUS)

    def add(self, name: str, constraint: Constraint) -> None:
        self._check(f"constraint {name}", _constraint(name, constraint).body)
        self._constraints[_fresh(name, self._constraints)] = Block(name, self._height, (len(constraint.body),))
        self._rows.append(constraint)
        self._height += len(constraint.body)

    def indicator(self, name: str, when: Expression, constraint: Constraint) -> None:
        """Each entry of `constraint` holds where `when`, a binary b or 1 - b, is 1."""
        body = _constraint(name, constraint).body
        if (body.columns >= PAIR).any():
            raise ValueError(f"indicator {name} has a product; its constraint must be linear")
        when = Expression.of(when)
        when, body = when + np.zeros(body.shape), body + np.zeros(when.shape)
        columns, signs = _single_terms(when)
        if columns is None or not (np.isin(signs, (1, -1)) & (when.constant == (signs < 0))).all():
            raise ValueError(f"the condition of indicator {name} must be a binary b, or 1 - b")
        self._require_binary(f"the condition of indicator {name}", columns)
        rows = self._height + np.arange(len(body))
        self.add(name, Constraint(body, constraint.sense))
        self._indicators.append(np.column_stack([rows, columns, signs > 0]))

    def sos1(self, name: str, *members: Expression) -> None:
        """At most one entry of a single expression is not zero; of several, at most one at each position."""
        if len(lengths := {len(member) for member in members}) != 1:
            raise ValueError(f"sos1 {name} needs expressions of one length, not of {sorted(lengths)} entries")
        columns = np.array([self._variables_of(f"sos1 {name}", member) for member in members])
        for own in columns if len(members) == 1 else columns.T:
            if len(set(own)) < len(own):
                raise ValueError(f"sos1 {name} has a variable twice in one set")
            self._sos1 += [own] if len(own) > 1 else []

    def maximize(self, objective: Operand) -> None:
        if len(objective := Expression.of(objective)) != 1:
            raise ValueError(f"the objective has {len(objective)} entries; it must have one")
        self._check("the objective", objective)
        self._objective, self.stages = objective, []

    @property
    def objective(self) -> Expression:
        if self._objective is None:
            raise ValueError("the formulation sets no objective; call maximize")
        return self._objective

    def warm_start(self, variables: Expression, values: ArrayLike) -> None:
        self._start |= self._paired("a warm start", variables, values)

    def priority(self, variables: Expression, level: ArrayLike) -> None:
        """Integers of a higher level are branched on first. The default level is 0."""
        levels = self._paired("a priority", variables, level)
        if (self._table()[3, list(levels)] != _INTEGER).any() or any(v < 0 or v % 1 for v in levels.values()):
            raise ValueError("a priority is a whole number from 0, for binary or integer variables")
        self._priorities |= {column: int(value) for column, value in levels.items()}

    def convexify(self, variables: Expression, weights: ArrayLike) -> None:
        """A solver may add weights'(v - v^2) to a quadratic objective, in place of its own choice."""
        squares = self._paired("a convexification", variables, weights)
        self._require_binary("each variable of a convexification", np.array(list(squares), dtype=np.intp))
        self._squares |= squares

    def searching(self) -> AbstractContextManager[SearchClock]:
        """Returns a `with` block for a heuristic. Its time counts as solving, not as building.

        In `with milp.searching() as search`, the heuristic should stop when `search.seconds_left` is 0.
        """
        return active_clock().running()

    @contextmanager
    def lazily(self) -> Iterator[None]:
        """Rows added inside seldom bind, so a backend may first try without them."""
        before = len(self._constraints)
        yield
        self._lazy += list(self._constraints)[before:]

    def matrices(self) -> Matrices:
        bodies = [*(row.body for row in self._rows), self.objective]
        starts = np.cumsum([0, *map(len, bodies)])
        rows = np.concatenate([body.rows + start for body, start in zip(bodies, starts, strict=False)])
        coefficients = np.concatenate([body.coefficients for body in bodies])
        columns, products = self._with_products(np.concatenate([body.columns for body in bodies]), coefficients)
        width = self._width + len(products)
        matrix = sparse.csr_array((coefficients, (rows, columns)), shape=(self._height + 1, width))
        matrix.eliminate_zeros()
        limit = 0.0 - np.concatenate([body.constant for body in bodies])[:-1]
        sense = np.repeat([row.sense for row in self._rows], np.diff(starts)[:-1])
        lower, upper, unit, kind = np.hstack([self._table(), np.tile([[0], [1], [1], [_IMPLIED]], len(products))])
        reach = np.where(np.isfinite([lower, upper]), np.abs([lower, upper]), 0).max(axis=0)
        variables = dict(self._variables)
        if len(products):
            name = unused_name("product", variables)
            variables[name] = Block(name, self._width, (len(products),))
        stated = Matrices(
            objective=matrix[[-1]].toarray()[0],
            offset=float(self.objective.constant[0]),
            matrix=matrix[:-1],
            row_lower=np.where(sense == "<=", -np.inf, limit),
            row_upper=np.where(sense == ">=", np.inf, limit),
            lower=lower,
            upper=upper,
            integer=kind == _INTEGER,
            implied=kind == _IMPLIED,
            unit=np.where(unit > 0, unit, np.where(reach > 0, reach, 1)),
            variables=variables,
            constraints=dict(self._constraints),
            stages=tuple(self.stages),
            indicators=np.vstack(self._indicators),
            sos1=tuple(self._sos1),
            products=products,
            start=dict(self._start),
            priorities=_within_a_c_int({column: level for column, level in self._priorities.items() if level}),
            squares=dict(self._squares),
            lazy=tuple(self._lazy),
        )
        return without_loose_bounds(stated, unit_is_stated=unit > 0)

    def _with_products(self, columns: Indices, coefficients: Array) -> tuple[Indices, Indices]:
        """Gives each product of two binaries a column after the declared ones."""
        first, second = np.divmod(columns, PAIR)
        is_product = (first > 0) & (first - 1 != second) & (coefficients != 0)
        pairs, numbers = np.unique(columns[is_product], return_inverse=True)
        second[is_product] = self._width + numbers
        return second, np.column_stack([self._width + np.arange(len(pairs)), pairs // PAIR - 1, pairs % PAIR])

    def _declare(
        self, name: str, shape: Shape, lower: ArrayLike, upper: ArrayLike, unit: ArrayLike, kind: int
    ) -> Expression:
        block = Block(name, self._width, shape if isinstance(shape, tuple) else (int(shape),))
        table = np.empty((4, math.prod(block.shape)))
        for row, value in zip(table, (lower, upper, unit, kind), strict=True):
            row[:] = np.ravel(value)
        if kind == _INTEGER:
            # 0.3 / 0.1 means 3, as it does to a solver.
            ends = np.where(np.isclose(table[:2], table[:2].round(), 1e-13, 1e-9), table[:2].round(), table[:2])
            table[:2] = np.ceil(ends[0]), np.floor(ends[1])
        if not (table[0] <= table[1]).all():
            raise ValueError(f"variable {name} has a lower bound that is not at most its upper bound")
        self._variables[_fresh(name, self._variables)] = block
        self._columns.append(table)
        self._width += table.shape[1]
        return self[name]

    def _table(self) -> Array:
        """Lower bounds, upper bounds, units and kinds."""
        return np.hstack(self._columns)

    def _check(self, what: str, body: Expression) -> None:
        if not (np.isfinite(body.coefficients).all() and np.isfinite(body.constant).all()):
            raise ValueError(f"{what} has a coefficient that is not finite")
        if (pairs := body.columns[body.columns >= PAIR]).size:
            self._require_binary(f"each factor of a product in {what}", np.append(pairs // PAIR - 1, pairs % PAIR))

    def _require_binary(self, what: str, columns: Indices) -> None:
        lower, upper, _, kind = self._table()[:, columns]
        if (others := columns[(kind != _INTEGER) | (lower != 0) | (upper > 1)]).size:
            names = [name for block in self._variables.values() for name in block.names()]
            raise ValueError(f"{what} must be binary, but {names[others[0]]} is not")

    def _variables_of(self, what: str, variables: Expression) -> Indices:
        columns, factors = _single_terms(variables := Expression.of(variables))
        if columns is None or (factors != 1).any() or variables.constant.any():
            raise ValueError(f"{what} takes variables, not other expressions")
        return columns

    def _paired(self, what: str, variables: Expression, values: ArrayLike) -> dict[int, float]:
        columns, numbers = self._variables_of(what, variables), np.asarray(values, dtype=float).ravel()
        if len(numbers) not in (1, len(columns)) or not np.isfinite(numbers).all():
            raise ValueError(f"{what} needs one finite number, or one for each of its {len(columns)} variables")
        return dict(zip(columns.tolist(), np.broadcast_to(numbers, columns.shape).tolist(), strict=True))


def _single_terms(expression: Expression) -> tuple[Indices | None, Array]:
    """Each entry's variable and its factor; None unless every entry has just one."""
    order = np.argsort(expression.rows)
    single = np.array_equal(expression.rows[order], np.arange(len(expression))) and (expression.columns < PAIR).all()
    return expression.columns[order] if single else None, expression.coefficients[order]


def _within_a_c_int(priorities: dict[int, int]) -> dict[int, int]:
    """Only the order of the levels matters."""
    if max(priorities.values(), default=0) < 2**31:
        return priorities
    ranks = {level: rank for rank, level in enumerate(sorted(set(priorities.values())), 1)}
    return {column: ranks[level] for column, level in priorities.items()}


def _constraint(name: str, constraint: Constraint) -> Constraint:
    if isinstance(constraint, list | tuple | Iterator):
        raise TypeError(
            f"{name} is a {type(constraint).__name__}, where one constraint is wanted; "
            "compare whole blocks, as in x <= 1, or add each under a name of its own"
        )
    if not isinstance(constraint, Constraint):
        raise TypeError(f"{name} is not a constraint; compare expressions with <=, >= or ==")
    return constraint


def _fresh(name: str, taken: dict[str, Block]) -> str:
    if not (name.isascii() and name.isidentifier()):
        raise ValueError(f"{name!r} cannot name a block; use ASCII letters, digits and underscores")
    if name in taken:
        raise ValueError(f"the name {name} is used twice")
    return name
