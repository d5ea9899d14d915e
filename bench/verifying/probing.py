"""Fixes one leader after another, which makes any MILP easy, and holds what it gets against the checker.

A mistreated leader proves nothing, since a valid cut may remove it. Only a wrong answer to a whole problem does.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bilevel_bench.backends.highs_model import INFEASIBLE, load, run
from bilevel_bench.formulations.modelling.conditioning import condition
from bilevel_bench.formulations.modelling.matrices import Feature, Matrices
from bilevel_bench.formulations.modelling.rewrites import rewritten
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import exceeds
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.verifying.confirming import allows
from bilevel_bench.verifying.random_choices import Dice

CLEARLY = 1e-4
QUICK_OPTIONS = {
    "mip_rel_gap": 1e-8,
    "mip_abs_gap": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "time_limit": 5.0,
}
_MOST_NODES = 30
_LIMITS = {"mip_max_nodes": _MOST_NODES, "time_limit": 0.5}
# On harsh data, HiGHS finds false points of any MILP within its tolerances.
_BEYOND_TOLERANCES = 1e-11


@dataclass(frozen=True)
class Suspect:
    x: Array
    claimed: float | None = None
    """What the MILP makes of it, if that is too much or it is infeasible, which no valid cut can explain."""
    y: Array | None = None
    """A response that the MILP allows and the follower would not give."""


def mistreated(problem: Problem, milp: Matrices, leaders: list[Array]) -> list[Suspect]:
    try:
        return list(_mistreated(problem, milp, np.array([*{x.tobytes(): x for x in leaders}.values()])))
    except ValueError:  # the model has no plain form for HiGHS
        return list(map(Suspect, leaders))


def _mistreated(problem: Problem, milp: Matrices, leaders: Array) -> Iterator[Suspect]:
    """Among a leader's best points, one that serves the follower badly is taken."""
    data, scaled, checker = problem.instance, condition(rewritten(milp, [Feature.INTEGER])), Checker(problem)
    plain, dice, noise = scaled.milp, Dice(data.checksum), data.typical_profit * 1000
    highs, columns = load(plain, QUICK_OPTIONS | _LIMITS), np.arange(len(plain.objective))
    spite = data.d / (data.d.max(initial=0) or 1)
    for x in leaders:
        if highs.getModelStatus().name == "kTimeLimit":
            return  # the other leaders would take as long
        is_feasible = checker.feasibility.response(x) is not None
        costs = plain.objective[plain.y] - spite * dice.pick(1, 0.5 + dice.uniform(data.n2))
        highs.changeColsCost(data.n2, columns[plain.y], costs)
        highs.changeColsBounds(data.n1, columns[plain.x], x, x)
        if ((x < plain.lower[plain.x]) | (x > plain.upper[plain.x])).any() or run(highs) in INFEASIBLE:
            yield from [Suspect(x)] * is_feasible
        elif highs.getSolution().value_valid:
            values = np.array(highs.getSolution().col_value)
            claimed, true, y = plain.value(values) * scaled.objective_unit, checker.objective(x), values[plain.y]
            if not allows(plain, values, _BEYOND_TOLERANCES):
                continue
            if not is_feasible or exceeds(claimed, true, noise):
                yield Suspect(x, claimed)
            elif np.abs(y - (best := checker.feasibility.best_response(x))).max(initial=0) > CLEARLY and (
                spite @ (best - y) > CLEARLY or not checker.feasibility.is_near_optimal(x, np.clip(y, 0, 1))
            ):
                yield Suspect(x, claimed, y)
            elif exceeds(true, claimed, noise) and highs.getModelStatus().name == "kOptimal":
                yield Suspect(x)
