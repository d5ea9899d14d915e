import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bilevel_bench.instances.decimals import as_decimals
from bilevel_bench.instances.problem import saturation_radius
from bilevel_bench.instances.truth.ambiguity.paper import AmbiguitySet

from helpers import worst_expectation


def test_a_worst_case_worked_by_hand():
    # A unit of mass between the two costs 1/0.6 + 1/0.8 = 35/12, so a radius of 0.35 moves 0.12.
    worst = AmbiguitySet(np.array([0.36, 0.64]), 0.35).minimiser(as_decimals([-1, 0]))
    assert worst.astype(float).tolist() == [0.48, 0.52]


@given(st.integers(0, 10**6), st.sampled_from([0.3, 0, 0.01, 2, 50]))
def test_both_methods_agree_with_the_definition(seed, radius):
    random = np.random.default_rng(seed)
    weights = random.random(6) * [1, 1, 1, 1, 1, seed % 2]
    nominal, values, events = weights / weights.sum(), random.normal(size=6), random.random((8, 6)) < 0.4
    ambiguity = AmbiguitySet(nominal, radius)
    worst = ambiguity.minimiser(as_decimals(-values)).astype(float)
    assert worst @ values == pytest.approx(worst_expectation(values, nominal, radius))
    risks = [worst_expectation(1.0 * event, nominal, radius) for event in events]
    assert ambiguity.event_risk(events) == pytest.approx(risks, abs=1e-9)


def test_the_saturation_radius_is_the_least_that_reaches_every_scenario():
    nominal = np.array([0.1, 0.2, 0.7, 0])
    reach = [worst_expectation(np.eye(4)[0], nominal, share * saturation_radius(nominal)) for share in (0.999, 1)]
    assert reach[0] < 0.9999
    assert reach[1] == pytest.approx(1)
