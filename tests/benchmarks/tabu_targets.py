"""The quality of the heuristic `tabu` in a few seconds: with many scenarios, without rows, and on the library."""

import statistics

import numpy as np

from bilevel_bench import Instance, generate, solve
from bilevel_bench.instances.library.problems import selected

from measuring import knapsack_optima, show

_SEEDS = range(100, 110)
_SECONDS = 5
# The best known value of a problem with many scenarios also comes from a longer run of `tabu` with another seed, and
# from the reference. Each of the two gets this time.
_SECONDS_FOR_BEST_KNOWN = 10
# The rival on problems without rows makes this many runs from random starts, with so many flips each.
_RIVAL_STARTS = 50
_RIVAL_FLIPS = 2000


def value_found(instance, backend="tabu", time_limit=_SECONDS, **options):
    """Returns the checked value of the backend's best solution, or -inf if it has none."""
    result = solve(instance, backend=backend, time_limit=time_limit, proof_limit=0, **options)
    assert result.status not in ("wrong", "error"), result.message
    return -np.inf if result.objective is None else result.objective


def shortfall(value, best_known):
    """Returns the percentage by which the value lies below the best known one. Without a solution it is 100."""
    return float(np.clip(100 * (best_known - value) / abs(best_known), 0, 100))


def tabu_many_scenarios(*_):
    for name, radii, target in (("deterministic", {}, 9), ("robust", {"beta": 1, "gamma": 1}, None)):
        shortfalls = []
        for seed in _SEEDS:
            instance = generate("sampled", n1=50, n2=10, K=1000, alpha=0.1, seed=seed)
            value = value_found(instance, **radii)
            rival_values = [
                value_found(instance, backend, _SECONDS_FOR_BEST_KNOWN, seed=1, **radii)
                for backend in ("tabu", "reference")
            ]
            shortfalls.append(shortfall(value, max(value, *rival_values)))
        what = f"tabu, sampled, 50 x 10, K = 1,000, {name} (worst {max(shortfalls):.2g}%)"
        show(f"{what}: within 1% in {_SECONDS} s, of 10", sum(each <= 1 for each in shortfalls), at_least=target)


def signed_profits(seed, n1=100):
    """Returns a symmetric matrix as in the usual test sets of unconstrained binary quadratic programming."""
    random = np.random.default_rng(seed)
    pairs = np.triu(random.integers(-50, 51, (n1, n1)), 1)
    return pairs + pairs.T + np.diag(random.integers(-100, 101, n1))


def cut_profits(seed, n1=100):
    """Returns the matrix D for which x'Dx is the weight of a cut, in a random graph with weights of both signs."""
    random = np.random.default_rng(seed)
    weights = np.triu(random.integers(-10, 11, (n1, n1)), 1)
    weights += weights.T
    return np.diag(weights.sum(axis=1)) - weights


def one_flip_tabu_search(D):
    """Returns the best x'Dx that the standard method finds for a symmetric D. It shares no code with `tabu`."""
    random = np.random.default_rng(0)
    runs = np.arange(_RIVAL_STARTS)
    x = random.integers(0, 2, (_RIVAL_STARTS, len(D))).astype(float)
    first_free_flip = np.zeros(x.shape)
    best = -np.inf
    for flip in range(_RIVAL_FLIPS):
        products = x @ D
        best = max(best, (products * x).sum(axis=1).max())
        gains = 2 * (1 - 2 * x) * products + D.diagonal()
        items = np.where(first_free_flip <= flip, gains, -np.inf).argmax(axis=1)
        x[runs, items] = 1 - x[runs, items]
        first_free_flip[runs, items] = flip + random.integers(3, 13, _RIVAL_STARTS)
    return best


def tabu_without_rows(*_):
    for name, profits_of in (("signed profits", signed_profits), ("maximum cut", cut_profits)):
        reached = 0
        for D in map(profits_of, _SEEDS):
            instance = Instance(D=[D], rho=[1], q=[1], a=np.zeros((1, len(D))), c=[0], alpha=0)
            reached += value_found(instance) >= one_flip_tabu_search(D)
        show(f"tabu, {name}, n1 = 100: as good in {_SECONDS} s as a long one-flip search, of 10", reached, at_least=9)


def tabu_knapsacks(_, qkp):
    if qkp:
        optima, _ = knapsack_optima(qkp)
        reached = sum(value_found(path) == optimum for path, optimum in optima.items())
        show(f"tabu, public quadratic knapsacks: optimal in {_SECONDS} s, of {len(optima)}", reached)


def tabu_library(*_):
    feasible = [entry for entry in selected(["all-2"]) if entry.objective is not None]
    values = [value_found(entry.name) for entry in feasible]
    shortfalls = [shortfall(value, entry.objective) for value, entry in zip(values, feasible, strict=True)]
    what = f"tabu, the {len(feasible)} feasible problems of library 2, in {_SECONDS} s"
    show(f"{what}: without a solution", values.count(-np.inf), at_most=0)
    show(f"{what}: within 1% of the best known value", sum(each <= 1 for each in shortfalls))
    show(f"{what}: mean shortfall, %", statistics.mean(shortfalls))
