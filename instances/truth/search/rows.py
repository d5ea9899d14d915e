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
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.follower import relative_sum_error
from bilevel_bench.instances.truth.search.simd import padded_length

MAX_ITEM_WEIGHT = 2
"""An item's scaled weight is cut off here. Any weight above 1 violates the row by itself, so more changes nothing."""

# `Rows.min_violation` is the weight of so many average items. The value was chosen by experiment.
_MIN_VIOLATION_IN_ITEMS = 1.25


class Risk(NamedTuple):
    """The ambiguity set's `RiskFormula`, with the scenarios in the places of their rows in `Rows`.

    The risk of some scenarios is at least the sum of their masses, plus the most mass that the other scenarios can
    move to them at a total cost of `budget`. The cost of moving a unit is given in one of two ways.

    Attributes:
        masses: The mass of each row's scenario, and 0 for any other row. Shape (height,).
        budget: The most that the moves may cost.
        separable_costs: If `pair_costs` is empty, a unit from row j to row k costs the sum of entries j and k. The
            entries do not fall from one scenario's row to the next. Shape (height,).
        pair_costs: The cost of a unit for each pair of rows, of shape (height, height). Otherwise the shape is (0, 0).
        unit_costs: A work array of shape (height,). `for_one_thread` gives each thread its own.
        limit: alpha, raised to allow for rounding. It is infinite if alpha is 1, since the sum above may exceed 1.
    """

    masses: Array
    budget: float
    separable_costs: Array
    pair_costs: Array
    unit_costs: Array
    limit: float


class Rows(NamedTuple):
    """The constraints, scaled and loosened.

    Row 0 is the cardinality row, in which each item weighs 1. The follower's rows come next, and then the scenarios
    that can have a positive probability, likeliest first. Rows of zeros pad their number, the "height", to a multiple
    of `simd.LANES`. An array has shape (height,) unless another is stated.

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
        must_hold: The follower's rows, and the other scenarios.
        first_scenario: The index of the first scenario's row.
        risk: The numbers of the chance constraint.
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
    risk: Risk
    relative_error: float


def for_one_thread(rows: Rows) -> Rows:
    """Returns the rows with a work array of their own."""
    return rows._replace(risk=rows.risk._replace(unit_costs=np.zeros(len(rows.capacity))))


def rows_of(problem: Problem, feasibility: Feasibility) -> Rows:
    """Returns the problem's rows, with only the items as columns."""
    instance = problem.instance
    error = relative_sum_error(instance) + 2.0**-51 * (instance.n1 + instance.K)
    scenarios = np.argsort(-instance.q, kind="stable")
    scenarios = scenarios[feasibility.ambiguity.is_possible[scenarios]]
    x_weights = np.vstack([instance.F, instance.a[scenarios]])
    y_weights = np.vstack([instance.G, instance.b[scenarios]])
    # A capacity is capped at twice the greatest possible load, so that the scaled weights do not become tiny.
    max_load = x_weights.sum(axis=1) + y_weights.sum(axis=1)
    unscaled_capacity = np.minimum(np.append(instance.h, instance.c[scenarios]), 2 * max_load)
    # A row of capacity 0 is divided by its smallest positive item weight. Each item with a positive weight then weighs
    # at least 1, and so clearly violates the row.
    lightest = np.where(x_weights > 0, x_weights, np.inf).min(axis=1)
    scale_without_capacity = np.where(np.isfinite(lightest), lightest, 1)
    scales = np.where(unscaled_capacity > 0, unscaled_capacity, scale_without_capacity)[:, None]

    x_columns = _padded(1, np.minimum(x_weights / scales, MAX_ITEM_WEIGHT) * (1 - error))
    y_columns = _padded(0, y_weights / scales * (1 - error))
    capacity = _padded(0, np.where(unscaled_capacity > 0, 1 + error, 0.0))
    # `hard_capacity` is infinite exactly for the scenarios that may be violated.
    scenario_must_hold = np.isfinite(feasibility.hard_capacity[scenarios])
    return Rows(
        columns=x_columns,
        y_columns=y_columns,
        capacity=capacity,
        # The lowered weights and rounding can both reduce every term of a tight row's load.
        min_tight_load=capacity - 4 * error * (1 + x_columns.sum(axis=0) + y_columns.sum(axis=0)),
        max_y_load=y_columns.sum(axis=0),
        min_violation=_MIN_VIOLATION_IN_ITEMS * x_columns.mean(axis=0),
        follower_profit=instance.d / (instance.d.sum() or 1),
        may_be_violated=_padded(0, np.append(np.zeros(instance.m2), ~scenario_must_hold)) > 0,
        must_hold=_padded(0, np.append(np.ones(instance.m2), scenario_must_hold)) > 0,
        first_scenario=1 + instance.m2,
        risk=_risk_of(feasibility, scenarios, instance.m2, error),
        relative_error=error,
    )


def _risk_of(feasibility: Feasibility, scenarios: Indices, m2: int, relative_error: float) -> Risk:
    """Returns the numbers of the chance constraint. `scenarios` lists the scenarios in the order of their rows."""
    formula = feasibility.ambiguity.risk_formula()
    masses = _padded(0, np.append(np.zeros(m2), formula.masses[scenarios]))
    height = len(masses)
    scenario_rows = slice(1 + m2, 1 + m2 + len(scenarios))
    separable_costs = np.zeros(height)
    pair_costs = np.zeros((0, 0))
    if formula.costs.ndim == 1:
        separable_costs[scenario_rows] = formula.costs[scenarios]
    else:
        pair_costs = np.zeros((height, height))
        pair_costs[scenario_rows, scenario_rows] = formula.costs[np.ix_(scenarios, scenarios)]
    limit = feasibility.max_risk * (1 + relative_error) if feasibility.max_risk < 1 else np.inf
    return Risk(masses, float(formula.budget), separable_costs, pair_costs, np.zeros(height), limit)


def _padded(row_0_value: float, by_row: Array) -> Array:
    """Returns `by_row`, whose first axis runs over the problem's rows, with that axis last and in the layout of Rows.

    Along that axis, the result holds `row_0_value`, then the entries of `by_row`, and then zeros up to the height.
    """
    transposed = by_row.T
    table = np.zeros((*transposed.shape[:-1], padded_length(len(by_row) + 1)))
    table[..., 0] = row_0_value
    table[..., 1 : len(by_row) + 1] = transposed
    return table
