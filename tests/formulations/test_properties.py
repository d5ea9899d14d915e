"""Laws of the problem, which every formulation and backend must obey."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bilevel_bench.formulations.catalogue import BUILT_IN
from bilevel_bench.instances.instance import AXES
from bilevel_bench.instances.problem import Model, Problem

from helpers import instances, models, near, optimum_of, wide

SOLVERS = [("reference", "tuned"), *(("cplex", name) for name in BUILT_IN)]
SOLVERS += [(backend, name) for backend in ("cpsat", "highs") for name in ("paper", "tuned")]
pytestmark = pytest.mark.parametrize("solver", [SOLVERS[0], *map(wide, SOLVERS[1:])], ids="-".join)
few = settings(max_examples=6)


@few
@given(instance=instances(max_n1=5))
def test_the_robust_optimum_starts_at_the_deterministic_one_and_never_rises(solver, instance):
    path = [Model(True, *radii) for radii in ((0, 0), (1, 0), (1, 0.3), (4, 0.3), (4, 50))]
    plain, *robust = (optimum_of(Problem(instance, model), *solver) for model in (Model(), *path))
    assert robust[0] == near(plain, instance.typical_profit)
    values = [-np.inf if value is None else value for value in robust]
    for before, after in pairwise(values):
        assert after <= before or after == near(before, instance.typical_profit)


@few
@given(instance=instances(max_n1=5), model=models(), seed=st.integers(0, 99))
def test_permuting_variables_rows_and_scenarios_changes_nothing(solver, instance, model, seed):
    random = np.random.default_rng(seed)
    order = {axis: random.permutation(getattr(instance, axis)) for axis in ("n1", "n2", "K", "m2")}
    changes = {key: getattr(instance, key)[np.ix_(*(order[axis] for axis in axes))] for key, axes in AXES.items()}
    original, permuted = (optimum_of(Problem(data, model), *solver) for data in (instance, instance.replace(**changes)))
    assert permuted == near(original, instance.typical_profit)


@few
@given(instance=instances(max_n1=5), model=models(), factor=st.sampled_from([1e-12, 1e9, 3.7]))
def test_scaling_the_profits_scales_the_optimum(solver, instance, model, factor):
    scaled = instance.replace(D=instance.D * factor)
    original = optimum_of(Problem(instance, model), *solver)
    expected = None if original is None else original * factor
    assert optimum_of(Problem(scaled, model), *solver) == near(expected, scaled.typical_profit)
