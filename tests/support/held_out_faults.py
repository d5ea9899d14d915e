"""More faults of the three kinds in `overlooked_faults`. The search was not tuned on these, and should not be."""

from itertools import permutations

import numpy as np

from overlooked_faults import (
    few_fractions,
    item_key,
    merged,
    nothing,
    ordered,
    own,
    pair_profits,
    same_profits,
    symmetric,
    with_others,
)
from subtle_faults import assembled, misread, with_cut


def lighter_in_all_scenarios(data):
    """Forgets the items' own profits."""
    pairs = pair_profits(data)
    return [
        (i, j)
        for i, j in permutations(range(data.n1), 2)
        if all(data.a[:, i] < data.a[:, j])
        and all(data.F[:, i] == data.F[:, j])
        and (with_others(pairs, i, j) >= with_others(pairs, j, i)).all()
    ]


def smaller_capacity_first(data):
    """Forgets b."""
    pairs = permutations(range(data.K), 2)
    return [(k, j) for k, j in pairs if data.c[k] < data.c[j] and all(data.a[k] == data.a[j])]


def sorted_pairs(data, i, j):
    return np.sort(pair_profits(data)[:, i])


def whole_profit(data, i, j):
    return own(data)[:, i] + pair_profits(data)[:, i].sum(axis=1)


def whole_weight(data, i, j):
    return data.a[:, i].sum() + data.F[:, i].sum()


NEAR_SYMMETRY = {
    "items by sorted pair profits": symmetric("x", "n1", item_key(pairs=sorted_pairs), True),
    "items by whole profit": symmetric("x", "n1", item_key(own=nothing, pairs=whole_profit)),
    "items by whole weight": symmetric("x", "n1", item_key(a=nothing, F=whole_weight)),
    "items by largest F": symmetric("x", "n1", item_key(F=lambda data, i, j: data.F[:, i].max(initial=0))),
    "items by expected weight": symmetric("x", "n1", item_key(a=lambda data, i, j: round(data.q @ data.a[:, i], 9))),
    "items by the first scenario's pairs": symmetric(
        "x", "n1", item_key(pairs=lambda data, i, j: with_others(pair_profits(data)[:1], i, j)), True
    ),
    "lighter items first": ordered("x", lighter_in_all_scenarios),
    "follower's items without d": symmetric("y", "n2", lambda data, i, j: [data.G[:, i], data.b[:, i]], True),
    "follower's items by sorted b": symmetric(
        "y", "n2", lambda data, i, j: [data.G[:, i], data.d[i], np.sort(data.b[:, i])]
    ),
    "follower's items by the first row": symmetric(
        "y", "n2", lambda data, i, j: [data.G[:1, i], data.d[i], data.b[:, i]]
    ),
    "scenarios merged without c": merged(lambda data, k, j: [data.a[k], data.b[k]]),
    "scenarios ordered by whole weight": symmetric(
        "z", "K", lambda data, k, j: [data.a[k].sum() + data.b[k].sum(), data.c[k], data.q[k]], True
    ),
    "scenarios of smaller capacity first": ordered("z", smaller_capacity_first),
    "scenarios by their diagonals": same_profits(lambda data, k, j: [own(data)[k]]),
}


def least_expected_load(problem):
    """Lets a tied follower take the response with the least expected load, by a small change of its profits."""
    data = problem.instance
    load = data.q @ data.b
    d = data.d * (1 - 1e-3 * load / (1 + load.max(initial=0)))
    return misread(lambda data: {"d": d})(problem)


def one_fraction_among_parallel_columns(problem):
    """Of two variables with equal columns of G and equal profits, at most one is fractional at a vertex."""
    data, milp = problem.instance, few_fractions(lambda data: data.n2)(problem)
    for i, j in permutations(range(data.n2), 2):
        if i < j and data.d[i] == data.d[j] and all(data.G[:, i] == data.G[:, j]):
            milp.add(f"parallel_{i}_{j}", milp["is_fraction"][i] + milp["is_fraction"][j] <= 1)
    return milp


INTERIOR_RESPONSE = {
    "at most m2 + 3 fractions": few_fractions(lambda data: data.m2 + 3),
    "at most max(m2, K - 1) fractions": few_fractions(lambda data: max(data.m2, data.K - 1)),
    "least expected load": least_expected_load,
    "one fraction among parallel columns": one_fraction_among_parallel_columns,
}


def shifts_wrap_at_64(milp, data):
    """A scenario must hold if its bit is set, but scenario k + 64 shares the bit of k."""
    must_hold = np.flatnonzero(data.q > data.alpha * (1 + 1e-9))
    return np.isin(np.arange(data.K) % 64, must_hold % 64) * milp["z"] <= 0


def tightest_rows_only(data):
    total = data.a.sum(axis=1) + data.b.sum(axis=1)
    return {"c": np.where((data.c - total).argsort().argsort() < 200, data.c, total)}


def last_partial_word_dropped(data):
    total = data.a.sum(axis=1) + data.b.sum(axis=1)
    return {"c": np.where(np.arange(data.K) < max(data.K // 64, 1) * 64, data.c, total)}


def seven_bit_counter(problem):
    milp = assembled(problem)
    milp.add("count", 2.0 ** np.arange(7) @ milp.binary("bit", 7) == milp["z"].sum())
    return milp


MANY_SCENARIOS = {
    "shifts wrap at 64": with_cut(shifts_wrap_at_64),
    "the 200 tightest rows": misread(tightest_rows_only),
    "the last partial word": misread(last_partial_word_dropped),
    "a counter of seven bits": seven_bit_counter,
}

FAULTS = NEAR_SYMMETRY | INTERIOR_RESPONSE | MANY_SCENARIOS
