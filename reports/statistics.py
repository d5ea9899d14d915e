"""The statistics of solver benchmarking. Intervals are 95% Student-t intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtrit

Array = NDArray[np.float64]

# Below the clock's resolution; it keeps the logarithm of a zero time finite when the shift is 0.
_LEAST_SECONDS = 1e-9


@dataclass(frozen=True)
class Estimate:
    """The interval is None where there is too little data for one."""

    value: float
    low: float | None = None
    high: float | None = None

    def exp(self) -> "Estimate":
        return Estimate(*(None if v is None else math.exp(min(v, 700)) for v in vars(self).values()))  # type: ignore[arg-type]


def _around(value: float, standard_error: float, count: int) -> Estimate:
    margin = float(stdtrit(count - 1, 0.975)) * standard_error
    return Estimate(value, value - margin, value + margin)


def mean_estimate(values: Sequence[float], other_sample: float = math.inf) -> Estimate | None:
    """The mean with its confidence interval, or with the range for the mean of `other_sample` new draws."""
    if len(values) < 2:
        return Estimate(float(values[0])) if len(values) else None
    error = float(np.std(values, ddof=1)) * math.sqrt(1 / len(values) + 1 / other_sample)
    return _around(float(np.mean(values)), error, len(values))


def shifted_logs(seconds: ArrayLike, shift: float) -> Array:
    return np.log(np.maximum(np.asarray(seconds, dtype=np.float64) + shift, _LEAST_SECONDS))


def shifted_geometric_mean(seconds: Sequence[float] | Array, shift: float) -> float | None:
    """exp(mean(ln(t + s))) - s."""
    if not len(seconds):
        return None
    mean = math.exp(shifted_logs(seconds, shift).mean()) - shift
    return float(np.clip(mean, np.min(seconds), np.max(seconds)))


def ratio_of_means(seconds: Array, base: Array, shift: float, clusters: ArrayLike | None = None) -> Estimate | None:
    """The ratio of two shifted geometric means over the same problems.

    The interval is by the delta method on the paired logarithms; with no shift it is the paired t
    interval. Problems in one cluster (an instance, under several models) count as one observation.
    """
    top, bottom = shifted_geometric_mean(seconds, shift), shifted_geometric_mean(base, shift)
    if not top or not bottom:
        return None
    influence = (top + shift) / top * shifted_logs(seconds, shift) - (bottom + shift) / bottom * shifted_logs(
        base, shift
    )
    return _clustered(math.log(top / bottom), influence, clusters).exp()


def paired_ratio(log_ratios: Array, clusters: ArrayLike) -> Estimate:
    """The geometric mean of paired ratios."""
    return _clustered(float(log_ratios.mean()), log_ratios, clusters).exp()


def clustered_mean(values: Array, clusters: ArrayLike) -> Estimate:
    return _clustered(float(values.mean()), values, clusters)


def _clustered(value: float, influence: Array, clusters: ArrayLike | None) -> Estimate:
    totals = influence - influence.mean()
    if clusters is not None:
        totals = np.bincount(np.unique(clusters, return_inverse=True)[1], totals).astype(np.float64)
    if (count := len(totals)) < 2:
        return Estimate(value)
    return _around(value, math.sqrt(count / (count - 1) * (totals**2).sum()) / len(influence), count)


def cluster_means(values: Array, clusters: ArrayLike) -> Array:
    numbers = np.unique(clusters, return_inverse=True)[1]
    return np.asarray(np.bincount(numbers, values) / np.bincount(numbers), dtype=np.float64)


def chance_of_no_increase(log_ratios: Array) -> float:
    """The one-sided p-value of Wilcoxon's signed-rank test. Unchanged pairs are left out."""
    from scipy.stats import wilcoxon

    changed = log_ratios[log_ratios != 0]
    if len(changed) < 2:
        return 0.5 if len(changed) and changed[0] > 0 else 1.0
    return float(wilcoxon(changed, alternative="greater").pvalue)


def performance_ratios(seconds: Array) -> Array:
    """Dolan and More: each time (solvers by problems; inf if unsolved) over the best on its problem."""
    times = np.maximum(seconds, _LEAST_SECONDS)
    ratios: Array = np.divide(times, times.min(axis=0), out=np.full(times.shape, np.inf), where=np.isfinite(times))
    return ratios


def primal_gap(value: float, best: float) -> float:
    """|p - best| / max(|p|, |best|), and 1 for opposite signs (Berthold, 2013)."""
    if value == best:
        return 0.0
    return 1.0 if value * best < 0 else abs(value - best) / max(abs(value), abs(best))


def primal_integral(incumbents: Sequence[tuple[float, float]], best: float, horizon: float) -> float:
    """Of the primal gap over [0, horizon]. It is 1 until the first incumbent."""
    steps = [(0.0, 1.0), *((at, primal_gap(value, best)) for at, value in incumbents if at < horizon), (horizon, 0.0)]
    return sum(height * (end - start) for (start, height), (end, _) in pairwise(steps))
