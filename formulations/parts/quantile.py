"""Quantile big-Ms for the scenarios' rows (Song, Luedtke and Küçükyavuz, 2014).

A row's *load* is the value of its left side, such as a[k]'x + b[k]'y. The bounds come from this argument:

1. Let m_kl be the largest load of row k while row l holds. With x relaxed to [0, 1], that is a continuous knapsack
   problem.
2. List the scenarios l by rising m_kl, until the risk of violating all listed scenarios exceeds alpha.
3. A feasible solution satisfies at least one scenario of that list. So the last m_kl of the list bounds row k's load.

The argument holds for any subset of the scenarios l, and for any lower bound on the risk. So it covers every ambiguity
set, and its effort can be limited. It also holds for fractional x.

All rows with a negative big-M may be left out together. Suppose that a point satisfies the remaining constraint, and
violates an omitted row. Shrink the point towards 0 until all omitted rows hold, one of them with equality. No weight or
capacity is negative, so the point then satisfies the whole chance constraint. That contradicts the row's big-M.
"""

import numpy as np

from bilevel_bench.formulations.ambiguity import risk_set
from bilevel_bench.formulations.modelling.conditioning import power_of_two
from bilevel_bench.formulations.modelling.milp import MARGIN
from bilevel_bench.formulations.presolve.dual_simplex import row_sizes
from bilevel_bench.instances.arrays import Array, Indices, Mask
from bilevel_bench.instances.problem import Problem

# The knapsack problems for pairs of scenarios may have this many items in all, which takes about half a second.
_MAX_KNAPSACK_ITEMS = 4 * 10**7
# They are solved in batches of about this many items, which limits the memory.
_BATCH_ITEMS = 10**5
# A big-M is rounded up to a multiple of about this share of its row's largest weight. So no big-M is too small for a
# solver's tolerances, and CP-SAT can still scale a row of whole numbers exactly. The share is a power of two.
_ROUNDING_SHARE = 2.0**-7


def quantile_big_m(problem: Problem) -> Array:
    """Returns, for each scenario k, an upper bound M[k] on a[k]'x + b[k]'y - c[k] under the chance constraint.

    The bound uses the fact that most scenarios must hold. If the scenarios are similar, it is far below the total
    weight minus the capacity. It holds for every x and y in [0, 1] whose violated scenarios have a risk of at most
    alpha, under the problem's ambiguity set. It is rounded up.

    A negative M[k] means that the other scenarios imply scenario k. The rows of all such scenarios may be left out
    together.

    The effort is limited to about a second. With thousands of scenarios, the bounds are therefore somewhat larger.

    Args:
        problem: The instance and the model. The bounds depend on `a`, `b`, `c`, `q`, `alpha`, `gamma` and the set.

    Returns:
        The `K` bounds, each in the unit of its row.

    Example:
        >>> from bilevel_bench.formulations import Milp, quantile_big_m
        >>> from bilevel_bench.instances.problem import Model, Problem
        >>> data = bb.generate("sampled", n1=20, n2=0, K=50)
        >>> M = quantile_big_m(Problem(data, Model()))
        >>> bool((M < (data.a.sum(axis=1) - data.c) / 2).all())
        True
        >>> milp = Milp(data)
        >>> z = milp.binary("z", data.K)
        >>> milp.add("scenario", data.a @ milp.x <= data.c + M * z)
        >>> milp.add("risk", data.q @ z <= data.alpha)
    """
    data = problem.instance
    weights = np.hstack([data.a, data.b])
    # The rows are scaled to a total weight of 1, so that they count equally in their mean.
    sizes = row_sizes(weights)
    rows = weights / sizes[:, None]
    capacities = np.minimum(data.c, sizes) / sizes
    quantile_bounds = _load_bounds(problem, rows, capacities) * sizes

    max_loads = np.minimum(quantile_bounds, weights.sum(axis=1)) * (1 + MARGIN)
    steps = power_of_two(weights.max(axis=1)) * _ROUNDING_SHARE
    # A capacity above twice the total weight never binds, and could overflow in the division.
    max_excess = max_loads - np.minimum(data.c, 2 * sizes)
    return np.asarray(np.ceil(max_excess / steps) * steps)


def _load_bounds(problem: Problem, rows: Array, capacities: Array) -> Array:
    """Returns an upper bound on the load of each of the K scaled rows, under the chance constraint."""
    K, item_count = rows.shape

    # The first bound takes 2 K knapsack problems. It limits the load of the mean row, and then that of each row while
    # the mean row keeps to its limit.
    mean_row = rows.mean(axis=0, keepdims=True)
    mean_loads = _knapsack_bounds(mean_row, rows, capacities)
    mean_capacity = _quantiles(problem, mean_loads, np.arange(K))
    bounds = _knapsack_bounds(rows, mean_row, np.minimum(mean_capacity, 1))[:, 0]

    # The second bound is usually tighter. It pairs each row with as many of the most restrictive rows as is affordable.
    partners = np.argsort(mean_loads[0], kind="stable")[: _MAX_KNAPSACK_ITEMS // rows.size]
    if not _is_too_risky(problem, problem.instance.q[partners].cumsum()).any():
        return bounds
    batch_size = _BATCH_ITEMS // (len(partners) * item_count) + 1
    for start in range(0, K, batch_size):
        batch = slice(start, start + batch_size)
        loads = _knapsack_bounds(rows[batch], rows[partners], capacities[partners])
        bounds[batch] = np.minimum(bounds[batch], _quantiles(problem, loads, partners))
    return bounds


def _is_too_risky(problem: Problem, nominal_risks: Array) -> Mask:
    """Returns whether it is surely infeasible to violate scenarios whose probabilities q have these sums."""
    return np.asarray(risk_set(problem).least_risks(nominal_risks) > problem.instance.alpha * (1 + MARGIN))


def _quantiles(problem: Problem, loads: Array, scenarios: Indices) -> Array:
    """Returns the bound of step 3 for each row of `loads`, or inf if all of `scenarios` may be violated together.

    `loads` has a column for each of `scenarios`, which holds the bounds that apply while that scenario is satisfied.
    """
    order = np.argsort(loads, axis=1)
    nominal_risks = problem.instance.q[scenarios][order].cumsum(axis=1)
    sorted_loads = np.take_along_axis(loads, order, 1)
    return np.asarray(np.where(_is_too_risky(problem, nominal_risks), sorted_loads, np.inf).min(axis=1))


def _knapsack_bounds(objectives: Array, rows: Array, capacities: Array) -> Array:
    """Returns at [k, l] an upper bound on objectives[k]'v over the v in [0, 1] with rows[l]'v <= capacities[l].

    For any multiplier t >= 0, one such bound is t capacity + sum_j max(objective_j - t row_j, 0). The least is reached
    at the ratio objective_j / row_j of the first item that does not fit, when the items are packed by falling ratio.
    Round-off in choosing that item can only loosen the bound.
    """
    # The axes are (objective, row, item). A weightless item always fits, so its place in the order does not matter.
    values = objectives[:, None, :]
    ratios = values / np.where(rows > np.finfo(float).tiny, rows, np.inf)
    order = np.argsort(-ratios, axis=2)
    packed_weights = np.take_along_axis(rows[None], order, 2).cumsum(axis=2)
    # The checker accepts a load that exceeds its capacity by round-off.
    capacities = capacities * (1 + MARGIN)
    does_not_fit = packed_weights > capacities[:, None]
    critical_items = np.take_along_axis(order, does_not_fit.argmax(axis=2, keepdims=True), 2)
    multipliers = np.take_along_axis(ratios, critical_items, 2) * does_not_fit[:, :, -1:]

    # The weights are lowered by the margin, so that round-off in the difference cannot lower the bound.
    surpluses = np.maximum(values - multipliers * (rows * (1 - MARGIN)), 0)
    return np.asarray(multipliers[:, :, 0] * capacities + surpluses.sum(axis=2))
