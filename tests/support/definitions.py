"""Each ambiguity set as an LP that is written directly from its definition in docs/model.md."""

import numpy as np
from scipy.optimize import linprog


def scenario_distances(data):
    """Returns the L1 distances between the entries of `data`, one for each scenario, divided by the largest."""
    distances = np.array([[np.abs(one - other).sum() for other in data] for one in data])
    return distances / (distances.max() or 1)


def profit_distances(instance):
    return scenario_distances((instance.D + instance.D.swapaxes(1, 2)) / 2)


def row_distances(instance):
    return scenario_distances(np.column_stack([instance.a, instance.b, instance.c]))


def _over_weighted_l1_ball(cost, nominal, radius, weights):
    """The variables are p and t >= |p - p0|."""
    identity = np.eye(len(nominal))
    zeros = np.zeros(len(nominal))
    rows = np.block([[identity, -identity], [-identity, -identity], [zeros, weights]])
    return linprog(np.append(cost, zeros), rows, [*nominal, *-nominal, radius], [np.append(zeros + 1, zeros)], [1]).fun


def _paper(cost, nominal, radius, distances):
    keep = nominal > 0
    return _over_weighted_l1_ball(cost[keep], nominal[keep], radius, 1 / np.sqrt(nominal[keep]))


def _total_variation(cost, nominal, radius, distances):
    return _over_weighted_l1_ball(cost, nominal, radius, np.full(len(nominal), 0.5))


def _cvar(cost, nominal, radius, distances):
    bounds = [(0, (1 + radius) * probability) for probability in nominal]
    return linprog(cost, A_eq=[np.ones(len(nominal))], b_eq=[1], bounds=bounds).fun


def _wasserstein(cost, nominal, radius, distances):
    """The variables are the masses that move from each scenario j to each scenario k."""
    K = len(nominal)
    return linprog(np.tile(cost, K), [distances.ravel()], [radius], np.kron(np.eye(K), np.ones(K)), nominal).fun


_LEAST_MEAN = {"paper": _paper, "total-variation": _total_variation, "cvar": _cvar, "wasserstein": _wasserstein}


def worst_expectation(values, nominal, radius, ambiguity="paper", distances=None):
    """Returns the largest p'values over the set."""
    size = np.abs(values).max() or 1
    return -size * _LEAST_MEAN[ambiguity](-values / size, nominal, radius, distances)
