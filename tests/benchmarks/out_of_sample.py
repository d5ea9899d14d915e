"""Solves both models on sampled frequencies, and judges each decision under the true distributions.

It prints the figures of docs/replication.md, "Out of sample".
"""

import warnings

import click
import numpy as np

from bilevel_bench import InputWarning, evaluate, generate, solve
from bilevel_bench.instances.samples import Samples


def trial(truth, optimum, samples, random):
    rho, q = (random.multinomial(samples, p) / samples for p in (truth.rho, truth.q))
    seen = truth.replace(rho=rho, q=q)
    for options in ({}, {"samples": samples}):
        result = solve(seen, backend="reference", **options)
        assert result.status in ("optimal", "infeasible"), result
        figures = {"Unseen scenario": not (rho.all() and q.all()), "No decision": result.x is None}
        if result.x is not None:
            profit, feasible = evaluate(truth, result.x)
            figures |= {"Profit missed": profit < result.objective * (1 - 1e-9), "Constraint broken": not feasible}
            figures |= {"Promised": result.objective / optimum, "Earned": profit / optimum}
        yield figures


def coverage(samples, draws=2000):
    """Among samples that saw all of ten scenarios, whose true probabilities are drawn from 1 to 4 and normalised."""
    random, held = np.random.default_rng(samples), []
    while len(held) < draws:
        truth = (weights := random.uniform(1, 4, 10)) / weights.sum()
        if (seen := random.multinomial(samples, truth) / samples).all():
            held.append((np.abs(truth - seen) / np.sqrt(seen)).sum() <= Samples(samples, 0.95).radius(seen))
    return np.mean(held)


@click.command(help=__doc__)
@click.option("--instances", default=400)
def main(instances):
    warnings.simplefilter("ignore", InputWarning)
    columns = ["Unseen scenario", "No decision", "Profit missed", "Constraint broken", "Promised", "Earned"]
    print(f"| Family | N | Model | {' | '.join(columns)} |\n|---|--:|---|{'--:|' * len(columns)}")
    for family in ("paper", "coupled"):
        truths = [generate(family, n1=14, seed=seed) for seed in range(100, 100 + instances)]
        known = [(truth, optimum) for truth in truths if (optimum := solve(truth, backend="reference").objective)]
        for samples in (30, 100, 1000):
            random = np.random.default_rng(samples)
            trials = [list(trial(truth, optimum, samples, random)) for truth, optimum in known]
            for model, own in zip(("deterministic", "robust"), zip(*trials, strict=True), strict=True):
                means = (np.mean([figures[name] for figures in own if name in figures]) for name in columns)
                cells = " | ".join(f"{100 * mean:.1f}" for mean in means)
                print(f"| `{family}`, {len(known)} | {samples:,} | {model} | {cells} |", flush=True)
    for samples in (30, 100, 1000):
        print(f"N = {samples:,}: the set held the truth in {coverage(samples):.1%} of samples that saw every scenario")


if __name__ == "__main__":
    main()
