"""The leaders that a MILP is asked about."""

import itertools

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.objective import Objective
from bilevel_bench.instances.truth.reference import search
from bilevel_bench.instances.truth.search_interface import Request, Solution
from bilevel_bench.verifying.random_choices import Dice

_MOST_ENUMERATED_N1 = 14
# Beside a large follower with ties, each leader costs an LP in rational arithmetic.
_ALWAYS_ENUMERATED_N1, _SMALL_N2, _MOST_TRIED = 7, 6, 10


def spread(dice: Dice, n1: int, most: int) -> list[Array]:
    """All, or so many whose counts cover the range."""
    if 2**n1 <= most:
        return [np.array(bits) for bits in itertools.product([0.0, 1.0], repeat=n1)]
    counts = (np.arange(most) + dice.uniform(most)) * (n1 + 1) / most
    return [dice.subset(n1, int(count)) for count in counts]


def obvious(problem: Problem) -> list[Array]:
    """The items that fit, and those that pay, each taken alone. So a perturbed problem shows what it favours."""
    data = problem.instance
    fits, pays = (data.h[:, None] >= data.F).all(axis=0), data.rho @ np.diagonal(data.D, 0, 1, 2) > 0
    return list(np.array([fits, pays], dtype=float))


def best_known(problem: Problem, starts: list[Array]) -> Solution | None:
    """The reference's optimum, or beyond its quick enumeration a local one, since its tree has first to be compiled."""
    n1 = problem.instance.n1
    if n1 <= (_MOST_ENUMERATED_N1 if problem.instance.n2 <= _SMALL_N2 else _ALWAYS_ENUMERATED_N1):
        return search(problem, Request()).best
    objective, feasibility, flips = Objective(problem), Feasibility(problem), np.eye(n1)

    def best_of(rivals: Array, floor: float) -> Solution | None:
        values, slack = objective.values(rivals), feasibility.capacity - rivals @ feasibility.weights.T
        rows = np.flatnonzero((values > floor) & feasibility.possible(slack))
        rows = rows[np.argsort(-values[rows], kind="stable")][:_MOST_TRIED]
        found = feasibility.first_feasible(rivals[rows], slack[rows]) if len(rows) else None
        return found and Solution(rivals[rows[found[0]]], found[1], float(values[rows[found[0]]]))

    best, better = None, best_of(np.array([*starts, *obvious(problem), *np.tri(n1 + 1, n1, -1)]), -np.inf)
    while better and (best is None or better.objective > best.objective):
        x, value, best = better.x, better.objective, better
        swaps = (x - flips[x > 0, None] + flips[x == 0]).reshape(-1, n1)
        better = best_of(np.abs(x - flips), value) or best_of(np.vstack([x, swaps]), value)
    return best
