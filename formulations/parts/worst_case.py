"""The worst-case expectation over an ambiguity set, as linear rows.

The robust objective and the robust chance constraint both need the largest p'g over the p in H, where g has one
expression for each scenario. By LP duality, that is the least value of a linear expression in new variables, subject to
new rows. A MILP that minimises the largest p'g, or limits it from above, can use that expression in its place.

The two public functions are not told which kind of set H is. They take it from the *active problem*, which is the one
whose MILP is being built. So a formulation that calls them covers every set.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from bilevel_bench.formulations.ambiguity import profit_set, risk_set
from bilevel_bench.formulations.ambiguity.base import AmbiguitySet
from bilevel_bench.formulations.ambiguity.paper import WeightedL1
from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Problem

WorstCase = Callable[[Milp, str, Expression, float, float, Array, float], Expression]
"""A function with the arguments and the result of `worst_case`."""

_active_problem: ContextVar[Problem | None] = ContextVar("active_problem", default=None)


@contextmanager
def building(problem: Problem) -> Iterator[None]:
    """Makes the problem the active one during the `with` block."""
    token = _active_problem.set(problem)
    try:
        yield
    finally:
        _active_problem.reset(token)


def worst_case(
    milp: Milp, tag: str, g: Expression, low: float, high: float, nominal: Array, radius: float
) -> Expression:
    """Adds dual rows, and returns an expression whose minimum is the largest p'g over H(nominal, radius).

    If the last two arguments are rho and beta, or q and gamma, H is the ambiguity set of the problem whose MILP is
    being built. Otherwise H is the paper's set. For that set the rows are the paper's equation (13) if g is minus the
    profits, and (14) if g is z, and the function declares `w`, `phi` and `v`.

    If rho equals q and beta equals gamma, pass the instance's own array `rho` or `q`, to show which set is meant. With
    a copy, the bounds 0 and 1 are taken to mean the chance constraint, and any others the objective.

    Args:
        milp: The MILP to add to.
        tag: A suffix for the names of the new blocks, so that one MILP can hold several worst cases.
        g: One expression for each of the `K` scenarios.
        low: A lower bound on every entry of `g`.
        high: An upper bound on every entry of `g`.
        nominal: The `K` nominal probabilities.
        radius: The radius of the ambiguity set.

    Example:
        >>> from bilevel_bench.formulations import Milp, worst_case
        >>> data = bb.generate()
        >>> milp = Milp(data)
        >>> z = milp.binary("z", data.K)
        >>> milp.add("risk", worst_case(milp, "_risk", z, 0, 1, data.q, 0.1) <= data.alpha)
    """
    return _meant_set(milp, low, high, nominal, radius).dual(milp, tag, g, low, high)


def compact_worst_case(
    milp: Milp, tag: str, g: Expression, low: float, high: float, nominal: Array, radius: float
) -> Expression:
    """Does the same as `worst_case`, with fewer nonzeros for the paper's set.

    For that set, it substitutes the variables `cover` = g + w and `level` = -v in the dual of `worst_case`, and
    declares those two and `phi`. Each entry of g, which may have many terms, then appears once and not three times.
    For every other set it appears once in both functions.

    Args:
        milp: The MILP to add to.
        tag: A suffix for the names of the new blocks.
        g: One expression for each of the `K` scenarios.
        low: A lower bound on every entry of `g`.
        high: An upper bound on every entry of `g`.
        nominal: The `K` nominal probabilities.
        radius: The radius of the ambiguity set.

    Example:
        >>> from bilevel_bench.formulations import Milp, compact_worst_case
        >>> data = bb.generate()
        >>> milp = Milp(data)
        >>> z = milp.binary("z", data.K)
        >>> milp.add("risk", compact_worst_case(milp, "_risk", z, 0, 1, data.q, 0.1) <= data.alpha)
    """
    return _meant_set(milp, low, high, nominal, radius).compact_dual(milp, tag, g, low, high)


def _meant_set(milp: Milp, low: float, high: float, nominal: Array, radius: float) -> AmbiguitySet:
    """Returns the set that the arguments stand for. For a set of the active problem, it calls `milp.covers`."""
    problem = _active_problem.get()
    if problem is not None:
        data = problem.instance
        is_profit_set = radius == problem.model.beta and np.array_equal(nominal, data.rho)
        is_risk_set = radius == problem.model.gamma and np.array_equal(nominal, data.q)
        if is_profit_set and is_risk_set:
            # The two sets may still differ, in their distances. The docstring of `worst_case` states this rule.
            is_copy = nominal is not data.rho and nominal is not data.q
            has_bounds_of_z = (low, high) == (0, 1)
            is_profit_set = not has_bounds_of_z if is_copy else nominal is data.rho
        if is_profit_set:
            milp.covers(problem.model.ambiguity, "beta")
            return profit_set(problem)
        if is_risk_set:
            milp.covers(problem.model.ambiguity, "gamma")
            return risk_set(problem)
    return WeightedL1(nominal, radius, scenario_data=lambda: np.empty((len(nominal), 0)))
