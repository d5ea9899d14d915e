import numpy as np
import pytest

from bilevel_bench import Instance
from bilevel_bench.instances.ambiguity_sets import AMBIGUITY_SETS
from bilevel_bench.instances.decimals import as_decimals
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.ambiguity import profit_set, risk_set

from definitions import profit_distances, row_distances, worst_expectation
from varied import with_awkward_scenarios

every_set = pytest.mark.parametrize("name", AMBIGUITY_SETS)


def test_a_worst_case_worked_by_hand():
    # A unit of mass between the two costs 1/0.6 + 1/0.8 = 35/12, so a radius of 0.35 moves 0.12.
    data = Instance(D=[[[-1]], [[0]]], rho=[0.36, 0.64], q=[1, 0], a=[[1], [1]], c=[1, 1], alpha=0)
    worst = profit_set(Problem(data, Model(True, 0.35))).minimiser(as_decimals([-1, 0]))
    assert worst.astype(float).tolist() == [0.48, 0.52]


@every_set
@pytest.mark.parametrize("share_of_saturation", [0, 0.02, 0.3, 1, 40])
def test_worst_cases_agree_with_the_definition(name, share_of_saturation):
    for seed in range(8):
        data, profits, violations = with_awkward_scenarios(seed)
        without_radii = Problem(data, Model(True, ambiguity=name))
        beta = share_of_saturation * profit_set(without_radii).saturation_radius()
        gamma = share_of_saturation * risk_set(without_radii).saturation_radius()
        problem = Problem(data, Model(True, beta, gamma, name))

        least_means = [-worst_expectation(-f, data.rho, beta, name, profit_distances(data)) for f in profits]
        distributions = np.array([profit_set(problem).minimiser(as_decimals(f)) for f in profits], dtype=float)
        assert profit_set(problem).least_means(profits) == pytest.approx(least_means, abs=1e-8)
        assert (distributions * profits).sum(axis=1) == pytest.approx(least_means, abs=1e-8)
        assert distributions.min() >= 0
        assert distributions.sum(axis=1) == pytest.approx(1)

        risks = [worst_expectation(1.0 * event, data.q, gamma, name, row_distances(data)) for event in violations]
        assert risk_set(problem).event_risk(violations) == pytest.approx(risks, abs=1e-9)


@every_set
def test_the_saturation_radius_is_the_least_that_reaches_every_possible_scenario(name):
    data = Instance(
        D=np.ones((4, 1, 1)), rho=[1, 0, 0, 0], q=[0.1, 0.2, 0.7, 0], a=[[0], [3], [4], [9]], c=[1] * 4, alpha=0
    )
    ambiguity = risk_set(Problem(data, Model(True, 0.0, 0.1, name)))

    def least_reach(radius):
        scenarios = np.eye(4)[ambiguity.is_possible]
        return min(worst_expectation(one, data.q, radius, name, row_distances(data)) for one in scenarios)

    assert least_reach(0.999 * ambiguity.saturation_radius()) < 0.9999
    assert least_reach(ambiguity.saturation_radius()) == pytest.approx(1)
