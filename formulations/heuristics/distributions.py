"""Finds members of H(rho, beta) under which the expected profit is nearly the least. `guess` calls both functions.

Every distribution that is returned lies in H, so the expected profit under it is an upper bound on the robust value.

An argument `profits` holds x'D[k]x for each leader x and scenario k. Each distribution is made from rho by moving
probability mass between scenarios. A scenario that loses mass is a *donor*, and one that gains mass is a *receiver*.
"""

import numpy as np

from bilevel_bench.instances.arrays import Array

# The number of scenarios, those with the lowest profits, that are tried as the receiver. It was chosen by experiment.
_RECEIVERS_TRIED = 6
# The number of rounds of fictitious play. It was chosen by experiment.
_PLAY_ROUNDS = 24


def worst_for_each(profits: Array, rho: Array, beta: float) -> Array:
    """Returns a nearly worst distribution for each leader. Both it and `profits` have the shape (leaders, K).

    All mass that moves goes to one receiver. Moving a unit from a donor j to the receiver k lowers the expected profit
    by profit_j - profit_k, and uses 1/sqrt(rho_j) + 1/sqrt(rho_k) of the radius. So for each receiver the best donors
    solve a fractional knapsack problem, and the best receiver is kept.
    """
    support = np.flatnonzero(rho)
    support_profits = profits[:, support]
    inverse_roots = 1 / np.sqrt(rho[support])
    leaders = np.arange(len(profits))
    receivers = np.argsort(support_profits, axis=1)[:, :_RECEIVERS_TRIED]

    # These arrays have the axes (leader, receiver, donor). `receivers` and `donors` hold positions in `support`, and
    # `donors` sorts the last axis by the loss of profit per unit of radius, with the largest first.
    loss_per_mass = support_profits[:, None] - support_profits[leaders[:, None], receivers][:, :, None]
    radius_per_mass = inverse_roots + inverse_roots[receivers][:, :, None]
    donors = np.argsort(-loss_per_mass / radius_per_mass, axis=2)
    loss_per_mass = np.take_along_axis(loss_per_mass, donors, 2)
    radius_per_mass = np.take_along_axis(radius_per_mass, donors, 2)
    # The radius that it takes to move all of a donor's mass. A donor whose mass would not lower the profit gives none.
    radius_to_empty = rho[support][donors] * radius_per_mass * (loss_per_mass > 0)
    radius_left = beta - (radius_to_empty.cumsum(axis=2) - radius_to_empty)
    moved_mass = np.clip(radius_left, 0, radius_to_empty) / radius_per_mass

    best = (moved_mass * loss_per_mass).sum(axis=2).argmax(axis=1)
    distributions = np.tile(rho, (len(profits), 1))
    distributions[leaders[:, None], support[donors[leaders, best]]] -= moved_mass[leaders, best]
    distributions[leaders, support[receivers[leaders, best]]] += moved_mass[leaders, best].sum(axis=1)
    return np.maximum(distributions, 0)


def worst_for_all(profits: Array, rho: Array, beta: float) -> Array:
    """Returns one distribution under which the best leader's expected profit is nearly the least.

    `profits` has the shape (leaders, K). The method is fictitious play: in each round, the best leader for the mean of
    the distributions so far is chosen, and then the worst distribution for the summed profits of all leaders chosen so
    far. The result is the mean of the rounds' distributions.
    """
    mean_distribution = rho
    chosen_profits = np.zeros(len(rho))
    for round_number in range(1, _PLAY_ROUNDS + 1):
        chosen_profits += profits[(profits @ mean_distribution).argmax()]
        [worst_distribution] = worst_for_each(chosen_profits[None], rho, beta)
        mean_distribution = mean_distribution + (worst_distribution - mean_distribution) / round_number
    return mean_distribution
