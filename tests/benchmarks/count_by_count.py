"""A second proof that no leader beats a given value. CPLEX searches each count of items in turn.

It takes nothing from the reference. The objective is the expectation under one member of H, which no worst case
exceeds. Each leader that CPLEX finds above the value is judged by the checker, and then cut off.
"""

import time

import cplex
import numpy as np
from docplex.mp.model import Model

from bilevel_bench.backends.cplex import _STATUSES, _WITH_SQUARES, _concavity_shift, _configure, _load
from bilevel_bench.backends.interface import Status
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.parts.chance import most_items, tight_chance_constraint
from bilevel_bench.formulations.parts.follower import complementarity
from bilevel_bench.formulations.parts.products import convex, split_profits
from bilevel_bench.formulations.parts.regions import all_regions
from bilevel_bench.formulations.presolve.dual_vertices import region_signs
from bilevel_bench.formulations.presolve.item_counts import ItemCounts
from bilevel_bench.formulations.tuned import searched
from bilevel_bench.instances.tolerance import OPTIMALITY
from bilevel_bench.instances.truth.checker import Checker

MOST_BASES = 300_000
# So many fit the free CPLEX.
REGIONS_A_MILP = 500


def better_leader(problem, value, seconds):
    """A leader that beats `value`, or any feasible one if that is None. Raises TimeoutError."""
    deadline, data, checker = time.perf_counter() + seconds, problem.instance, Checker(problem)
    pi = searched(problem, True)[0].distribution if problem.model.beta else data.rho
    mean, cutoff = np.tensordot(pi, data.D, 1), None if value is None else value + abs(value) * OPTIMALITY / 10

    def is_better(x):
        found = checker.check_leader(x).objective
        return found is not None and (cutoff is None or found > cutoff)

    for count, signs in _pieces(problem, mean, cutoff):
        milp = _milp(problem, mean, count, signs)
        if (x := _search(milp.matrices(), cutoff, is_better, deadline - time.perf_counter())) is not None:
            return x
    return None


def _pieces(problem, mean, cutoff):
    """Each count that may reach the cutoff, with the follower's regions that admit it, if they can be listed."""
    signs = region_signs(problem.instance, MOST_BASES)
    counts = None if signs is None else ItemCounts(problem, signs)
    [linear], [pairs] = split_profits(mean[None])
    for count in range(most_items(problem.instance), -1, -1):
        best_rows = linear + np.sort(pairs, axis=1)[:, ::-1][:, : max(count - 1, 0)].sum(axis=1)
        if cutoff is not None and np.sort(best_rows)[::-1][:count].sum() < cutoff:
            continue
        if counts is None:
            yield count, None
            continue
        counts.optima_admitting(count)
        kept = signs[counts.bounds >= count]
        for start in range(0, len(kept), REGIONS_A_MILP):
            yield count, kept[start : start + REGIONS_A_MILP]


def _milp(problem, mean, count, signs):
    data = problem.instance
    milp = Milp(data)
    milp.add("count", milp.x.sum() == count)
    tight_chance_constraint(milp, problem)
    if signs is None:
        complementarity(milp, data)
    else:
        all_regions(milp, data, signs)
    # With the count fixed, x'(v1' + 1v')x is linear. Taking each row's mean out leaves far less to make concave.
    [linear], [pairs] = split_profits(mean[None])
    rows = pairs.sum(axis=1) / max(data.n1 - 2, 1)
    rows -= rows.sum() / max(2 * data.n1 - 2, 1)
    rest = pairs - rows - rows[:, None]
    np.fill_diagonal(rest, 0)
    milp.maximize(convex(milp, rest[None]) + (linear + 2 * (count - 1) * rows) @ milp.x)
    return milp


class _Judge(cplex.callbacks.LazyConstraintCallback):
    found = None

    def __call__(self):
        x = np.round(self.get_values(self.columns))
        if self.is_better(x):
            self.found = x
            self.abort()
        self.add(cplex.SparsePair(self.columns, (2 * x - 1).tolist()), "L", x.sum() - 1)


def _search(milp, cutoff, is_better, seconds):
    with Model(checker="off", ignore_names=True, output_level="error") as model:
        limits = {"timelimit": max(seconds, 0), "threads": 1, "mip.tolerances.integrality": 1e-7}
        _configure(model, _WITH_SQUARES | limits | {"mip.strategy.heuristicfreq": -1})
        _load(model, milp, _concavity_shift(milp))
        if cutoff is not None:
            model.parameters.mip.tolerances.lowercutoff = cutoff
        judge = model.get_cplex().register_callback(_Judge)
        judge.columns, judge.is_better = list(range(milp.x.start, milp.x.stop)), is_better
        model.solve()
        code = model.solve_details.status_code
    if judge.found is None and _STATUSES.get(code) == Status.TIME_LIMIT:
        raise TimeoutError
    assert judge.found is not None or _STATUSES.get(code) == Status.INFEASIBLE, code
    return judge.found
