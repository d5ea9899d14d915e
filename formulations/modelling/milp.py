"""The MILP that a formulation builds, from named blocks of variables and named blocks of rows.

A *block* is an array of variables, or of rows, under one name. A formulation creates a `Milp`, adds blocks to it and
returns it. `formulations/catalogue.py` then calls `Milp.matrices` to get the arrays that a backend receives.

In the examples, `bb` is the package `bilevel_bench`, and `bb.generate` returns a random instance.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bilevel_bench.formulations.modelling.expression import (
    PRODUCT_BASE,
    Constraint,
    Expression,
    Operand,
    factor_columns,
)
from bilevel_bench.formulations.modelling.loose_bounds import without_loose_bounds
from bilevel_bench.formulations.modelling.matrices import Block, Matrices, Stage, no_triples, unused_name
from bilevel_bench.formulations.modelling.search_clock import SearchClock, active_clock
from bilevel_bench.instances.ambiguity_sets import DEFAULT_AMBIGUITY, ambiguity_name
from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.errors import choose, unknown_name_message
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Model

MARGIN = 1e-6
"""A formulation rules out a choice in advance only if it violates a row by more than this relative amount.

Each caller multiplies it by a size of its row, such as the capacity or the largest weight. The result is far more
than the checker's tolerance, so nothing is ruled out that the checker would accept.
"""

# An integer variable's bound is read as a whole number if it is this close to one, so 0.3 / 0.1 means 3.
_WHOLE_BOUND_RELATIVE_TOLERANCE = 1e-13
_WHOLE_BOUND_ABSOLUTE_TOLERANCE = 1e-9
# Solvers store a branching priority as a 32-bit integer.
_MAX_PRIORITY = 2**31 - 1

_RADII = ("beta", "gamma")

Shape = int | tuple[int, ...]


class _Kind(IntEnum):
    CONTINUOUS = 0
    INTEGER = 1
    IMPLIED_BINARY = 2


class _Columns(NamedTuple):
    """What was declared about some variables. Each array has one entry for each variable."""

    lower: Array
    upper: Array
    unit: Array
    """The typical size, or 0 if the formulation stated none."""
    kind: Array
    """The value of a `_Kind`."""


class Milp:
    """A solver-neutral MILP under construction, whose objective is maximised.

    Each block of variables and each block of rows has a name, made of ASCII letters, digits and underscores. A block of
    rows may share its name with a block of variables.

    Args:
        instance: The instance, which gives the lengths of `x` and `y`.

    Attributes:
        x: The leader's `n1` binaries, as in the paper's equation (3).
        y: The follower's `n2` variables in [0, 1], as in the paper's equation (16).
        stages: Sets of narrower bounds on variables. A backend solves the MILP under each in turn, until one is
            feasible. `tuned` sets them if some profits are so large that a solver's tolerance would hide the others.

    Example:
        >>> from bilevel_bench.formulations import Milp
        >>> data = bb.generate(n1=4)
        >>> milp = Milp(data)
        >>> count = milp.integer("count", upper=2)
        >>> milp.add("counted", milp.x.sum() == count)
        >>> milp.maximize(milp.x @ data.D[0] @ milp.x)
        >>> "count" in milp, milp["x"].shape
        (True, (4,))
    """

    def __init__(self, instance: Instance) -> None:
        self._variable_blocks: dict[str, Block] = {}
        self._row_blocks: dict[str, Block] = {}
        self._declarations: list[_Columns] = []
        self._constraints: list[Constraint] = []
        self._objective: Expression | None = None
        self._column_count = 0
        self._row_count = 0
        # `_indicators` to `_lazy` become the fields of `Matrices` with the same names, and are described there.
        # `no_triples` returns an empty table with three columns. `_squares` holds the weights given to `convexify`.
        self._indicators = [no_triples()]
        self._sos1: list[Indices] = []
        self._start: dict[int, float] = {}
        self._priorities: dict[int, int] = {}
        self._squares: dict[int, float] = {}
        self._lazy: list[str] = []
        self._covered: set[tuple[str, str]] = set()  # pairs of an ambiguity set's name and a radius's name
        self.stages: list[Stage] = []
        self.x = self.binary("x", instance.n1)
        self.y = self.continuous("y", instance.n2, 0, 1)

    def __getitem__(self, name: str) -> Expression:
        """Returns the block of variables with this name. Raises LookupError if there is none."""
        if name not in self._variable_blocks:
            raise LookupError(unknown_name_message("block of variables", name, self._variable_blocks))
        block = self._variable_blocks[name]
        count = math.prod(block.shape)
        entries = np.arange(count)
        return Expression(entries, block.start + entries, np.ones(count), np.zeros(count), block.shape)

    def __contains__(self, name: str) -> bool:
        """Returns whether a block of variables has this name."""
        return name in self._variable_blocks

    def binary(self, name: str, shape: Shape = (), upper: ArrayLike = 1) -> Expression:
        """Declares a block of binary variables, and returns it.

        Args:
            name: The block's name.
            shape: A length or a tuple of lengths. The default declares one variable.
            upper: The upper bound of all variables, or one for each. A bound of 0 fixes its variable at 0.

        Example:
            >>> from bilevel_bench.formulations import Milp
            >>> Milp(bb.generate()).binary("open", 3, upper=[1, 0, 1]).shape
            (3,)
        """
        return self._declare(name, shape, _Kind.INTEGER, lower=0, upper=upper, unit=1)

    def integer(self, name: str, shape: Shape = (), lower: ArrayLike = 0, upper: ArrayLike = math.inf) -> Expression:
        """Declares a block of general integer variables, and returns it.

        Args:
            name: The block's name.
            shape: A length or a tuple of lengths. The default declares one variable.
            lower: The lower bound of all variables, or one for each.
            upper: The upper bound, likewise. A bound within round-off of a whole number is read as that number.

        Example:
            >>> from bilevel_bench.formulations import Milp
            >>> count = Milp(bb.generate()).integer("count", upper=6)
        """
        return self._declare(name, shape, _Kind.INTEGER, lower, upper, unit=1)

    def implied_binary(self, name: str, shape: Shape = ()) -> Expression:
        """Declares a block of variables in [0, 1] that a solver may treat as continuous or as binary, and returns it.

        Use it for variables that have optimal values of 0 or 1 whenever the true binaries are fixed.

        Args:
            name: The block's name.
            shape: A length or a tuple of lengths. The default declares one variable.

        Example:
            >>> from bilevel_bench.formulations import Milp
            >>> milp = Milp(bb.generate())
            >>> both = milp.implied_binary("both")
            >>> milp.add("both_below", both <= milp.x[[0, 1]])
        """
        return self._declare(name, shape, _Kind.IMPLIED_BINARY, lower=0, upper=1, unit=1)

    def continuous(
        self, name: str, shape: Shape = (), lower: ArrayLike = 0, upper: ArrayLike = math.inf, unit: ArrayLike = 0
    ) -> Expression:
        """Declares a block of continuous variables, and returns it.

        Args:
            name: The block's name.
            shape: A length or a tuple of lengths. The default declares one variable.
            lower: The lower bound of all variables, or one for each.
            upper: The upper bound, likewise.
            unit: The typical absolute value of the variables, by which backends scale them. With 0 it is the largest
                absolute value of a finite bound, or 1 if there is no finite bound other than 0. That default is
                replaced if the rows show it to be far off.

        Example:
            >>> from bilevel_bench.formulations import Milp
            >>> Milp(bb.generate()).continuous("flow", (2, 3), upper=1e6, unit=100).shape
            (2, 3)
        """
        return self._declare(name, shape, _Kind.CONTINUOUS, lower, upper, unit)

    def add(self, name: str, constraint: Constraint) -> None:
        """Adds a block of rows.

        Args:
            name: The block's name.
            constraint: A comparison of expressions by `<=`, `>=` or `==`. Each of its entries becomes a row.

        Example:
            >>> from bilevel_bench.formulations import Milp
            >>> milp = Milp(bb.generate())
            >>> milp.add("few_items", milp.x.sum() <= 3)
        """
        _require_constraint(name, constraint)
        self._require_valid_terms(f"constraint {name}", constraint.body)
        _require_new_name(name, self._row_blocks)
        self._row_blocks[name] = Block(name, self._row_count, (len(constraint.body),))
        self._constraints.append(constraint)
        self._row_count += len(constraint.body)

    def indicator(self, name: str, when: Expression, constraint: Constraint) -> None:
        """Adds a block of rows that must each hold only if its condition is 1.

        Args:
            name: The block's name.
            when: The conditions. Each entry is a binary variable `b`, or `1 - b`.
            constraint: A linear comparison. It and `when` are broadcast against each other.

        Example:
            >>> from bilevel_bench.formulations import Milp
            >>> milp = Milp(bb.generate())
            >>> milp.indicator("idle", 1 - milp.x[0], milp.y.sum() <= 2)
        """
        _require_constraint(name, constraint)
        # A column number from PRODUCT_BASE up stands for a product of two variables.
        if (constraint.body.columns >= PRODUCT_BASE).any():
            raise ValueError(f"indicator {name} has a product; its constraint must be linear")
        # Adding zeros broadcasts each side to the shape of the other.
        when = Expression.of(when)
        conditions = when + np.zeros(constraint.body.shape)
        body = constraint.body + np.zeros(when.shape)

        columns, signs = _single_terms(conditions)
        # The condition b has the coefficient 1 and the constant 0. The condition 1 - b has -1 and 1.
        constant_needed = np.where(signs < 0, 1, 0)
        if columns is None or not (np.isin(signs, (1, -1)) & (conditions.constant == constant_needed)).all():
            raise ValueError(f"the condition of indicator {name} must be a binary b, or 1 - b")
        self._require_binary(f"the condition of indicator {name}", columns)
        rows = self._row_count + np.arange(len(body))
        self.add(name, Constraint(body, constraint.sense))
        self._indicators.append(np.column_stack([rows, columns, signs > 0]))

    def sos1(self, name: str, *members: Expression) -> None:
        """Adds SOS1 sets. In each set, at most one variable may be nonzero.

        Args:
            name: A name for error messages.
            *members: Variables. A single argument is one set. Several arguments of equal length give one set for each
                position, which holds the variable at that position of each argument.

        Example:
            >>> from bilevel_bench.formulations import Milp
            >>> milp = Milp(bb.generate(n2=4))
            >>> milp.sos1("either", milp.y[:2], milp.y[2:])  # the sets {y_0, y_2} and {y_1, y_3}
        """
        lengths = {len(member) for member in members}
        if len(lengths) != 1:
            raise ValueError(f"sos1 {name} needs expressions of one length, not of {sorted(lengths)} entries")
        columns = np.array([_columns_of(f"sos1 {name}", member) for member in members])
        sets = columns if len(members) == 1 else columns.T
        for set_columns in sets:
            if len(set(set_columns)) < len(set_columns):
                raise ValueError(f"sos1 {name} has a variable twice in one set")
            if len(set_columns) > 1:
                self._sos1.append(set_columns)

    def maximize(self, objective: Operand) -> None:
        """Sets the objective, in place of any earlier one. It also clears `stages`, which hold for one objective only.

        Args:
            objective: An expression with one entry, or a number.

        Example:
            >>> from bilevel_bench.formulations import Milp
            >>> milp = Milp(bb.generate())
            >>> milp.maximize(milp.x.sum())
        """
        objective = Expression.of(objective)
        if len(objective) != 1:
            raise ValueError(f"the objective has {len(objective)} entries; it must have one")
        self._require_valid_terms("the objective", objective)
        self._objective = objective
        self.stages = []

    @property
    def objective(self) -> Expression:
        """The expression that `maximize` has set. Reading it before that raises ValueError."""
        if self._objective is None:
            raise ValueError("the formulation sets no objective; call maximize")
        return self._objective

    def warm_start(self, variables: Expression, values: ArrayLike) -> None:
        """Suggests a first solution. An infeasible one does no harm.

        Args:
            variables: Some variables. If all of `x` has values, a built-in backend works out the other variables.
                Otherwise the values go to the solver as a partial start.
            values: One number for all the variables, or one for each.

        Example:
            >>> from bilevel_bench.formulations import Milp
            >>> milp = Milp(bb.generate(n1=4))
            >>> milp.warm_start(milp.x, [1, 0, 0, 1])
        """
        self._start |= _values_by_column("a warm start", variables, values)

    def priority(self, variables: Expression, level: ArrayLike) -> None:
        """Sets branching priorities. A solver branches first on the variables with the highest level.

        Args:
            variables: Binary or integer variables.
            level: One whole number from 0 for all the variables, or one for each. Other variables have the level 0.

        Example:
            >>> from bilevel_bench.formulations import Milp
            >>> milp = Milp(bb.generate())
            >>> milp.priority(milp.x, 1)
        """
        levels = _values_by_column("a priority", variables, level)
        are_integers = (self._all_columns().kind[list(levels)] == _Kind.INTEGER).all()
        if not are_integers or any(value < 0 or value % 1 for value in levels.values()):
            raise ValueError("a priority is a whole number from 0, for binary or integer variables")
        self._priorities |= {column: int(value) for column, value in levels.items()}

    def convexify(self, variables: Expression, weights: ArrayLike) -> None:
        """Suggests how a solver should make a quadratic objective concave: by adding `weights'(v - v^2)`.

        That term is 0 for binary `v`, so it changes only the relaxation.

        Args:
            variables: The binary variables `v`.
            weights: One number for all the variables, or one for each, in the objective's unit.

        Example:
            >>> from bilevel_bench.formulations import Milp
            >>> milp = Milp(bb.generate())
            >>> milp.maximize(2 * milp.x[0] * milp.x[1])
            >>> milp.convexify(milp.x[:2], 1)
        """
        squares = _values_by_column("a convexification", variables, weights)
        self._require_binary("each variable of a convexification", np.array(list(squares), dtype=np.intp))
        self._squares |= squares

    def searching(self) -> AbstractContextManager[SearchClock]:
        """Returns a context manager for a heuristic. The time inside it counts as solve time, not as build time.

        The `with` statement gives a clock. The heuristic should stop when the clock's `seconds_left` is 0.

        Example:
            >>> from bilevel_bench.formulations import Milp
            >>> milp = Milp(bb.generate())
            >>> with milp.searching() as clock:
            ...     if clock.seconds_left > 0:
            ...         milp.warm_start(milp.x, 0)
        """
        return active_clock().running()

    @contextmanager
    def lazily(self) -> Iterator[None]:
        """Returns a context manager that marks the rows added inside it as lazy, for rows that seldom bind.

        The rows remain part of the MILP, but a backend may first solve without them.

        Example:
            >>> from bilevel_bench.formulations import Milp
            >>> milp = Milp(bb.generate())
            >>> with milp.lazily():
            ...     milp.add("few_items", milp.x.sum() <= 9)
        """
        blocks_before = len(self._row_blocks)
        yield
        self._lazy += list(self._row_blocks)[blocks_before:]

    def covers(self, ambiguity: str, radius: str | None = None) -> None:
        """Declares that the MILP's rows model the worst case over an ambiguity set.

        Our parts declare this themselves. Call it if you write the rows for a set yourself. Without the declaration, a
        formulation is taken to cover only the set "paper", and is refused for any other.

        Args:
            ambiguity: The set's name, such as "total-variation".
            radius: "beta" if only the objective is meant, or "gamma" if only the chance constraint is. None means both.

        Example:
            >>> from bilevel_bench.formulations import Milp
            >>> Milp(bb.generate()).covers("paper")
        """
        radii = _RADII if radius is None else [choose("radius", radius, _RADII)]
        set_name = ambiguity_name(ambiguity)
        self._covered.update((set_name, radius_name) for radius_name in radii)

    def matrices(self) -> Matrices:
        """Returns the finished MILP as the arrays that a backend receives.

        Each product of two binaries gets a column of its own, and bounds that are far too large are tightened.

        Example:
            >>> from bilevel_bench.formulations import Milp
            >>> milp = Milp(bb.generate(n1=4, n2=3))
            >>> milp.maximize(milp.x.sum())
            >>> milp.matrices().objective.tolist()
            [1.0, 1.0, 1.0, 1.0, 0.0, 0.0, 0.0]
        """
        rows_and_objective, products = self._coefficient_matrix()
        constants = np.concatenate([body.constant for body in self._bodies()])
        right_sides = 0.0 - constants[:-1]  # Unlike a negation, this gives no -0.0.
        row_counts = np.array([len(constraint.body) for constraint in self._constraints], dtype=np.intp)
        senses = np.repeat([constraint.sense for constraint in self._constraints], row_counts)

        ones = np.ones(len(products))
        product_declarations = _Columns(lower=0 * ones, upper=ones, unit=ones, kind=_Kind.IMPLIED_BINARY * ones)
        columns = _Columns(*np.hstack([self._all_columns(), product_declarations]))
        variable_blocks = dict(self._variable_blocks)
        if len(products):
            name = unused_name("product", variable_blocks)
            variable_blocks[name] = Block(name, self._column_count, (len(products),))

        as_stated = Matrices(
            objective=rows_and_objective[[-1]].toarray()[0],
            offset=float(self.objective.constant[0]),
            matrix=rows_and_objective[:-1],
            row_lower=np.where(senses == "<=", -np.inf, right_sides),
            row_upper=np.where(senses == ">=", np.inf, right_sides),
            lower=columns.lower,
            upper=columns.upper,
            integer=columns.kind == _Kind.INTEGER,
            implied=columns.kind == _Kind.IMPLIED_BINARY,
            unit=np.where(columns.unit > 0, columns.unit, _default_units(columns)),
            variables=variable_blocks,
            constraints=dict(self._row_blocks),
            stages=tuple(self.stages),
            indicators=np.vstack(self._indicators),
            sos1=tuple(self._sos1),
            products=products,
            start=dict(self._start),
            priorities=_priorities_for_solvers(self._priorities),
            squares=dict(self._squares),
            lazy=tuple(self._lazy),
        )
        return without_loose_bounds(as_stated, unit_is_stated=columns.unit > 0)

    def _bodies(self) -> list[Expression]:
        """Returns the expression of each block of rows, and last the objective."""
        return [*(constraint.body for constraint in self._constraints), self.objective]

    def _coefficient_matrix(self) -> tuple[sparse.csr_array, Indices]:
        """Returns the coefficients of all rows with the objective as the last row, and a table of the products.

        The table has one row for each distinct product, with the product's column and then those of its two factors.
        """
        bodies = self._bodies()
        first_rows = np.cumsum([0, *map(len, bodies)])[:-1]
        rows = np.concatenate([body.rows + first_row for body, first_row in zip(bodies, first_rows, strict=True)])
        coefficients = np.concatenate([body.coefficients for body in bodies])
        column_numbers = np.concatenate([body.columns for body in bodies])

        # Each distinct product gets a column after the declared ones. The square of a binary is the binary itself.
        # For a term that is a plain variable, `factor_columns` returns -1 and that variable's column.
        first_factors, columns = factor_columns(column_numbers)
        is_product = (first_factors >= 0) & (first_factors != columns) & (coefficients != 0)
        distinct, product_of_term = np.unique(column_numbers[is_product], return_inverse=True)
        columns[is_product] = self._column_count + product_of_term
        products = np.column_stack([self._column_count + np.arange(len(distinct)), *factor_columns(distinct)])

        shape = (self._row_count + 1, self._column_count + len(products))
        matrix = sparse.csr_array((coefficients, (rows, columns)), shape=shape)
        matrix.eliminate_zeros()
        return matrix, products

    def _declare(
        self, name: str, shape: Shape, kind: _Kind, lower: ArrayLike, upper: ArrayLike, unit: ArrayLike
    ) -> Expression:
        """Adds a block of variables, and returns it."""
        block = Block(name, self._column_count, shape if isinstance(shape, tuple) else (int(shape),))
        count = math.prod(block.shape)
        columns = _Columns(*np.empty((len(_Columns._fields), count)))
        columns.lower[:] = np.ravel(lower)
        columns.upper[:] = np.ravel(upper)
        columns.unit[:] = np.ravel(unit)
        columns.kind[:] = kind
        if kind == _Kind.INTEGER:
            columns.lower[:] = np.ceil(_rounded_if_nearly_whole(columns.lower))
            columns.upper[:] = np.floor(_rounded_if_nearly_whole(columns.upper))
        if not (columns.lower <= columns.upper).all():
            raise ValueError(f"variable {name} has a lower bound that is not at most its upper bound")
        _require_new_name(name, self._variable_blocks)
        self._variable_blocks[name] = block
        self._declarations.append(columns)
        self._column_count += count
        return self[name]

    def _all_columns(self) -> _Columns:
        return _Columns(*np.hstack(self._declarations))

    def _require_valid_terms(self, what: str, body: Expression) -> None:
        """Raises ValueError about `what` unless all numbers are finite and all products are of binaries."""
        if not (np.isfinite(body.coefficients).all() and np.isfinite(body.constant).all()):
            raise ValueError(f"{what} has a coefficient that is not finite")
        products = body.columns[body.columns >= PRODUCT_BASE]
        if products.size:
            self._require_binary(f"each factor of a product in {what}", np.concatenate(factor_columns(products)))

    def _require_binary(self, what: str, columns: Indices) -> None:
        """Raises ValueError about `what` unless the variables in all these columns are binary."""
        declared = self._all_columns()
        is_binary = (declared.kind == _Kind.INTEGER) & (declared.lower == 0) & (declared.upper <= 1)
        not_binary = columns[~is_binary[columns]]
        if not_binary.size:
            names = [name for block in self._variable_blocks.values() for name in block.names()]
            raise ValueError(f"{what} must be binary, but {names[not_binary[0]]} is not")


def uncovered_radii(milp: Milp, model: Model) -> list[str]:
    """Returns the names of the model's positive radii for which the MILP has not declared the model's ambiguity set."""
    if model.ambiguity == DEFAULT_AMBIGUITY:
        return []
    return [name for name in _RADII if getattr(model, name) > 0 and (model.ambiguity, name) not in milp._covered]


def _rounded_if_nearly_whole(bounds: Array) -> Array:
    whole = bounds.round()
    is_near = np.isclose(bounds, whole, _WHOLE_BOUND_RELATIVE_TOLERANCE, _WHOLE_BOUND_ABSOLUTE_TOLERANCE)
    return np.where(is_near, whole, bounds)


def _default_units(columns: _Columns) -> Array:
    """Returns the size of each variable's larger finite bound, or 1 if it has no finite bound other than 0."""
    bounds = np.array([columns.lower, columns.upper])
    sizes = np.where(np.isfinite(bounds), np.abs(bounds), 0).max(axis=0)
    return np.where(sizes > 0, sizes, 1)


def _single_terms(expression: Expression) -> tuple[Indices | None, Array]:
    """Returns each entry's column and coefficient. The columns are None unless each entry has one linear term."""
    order = np.argsort(expression.rows)
    has_one_term_each = np.array_equal(expression.rows[order], np.arange(len(expression)))
    is_linear = (expression.columns < PRODUCT_BASE).all()
    columns = expression.columns[order] if has_one_term_each and is_linear else None
    return columns, expression.coefficients[order]


def _columns_of(what: str, variables: Expression) -> Indices:
    """Returns each entry's column. Raises ValueError about `what` unless each entry is a plain variable."""
    variables = Expression.of(variables)
    columns, coefficients = _single_terms(variables)
    if columns is None or (coefficients != 1).any() or variables.constant.any():
        raise ValueError(f"{what} takes variables, not other expressions")
    return columns


def _values_by_column(what: str, variables: Expression, values: ArrayLike) -> dict[int, float]:
    """Returns each variable's value by its column. Raises ValueError about `what` if the values do not fit."""
    columns = _columns_of(what, variables)
    numbers = np.asarray(values, dtype=float).ravel()
    if len(numbers) not in (1, len(columns)) or not np.isfinite(numbers).all():
        raise ValueError(f"{what} needs one finite number, or one for each of its {len(columns)} variables")
    return dict(zip(columns.tolist(), np.broadcast_to(numbers, columns.shape).tolist(), strict=True))


def _priorities_for_solvers(levels: dict[int, int]) -> dict[int, int]:
    """Returns the levels above 0 by column. If one is too large for a solver, all are replaced by their ranks."""
    positive = {column: level for column, level in levels.items() if level}
    if max(positive.values(), default=0) <= _MAX_PRIORITY:
        return positive
    ranks = {level: rank for rank, level in enumerate(sorted(set(positive.values())), 1)}
    return {column: ranks[level] for column, level in positive.items()}


def _require_constraint(name: str, constraint: Constraint) -> None:
    if isinstance(constraint, list | tuple | Iterator):
        raise TypeError(
            f"{name} is a {type(constraint).__name__}, where one constraint is wanted; "
            "compare whole blocks, as in x <= 1, or add each under a name of its own"
        )
    if not isinstance(constraint, Constraint):
        raise TypeError(f"{name} is not a constraint; compare expressions with <=, >= or ==")


def _require_new_name(name: str, blocks: dict[str, Block]) -> None:
    if not (name.isascii() and name.isidentifier()):
        raise ValueError(f"{name!r} cannot name a block; use ASCII letters, digits and underscores")
    if name in blocks:
        raise ValueError(f"the name {name} is used twice")
