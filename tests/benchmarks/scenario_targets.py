"""The reference on hundreds and thousands of scenarios. Nothing was tuned on the seeds from 100."""

import os

import numpy as np

from bilevel_bench import Instance, solve

from helpers import near
from measuring import mean_seconds, proved, results, show

SEEDS = range(100, 110)
MODELS = {"deterministic": "{}", "robust": "{beta = 1, gamma = 1}"}
NO_FOLLOWER = {"n2": 0, "m2": 0}
# The optimum of the problem on the last K days of the returns, from plain enumeration.
RETURNS_OPTIMA = {250: 96.04207, 1000: 72.85636, 8312: 56.25193}


def measure(folder, sizes, model, limit, seeds, at_least=None, family="sampled"):
    """Shows how many problems of these sizes the reference proves, and its time, gaps and memory."""
    settings = [f"{name} = {value}" for name, value in sizes.items()]
    what = f"reference, {family}, {', '.join(settings)}, {model}"
    top = f'backends = "reference"\ntime_limit = {limit}\nproof_limit = 0\nmodels = [{MODELS[model]}]'
    entry = "\n".join([f'family = "{family}"', *settings])
    rows, memory = results(folder, what.replace(" ", ""), top, entry, seeds)
    slowest = max(row["solve_seconds"] for row in rows)
    gaps = [round(100 * row["gap"]) for row in rows if row["gap"]]
    details = f"mean {mean_seconds(rows):.2g} s, slowest {slowest:.2g} s, {memory:.0f} MB, gaps {gaps} %"
    show(f"{what}: proved of {len(rows)} in {limit} s ({details})", len(proved(rows)), at_least=at_least)


def reference_scenarios(folder, _):
    measure(folder, NO_FOLLOWER | {"n1": 50, "K": 1000}, "deterministic", 10, SEEDS, at_least=9)
    measure(folder, NO_FOLLOWER | {"n1": 20, "K": 10_000}, "deterministic", 2, SEEDS, at_least=10)
    measure(folder, NO_FOLLOWER | {"n1": 60, "K": 200}, "deterministic", 60, SEEDS, at_least=8)
    for K in (200, 1000):
        measure(folder, {"n1": 30, "K": K}, "deterministic", 30, SEEDS, at_least=9)
        measure(folder, {"n1": 30, "K": K}, "robust", 60, SEEDS, at_least=7)


def reference_scenario_reach(folder, _):
    seeds = SEEDS[:4]
    measure(folder, NO_FOLLOWER | {"n1": 70, "K": 1000}, "deterministic", 20, seeds)
    measure(folder, {"n1": 50, "K": 1000}, "deterministic", 20, seeds)
    measure(folder, {"n1": 40, "K": 1000}, "robust", 20, seeds)
    for K in (1000, 10_000):
        measure(folder, NO_FOLLOWER | {"n1": 40, "K": K}, "deterministic", 20, seeds)
    measure(folder, {"n1": 24, "K": 100}, "deterministic", 20, seeds, family="coupled")
    measure(folder, {"n1": 28, "K": 200}, "deterministic", 20, seeds, family="paper")


def reference_returns(*_):
    """Real daily returns, which are not part of the project. docs/performance.md describes the file."""
    if "RETURNS" not in os.environ:
        print("reference_returns: skipped; the environment variable RETURNS names the file of returns")
        return
    all_returns = np.load(os.environ["RETURNS"])["r"].astype(float)
    for K, optimum in RETURNS_OPTIMA.items():
        returns = all_returns[-K:]
        profits = np.array([np.diag(day) - np.outer(day, day) / 1e5 for day in returns])
        uniform = np.full(K, 1 / K)
        losses = np.maximum(-returns, 0)
        instance = Instance(D=profits, rho=uniform, q=uniform, a=losses, c=np.full(K, 1500), alpha=0.05)
        result = solve(instance, backend="reference", time_limit=60)
        is_proved = result.status == "optimal" and result.objective == near(optimum)
        show(f"reference, returns of {K} days: optimum proved", is_proved, at_least=1)
        show(f"reference, returns of {K} days: s", result.solve_seconds, at_most=10)
