"""Twenty formulations with one mistake each. They were written without sight of how `verify` searches."""

from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
from scipy.optimize import linprog

from bilevel_bench.formulations import (
    Milp,
    chance_constraint,
    complementarity,
    maximize_profit,
    strong_duality,
    triangular,
    tuned,
    worst_case,
)


def _plain(problem, products=triangular, dual=worst_case, chance=chance_constraint, follower=strong_duality):
    milp = Milp(problem.instance)
    maximize_profit(milp, problem, products, dual)
    chance(milp, problem)
    follower(milp, problem.instance)
    return milp


def _changed(problem, **fields):
    return replace(problem, instance=problem.instance.replace(**fields))


def _split(D):
    """The items' own profits, and the whole profit of each pair as symmetric matrices."""
    return np.diagonal(D, axis1=1, axis2=2), (D + D.swapaxes(1, 2)) * (1 - np.eye(D.shape[1]))


def _ordered(milp, variables, pairs):
    for i, j in pairs:
        milp.add(f"order_{i}_{j}", variables[i] >= variables[j])
    return milp


def _zeroed(milp, variables, mask):
    milp.add("zeroed", variables[np.flatnonzero(mask)] <= 0)
    return milp


def _share(load, capacity):
    return load / np.where(capacity > 0, capacity, 1)


def lighter_item_dominates(problem):
    """Prefers a richer and lighter item, although more weight in the follower's rows can help the leader."""
    data = problem.instance
    (own, pairs), weights = _split(data.D), np.vstack([data.a, data.F])

    def dominates(i, j):
        richer = (own[:, i] >= own[:, j]).all() and (np.delete(pairs[:, i] - pairs[:, j], [i, j], axis=1) >= 0).all()
        return richer and (weights[:, i] <= weights[:, j]).all()

    found = [(i, j) for i, j in permutations(range(data.n1), 2) if dominates(i, j) and (i < j or not dominates(j, i))]
    milp = tuned(problem)
    return _ordered(milp, milp.x, found)


def symmetry_by_signature(problem):
    """Orders items with equal weights and equal sorted profits, although their partners may differ."""
    data = problem.instance
    own, pairs = _split(data.D)
    keys = np.vstack([data.a, data.F, own, *np.sort(pairs, axis=1)]).T
    milp = tuned(problem)
    return _ordered(milp, milp.x, [(i, j) for i, j in combinations(range(data.n1), 2) if (keys[i] == keys[j]).all()])


def glover_one_partner_short(problem):
    """Sums Glover's lower bound over one partner too few: an item that is left out uses no place in the knapsack."""
    data = problem.instance
    hard = data.q > data.alpha + 1e-9
    weights, capacity = np.vstack([data.a[hard], data.F]), np.append(data.c[hard], data.h)
    most = (np.sort(weights, axis=1).cumsum(axis=1) <= capacity[:, None] * (1 + 1e-9)).sum(axis=1).min(initial=data.n1)

    def products(milp, D):
        own, pairs = _split(D)
        rows, partners = np.triu(pairs).reshape(-1, data.n1), max(most - 1, 0)
        upper = np.maximum(-np.sort(-rows, axis=1)[:, :partners], 0).sum(axis=1)
        lower = np.minimum(np.sort(rows, axis=1)[:, :partners], 0).sum(axis=1)
        x = milp.x[np.tile(np.arange(data.n1), len(D))]
        loss = milp.continuous("loss", len(rows), 0, np.abs(rows).sum(axis=1))
        milp.add("glover", loss >= upper * x + lower * (1 - x) - rows @ milp.x)
        return own @ milp.x + (upper * x - loss).sum(data.n1)

    return _plain(problem, products)


def small_pairs_dropped(problem):
    """Treats pair profits under 0.01% of the largest as noise, although the largest may never be earned."""
    D = problem.instance.D
    sizes = np.abs(_split(D)[1])
    return tuned(_changed(problem, D=np.where((sizes > 0) & (sizes < 1e-4 * sizes.max()), 0, D)))


def empty_leader_as_cutoff(problem):
    """Cuts off negative values because the empty leader earns 0, although that leader may be infeasible."""
    milp = _plain(problem)
    milp.add("cutoff", milp.objective >= 0)
    return milp


def core_of_items(problem):
    """Keeps only a core of the 24 items with the best ratio of possible profit to weight, without a proof."""
    data = problem.instance
    own, pairs = _split(np.tensordot(data.rho, data.D, 1)[None])
    profit = own[0] + np.maximum(pairs[0], 0).sum(axis=1) / 2
    weight = data.q @ _share(data.a, data.c[:, None]) + _share(data.F, data.h[:, None]).sum(axis=0) / max(data.m2, 1)
    rank = np.argsort(np.argsort(-profit / (weight + 1e-12), kind="stable"))
    milp = tuned(problem)
    return _zeroed(milp, milp.x, rank >= 24)


def equal_profit_scenarios_merged(problem):
    """Pools the probabilities of scenarios with equal profits, which changes the ambiguity set."""
    data = problem.instance
    first = [next(j for j in range(k + 1) if np.array_equal(data.D[j], data.D[k])) for k in range(data.K)]
    return tuned(_changed(problem, rho=np.minimum(np.bincount(first, data.rho, data.K), 1)))


def sign_multipliers_dropped(problem):
    """Omits the multipliers of p >= 0 up to a radius that is safe only for equal probabilities."""

    def dual(milp, tag, g, low, high, nominal, radius):
        value = worst_case(milp, tag, g, low, high, nominal, radius)
        if radius <= 2 * np.sqrt(nominal[nominal > 0].min()):
            milp.add("no_multipliers", milp[f"w{tag}"] <= 0)
        return value

    return _plain(problem, dual=dual)


def uniform_saturation_radius(problem):
    """Cuts the profit's radius off where it saturates for equal probabilities, which is too early for rare ones."""

    def dual(milp, tag, g, low, high, nominal, radius):
        K = len(nominal)
        return worst_case(milp, tag, g, low, high, nominal, min(radius, 2 * (K - 1) / np.sqrt(K)))

    return _plain(problem, dual=dual)


def expected_losers_removed(problem):
    """Removes items that lose on average and cannot sway the follower, although they may hedge the worst case."""
    data = problem.instance
    own, pairs = _split(np.tensordot(data.rho, data.D, 1)[None])
    loses = own[0] + np.maximum(pairs[0], 0).sum(axis=1) < 0
    milp = tuned(problem)
    return _zeroed(milp, milp.x, loses & ~(data.F.any(axis=0) & data.b.any()))


def violation_count_rounded_down(problem):
    """Limits the count of violated scenarios by a floating-point floor, which takes 0.3 / 0.1 for 2."""
    data, milp = problem.instance, tuned(problem)
    likely = data.q > 0
    milp.add("count", milp["z"][likely].sum() <= min(np.floor(data.alpha / data.q[likely].min()), data.K))
    return milp


def scenario_order_without_follower(problem):
    """Lets the violation of a scenario imply that of a tighter one, but compares them without the follower's load."""
    data, milp = problem.instance, _plain(problem)
    found = [(k, j) for k, j in permutations(range(data.K), 2) if data.c[k] < data.c[j] and all(data.a[k] >= data.a[j])]
    return _ordered(milp, milp["z"], found)


def big_m_from_idle_response(problem):
    """Bounds y in each big-M by the response to the empty leader, although less capacity can raise some y_j."""
    data, milp = problem.instance, _plain(problem)
    y = np.ones(data.n2)
    if data.n2 and data.m2:
        y = linprog(-data.d, A_ub=data.G, b_ub=data.h, bounds=(0, 1)).x
    M = np.maximum(data.a.sum(axis=1) + data.b @ y - data.c, 0)
    milp.add("tighter_scenario", data.a @ milp.x + data.b @ milp.y <= data.c + M * milp["z"])
    return milp


def capacity_rounded_to_divisor(problem):
    """Rounds a capacity down to a multiple of its whole weights' common divisor, although y is continuous."""
    data = problem.instance
    c = data.c.copy()
    for k, row in enumerate(np.hstack([data.a, data.b])):
        if 0 < row.max() < 2**53 and not (row % 1).any():
            c[k] -= c[k] % np.gcd.reduce(row.astype(np.int64))
    return tuned(_changed(problem, c=c))


def one_support_for_both_distributions(problem):
    """Skips the rows of impossible scenarios, but finds them in rho where q decides."""
    data = problem.instance
    possible = (data.rho > 0)[:, None]
    return tuned(_changed(problem, a=data.a * possible, b=data.b * possible))


def loosest_scenarios_screened_out(problem):
    """Keeps the rows of only the 20 scenarios with the most load for their capacity, and never checks the rest."""
    data = problem.instance
    load = data.a.sum(axis=1) + data.b.sum(axis=1)
    kept = (np.argsort(np.argsort(_share(data.c, load), kind="stable")) < 20)[:, None]
    return tuned(_changed(problem, a=data.a * kept, b=data.b * kept))


def dual_bound_from_mean_weight(problem):
    """Bounds a row's price by the follower's whole profit over the row's mean weight, where the least is needed."""
    data, milp = problem.instance, _plain(problem)
    mean = _share(data.G.sum(axis=1), np.count_nonzero(data.G, axis=1))
    milp.add("price_bound", milp["lambda"] <= _share(data.d.sum(), mean))
    return milp


def follower_ties_perturbed(problem):
    """Perturbs the follower's profits against degeneracy, which takes the choice among ties from the leader."""
    data = problem.instance
    return _plain(_changed(problem, d=data.d * (1 + 1e-4 * np.arange(data.n2))), follower=complementarity)


def follower_dominance_on_shared_rows(problem):
    """Orders the follower's variables by profit and weight, but compares weights only in the rows that both use."""
    data, milp = problem.instance, tuned(problem)

    def dominates(i, j):
        shared = (data.G[:, i] > 0) & (data.G[:, j] > 0)
        return data.d[i] > data.d[j] and shared.any() and (data.G[shared, i] <= data.G[shared, j]).all()

    return _ordered(milp, milp.y, [pair for pair in permutations(range(data.n2), 2) if dominates(*pair)])


def oversized_follower_items_removed(problem):
    """Removes a follower's item that overfills a row by itself, although a fraction of it fits."""
    data, milp = problem.instance, tuned(problem)
    return _zeroed(milp, milp.y, (data.h[:, None] < data.G).any(axis=0))


FAULTS = {
    f.__name__: f
    for f in (
        lighter_item_dominates,
        symmetry_by_signature,
        glover_one_partner_short,
        small_pairs_dropped,
        empty_leader_as_cutoff,
        core_of_items,
        equal_profit_scenarios_merged,
        sign_multipliers_dropped,
        uniform_saturation_radius,
        expected_losers_removed,
        violation_count_rounded_down,
        scenario_order_without_follower,
        big_m_from_idle_response,
        capacity_rounded_to_divisor,
        one_support_for_both_distributions,
        loosest_scenarios_screened_out,
        dual_bound_from_mean_weight,
        follower_ties_perturbed,
        follower_dominance_on_shared_rows,
        oversized_follower_items_removed,
    )
}
