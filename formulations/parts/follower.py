"""Four ways to state as MILP rows that y is an optimal response to x. A formulation uses one of them, or `regions`.

The follower solves max d'y subject to Fx + Gy <= h and 0 <= y <= 1. Its dual LP has a variable lambda_i >= 0 for each
row and mu_j >= 0 for each bound y_j <= 1, and the rows G'lambda + mu >= d. Feasible solutions of the two are optimal if
their objective values agree (`strong_duality`), or equally if one side is 0 in each of these complementary pairs:

    nu1:  the slack h - Fx - Gy,                   and lambda
    nu2:  the headroom 1 - y,                      and mu
    nu3:  the reduced cost G'lambda + mu - d,      and y

`complementarity`, `indicator` and `sos1` are three ways to enforce that. The names nu1 to nu3 are those of the binaries
that say which side of each pair is 0. Numbers in parentheses, such as (15), are those of the paper's equations.
"""

import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.milp import MARGIN, Milp
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputWarning
from bilevel_bench.instances.instance import Instance

# A capacity of over this many times its row's total weight stands for "no limit". Any factor above 1 would keep the
# optimum, because such a row can never be tight.
_UNLIMITED_CAPACITY_FACTOR = 1e3


@dataclass(frozen=True)
class FollowerBounds:
    """Upper bounds on both sides of the follower's complementary pairs. They serve as big-M constants.

    Attributes:
        slack: On the slack h - Fx - Gy of each of the `m2` rows.
        lam: On the dual value lambda of each of the `m2` rows.
        headroom: On each of the `n2` entries of 1 - y.
        mu: On the dual value of each of the `n2` bounds y_j <= 1.
        reduced_cost: On each of the `n2` entries of G'lambda + mu - d.
        y: On each of the `n2` entries of y.
    """

    slack: Array
    lam: Array
    headroom: Array
    mu: Array
    reduced_cost: Array
    y: Array


def derived_bounds(data: Instance) -> FollowerBounds:
    """Returns upper bounds that keep an optimal primal and dual solution of the follower, for every feasible leader.

    The bound on lambda_i is the largest d_j / G_ij over the j with G_ij > 0, or 0 if there is no such j. Lowering a
    larger lambda_i to that value keeps a dual solution feasible. It does not raise the dual objective, in which
    lambda_i has the coefficient (h - Fx)_i >= 0.

    Args:
        data: The instance.

    Returns:
        An object with the arrays `slack` and `lam` of length `m2`, and `headroom`, `mu`, `reduced_cost` and `y` of
        length `n2`.

    Example:
        >>> from bilevel_bench.formulations import derived_bounds
        >>> derived_bounds(bb.generate(m2=3)).lam.shape
        (3,)
    """
    profit_per_weight = np.divide(data.d, data.G, out=np.zeros(data.G.shape), where=data.G > 0)
    lam = profit_per_weight.max(axis=1, initial=0)
    ones = np.ones(data.n2)
    return FollowerBounds(slack=data.h, lam=lam, headroom=ones, mu=data.d, reduced_cost=lam @ data.G, y=ones)


def literal_bounds(data: Instance, L: float) -> FollowerBounds:
    """Returns the paper's one constant L in place of every bound. Warns if L is below a derived bound."""
    derived = vars(derived_bounds(data))
    largest_by_field = {field: bounds.max(initial=0) for field, bounds in derived.items()}
    field = max(largest_by_field, key=largest_by_field.__getitem__)
    needed = largest_by_field[field]
    if needed > L:
        quantity = {"lam": "lambda", "headroom": "1 - y", "reduced_cost": "reduced cost"}.get(field, field)
        message = f"L = {L:g} is below the derived bound {needed:.6g} on {quantity}, so it may cut off the optimum"
        warnings.warn(message, InputWarning, stacklevel=2)
    return FollowerBounds(**{field: np.full(len(bounds), L) for field, bounds in derived.items()})


def primal_and_dual(milp: Milp, data: Instance, bounds: FollowerBounds) -> tuple[Expression, Expression]:
    """Declares the follower's dual variables, and adds its primal and dual rows: the paper's (15) and (17) to (19).

    Args:
        milp: The MILP to add to.
        data: The instance.
        bounds: The upper bounds of the dual variables, such as those from `derived_bounds`.

    Returns:
        The `m2` variables `lambda` and the `n2` variables `mu`.

    Example:
        >>> from bilevel_bench.formulations import Milp, derived_bounds, primal_and_dual
        >>> data = bb.generate(n2=4, m2=2)
        >>> lam, mu = primal_and_dual(Milp(data), data, derived_bounds(data))
        >>> lam.shape, mu.shape
        ((2,), (4,))
    """
    largest_profit = data.d.max(initial=0)
    largest_weights = data.G.max(axis=1, initial=0)
    # A unit is a variable's typical size, for scaling. lambda_i is a profit per unit of weight in row i. A row without
    # y gets the unit 0, which asks for the default.
    lambda_units = largest_profit / np.where(largest_weights > 0, largest_weights, np.inf)
    lam = milp.continuous("lambda", data.m2, 0, bounds.lam, unit=lambda_units)  # (18)
    mu = milp.continuous("mu", data.n2, 0, bounds.mu, unit=largest_profit)  # (19)
    milp.add("follower_primal", data.F @ milp.x + data.G @ milp.y <= data.h)  # (15)
    milp.add("follower_dual", data.G.T @ lam + mu >= data.d)  # (17)
    return lam, mu


def complementary(
    milp: Milp, name: str, first: Expression, first_bound: Array, second: Expression, second_bound: Array
) -> None:
    """Adds big-M rows that make first[i] or second[i] zero for each i, with one binary for each pair.

    Args:
        milp: The MILP to add to.
        name: The name of the binaries. A binary is 1 where `first` must be 0, and 0 where `second` must be 0.
        first: Expressions that are never negative.
        first_bound: An upper bound on each entry of `first`.
        second: As many expressions, which are never negative either.
        second_bound: An upper bound on each entry of `second`.

    Example:
        >>> from bilevel_bench.formulations import Milp, complementary
        >>> milp = Milp(bb.generate(n2=4))
        >>> complementary(milp, "either", milp.y[:2], np.ones(2), milp.y[2:], np.ones(2))
    """
    nu = milp.binary(name, len(first))
    milp.add(f"{name}_first", first + nu * first_bound <= first_bound)
    milp.add(f"{name}_second", second <= nu * second_bound)


class _Pair(NamedTuple):
    """Complementary expressions: for each i, gap[i] or variable[i] must be 0. Each side has upper bounds.

    `gap` is the slack of a primal or dual inequality, and `variable` is that inequality's multiplier.
    """

    name: str
    gap: Expression
    gap_bound: Array
    variable: Expression
    variable_bound: Array


def _add_rows_and_list_pairs(milp: Milp, data: Instance, bounds: FollowerBounds) -> list[_Pair]:
    """Adds the follower's primal and dual rows, and returns its three blocks of complementary pairs."""
    lam, mu = primal_and_dual(milp, data, bounds)
    slack = data.h - data.F @ milp.x - data.G @ milp.y
    reduced_cost = data.G.T @ lam + mu - data.d
    return [
        _Pair("nu1", slack, bounds.slack, lam, bounds.lam),  # (23) to (25)
        _Pair("nu2", 1 - milp.y, bounds.headroom, mu, bounds.mu),  # (26) to (28)
        _Pair("nu3", reduced_cost, bounds.reduced_cost, milp.y, bounds.y),  # (29) to (31)
    ]


def complementarity(milp: Milp, data: Instance, big_m: float | None = None) -> None:
    """Makes y an optimal response by the paper's big-M rows. It declares `lambda`, `mu`, and `nu1` to `nu3`.

    Args:
        milp: The MILP to add to.
        data: The instance.
        big_m: The paper's constant L. By default each L is replaced by its bound from `derived_bounds`. A value that is
            too small may cut off the optimum, and gives a warning.

    Example:
        >>> from bilevel_bench.formulations import Milp, complementarity
        >>> data = bb.generate()
        >>> complementarity(Milp(data), data)
    """
    bounds = derived_bounds(data) if big_m is None else literal_bounds(data, big_m)
    for pair in _add_rows_and_list_pairs(milp, data, bounds):
        complementary(milp, pair.name, pair.gap, pair.gap_bound, pair.variable, pair.variable_bound)


def indicator(milp: Milp, data: Instance) -> None:
    """Makes y an optimal response by indicator rows, in which a binary says which side of a complementary pair is 0.

    It declares `lambda`, `mu`, and the binaries `nu1` to `nu3`.

    Args:
        milp: The MILP to add to.
        data: The instance.

    Example:
        >>> from bilevel_bench.formulations import Milp, indicator
        >>> data = bb.generate()
        >>> indicator(Milp(data), data)
    """
    for pair in _add_rows_and_list_pairs(milp, data, derived_bounds(data)):
        nu = milp.binary(pair.name, len(pair.gap))
        milp.indicator(f"{pair.name}_first", nu, pair.gap <= 0)
        milp.indicator(f"{pair.name}_second", 1 - nu, pair.variable <= 0)


def sos1(milp: Milp, data: Instance) -> None:
    """Makes y an optimal response by an SOS1 set for each complementary pair.

    It declares `lambda` and `mu`. The members of a set must be variables, so it also declares `nu1_gap`, `nu2_gap` and
    `nu3_gap` for the slacks, for 1 - y and for the reduced costs.

    Args:
        milp: The MILP to add to.
        data: The instance.

    Example:
        >>> from bilevel_bench.formulations import Milp, sos1
        >>> data = bb.generate()
        >>> sos1(Milp(data), data)
    """
    for pair in _add_rows_and_list_pairs(milp, data, derived_bounds(data)):
        gap = milp.continuous(f"{pair.name}_gap", len(pair.gap), 0, pair.gap_bound)
        milp.add(f"{pair.name}_gap", gap >= pair.gap)
        milp.sos1(pair.name, gap, pair.variable)


def strong_duality(milp: Milp, data: Instance) -> None:
    """Makes y an optimal response by the row d'y >= (h - Fx)'lambda + sum mu, which needs no further binary.

    The product (h - Fx)'lambda equals (h - F1)'lambda + sum_j (1 - x_j) (F'lambda)_j, where 1 is a vector of ones. A
    variable t_j stands for the j-th term of that sum. Since x_j is binary, a big-M row makes t_j at least that term.
    A larger t_j would only make the duality row harder to satisfy. This function declares `lambda`, `mu` and `t`.

    Args:
        milp: The MILP to add to.
        data: The instance.

    Example:
        >>> from bilevel_bench.formulations import Milp, strong_duality
        >>> data = bb.generate()
        >>> strong_duality(Milp(data), data)
    """
    # A row without a real limit is never tight. Fixing its lambda at 0 keeps its huge capacity out of the duality row.
    has_limit = data.h <= _UNLIMITED_CAPACITY_FACTOR * (data.F.sum(axis=1) + data.G.sum(axis=1))
    bounds = derived_bounds(data)
    bounds = replace(bounds, lam=bounds.lam * has_limit)
    lam, mu = primal_and_dual(milp, data, bounds)

    # An item that exceeds a capacity by itself is never chosen. Its weights are left out, because they would only
    # cancel between (h - F1)'lambda and t, with a loss of digits. MARGIN keeps an item that fits within the tolerance.
    margins = MARGIN * np.hstack([data.F, data.G]).max(axis=1)
    item_fits = ((data.h + margins)[:, None] >= data.F).all(axis=0)
    F = data.F * item_fits
    max_t = bounds.lam @ F
    t = milp.continuous("t", data.n1, 0, max_t, unit=np.minimum(max_t, data.d.max(initial=0)))
    milp.add("t_above", t >= F.T @ lam - max_t * milp.x)
    milp.add("strong_duality", data.d @ milp.y >= (data.h - F.sum(axis=1)) @ lam + t.sum() + mu.sum())
