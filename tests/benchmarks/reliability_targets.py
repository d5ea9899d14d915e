"""How the decisions of `reliability` do on scenarios that the solve never saw."""

import statistics
from typing import NamedTuple

import numpy as np

from bilevel_bench import generate, solve

from measuring import show

SEEDS = range(100, 150)
OBSERVED_SCENARIOS = 200
FRESH_SCENARIOS = 5000
SIZES = {"no follower": {"n1": 20, "n2": 0, "m2": 0}, "with a follower": {"n1": 20}}


class Outcome(NamedTuple):
    """A decision's result on the fresh scenarios."""

    keeps_alpha: bool
    share_of_best_profit: float


def optimum(instance, **options):
    """Returns the reference's result, which must be a proved optimum."""
    result = solve(instance, backend="reference", time_limit=600, **options)
    assert result.status == "optimal", (instance.name, result.status, result.message)
    return result


def outcome(decision, fresh, best_profit):
    """Tests a decision on the fresh scenarios. The follower's response stays the one that was chosen."""
    x = np.array(decision.x)
    y = np.array(decision.y)
    violations = np.count_nonzero(fresh.a @ x + fresh.b @ y > fresh.c)
    profit = fresh.rho @ (fresh.D @ x @ x)
    return Outcome(violations / fresh.K <= fresh.alpha, profit / best_profit)


def show_outcomes(what, outcomes, keeping_target=None, profit_target=None):
    keeping = 100 * sum(one.keeps_alpha for one in outcomes) / len(outcomes)
    profit = 100 * statistics.mean(one.share_of_best_profit for one in outcomes)
    show(f"{what}: % of {len(outcomes)} decisions that keep alpha", keeping, at_least=keeping_target)
    show(f"{what}: mean profit, % of the best possible", profit, at_least=profit_target)


def reliability(*_):
    for name, sizes in SIZES.items():
        deterministic = []
        reliable = []
        for seed in SEEDS:
            observed = generate("sampled", K=OBSERVED_SCENARIOS, seed=seed, draw=0, **sizes)
            fresh = generate("sampled", K=FRESH_SCENARIOS, seed=seed, draw=1, **sizes)
            best_profit = optimum(fresh).objective
            deterministic.append(outcome(optimum(observed), fresh, best_profit))
            reliable.append(outcome(optimum(observed, reliability=0.9), fresh, best_profit))
        show_outcomes(f"sampled, {name}, deterministic", deterministic)
        show_outcomes(f"sampled, {name}, reliability 0.9", reliable, keeping_target=90, profit_target=96)
