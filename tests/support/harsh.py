"""Data as modellers write it, and an exact oracle that shares no method with the product."""

import csv
import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

from bilevel_bench import Instance
from bilevel_bench.instances.problem import Model, Problem

from definitions import row_distances, worst_expectation
from helpers import CASES, case


def _small_integers(random, n1):
    n2, K, m2 = random.integers(1, 5), random.integers(1, 4), random.integers(1, 3)
    shapes = {"a": (K, n1), "b": (K, n2), "F": (m2, n1), "G": (m2, n2), "d": n2}
    data = {key: random.integers(1, 10, shape).astype(float) for key, shape in shapes.items()}
    data["D"] = np.triu(random.integers(0, 10, (K, n1, n1))).astype(float)
    data["c"] = np.floor(random.uniform(0.45, 0.7) * (data["a"].sum(axis=1) + data["b"].sum(axis=1)))
    data["h"] = np.floor(random.uniform(0.45, 0.7) * (data["F"].sum(axis=1) + data["G"].sum(axis=1)))
    return data | {"rho": np.full(K, 1 / K), "q": np.full(K, 1 / K), "alpha": random.choice([0, 0, 0.5])}


def forbidden_pairs(random, data):
    """Some pairs or most, in every scenario or in some, with one penalty or several."""
    K, n1, _ = data["D"].shape
    chosen = np.triu(random.random((n1, n1)) < random.choice([0.15, 0.4, 0.8]), random.integers(2))
    scenarios = random.random(K) < random.choice([0.5, 1, 1])
    powers = random.choice([4, 6, 8, 9, 12], (n1, n1) if random.random() < 0.3 else ())
    data["D"] = np.where(chosen & scenarios[:, None, None], -(10.0**powers), data["D"])


def forced_pairs(random, data):
    """The follower breaks the scenarios unless the leader takes most of its room, forbidden pairs or not."""
    data["h"] = np.maximum(np.floor(data["F"].sum(axis=1) * random.uniform(0.5, 1)), 1)
    data["G"] = data["G"] * 4
    data["b"] = data["b"] * 30
    data["c"] = data["a"].sum(axis=1) + np.floor(data["b"].min(axis=1) * random.uniform(0, 0.6))
    forbidden_pairs(random, data)


def no_limit(random, data):
    for capacity in ("c", "h"):
        data[capacity][random.random(len(data[capacity])) < 0.5] = random.choice([1e9, 1e15, 1e20, 1e30])


def priorities(random, data):
    ranks = random.permutation(len(data["d"]))
    data["d"] = 10.0 ** (ranks * random.choice([1, 2, 3, 4, 6]) - random.choice([0, 0, 12]))


def _on_the_edge(random, data, weights, response, capacity):
    """Capacities that some choice meets exactly, or misses by one unit."""
    table = np.hstack([data[weights], data[response]])
    taken = random.random(table.shape[1]) < 0.6
    data[capacity] = np.maximum(table @ taken - random.integers(0, 2, len(table)), 0)


def cents(random, data):
    for row in [("a", "b", "c"), ("F", "G", "h")][: random.integers(1, 3)]:
        for key in row[:2]:
            data[key] = random.integers(10**8, 2 * 10**9, data[key].shape) * (data[key] > 2.0) * 1.0
        _on_the_edge(random, data, *row)
    if random.random() < 0.5:
        data["D"] = data["D"] * 10**7 + random.integers(0, 100, data["D"].shape)
    if random.random() < 0.3:
        data |= {key: data[key] / 100 for key in "abcFGh"}


def nearly_equal(random, data):
    """Weights, or the follower's profits, that differ only in the last digit."""
    for row in [("a", "b", "c"), ("F", "G", "h")]:
        if random.random() < 0.6:
            for key in row[: random.integers(1, 3)]:
                data[key] = data[key] + 1e9
            _on_the_edge(random, data, *row)
    if random.random() < 0.4:
        data["d"] = data["G"][0] * (1e9 if data["G"].max() < 10 else 1) + random.integers(0, 3, len(data["d"]))


def tiny_weights(random, data):
    data["G"][random.random(data["G"].shape) < 0.3] = random.choice([1e-6, 1e-8, 1e-10])


def two_at_once(random, data):
    for kind in random.choice([cents, priorities, no_limit, forbidden_pairs], 2, replace=False):
        if kind is not cents or data["D"].min() >= 0:
            kind(random, data)


def _big(random):
    return float(f"{random.choice([1, 1, 1, 2.5, 7])}e{random.choice([4, 6, 8, 9, 10, 12, 15, 18, 20])}")


def _some_entries(random, data):
    n1 = data["D"].shape[1]
    return tuple(np.sort(random.integers(0, n1, (2, random.integers(1, 4))), axis=0))


def _uneven_scenarios(random, data):
    """At least two, with probabilities in twentieths."""
    if len(data["rho"]) == 1:
        data |= {key: np.concatenate([data[key]] * 2) for key in "abc"} | {"q": np.full(2, 0.5)}
        data["D"] = np.triu(random.integers(0, 10, (2, *data["D"].shape[1:]))).astype(float)
    K = len(data["D"])
    data["rho"] = (1 + random.multinomial(20 - K, np.full(K, 1 / K))) / 20


def bonus(random, data):
    """For an item or a pair that a row, or the follower's response, may rule out."""
    i, j = _some_entries(random, data)
    data["D"][:, i, j] += _big(random) * (
        random.uniform(1, 3, (len(data["D"]), len(i))) if random.random() < 0.3 else 1
    )
    if random.random() < 0.7:
        row, capacity = [("a", "c"), ("F", "h")][random.integers(2)]
        data[row][:, i] = np.maximum(data[capacity][:, None] - random.integers(-1, 4), 0)


def precedence(random, data):
    """That i needs j is written -M x_i + M x_i x_j."""
    n1, M = data["D"].shape[1], _big(random)
    _uneven_scenarios(random, data)
    if random.random() < 0.6:
        data["D"] *= np.eye(n1)
    for _ in range(random.integers(1, n1 + 3)):
        i, j = random.choice(n1, 2, replace=False)
        data["D"][:, i, i] -= M
        data["D"][:, i, j] += M


def exactly_k(random, data):
    """-M (sum x - k)^2 over some items, without its constant; or with k = x_0, which has none."""
    n1, k = data["D"].shape[1], random.integers(0, 4)
    group = (random.random(n1) < random.choice([0.6, 1])) * 1.0
    group[0] = group[0] if k else -1
    data["D"] += _big(random) * (2 * k * np.diag(group) - np.outer(group, group))


def jackpot(random, data):
    _uneven_scenarios(random, data)
    entries = _some_entries(random, data) if random.random() < 0.5 else ()
    data["D"][(0, *entries)] *= _big(random)


def rare_loss(random, data):
    _uneven_scenarios(random, data)
    data["rho"][0] = 10.0 ** -random.choice([3, 6, 9, 12, 20])
    data["rho"][1:] *= (1 - data["rho"][0]) / data["rho"][1:].sum()
    data["D"][(0, *_some_entries(random, data))] = -_big(random)


def tiny_beside_huge(random, data):
    i, j = _some_entries(random, data)
    data["D"] *= 1e-7
    data["D"][:, i, j] = random.choice([-1e12, 1e12], len(i))
    if random.random() < 0.5:
        data["F"][:, i] = data["h"][:, None] + 1


_FIRST = (forbidden_pairs, forced_pairs, no_limit, priorities, cents, nearly_equal, tiny_weights, two_at_once)
HUGE_PROFITS = (bonus, precedence, exactly_k, jackpot, rare_loss, tiny_beside_huge)
KINDS = {kind.__name__: kind for kind in (*_FIRST, *HUGE_PROFITS)}


def harsh(kind, seed, n1=6):
    random = np.random.default_rng([seed, *kind.encode()])
    data = _small_integers(random, n1)
    KINDS[kind](random, data)
    return Instance(**data, name=f"{kind}-{seed}")


def harsh_robust_problem(kind, seed, ambiguity, n1=5):
    """Adds random radii and an alpha that often allows a violation. Some scenarios get the probability 0."""
    random = np.random.default_rng([seed, *kind.encode(), n1])
    data = harsh(kind, seed, n1).replace(alpha=random.choice([0, 0.4, 0.6, 0.6]))
    if data.K > 1:
        all_but_first = np.append(0, np.full(data.K - 1, 1 / (data.K - 1)))
        data = data.replace(q=all_but_first) if random.random() < 0.3 else data
        data = data.replace(rho=all_but_first[::-1]) if random.random() < 0.2 else data
    beta = random.choice([0, 0.01, 0.1, 0.1, 0.4, 0.7, 2, 50])
    gamma = random.choice([0, 0.05, 0.1, 0.2, 0.5])
    return Problem(data, Model(True, float(beta), float(gamma), ambiguity))


def _decimals(values):
    return np.vectorize(lambda value: Fraction(repr(float(value))), otypes=[object])(values)


def _most(d, rows, limits):
    """max d'y subject to rows y <= limits and 0 <= y <= 1, or None, by Fourier-Motzkin elimination."""
    unit = np.eye(len(d), dtype=int).tolist()
    system = [(*row, 0, limit) for row, limit in zip(rows, limits, strict=True)] + [(*-d, 1, 0)]
    system += [(*row, 0, 1) for row in unit] + [(*(-entry for entry in row), 0, 0) for row in unit]
    for _ in d:
        scaled = {tuple(Fraction(entry) / (abs(row[0]) or 1) for entry in row) for row in system}
        above, below = ([row[1:] for row in scaled if row[0] == sign] for sign in (1, -1))
        system = [row[1:] for row in scaled if not row[0]]
        system += [tuple(map(sum, zip(*pair, strict=True))) for pair in itertools.product(above, below)]
    if any(limit < 0 for factor, limit in system if not factor):
        return None
    return min(Fraction(limit) / factor for factor, limit in system if factor)


def _paper_costs(p):
    w = np.array([Fraction(math.isqrt(mass.denominator * 10**120 // mass.numerator), 10**60) for mass in p])
    return (w[:, None] + w) * (1 - np.eye(len(p), dtype=int))


def _exact_distances(data):
    distances = np.array([[np.abs(one - other).sum() for other in data] for one in data])
    return distances / (distances.max() or Fraction(1))


def least_mean(profits, nominal, radius, ambiguity="paper", D=None):
    """Returns the least mean over the set in fractions, by trying every kink of the dual function. `D` is exact."""
    radius = Fraction(repr(radius))
    used = np.flatnonzero(nominal) if ambiguity in ("paper", "cvar") else np.arange(len(nominal))
    f, p = profits[used], _typed(nominal[used])
    if ambiguity == "cvar":
        # Probabilities such as 1/3 do not sum to exactly 1.
        return max(p.sum() * level - (1 + radius) * p @ np.maximum(level - f, 0) for level in f)
    if ambiguity == "paper":
        costs = _paper_costs(p)
    elif ambiguity == "wasserstein":
        costs = _exact_distances(D + D.swapaxes(1, 2))
    else:
        costs = 1 - np.eye(len(p), dtype=int)
    pairs = list(itertools.permutations(range(len(f)), 2))
    kinks = {(f[j] - f[k]) / (row[k] - row[j]) for row in costs for j, k in pairs if row[k] > row[j]}
    return max(p @ (f + t * costs).min(axis=1) - t * radius for t in kinks | {0} if t >= 0)


def _typed(values):
    return np.vectorize(lambda v: Fraction(f"{v:.13g}" if float(f"{v:.13g}") == v else v), otypes=[object])(values)


def exact_optimum(problem):
    """Every leader, best first. It is feasible if keeping enough scenarios costs the follower nothing."""
    data, model = problem.instance, problem.model
    a, b, c, F, G, h, d = (_decimals(getattr(data, key)) for key in "abcFGhd")
    patterns = map(np.array, itertools.product([0.0, 1.0], repeat=data.K))
    risk_set = (data.q, model.gamma, model.ambiguity, row_distances(data))
    kept_sets = [z == 0 for z in patterns if worst_expectation(z, *risk_set) <= data.alpha + 1e-9]
    leaders = np.array(list(itertools.product([0, 1], repeat=data.n1)))
    D = _typed(data.D)
    profits = np.array([D[:, x > 0][:, :, x > 0].sum(axis=(1, 2)) for x in leaders])
    means, best = profits @ _typed(data.rho), None
    for number in np.argsort(-means):
        x, value = leaders[number].astype(object), means[number]
        if best is not None and value <= best:
            break
        room, headroom = h - F @ x, c - a @ x
        hopeful = [kept for kept in kept_sets if (headroom[kept] >= 0).all()]
        if (room >= 0).all() and hopeful:
            most = _most(d, G, room)
            if any(_most(d, [*G, *b[kept]], [*room, *headroom[kept]]) == most for kept in hopeful):
                value = least_mean(profits[number], data.rho, model.beta, model.ambiguity, D) if model.beta else value
                best = value if best is None else max(best, value)
    return None if best is None else float(best)


def stored_answers():
    with (CASES / "harsh/expected.csv").open() as file:
        for row in csv.DictReader(file):
            name, optimum = row["file"].removesuffix(".json"), float(row["objective"]) if row["objective"] else None
            yield pytest.param(case(f"harsh/{name}"), optimum, id=name)
