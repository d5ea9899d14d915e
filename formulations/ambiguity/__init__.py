"""The ambiguity sets, as the formulations use them. No code here is shared with the checker.

`base` states what a set must provide. Each other module is one set, and the table in `instances/ambiguity_sets.py`
names it.

A formulation may have rescaled the instance, which would change the distances between scenarios. So distances are
measured on `problem.original`, if the problem has one.
"""

from collections.abc import Callable
from functools import partial
from pkgutil import resolve_name

import numpy as np

from bilevel_bench.formulations.ambiguity.base import AmbiguitySet
from bilevel_bench.instances.ambiguity_sets import AMBIGUITY_SETS, DEFAULT_AMBIGUITY
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Problem


def profit_set(problem: Problem) -> AmbiguitySet:
    """Returns H(rho, beta), the set over which the objective takes the least expected profit."""
    scenario_data = partial(_profit_data, problem.original or problem.instance)
    return _new_set(problem.model.ambiguity, problem.instance.rho, problem.model.beta, scenario_data)


def risk_set(problem: Problem) -> AmbiguitySet:
    """Returns H(q, gamma), the set over all of which the chance constraint must hold."""
    scenario_data = partial(_row_data, problem.original or problem.instance)
    return _new_set(problem.model.ambiguity, problem.instance.q, problem.model.gamma, scenario_data)


def _new_set(name: str, nominal: Array, radius: float, scenario_data: Callable[[], Array]) -> AmbiguitySet:
    # With the radius 0, every set holds only the nominal distribution. So only the default set must handle that case.
    entry = AMBIGUITY_SETS[name if radius > 0 else DEFAULT_AMBIGUITY]
    set_class: type[AmbiguitySet] = resolve_name(f"{__name__}.{entry.implementation}")
    return set_class(nominal, radius, scenario_data)


def _profit_data(data: Instance) -> Array:
    """Returns a row for each scenario, with each item's own profit and each pair's profit D_ij + D_ji.

    The L1 distance of two such rows is that of the matrices (D + D') / 2. Each entry's median over the scenarios is
    subtracted first, so that a huge penalty in all scenarios does not hide their small differences.
    """
    medians = np.sort(data.D, axis=0)[(data.K - 1) // 2]
    D = data.D - medians
    i, j = np.triu_indices(data.n1, 1)
    return np.hstack([D.diagonal(axis1=1, axis2=2), D[:, i, j] + D[:, j, i]])


def _row_data(data: Instance) -> Array:
    """Returns a row for each scenario, with the weights and the capacity of that scenario's constraint."""
    return np.hstack([data.a, data.b, data.c[:, None]])
