"""Seeded problems of every family and harsh kind, in every shape that an instance may have."""

import numpy as np

from bilevel_bench import Instance, generate
from bilevel_bench.instances.families import FAMILIES
from bilevel_bench.instances.problem import Model, Problem

from harsh import harsh

_MODELS = [Model(), Model(True, 1.0, 0.1), Model(True, 3.0, 0.6), Model(True, 50.0, 50.0), Model(True, 50.0, 0.0)]


def varied_problem(kind, seed, most_n1):
    random = np.random.default_rng(seed)
    model, n1 = _MODELS[random.integers(len(_MODELS))], int(random.integers(most_n1 // 2, most_n1 + 1))
    if kind not in FAMILIES:
        return Problem(harsh(kind, seed, n1), model)
    choices = {"n2": [0, 1, 3, 10], "K": [1, 2, 5, 10, 30, 200], "m2": [0, 1, 2, 5]}
    choices |= {"alpha": [0, 0.1, 0.3, 0.5, 1], "tightness": [0.4, 0.5, 0.5, 0.7]}
    options = {key: values[random.integers(len(values))] for key, values in choices.items()}
    data = generate(kind, n1=n1 if seed % 20 else 1, seed=seed, **options)
    if random.random() < 0.3:
        data = data.replace(D=data.D * random.choice([-1, 0, 1, 1, 2], data.D.shape))
    if random.random() < 0.3 and data.K > 1:
        kept = np.append(1, random.integers(0, 2, data.K - 1))
        data = data.replace(rho=kept[::-1] / kept.sum(), q=kept / kept.sum())
    return Problem(data, model)


def varied_robust_problem(kind, seed, most_n1, ambiguity):
    """Returns the instance of `varied_problem` under this set, with radii from tiny to beyond saturation."""
    random = np.random.default_rng([seed, most_n1])
    beta = random.choice([0, 0.02, 0.1, 0.3, 1, 50])
    gamma = random.choice([0, 0.005, 0.03, 0.1, 0.3, 2])
    return Problem(varied_problem(kind, seed, most_n1).instance, Model(True, float(beta), float(gamma), ambiguity))


def problems_for_milps(kind, seeds, most_n1):
    return [problem for seed in seeds if (problem := varied_problem(kind, seed, most_n1)).instance.K < 100]


def with_awkward_scenarios(seed):
    """Returns an instance, and for a few leaders their profit in each scenario and the scenarios that they violate.

    Whole numbers make ties frequent. Some probabilities may be zero, and some scenarios may be copies of others.
    """
    random = np.random.default_rng(seed)
    K = random.choice([1, 2, 6, 6, 6, 20])
    originals = random.integers(0, K, K) if seed % 2 else np.arange(K)
    D = random.integers(-3, 6, (K, 3, 3))[originals]
    a = random.integers(0, 5, (K, 3))[originals]
    c = random.integers(0, 7, K)[originals]
    weights = random.integers(0, 4, (2, K)) ** 2
    weights[:, 0] += 1
    rho, q = weights / weights.sum(axis=1, keepdims=True)
    data = Instance(D=D, rho=rho, q=q, a=a, c=c, alpha=random.choice([0.2, 0.5, 0.8]))
    leaders = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 1], [1, 1, 1]])
    return data, np.einsum("li,kij,lj->lk", leaders, data.D, leaders), leaders @ a.T > c
