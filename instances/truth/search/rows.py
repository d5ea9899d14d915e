"""Turns the problem's constraints into the arrays that compiled code reads. `branch_and_bound` does that once.

A row's "weights" are its coefficients, its "load" is its left-hand side, and its "capacity" is its right-hand side.

Each row is scaled to a capacity of 1, unless its capacity is 0. Then each capacity is raised, and each weight lowered,
by a share of its size that covers the rounding error of a sum. So a load that is summed in floating point, in any
order, never exceeds the capacity unless the true load does.
"""

from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices, Mask
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.ambiguity.base import RiskFormula
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.follower import relative_sum_error
from bilevel_bench.instances.truth.search.scenario_groups import groups_of
from bilevel_bench.instances.truth.search.simd import padded_length

MAX_ITEM_WEIGHT = 2
"""An item's scaled weight is cut off here. Any weight above 1 violates the row by itself, so more changes nothing."""

NO_GUIDE_ROW = 0
"""The value of `Guide.row` if there is no guide row. Row 0 is always the cardinality row."""

# `Rows.min_violation` is the weight of so many average items. The value was chosen by experiment.
_MIN_VIOLATION_IN_ITEMS = 1.25
# `Guide.scales` are at most this, so that a scenario with almost no weights gets no huge dual value.
_MAX_GUIDE_SCALE = 1e3


class Risk(NamedTuple):
    """The ambiguity set's `RiskFormula`, with the scenarios in the places of their rows in `Rows`.

    The risk of some scenarios is at least the sum of their masses, plus the most mass that the other scenarios can
    move to them at a total cost of `budget`. The cost of moving a unit is given in one of two ways.

    Attributes:
        masses: The mass of each row's scenario, and 0 for any other row. Shape (height,).
        budget: The most that the moves may cost.
        separable_costs: If `pair_costs` is empty, a unit from row j to row k costs the sum of entries j and k. A
            likelier scenario never has a larger entry. Shape (height,).
        pair_costs: The cost of a unit for each pair of rows, of shape (height, height). Otherwise the shape is (0, 0).
        unit_costs: A work array of shape (height,). `for_one_thread` gives each thread its own.
        limit: alpha, raised to allow for rounding. It is infinite if alpha is 1, since the sum above may exceed 1.
        max_mass: Every set of scenarios whose masses add up to more than this is too risky.
    """

    masses: Array
    budget: float
    separable_costs: Array
    pair_costs: Array
    unit_costs: Array
    limit: float
    max_mass: float


class Guide(NamedTuple):
    """The data of the quantile bound, which `quantiles` describes.

    The bound uses the first `len(scales)` scenarios, and the guide row is the mean of their rows. In `Rows` its
    capacity is above any load, so it excludes nothing. Only the LP that suggests dual values gives it less.

    Attributes:
        row: The index of the guide row. It is NO_GUIDE_ROW if the search does not use the quantile bound.
        scales: For each of those scenarios, the factor that gives its row the total weight of the guide row.
    """

    row: int
    scales: Array


class Rows(NamedTuple):
    """The constraints, scaled and loosened.

    The rows come in this order:

    1. Row 0 is the cardinality row, in which each item weighs 1.
    2. The follower's rows.
    3. The guide row, if there is one; see `Guide`.
    4. The scenarios that can have a positive probability, in the three groups of `scenario_groups`.
    5. Rows of zeros, which pad the number of rows, the "height", to a multiple of `simd.LANES`.

    An array has shape (height,) unless another is stated.

    Attributes:
        columns: The weights of each column of a node's LP. The shape is (n1, height), or (n1 + n2, height) in the tree
            that branches on the follower's regions, where `y_columns` follow the items.
        y_columns: The weights of each y_j, of shape (n2, height).
        capacity: The right-hand sides. That of row 0 is not used.
        min_tight_load: The least load that floating point may compute for a row that truly holds with equality.
        max_y_load: The load of y = 1.
        min_violation: The search branches on a scenario only if the LP violates its row by more than this. With less,
            the two branches would have most of their leaders in common.
        follower_profit: d, scaled to a sum of 1. Shape (n2,).
        may_be_violated: The scenarios whose violation alone would not be too risky.
        must_hold: The follower's rows, the guide row, and the scenarios whose violation alone would be too risky.
        first_scenario: The index of the first scenario's row.
        lp_height: A node's LP holds the rows before this index, which is a multiple of `simd.LANES`.
        risk: The numbers of the chance constraint.
        guide: The data of the quantile bound.
        relative_error: The share by which capacities are raised and weights are lowered.
    """

    columns: Array
    y_columns: Array
    capacity: Array
    min_tight_load: Array
    max_y_load: Array
    min_violation: Array
    follower_profit: Array
    may_be_violated: Mask
    must_hold: Mask
    first_scenario: int
    lp_height: int
    risk: Risk
    guide: Guide
    relative_error: float


def for_one_thread(rows: Rows) -> Rows:
    """Returns the rows with a work array of their own."""
    return rows._replace(risk=rows.risk._replace(unit_costs=np.zeros(len(rows.capacity))))


def lp_columns(rows: Rows) -> Array:
    """Returns the weights of each column in the rows that a node's LP holds."""
    return np.ascontiguousarray(rows.columns[:, : rows.lp_height])


def rows_of(problem: Problem, feasibility: Feasibility) -> Rows:
    """Returns the problem's rows, with only the items as columns."""
    instance = problem.instance
    error = relative_sum_error(instance) + 2.0**-51 * (instance.n1 + instance.K)
    formula = feasibility.ambiguity.risk_formula()
    # `hard_capacity` is infinite exactly for the scenarios that may be violated.
    must_hold = np.isfinite(feasibility.hard_capacity[: instance.K])
    follower_rows = _scaled(instance.F, instance.G, instance.h)
    scenario_rows = _scaled(instance.a, instance.b, instance.c)

    groups = groups_of(feasibility, must_hold, total_weights=_limited_weights(scenario_rows).sum(axis=1))
    has_guide_row = groups.uses_quantile_bound
    scenarios = groups.in_row_order(instance.q)
    scenario_rows = scenario_rows[scenarios]
    bounded_rows = scenario_rows[: len(groups.in_lp) + len(groups.only_bounded)]
    guide_rows = [_guide_row(bounded_rows)] if has_guide_row else []
    first_scenario = 1 + instance.m2 + len(guide_rows)

    table = np.vstack([follower_rows, *guide_rows, scenario_rows])
    x_columns = _padded(1, table[:, : instance.n1] * (1 - error))
    y_columns = _padded(0, table[:, instance.n1 : -1] * (1 - error))
    capacity = _padded(0, table[:, -1] * (1 + error))
    earlier_rows = first_scenario - 1  # without row 0, which `_padded` adds
    return Rows(
        columns=x_columns,
        y_columns=y_columns,
        capacity=capacity,
        # The lowered weights and rounding can both reduce every term of a tight row's load.
        min_tight_load=capacity - 4 * error * (1 + x_columns.sum(axis=0) + y_columns.sum(axis=0)),
        max_y_load=y_columns.sum(axis=0),
        min_violation=_MIN_VIOLATION_IN_ITEMS * x_columns.mean(axis=0),
        follower_profit=instance.d / (instance.d.sum() or 1),
        may_be_violated=_padded(0, np.append(np.zeros(earlier_rows), ~must_hold[scenarios])) > 0,
        must_hold=_padded(0, np.append(np.ones(earlier_rows), must_hold[scenarios])) > 0,
        first_scenario=first_scenario,
        lp_height=padded_length(first_scenario + len(groups.in_lp)),
        risk=_risk_of(formula, feasibility.max_risk, scenarios, first_scenario, error),
        guide=Guide(first_scenario - 1 if has_guide_row else NO_GUIDE_ROW, _guide_scales(bounded_rows)),
        relative_error=error,
    )


def _scaled(x_weights: Array, y_weights: Array, capacity: Array) -> Array:
    """Returns rows scaled to a capacity of 1 or 0. Each holds the weights of x, those of y, and then the capacity."""
    # A capacity is capped at twice the greatest possible load, so that the scaled weights do not become tiny.
    max_load = x_weights.sum(axis=1) + y_weights.sum(axis=1)
    capacity = np.minimum(capacity, 2 * max_load)
    # A row of capacity 0 is divided by its smallest positive item weight. Each item with a positive weight then weighs
    # at least 1, and so clearly violates the row.
    lightest = np.where(x_weights > 0, x_weights, np.inf).min(axis=1)
    scale_without_capacity = np.where(np.isfinite(lightest), lightest, 1)
    scales = np.where(capacity > 0, capacity, scale_without_capacity)[:, None]
    return np.column_stack([np.minimum(x_weights / scales, MAX_ITEM_WEIGHT), y_weights / scales, capacity > 0])


def _limited_weights(scaled_rows: Array) -> Array:
    """Returns the rows' weights, with those of y cut off like those of x, so that one cannot dominate a mean."""
    return np.asarray(np.minimum(scaled_rows[:, :-1], MAX_ITEM_WEIGHT))


def _guide_row(scenario_rows: Array) -> Array:
    """Returns the mean of the scenarios' scaled rows, with a capacity that no load can reach."""
    weights = _limited_weights(scenario_rows).mean(axis=0)
    return np.append(weights, weights.sum() + 1)


def _guide_scales(scenario_rows: Array) -> Array:
    """Returns `Guide.scales` for the scenarios' scaled rows."""
    totals = _limited_weights(scenario_rows).sum(axis=1)
    mean_total = totals.mean() or 1.0
    return np.asarray(mean_total / np.maximum(totals, mean_total / _MAX_GUIDE_SCALE))


def _risk_of(formula: RiskFormula, max_risk: float, scenarios: Indices, first_scenario: int, error: float) -> Risk:
    """Returns the numbers of the chance constraint. `scenarios` lists the scenarios in the order of their rows."""
    height = padded_length(first_scenario + len(scenarios))
    scenario_rows = slice(first_scenario, first_scenario + len(scenarios))
    masses = np.zeros(height)
    masses[scenario_rows] = formula.masses[scenarios]
    separable_costs = np.zeros(height)
    pair_costs = np.zeros((0, 0))
    if formula.costs.ndim == 1:
        separable_costs[scenario_rows] = formula.costs[scenarios]
    else:
        pair_costs = np.zeros((height, height))
        pair_costs[scenario_rows, scenario_rows] = formula.costs[np.ix_(scenarios, scenarios)]
    limit = max_risk * (1 + error) if max_risk < 1 else np.inf
    budget = float(formula.budget)
    highest_cost = float(pair_costs.max() if len(pair_costs) else 2 * separable_costs.max())
    max_mass = _max_violated_mass(float(masses.sum()), budget, highest_cost, limit)
    return Risk(masses, budget, separable_costs, pair_costs, np.zeros(height), limit, max_mass)


def _max_violated_mass(total_mass: float, budget: float, highest_cost: float, limit: float) -> float:
    """Returns an upper bound on the mass of any set of scenarios whose risk is within the limit.

    The budget can move at least `budget / highest_cost` to any set that is not empty, or else all the mass that there
    is. The set's own mass must leave room for that.
    """
    if not budget or total_mass <= limit:
        return limit
    if not highest_cost:
        return 0.0
    return max(limit - budget / highest_cost, 0.0)


def _padded(row_0_value: float, by_row: Array) -> Array:
    """Returns `by_row`, whose first axis runs over the problem's rows, with that axis last and in the layout of Rows.

    Along that axis, the result holds `row_0_value`, then the entries of `by_row`, and then zeros up to the height.
    """
    transposed = by_row.T
    table = np.zeros((*transposed.shape[:-1], padded_length(len(by_row) + 1)))
    table[..., 0] = row_0_value
    table[..., 1 : len(by_row) + 1] = transposed
    return table
