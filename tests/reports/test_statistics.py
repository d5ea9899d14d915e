"""Expected values are worked by hand; t quantiles are from the printed tables (12.706, 4.303, 3.182)."""

import math

import numpy as np
import pytest

from bilevel_bench.reports import statistics as stats


def ends(estimate):
    return estimate.value, estimate.low, estimate.high


@pytest.mark.parametrize(
    ("seconds", "shift", "mean"),
    [([1, 4, 16], 0, 4), ([0, 3, 15], 1, 3), ([10, 70], 10, 30), ([2.5], 10, 2.5), ([0, 0], 0.01, 0), ([0, 0], 0, 0)],
)
def test_the_shifted_geometric_mean(seconds, shift, mean):
    assert stats.shifted_geometric_mean(seconds, shift) == pytest.approx(mean, abs=1e-12)


def test_nothing_has_no_mean_and_one_value_no_interval():
    assert stats.shifted_geometric_mean([], 1) is stats.mean_estimate([]) is None
    assert ends(stats.mean_estimate([3.0])) == (3, None, None)
    assert ends(stats.ratio_of_means(np.array([6.0]), np.array([2.0]), 1)) == (pytest.approx(3), None, None)


def test_confidence_and_prediction_intervals():
    assert ends(stats.mean_estimate([1, 2, 3])) == pytest.approx((2, 2 - 4.303 / 3**0.5, 2 + 4.303 / 3**0.5), abs=1e-3)
    assert stats.mean_estimate([1, 2, 3], 6).high == pytest.approx(2 + 4.303 * 0.5**0.5, abs=1e-3)


def test_a_ratio_without_shift_has_the_paired_t_interval():
    # The ratios are 2^1, 2^2 and 2^3: a mean exponent of 2, with a standard error of 1/sqrt(3).
    found = stats.ratio_of_means(np.array([2.0, 20, 24]), np.array([1.0, 5, 3]), 0)
    assert ends(found) == pytest.approx((4, 2 ** (2 - 4.303 / 3**0.5), 2 ** (2 + 4.303 / 3**0.5)), rel=1e-3)


def test_repeating_an_instance_does_not_narrow_the_interval():
    new, base = np.array([2.0, 20, 24]), np.array([1.0, 5, 3])
    repeated = stats.ratio_of_means(np.tile(new, 9), np.tile(base, 9), 0.5, list("abc") * 9)
    assert ends(repeated) == pytest.approx(ends(stats.ratio_of_means(new, base, 0.5)))


def test_the_interval_of_a_shifted_ratio_covers_the_truth_19_times_in_20():
    random, covered = np.random.default_rng(0), 0

    def sample(count):
        base = np.exp(random.normal(size=count))
        return base * np.exp(random.normal(0.7, 0.5, count)), base

    new, base = sample(10**6)
    truth = (np.exp(np.log1p(new).mean()) - 1) / (np.exp(np.log1p(base).mean()) - 1)
    for _ in range(1000):
        found = stats.ratio_of_means(*sample(30), 1)
        covered += found.low < truth < found.high
    assert 925 <= covered <= 970


def test_ties_and_zero_times_in_a_ratio():
    same = np.array([1.0, 2.0, 0.0])
    assert ends(stats.ratio_of_means(same, same, 1)) == (1, 1, 1)
    assert stats.ratio_of_means(same, np.zeros(3), 1) is None


@pytest.mark.parametrize(
    ("differences", "chance"),
    [
        ([1, 2, 3, 4, 5], 1 / 32),
        ([-1, 2, 3, 4, 5], 2 / 32),
        ([1, 1, 1, 1, 0, 0], 1 / 16),
        ([0, 0], 1),
        ([1], 0.5),
        ([], 1),
    ],
)
def test_wilcoxon_counts_sign_patterns(differences, chance):
    assert stats.p_value_of_increase(np.array(differences, dtype=float)) == pytest.approx(chance)


def test_performance_ratios_with_ties_zeros_and_unsolved_problems():
    seconds = np.array([[1, 2, math.inf, math.inf, 0], [3, 2, 5, math.inf, 0]])
    assert stats.performance_ratios(seconds).tolist() == [[1, 1, math.inf, math.inf, 1], [3, 1, 1, math.inf, 1]]


@pytest.mark.parametrize(
    ("incumbents", "best", "integral"),
    [
        ([], 10, 8),
        ([(2, 5), (6, 10)], 10, 2 + 4 * 0.5),
        ([(1, -5)], 10, 8),
        ([(3, 0)], 0, 3),
        ([(0, -20), (9, -10)], -10, 4),
    ],
)
def test_the_primal_integral(incumbents, best, integral):
    assert stats.primal_integral(incumbents, best, 8) == pytest.approx(integral)
