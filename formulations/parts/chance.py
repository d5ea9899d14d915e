"""The leader's chance constraint, in the paper's form and in the tighter form of `tuned`.

Both declare a binary z_k that allows scenario k to be violated, add the big-M rows

    a[k]'x + b[k]'y <= c[k] + M_k z_k,

and limit the risk of the scenarios with z_k = 1 to alpha. Equation numbers are the paper's.

A row's *load* is the value of its left side. `MARGIN` is a small relative allowance, so that no leader is ruled out
that the checker would accept.
"""

from typing import NamedTuple

import numpy as np

from bilevel_bench.formulations.ambiguity.paper import worst_case
from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.milp import MARGIN, Milp
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Problem


def chance_constraint(milp: Milp, problem: Problem) -> None:
    """Adds the paper's chance constraint, with a binary `z[k]` that is 1 where scenario k may be violated.

    Args:
        milp: The MILP to add to.
        problem: The instance and the model.

    Example:
        >>> from bilevel_bench.formulations import Milp, chance_constraint
        >>> from bilevel_bench.instances.problem import Model, Problem
        >>> problem = Problem(bb.generate(K=3), Model())
        >>> milp = Milp(problem.instance)
        >>> chance_constraint(milp, problem)
        >>> milp["z"].shape
        (3,)
    """
    data = problem.instance
    z = milp.binary("z", data.K)
    M = data.a.sum(axis=1) + data.b.sum(axis=1) - data.c
    milp.add("scenario", data.a @ milp.x + data.b @ milp.y <= data.c + M * z)
    _limit_risk(milp, problem, z)


def tight_chance_constraint(milp: Milp, problem: Problem) -> None:
    """Adds a chance constraint that is equivalent to `chance_constraint`, and has a tighter relaxation.

    Its big-M counts only as many items as a leader can choose. It fixes `z[k]` at 0 where violating scenario k alone
    is too great a risk.

    Args:
        milp: The MILP to add to.
        problem: The instance and the model.

    Example:
        >>> from bilevel_bench.formulations import Milp, tight_chance_constraint
        >>> from bilevel_bench.instances.problem import Model, Problem
        >>> problem = Problem(bb.generate(), Model())
        >>> tight_chance_constraint(Milp(problem.instance), problem)
    """
    data = problem.instance
    gamma = problem.model.gamma
    # For each scenario: the most probability that it can gain, and the least q among the scenarios that give it.
    moved_mass, least_donor_q = _worst_case_for_each_scenario(data.q, gamma)
    may_be_violated = data.q + moved_mass <= data.alpha * (1 + MARGIN)
    z = milp.binary("z", data.K, upper=may_be_violated)
    heaviest_loads = np.sort(data.a, axis=1)[:, data.n1 - most_items(data) :].sum(axis=1)
    M = np.maximum(heaviest_loads + data.b.sum(axis=1) - data.c, 0) * may_be_violated
    milp.add("scenario", data.a @ milp.x + data.b @ milp.y <= data.c + M * z)
    if not may_be_violated.any():
        return
    if gamma > 0 and least_donor_q[may_be_violated].min() > data.q[may_be_violated].max():
        # The worst case moves mass to a single violated scenario, and takes it only from scenarios that can never be
        # violated. The mass that it moves to k is then the same whatever else is violated, so no dual is needed. The
        # constraint has one row for each scenario that may receive the mass. The test above shows that no donor can be
        # violated, since every donor is likelier than every scenario that can.
        milp.add("risk", data.q @ z + (moved_mass * z)[may_be_violated] <= data.alpha)
    else:
        _limit_risk(milp, problem, z)


def most_items(data: Instance) -> int:
    """Returns an upper bound on sum x, from how many of its lightest items each row can hold."""

    def items_that_fit(weights: Array, capacities: Array) -> Array:
        limits = capacities + MARGIN * weights.max(axis=1)
        return np.asarray((np.sort(weights, axis=1).cumsum(axis=1) <= limits[:, None]).sum(axis=1))

    by_follower_row = items_that_fit(data.F, data.h)
    by_scenario = items_that_fit(data.a, data.c)
    # A scenario's count is the most items that fit in its row. A leader with more items violates that scenario, and all
    # scenarios whose counts are no larger. If their total q exceeds alpha, that leader is infeasible, so the count is
    # an upper bound on sum x.
    order = np.argsort(by_scenario)
    binding_counts = by_scenario[order][data.q[order].cumsum() > data.alpha + MARGIN]
    return int(np.concatenate([binding_counts, by_follower_row]).min(initial=data.n1))


def _limit_risk(milp: Milp, problem: Problem, z: Expression) -> None:
    data = problem.instance
    if problem.model.robust:
        # "2" is a suffix for the names of the dual variables. Those of the robust objective have the suffix "1".
        milp.add("risk", worst_case(milp, "2", z, 0, 1, data.q, problem.model.gamma) <= data.alpha)  # (14)
    else:
        milp.add("risk", data.q @ z <= data.alpha)  # (7)


class _MassMoved(NamedTuple):
    """For each scenario k, the member of H(q, gamma) in which k is likeliest, described by how it differs from q.

    A *donor* is a scenario that loses probability mass to k.
    """

    mass: Array
    """The probability that k gains."""
    least_donor_q: Array
    """The least nominal probability among k's donors, or inf if it has none."""


def _worst_case_for_each_scenario(q: Array, gamma: float) -> _MassMoved:
    """Returns the most mass that H(q, gamma) can move to each scenario, and where that mass comes from.

    Moving one unit from j to k uses 1/sqrt(q_j) + 1/sqrt(q_k) of the radius, so the likeliest scenarios donate first.
    """
    mass = np.zeros(len(q))
    least_donor_q = np.full(len(q), np.inf)
    support = np.flatnonzero(q)
    radius_left = np.full(len(support), float(gamma))
    for donor in support[np.argsort(-q[support])]:
        if not (radius_left > 0).any():
            break
        radius_per_mass = 1 / np.sqrt(q[donor]) + 1 / np.sqrt(q[support])
        radius_used = np.minimum(radius_left, q[donor] * radius_per_mass) * (support != donor)
        mass[support] += radius_used / radius_per_mass
        least_donor_q[support[radius_left > 0]] = q[donor]
        radius_left -= radius_used
    return _MassMoved(mass, least_donor_q)
