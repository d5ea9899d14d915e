"""Formulations with one mistake each, of three kinds that random problems seldom show.

They overlook a difference between two things that are nearly alike, assume that a tied follower's response is a vertex,
or go wrong from some number of scenarios on.
"""

from dataclasses import replace
from itertools import combinations, permutations

import numpy as np

from subtle_faults import assembled, chance, misread, part, with_cut

# Near-symmetries


def own(data):
    return np.diagonal(data.D, axis1=1, axis2=2)


def pair_profits(data):
    return (data.D + data.D.swapaxes(1, 2)) * (1 - np.eye(data.n1))


def with_others(D, i, j):
    """The entries of item i's rows, without those for the items i and j."""
    return np.delete(D[:, i], [i, j], axis=1)


def item_key(**replaced):
    """All that distinguishes the item i from j, with some parts replaced by summaries of them."""
    complete = {
        "own": lambda data, i, j: own(data)[:, i],
        "pairs": lambda data, i, j: with_others(pair_profits(data), i, j),
        "a": lambda data, i, j: data.a[:, i],
        "F": lambda data, i, j: data.F[:, i],
    }
    return lambda data, i, j: [part(data, i, j) for part in (complete | replaced).values()]


def nothing(*_):
    return 0


def alike(data, count, key):
    """The pairs i < j whose keys are equal."""
    pairs = combinations(range(count), 2)
    return [(i, j) for i, j in pairs if all(map(np.array_equal, key(data, i, j), key(data, j, i)))]


def ordered(block, find):
    """Demands block[i] >= block[j] for each pair (i, j) that `find` returns."""

    def cut(milp, data):
        pairs = find(data)
        return milp[block][[i for i, _ in pairs]] >= milp[block][[j for _, j in pairs]] if pairs else None

    return with_cut(cut)


def symmetric(block, size, key, is_reversed=False):
    step = -1 if is_reversed else 1
    return ordered(block, lambda data: [pair[::step] for pair in alike(data, getattr(data, size), key)])


def merged(key):
    """Drops each scenario's row that looks like an earlier one, and gives its probability to that one."""

    def change(data):
        q, c = data.q.copy(), data.c.copy()
        for k, j in alike(data, data.K, key):
            q[k], q[j] = min(q[k] + q[j], 1), 0
            c[j] = data.a[j].sum() + data.b[j].sum()
        return {"q": q, "c": c}

    def build(problem):
        # Merging would change an ambiguity set even if the scenarios were equal.
        return assembled(problem) if problem.model.gamma else misread(change)(problem)

    return build


def same_profits(key):
    def change(data):
        D = data.D.copy()
        for k, j in alike(data, data.K, key):
            D[j] = D[k]
        return {"D": D}

    return misread(change)


def richer_items(data):
    """Compares the items' own profits and weights, and forgets their pairs."""
    weights = np.vstack([data.a, data.F])
    pairs = permutations(range(data.n1), 2)
    return [(i, j) for i, j in pairs if all(own(data)[:, i] > own(data)[:, j]) and all(weights[:, i] == weights[:, j])]


NEAR_SYMMETRY = {
    "items by total profit": symmetric(
        "x", "n1", item_key(pairs=lambda data, i, j: pair_profits(data)[:, i].sum(axis=1))
    ),
    "items by mean profit": symmetric("x", "n1", item_key(own=lambda data, i, j: data.rho @ own(data)[:, i]), True),
    "items by their rows of D": symmetric("x", "n1", item_key(pairs=lambda data, i, j: with_others(data.D, i, j))),
    "items by total weight": symmetric("x", "n1", item_key(a=lambda data, i, j: data.a[:, i].sum()), True),
    "items without F": symmetric("x", "n1", item_key(F=nothing)),
    "richer items first": ordered("x", richer_items),
    "follower's items without b": symmetric("y", "n2", lambda data, i, j: [data.G[:, i], data.d[i]]),
    "follower's items by total b": symmetric(
        "y", "n2", lambda data, i, j: [data.G[:, i], data.d[i], data.b[:, i].sum()], True
    ),
    "follower's items by total G": symmetric(
        "y", "n2", lambda data, i, j: [data.G[:, i].sum(), data.d[i], data.b[:, i]]
    ),
    "scenarios ordered by total a": symmetric("z", "K", lambda data, k, j: [data.a[k].sum(), data.b[k], data.c[k]]),
    "scenarios merged by total b": merged(lambda data, k, j: [data.a[k], data.b[k].sum(), data.c[k]]),
    "scenarios by total profit": same_profits(lambda data, k, j: [data.D[k].sum(), own(data)[k], data.a[k]]),
}

# Responses that are no vertex


def few_fractions(most):
    def build(problem):
        data, milp = problem.instance, assembled(problem)
        is_one, is_fraction = milp.binary("is_one", data.n2), milp.binary("is_fraction", data.n2)
        milp.add("at_least", milp.y >= is_one)
        milp.add("at_most", milp.y <= is_one + is_fraction)
        milp.add("fractions", is_fraction.sum() <= most(data))
        return milp

    return build


INTERIOR_RESPONSE = {
    "at most m2 fractions": few_fractions(lambda data: data.m2),
    "at most m2 + 1 fractions": few_fractions(lambda data: data.m2 + 1),
    "at most 2 m2 fractions": few_fractions(lambda data: 2 * data.m2),
}

# Many scenarios


def through_mask(flags, bits):
    """The flags after they were stored in an integer of this many bits."""
    return flags & (np.arange(len(flags)) < bits)


def binding_rows_only(bits):
    """Frees the scenarios that no solution can violate, but keeps the others in a bit mask."""

    def change(data):
        total = data.a.sum(axis=1) + data.b.sum(axis=1)
        return {"c": np.where(through_mask(total > data.c, bits), data.c, total)}

    return misread(change)


def violable_in_mask(bits):
    return part("chance", chance, upper=lambda data: through_mask(data.q <= data.alpha * (1 + 1e-9), bits))


def counted_in(dtype):
    """Limits the number of violated scenarios by a count that wraps around."""

    def cut(milp, data):
        fits = np.sort(data.q).cumsum() <= data.alpha * (1 + 1e-9)
        return milp["z"].sum() <= int(fits.sum(dtype=dtype))

    return with_cut(cut)


def profits_of_first(count):
    def build(problem):
        data = problem.instance
        return assembled(replace(problem, instance=data.replace(D=data.D[np.arange(data.K) % count])))

    return build


MANY_SCENARIOS = {
    "binding rows in 32 bits": binding_rows_only(32),
    "binding rows in 128 bits": binding_rows_only(128),
    "violable scenarios in 64 bits": violable_in_mask(64),
    "violations counted in a byte": counted_in(np.uint8),
    "scenario numbers in a byte": profits_of_first(256),
}

FAULTS = NEAR_SYMMETRY | INTERIOR_RESPONSE | MANY_SCENARIOS
