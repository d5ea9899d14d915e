"""Members of H(rho, beta) that are nearly the worst for given profits."""

import numpy as np

from bilevel_bench.instances.arrays import Array

_RECEIVERS = 6
_ROUNDS = 24


def bad_distributions(profits: Array, rho: Array, beta: float) -> Array:
    """One for each row of `profits`. Mass goes to one poor scenario, from those that lose most for their cost."""
    support = np.flatnonzero(rho)
    f, unit_cost, each = profits[:, support], 1 / np.sqrt(rho[support]), np.arange(len(profits))
    receivers = np.argsort(f, axis=1)[:, :_RECEIVERS]
    losses = f[:, None] - f[each[:, None], receivers][:, :, None]
    unit_costs = unit_cost + unit_cost[receivers][:, :, None]
    order = np.argsort(-losses / unit_costs, axis=2)
    losses, unit_costs = (np.take_along_axis(own, order, 2) for own in (losses, unit_costs))
    costs = rho[support][order] * unit_costs * (losses > 0)
    moved = np.clip(beta - (costs.cumsum(axis=2) - costs), 0, costs) / unit_costs
    best = (moved * losses).sum(axis=2).argmax(axis=1)
    found = np.tile(rho, (len(profits), 1))
    found[each[:, None], support[order[each, best]]] -= moved[each, best]
    found[each, support[receivers[each, best]]] += moved[each, best].sum(axis=1)
    return np.maximum(found, 0)


def worst_for_all(profits: Array, rho: Array, beta: float) -> Array:
    """A distribution under which even the best row of `profits` does badly, by fictitious play."""
    mean, played = rho, np.zeros(len(rho))
    for round in range(1, _ROUNDS + 1):
        played += profits[(profits @ mean).argmax()]
        mean = mean + (bad_distributions(played[None], rho, beta)[0] - mean) / round
    return mean
