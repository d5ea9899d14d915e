"""The ambiguity sets, as the checker and the reference use them. Worst cases are computed here without an LP.

`base` states what a set must compute, and `transport` holds the method that several sets share. Each other module is
one set, and the table in `instances/ambiguity_sets.py` names it.
"""

from functools import partial
from pkgutil import resolve_name

import numpy as np

from bilevel_bench.instances.ambiguity_sets import AMBIGUITY_SETS
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.ambiguity.base import AmbiguitySet


def set_class(name: str) -> type[AmbiguitySet]:
    """Returns the class of the set with this name."""
    found: type[AmbiguitySet] = resolve_name(f"{__name__}.{AMBIGUITY_SETS[name].implementation}")
    return found


def profit_set(problem: Problem) -> AmbiguitySet:
    """Returns H(rho, beta), the set over which the objective takes the least expected profit."""
    instance = problem.instance
    return set_class(problem.model.ambiguity)(instance.rho, problem.model.beta, partial(_profit_data, instance))


def risk_set(problem: Problem) -> AmbiguitySet:
    """Returns H(q, gamma), the set over all of which the chance constraint must hold."""
    instance = problem.instance
    return set_class(problem.model.ambiguity)(instance.q, problem.model.gamma, partial(_row_data, instance))


def _profit_data(instance: Instance) -> Array:
    """Returns the symmetric part of each D[k] as one row, after subtracting the same matrix from all of them.

    Only the differences between scenarios matter. The matrix holds each entry's median. Subtracting it first keeps a
    huge D_ij that all scenarios share from rounding away a small D_ji in their sum.
    """
    centred = instance.D - np.quantile(instance.D, 0.5, axis=0, method="lower")
    return ((centred + centred.swapaxes(1, 2)) / 2).reshape(instance.K, -1)


def _row_data(instance: Instance) -> Array:
    """Returns (a[k], b[k], c[k]) as one row for each scenario."""
    return np.column_stack([instance.a, instance.b, instance.c])
