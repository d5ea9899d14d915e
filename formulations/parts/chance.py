"""The leader's chance constraint, in the paper's form and in the tighter form of `tuned`.

Both declare a binary z_k that allows scenario k to be violated, add the big-M rows

    a[k]'x + b[k]'y <= c[k] + M_k z_k,

and limit the risk of the scenarios with z_k = 1 to alpha. Equation numbers are the paper's.

A row's *load* is the value of its left side. `MARGIN` is a small relative allowance, so that no leader is ruled out
that the checker would accept.
"""

import numpy as np

from bilevel_bench.formulations.ambiguity import risk_set
from bilevel_bench.formulations.ambiguity.base import AmbiguitySet
from bilevel_bench.formulations.modelling.milp import MARGIN, Milp
from bilevel_bench.formulations.parts.quantile import quantile_big_m
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import ROUND_OFF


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
    if problem.model.robust:
        _declare_set(milp, problem)
        # "2" is a suffix for the names of the dual variables. Those of the robust objective have the suffix "1".
        milp.add("risk", risk_set(problem).dual(milp, "2", z, 0, 1) <= data.alpha)  # (14)
    else:
        milp.add("risk", data.q @ z <= data.alpha)  # (7)


def tight_chance_constraint(milp: Milp, problem: Problem) -> None:
    """Adds a chance constraint that is equivalent to `chance_constraint`, and has a tighter relaxation.

    It differs in these ways:

    - Each big-M is that of `quantile_big_m`, or less if a leader can choose only a few items.
    - `z[k]` is fixed at 0 where violating scenario k alone is too great a risk.
    - A scenario that the others imply has no row, and its `z[k]` is fixed at 0 too.
    - If all scenarios are equally likely, one row limits the number of violations. That is so in the robust model too,
      except under the set "wasserstein".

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
    ambiguity = risk_set(problem)
    _declare_set(milp, problem)
    with milp.searching():
        quantile_M = quantile_big_m(problem)
    # The other rows imply a row with a negative quantile big-M.
    is_needed = quantile_M >= 0
    may_be_violated = is_needed & (ambiguity.single_risks() <= data.alpha * (1 + MARGIN))
    z = milp.binary("z", data.K, upper=may_be_violated)

    heaviest_loads = np.sort(data.a, axis=1)[:, data.n1 - most_items(data) :].sum(axis=1)
    plain_M = np.maximum(heaviest_loads + data.b.sum(axis=1) - data.c, 0)
    M = np.minimum(plain_M, quantile_M) * may_be_violated
    excess = data.a @ milp.x + data.b @ milp.y - data.c
    milp.add("scenario", (excess - M * z)[is_needed] <= 0)
    if not may_be_violated.any():
        return

    if ambiguity.risk_follows_from_count and np.ptp(data.q) == 0:
        milp.add("risk", z[may_be_violated].sum() <= _most_violations(ambiguity, data.alpha))
    elif problem.model.robust:
        ambiguity.limit_risk(milp, z, may_be_violated, data.alpha)
    else:
        milp.add("risk", data.q @ z <= data.alpha)


def _most_violations(ambiguity: AmbiguitySet, alpha: float) -> int:
    """Returns how many equally likely scenarios may be violated together, with the checker's tolerance for the risk."""
    counts = np.arange(1, len(ambiguity.nominal) + 1)
    risks = ambiguity.least_risks(counts * ambiguity.nominal[0])
    return int((risks <= alpha * (1 + ROUND_OFF)).sum())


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


def _declare_set(milp: Milp, problem: Problem) -> None:
    """Records on the MILP that its chance constraint models the problem's ambiguity set, unless gamma is 0.

    A user's formulation may pass a problem with gamma set to 0, and model the real gamma with rows of its own.
    """
    if problem.model.gamma > 0:
        milp.covers(problem.model.ambiguity, "gamma")
