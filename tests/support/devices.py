"""Makes the branch and bound use, on a small problem, what it would choose only on a large one."""

import math
from contextlib import contextmanager

import numpy as np
import pytest

from bilevel_bench.instances.truth.search import branch_and_bound as search
from bilevel_bench.instances.truth.search import fitting, rows, scenario_groups
from bilevel_bench.instances.truth.search.concave import with_concave_bound
from bilevel_bench.instances.truth.search.profits import with_uneven_shares
from bilevel_bench.instances.truth.search.regions import listing
from bilevel_bench.instances.truth.search.root_lp import RootLp

DEVICES = (
    "regions",
    "concave",
    "shares",
    "regions concave",
    "regions shares",
    "quantiles",
    "regions quantiles",
    "regions quantiles concave branching",
    "quantiles shares branching",
)


def regions_of(data):
    return next(filter(None, listing(data)), None)


def _concave(fits, plain, root, cutoff):
    return with_concave_bound(plain, rows.lp_columns(fits._rows), root, lambda: False)


def _shares(fits, plain, root, cutoff):
    """Fitted ones, or for every third count any at all."""
    if (count := root.cardinality) % 3:
        lp = RootLp(root, plain.single.shape[1])
        *_, (_, moved) = fitting._subgradient_steps(plain, lp, count, cutoff)
    else:
        moved = np.random.default_rng(count).normal(size=plain.pair[0].shape) * np.abs(plain.pair).mean()
        moved = moved - moved.T
    return with_uneven_shares(plain, moved, fitting._is_by_unchosen(plain, count))


@contextmanager
def forced(devices, problem):
    """Forces the devices that the text names. No heuristic then hands the search the optimum.

    With "regions", the tree of regions is the only tree. With "quantiles", the search uses the quantile bound, and its
    LP holds no scenario, or three if the text also has "branching".
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "annealed", lambda *_: None)
        patch.setattr(search, "improved", lambda _rows, _profits, _follower, start, *_: 0 * start)
        if "quantiles" in devices:
            patch.setattr(scenario_groups, "_MAX_SCENARIOS_WITHOUT_QUANTILES", 0)
            patch.setattr(scenario_groups, "_MAX_SCENARIOS_IN_LP", 3 if "branching" in devices else 0)
            patch.setattr(scenario_groups, "_MIN_BOUNDED_SCENARIOS", 5)
        if "regions" in devices and (regions := regions_of(problem.instance)):
            add_tree = search._Search._add_tree
            patch.setattr(search._Search, "_add_tree", lambda self, _: add_tree(self, regions))
            patch.setattr(search, "listing", lambda _: iter(()))
        for name, fit in (("concave", _concave), ("shares", _shares)):
            if name in devices:
                patch.setattr(fitting, "_SLICES_AFTER_SUCCESS", -math.inf)
                patch.setattr(fitting, "_SLICES_BEFORE_FIRST_FIT", -math.inf)
                patch.setattr(fitting, "_MAX_SUBGRADIENT_STEPS", 10)
                patch.setattr(fitting.Fits, "_best_fit", fit)
        yield
