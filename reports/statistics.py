"""The statistics of solver benchmarking, for the sections of a report and for the gate.

All intervals are 95% Student-t intervals. A *cluster* is a group of values that are not independent, such as those
of one instance under several models. An argument `clusters` holds one key for each value, equal within a cluster,
and each cluster counts as one observation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtrit

Array = NDArray[np.float64]

# Below the clock's resolution. It keeps the logarithm of a zero time finite when the shift is 0.
_MIN_SECONDS = 1e-9
# exp overflows a little above this.
_MAX_EXPONENT = 700
# The quantile at the upper end of a two-sided 95% interval.
_UPPER_QUANTILE = 0.975


@dataclass(frozen=True)
class Estimate:
    """A value with the ends of its interval. The ends are None if there is too little data."""

    value: float
    low: float | None = None
    high: float | None = None

    def exp(self) -> "Estimate":
        """Returns the estimate of a ratio, given this estimate of its logarithm."""
        if self.low is None or self.high is None:
            return Estimate(_finite_exp(self.value))
        return Estimate(_finite_exp(self.value), _finite_exp(self.low), _finite_exp(self.high))


def _finite_exp(exponent: float) -> float:
    return math.exp(min(exponent, _MAX_EXPONENT))


def _t_interval(value: float, standard_error: float, observations: int) -> Estimate:
    margin = float(stdtrit(observations - 1, _UPPER_QUANTILE)) * standard_error
    return Estimate(value, value - margin, value + margin)


def mean_estimate(values: Sequence[float], new_sample_size: float = math.inf) -> Estimate | None:
    """Returns the mean of independent values with its confidence interval, or None if there are no values.

    With a finite `new_sample_size`, the interval is the prediction interval for the mean of so many new draws.
    """
    if len(values) == 0:
        return None
    if len(values) == 1:
        return Estimate(float(values[0]))
    standard_error = float(np.std(values, ddof=1)) * math.sqrt(1 / len(values) + 1 / new_sample_size)
    return _t_interval(float(np.mean(values)), standard_error, len(values))


def shifted_logs(seconds: ArrayLike, shift: float) -> Array:
    """Returns ln(t + shift) for each time t."""
    return np.log(np.maximum(np.asarray(seconds, dtype=np.float64) + shift, _MIN_SECONDS))


def shifted_geometric_mean(seconds: Sequence[float] | Array, shift: float) -> float | None:
    """Returns exp(mean(ln(t + shift))) - shift over the times t, or None if there are none."""
    if len(seconds) == 0:
        return None
    mean = math.exp(shifted_logs(seconds, shift).mean()) - shift
    # Rounding could otherwise put the mean just below the least time or just above the largest.
    return float(np.clip(mean, np.min(seconds), np.max(seconds)))


def ratio_of_means(seconds: Array, base: Array, shift: float, clusters: ArrayLike | None = None) -> Estimate | None:
    """Returns the shifted geometric mean of `seconds` over that of `base`, or None if either is 0 or missing.

    Both arrays have one time for each of the same problems. The interval comes from the delta method: for a shifted
    geometric mean m, the derivative of ln(m) with respect to mean(ln(t + shift)) is (m + shift) / m. With no shift,
    the interval is the paired t interval of the logarithms, converted back to a ratio.
    """
    mean = shifted_geometric_mean(seconds, shift)
    base_mean = shifted_geometric_mean(base, shift)
    if not mean or not base_mean:
        return None
    # To first order, ln(mean) has the same sampling error as the mean of these terms, one for each problem.
    terms = (mean + shift) / mean * shifted_logs(seconds, shift)
    base_terms = (base_mean + shift) / base_mean * shifted_logs(base, shift)
    return _with_clustered_interval(math.log(mean / base_mean), terms - base_terms, clusters).exp()


def paired_ratio(log_ratios: Array, clusters: ArrayLike) -> Estimate:
    """Returns the geometric mean of some ratios, given their logarithms."""
    return clustered_mean(log_ratios, clusters).exp()


def clustered_mean(values: Array, clusters: ArrayLike) -> Estimate:
    """Returns the mean of the values, with an interval in which each cluster is one observation."""
    return _with_clustered_interval(float(values.mean()), values, clusters)


def _with_clustered_interval(value: float, terms: Array, clusters: ArrayLike | None) -> Estimate:
    """Returns `value` with an interval, given that its sampling error is that of the mean of `terms`.

    The standard error is the cluster-robust one, sqrt(G / (G - 1) * sum(e[g]^2)) / N. There are N terms in G
    clusters, and e[g] is the sum of the deviations from the mean in cluster g. Without `clusters`, G = N.
    """
    deviations = terms - terms.mean()
    if clusters is not None:
        deviations = np.bincount(_cluster_numbers(clusters), deviations).astype(np.float64)
    count = len(deviations)
    if count < 2:
        return Estimate(value)
    standard_error = math.sqrt(count / (count - 1) * (deviations**2).sum()) / len(terms)
    return _t_interval(value, standard_error, count)


def _cluster_numbers(clusters: ArrayLike) -> NDArray[np.intp]:
    """Returns the number of each value's cluster, from 0 in the order of the keys."""
    _, numbers = np.unique(clusters, return_inverse=True)
    return numbers


def cluster_means(values: Array, clusters: ArrayLike) -> Array:
    """Returns the mean of the values in each cluster, in the order of the clusters' keys."""
    numbers = _cluster_numbers(clusters)
    return np.asarray(np.bincount(numbers, values) / np.bincount(numbers), dtype=np.float64)


def p_value_of_increase(differences: Array) -> float:
    """Returns the p-value of Wilcoxon's one-sided signed-rank test that the paired differences tend to be positive.

    Differences of 0 are left out.
    """
    from scipy.stats import wilcoxon  # slow to load

    nonzero = differences[differences != 0]
    if len(nonzero) == 0:
        return 1.0
    if len(nonzero) == 1:
        return 0.5 if nonzero[0] > 0 else 1.0
    return float(wilcoxon(nonzero, alternative="greater").pvalue)


def performance_ratios(seconds: Array) -> Array:
    """Returns each time over the least time on its problem, for a performance profile (Dolan and Moré, 2002).

    `seconds` and the result have the shape (solvers, problems), and are infinite where a problem was not solved.
    """
    times = np.maximum(seconds, _MIN_SECONDS)
    ratios: Array = np.divide(times, times.min(axis=0), out=np.full(times.shape, np.inf), where=np.isfinite(times))
    return ratios


def primal_gap(value: float, best: float) -> float:
    """Returns |value - best| / max(|value|, |best|), or 1 if their signs are opposite (Berthold, 2013)."""
    if value == best:
        return 0.0
    if value * best < 0:
        return 1.0
    return abs(value - best) / max(abs(value), abs(best))


def primal_integral(incumbents: Sequence[tuple[float, float]], best: float, horizon: float) -> float:
    """Returns the integral of the primal gap from 0 to `horizon` seconds (Berthold, 2013).

    `incumbents` holds (seconds, objective) in the order of time, and `best` is the best known value. The gap is 1
    until the first incumbent.
    """
    gap_changes = [(seconds, primal_gap(objective, best)) for seconds, objective in incumbents if seconds < horizon]
    steps = [(0.0, 1.0), *gap_changes, (horizon, 0.0)]
    return sum(gap * (end - start) for (start, gap), (end, _) in pairwise(steps))
