"""The follower's responses to many leaders at once, and the loads b[k]'y that they add to the scenarios' rows.

The tabu search uses `Responses` to test its moves, and `tuning` uses `follower_load_in_items` to judge how much the
follower matters. A leader affects the follower only through the capacities h - Fx that it leaves, so the methods here
take `capacities`, of shape (leaders, m2) and not negative.
"""

import numpy as np

from bilevel_bench.formulations.presolve.dual_simplex import DualSimplex, row_sizes
from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.instance import Instance

# This multiple of the expected load is subtracted from the follower's objective, to break ties in the leader's favour.
_TIE_BREAK_WEIGHT = 1e-5
# `follower_load_in_items` sets every x_i to one value, and tries this many values from 0 to 1. The number is arbitrary.
_SHARES_TRIED = 65


class Responses:
    """Solves the follower's LP, and fits a linear forecast of the loads to the responses that it has computed.

    Attributes:
        simplex: The solver of the follower's LP. The tabu search reads and resets its `work`, a count of its effort.
    """

    def __init__(self, data: Instance) -> None:
        self._b = data.b
        # `row_sizes` returns the sum of each row, or 1 for a row of zeros.
        self._row_sizes = row_sizes(data.G)
        self._mean_item_weights = row_sizes(data.F) / data.n1
        expected_loads = data.q @ (data.b / row_sizes(data.b)[:, None])
        costs = data.d / (data.d.max(initial=0) or 1) - _TIE_BREAK_WEIGHT * expected_loads
        self.simplex = DualSimplex(costs, data.G / self._row_sizes[:, None])
        # The forecast of the K loads is intercept + (capacities / mean item weights) @ slope, or 0 if that is negative.
        self._intercept = np.zeros(data.K)
        self._slope = np.zeros((data.m2, data.K))

    def solve(self, capacities: Array) -> Array:
        """Returns a nearly optimal y for each leader, of shape (leaders, n2)."""
        n2 = self._b.shape[1]
        # `lower` and `upper` have a row for each leader, with the bounds of y and then those of the m2 entries of Gy.
        # The simplex needs them all finite. Each row of G was divided by its sum, so those entries lie in [0, 1] and
        # the bounds -1 and 2 never bind.
        upper = np.hstack([np.ones((len(capacities), n2)), np.minimum(capacities / self._row_sizes, 2)])
        lower = np.zeros(upper.shape)
        lower[:, n2:] = -1
        responses, _ = self.simplex.solve(lower, upper)
        return responses

    def loads(self, capacities: Array) -> Array:
        """Returns the loads of each leader's response, of shape (leaders, K), and updates the forecast with them.

        The update is a ridge regression on the forecast's errors. The LP's own sensitivities would forecast badly,
        because with a large follower nearly every move changes the optimal basis.
        """
        loads = self.solve(capacities) @ self._b.T
        regressors = capacities / self._mean_item_weights
        centred = regressors - regressors.mean(axis=0)
        errors = loads - regressors @ self._slope
        self._slope += np.linalg.solve(centred.T @ centred + np.eye(len(self._slope)), centred.T @ errors)
        self._intercept = (loads - regressors @ self._slope).mean(axis=0)
        return np.asarray(loads)

    def forecast_loads(self, capacities: Array, scenarios: Indices) -> Array:
        """Returns an estimate of `loads` in these scenarios that solves no LP."""
        slope = self._slope.take(scenarios, axis=1)
        return np.asarray(np.maximum(self._intercept[scenarios] + capacities / self._mean_item_weights @ slope, 0))


def follower_load_in_items(data: Instance) -> float:
    """Returns the follower's load in the mean scenario, as a multiple of the mean weight of an item.

    The mean scenario's row is the mean of the scenarios' rows under q, after each is divided by its sum of a[k].

    The load is measured for a fractional leader that takes the same share of every item. That share lies midway between
    the largest share that fits the mean scenario without the follower's load, and the largest that fits with that load.
    Both must also fit the follower's rows. Where no share fits, 0 is taken.
    """
    shares = np.linspace(0, 1, _SHARES_TRIED)[:, None]
    scenario_weights = data.q / row_sizes(data.a)
    capacities = data.h - shares * data.F.sum(axis=1)
    slacks = (data.c - shares * data.a.sum(axis=1)) @ scenario_weights
    loads = Responses(data).loads(np.maximum(capacities, 0)) @ scenario_weights
    follower_is_feasible = (capacities >= 0).all(axis=1)
    last_without_load = np.flatnonzero(follower_is_feasible & (slacks >= 0)).max(initial=0)
    last_with_load = np.flatnonzero(follower_is_feasible & (slacks - loads >= 0)).max(initial=0)
    return float(data.n1 * loads[(last_without_load + last_with_load) // 2])
