"""Looks beyond the optimum: finds the leaders that a MILP mistreats, and perturbs the problem until that matters.

A mistreated leader proves nothing, since a valid cut may remove it. Only a wrong answer to a perturbed problem does.
"""

import itertools
import random
from collections.abc import Iterator
from dataclasses import dataclass, replace

import highspy
import numpy as np

from bilevel_bench.backends.highs_model import load, run
from bilevel_bench.formulations.modelling.conditioning import condition
from bilevel_bench.formulations.modelling.matrices import Feature, Matrices
from bilevel_bench.formulations.modelling.rewrites import rewritten
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import exceeds
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.verifying.drawing import typed

_MOST_LEADERS = 16
_MOST_SUSPECTS = 2
_CLEARLY = 1e-4
QUICK_OPTIONS = {
    "mip_rel_gap": 1e-8,
    "mip_abs_gap": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "time_limit": 5.0,
}


@dataclass(frozen=True)
class _Suspect:
    x: Array
    is_admitted: bool = False
    """The MILP makes too much of it, which no valid cut can explain."""
    y: Array | None = None
    """A response that the MILP allows and the follower would not give."""


def perturbed_problems(problem: Problem, milp: Matrices) -> Iterator[Problem]:
    checker, dice = Checker(problem), random.Random(problem.instance.checksum)
    leaders = _leaders(problem.instance.n1, dice)
    try:
        suspects = list(_mistreated(problem, checker, milp, leaders))
    except ValueError:  # the model has no plain form for HiGHS
        suspects = list(map(_Suspect, leaders))
    suspects.sort(key=lambda suspect: (not suspect.is_admitted, dice.random()))
    for suspect in suspects[:_MOST_SUSPECTS]:
        for base in [problem] if suspect.y is None else _exposing(problem, checker, suspect.x, suspect.y):
            yield from _favouring(base, suspect.x, leaders)


def _leaders(n1: int, dice: random.Random) -> list[Array]:
    if 2**n1 <= _MOST_LEADERS:
        return [np.array(bits) for bits in itertools.product([0.0, 1.0], repeat=n1)]
    shares = np.linspace(0, 1, _MOST_LEADERS)
    return [np.array([float(dice.random() < share) for _ in range(n1)]) for share in shares]


def _mistreated(problem: Problem, checker: Checker, milp: Matrices, leaders: list[Array]) -> Iterator[_Suspect]:
    """Fixes each leader in turn. Among its best points, the one that serves the follower worst is taken."""
    data, scaled = problem.instance, condition(rewritten(milp, [Feature.INTEGER]))
    plain, spite = scaled.milp, np.zeros(len(scaled.milp.objective))
    spite[plain.y] = data.d / (data.d.max(initial=0) or 1)
    highs, columns = load(replace(plain, objective=plain.objective - spite), QUICK_OPTIONS), np.arange(data.n1)
    for x in leaders:
        highs.changeColsBounds(data.n1, columns.astype(np.int32), x, x)
        is_feasible = checker.feasibility.response(x) is not None
        if run(highs) != highspy.HighsModelStatus.kOptimal:
            yield from [_Suspect(x)] * is_feasible
            continue
        values = np.array(highs.getSolution().col_value)
        claimed, worth, y = plain.value(values) * scaled.objective_unit, checker.objective(x), values[plain.y]
        noise = data.typical_profit * 1000
        if not is_feasible or exceeds(claimed, worth, noise):
            yield _Suspect(x, True)
        elif np.abs(y - (best := checker.feasibility.best_response(x))).max(initial=0) > _CLEARLY and (
            spite[plain.y] @ (best - y) > _CLEARLY or not checker.feasibility.is_near_optimal(x, np.clip(y, 0, 1))
        ):
            yield _Suspect(x, True, y)
        elif exceeds(worth, claimed, noise):
            yield _Suspect(x)


def _exposing(problem: Problem, checker: Checker, x: Array, y: Array) -> Iterator[Problem]:
    """Scenarios that the false response keeps and the true one breaks."""
    data, best = problem.instance, checker.feasibility.best_response(x)
    for weights in (data.d, np.eye(data.n2)[(best - y).argmax()]):
        if weights @ (best - y) > _CLEARLY * weights.max():
            c = np.full(data.K, float(f"{max(weights @ (best + y) / 2, 0):.5g}"))
            changed = data.replace(a=0 * data.a, b=np.tile(weights, (data.K, 1)), c=c, alpha=min(data.alpha, 0.5))
            yield Problem(changed, problem.model)


def _favouring(problem: Problem, x: Array, leaders: list[Array]) -> Iterator[Problem]:
    """Profits under which x is best. A fault may depend on the profits, so each way keeps something else of them."""
    data, signs = problem.instance, np.diag(2 * x - 1)
    if len(leaders) < 2**data.n1:
        lead = 2 * np.abs(data.D).sum(axis=(1, 2)).max()
    else:
        checker = Checker(problem)
        own = checker.objective(x)
        rivals = (other for other in leaders if (other != x).any() and checker.feasibility.response(other) is not None)
        lead = max(((checker.objective(other) - own) / np.abs(other - x).sum() for other in rivals), default=0.0)
    unit = 10 ** np.floor(np.log10(data.typical_profit))
    bonus = unit * (np.floor(max(lead, 0) / unit) + 1)
    for D in (0 * data.D + signs, data.D + bonus * signs, data.D * np.outer(x, x) + bonus * np.diag(x)):
        yield Problem(data.replace(D=typed(D)), problem.model)
