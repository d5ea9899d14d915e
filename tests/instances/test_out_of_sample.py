"""Test sets, and a decision's profit and risk on them."""

import json
import re

import numpy as np
import pytest
from scipy import stats

import bilevel_bench as bb
from bilevel_bench.instances.out_of_sample import out_of_sample, split

from helpers import cli


def observed(**options):
    return bb.generate("sampled", **{"n1": 8, "n2": 3, "m2": 2, "K": 40} | options)


@pytest.mark.parametrize("chosen", [0, 4, 5, 8])
def test_the_figures_agree_with_scipy(chosen):
    test_set = observed(K=300)
    x = (np.arange(8) < chosen) * 1.0
    y = np.array([0.5, 1, 0])
    figures = out_of_sample(test_set, x, y)
    profits = test_set.D @ x @ x
    violations = int((test_set.a @ x + test_set.b @ y > test_set.c).sum())
    assert (figures["test_profit"], figures["test_risk"]) == pytest.approx((profits.mean(), violations / 300))
    risk_interval = stats.binomtest(violations, 300).proportion_ci()
    assert (figures["test_risk_low"], figures["test_risk_high"]) == pytest.approx(risk_interval, abs=1e-9)
    half_width = stats.t.ppf(0.975, 299) * stats.sem(profits)
    assert figures["test_profit_high"] - figures["test_profit"] == pytest.approx(half_width)
    assert figures["test_profit"] - figures["test_profit_low"] == pytest.approx(half_width)


def test_one_test_scenario_gives_no_interval_for_the_profit():
    figures = out_of_sample(bb.Instance(profit=[3], a=[2], c=1, alpha=0), [1], [])
    assert (figures["test_profit"], figures["test_profit_low"], figures["test_risk"]) == (3, None, 1)


def test_a_holdout_is_the_last_scenarios_with_their_probabilities_scaled():
    instance = bb.Instance(profit=[[1], [2], [3], [4]], a=[1], c=1, q=[0.1, 0.3, 0.2, 0.4], alpha=0)
    training, test_set = split(instance, None, "50%")
    assert (training.D.ravel().tolist(), test_set.D.ravel().tolist()) == ([1, 2], [3, 4])
    assert training.q.tolist() == pytest.approx([0.25, 0.75])
    assert test_set.rho.tolist() == [0.5, 0.5]


def test_the_items_of_a_test_set_are_matched_by_name():
    instance = bb.Instance(D=[[1, 2], [0, 3]], a=[4, 5], c=1, alpha=0, item_names=["road", "dam"])
    reordered = bb.Instance(D=[[3, 0], [2, 1]], a=[5, 4], c=1, alpha=0, item_names=["dam", "road"])
    assert split(instance, reordered, None).test.checksum == instance.checksum


@pytest.mark.parametrize(
    ("test_set", "holdout", "message"),
    [
        (None, 0.001, "leaves 40 of the 40 scenarios for solving and 0 for testing"),
        (None, 30, "holdout is 30; it must be above 0 and at most 1"),
        (observed(), 0.3, "either test or holdout"),
        (observed(n1=9), None, "test: n1 is 9, but 8 in"),
        (observed(seed=1), None, "the follower must be the same"),
    ],
)
def test_a_test_set_that_does_not_fit_is_refused(test_set, holdout, message):
    with pytest.raises(bb.InputError, match=message):
        split(observed(), test_set, holdout)


@pytest.mark.wide
def test_held_out_scenarios_reach_neither_the_solver_nor_the_radius():
    instance = observed(K=100)
    harsher = instance.replace(c=np.append(instance.c[:70], np.zeros(30)))
    first, second = (bb.solve(each, backend="reference", holdout=0.3, reliability=0.9) for each in (instance, harsher))
    assert (first.K, first.test_scenarios) == (70, 30)
    assert (first.x, first.gamma, first.instance_checksum) == (second.x, second.gamma, second.instance_checksum)
    assert first.test_risk < 0.5 < second.test_risk


@pytest.mark.wide
def test_solve_prints_the_figures_of_a_test_file(tmp_path):
    bb.save_instance(observed(K=200), tmp_path / "old.json")
    bb.save_instance(observed(K=500, draw=1), tmp_path / "new.npz")
    arguments = ("solve", "old.json", "--test", "new.npz", "--backend", "reference")
    result = json.loads(cli(*arguments, "--json", cwd=tmp_path).stdout)
    x = np.array(result["x"])
    assert result["test_profit"] == pytest.approx((observed(K=500, draw=1).D @ x @ x).mean())
    printed = cli(*arguments, cwd=tmp_path).stdout
    assert f"{result['test_risk']:.6g} (95% confidence interval" in printed
    assert re.search(rf"violated_scenarios +{sum(result['z'])} of 200", printed)
    assert not re.search(r"(?m)^z ", printed)
    (tmp_path / "answer.txt").write_text(printed)
    assert "Feasible" in cli("check", "old.json", "answer.txt", cwd=tmp_path).stdout
