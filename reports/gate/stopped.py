"""Tests whether results became worse on the tasks where neither side reached a proof.

Times say nothing there, so `compare_runs` calls `compare_stopped` to compare two other measures: the final gap, and
the incumbent's distance from the best known value. Both are in percent, and are 100 where a run lacks the numbers.

The *base* side is the set of runs before a change, and the *new* side is the set after it. A *pair* is the base run
(`old`) and the new run of one task. Runs with the same `Run.cluster` share their instance or its random numbers, so
they count as one *independent instance*.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from bilevel_bench.instances.tolerance import checked_scale, relative_gap
from bilevel_bench.reports.gate.machine import is_work_comparable, same_setup, waiting_factor
from bilevel_bench.reports.gate.pairing import Pair
from bilevel_bench.reports.gate.speed import MIN_INSTANCES, SIGNIFICANCE
from bilevel_bench.reports.runs import Run, Trace, best_known_objective, grouped
from bilevel_bench.reports.statistics import Array, cluster_means, p_value_of_increase

Verdict = Literal["worse", "better", "worse below the threshold", "better below the threshold", "no clear change"]

_MEASURES = ("final gap", "distance of the incumbent")
# To fail the gate, a measure's mean must rise by (threshold - 1) times its base value. That required rise is kept
# between these two limits, in percentage points. With a threshold of 1.25, a mean gap of 8% must rise to 10%, one of 2%
# to 3%, and one of 40% to 45%.
_MIN_REQUIRED_RISE = 1.0
_MAX_REQUIRED_RISE = 5.0
# Runs to the time limit are expensive, so suites have few. With too few instances for a significant test, this many
# suffice if each of them shows the required rise.
_MIN_UNANIMOUS_INSTANCES = 3
# Two runs count as having had equal processor time if one had at least this share of the other's.
_EQUAL_TIME_SHARE = 0.9
# A smaller relative difference of work is round-off.
_WORK_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Quality:
    """The result of one test.

    Attributes:
        solver: The new solver's name.
        model: The model whose runs were tested, or "all".
        measure: "final gap" or "distance of the incumbent".
        pairs: The number of pairs of runs.
        instances: The number of independent instances among them.
        base: The base runs' mean over those instances, in percent.
        new: The same for the new runs.
        p_value: Of Wilcoxon's one-sided signed-rank test, in the direction of the change.
        verdict: The conclusion. Only "worse" fails the gate.
    """

    solver: str
    model: str
    measure: str
    pairs: int
    instances: int
    base: float
    new: float
    p_value: float
    verdict: Verdict


class _Progress(NamedTuple):
    """A run's incumbent and dual bound at some moment."""

    objective: float | None
    bound: float | None


def are_comparable_without_proof(old: Run, new: Run) -> bool:
    """Returns whether both runs ended without a proof, and at least one has a solution or a bound."""
    return old.unproved and new.unproved and (old.has_objective_or_bound or new.has_objective_or_bound)


def compare_stopped(pairs: Sequence[Pair], traces: Mapping[str, Trace], threshold: float) -> Iterator[Quality]:
    """Yields each solver's tests over all models, and its tests of a single model if they are "worse".

    `traces` are by run id. `threshold` is the least ratio of the new mean to the base mean that counts as worse, except
    that the rise which it requires is kept between _MIN_REQUIRED_RISE and _MAX_REQUIRED_RISE.
    """
    comparable = [pair for pair in pairs if are_comparable_without_proof(*pair)]
    for (solver, model), group in _groups(comparable).items():
        # The axes are (pair, side, measure). Side 0 is the base and side 1 is new, and the measures are _MEASURES.
        percentages = 100 * np.array([_gaps_and_distances(pair, traces) for pair in group])
        clusters = [pair.new.cluster for pair in group]
        for position, measure in enumerate(_MEASURES):
            base = cluster_means(percentages[:, 0, position], clusters)
            new = cluster_means(percentages[:, 1, position], clusters)
            p_value, verdict = _test(base, new, threshold)
            if model == "all" or verdict == "worse":
                means = float(base.mean()), float(new.mean())
                yield Quality(solver, model, measure, len(group), len(base), *means, p_value, verdict)


def _groups(pairs: list[Pair]) -> dict[tuple[str, str], list[Pair]]:
    """Returns the pairs by (solver, "all"), and also by (solver, model) for a solver that has several models."""
    groups = grouped(pairs, lambda pair: (pair.new.solver, "all"))
    for (solver, model), group in grouped(pairs, lambda pair: (pair.new.solver, pair.new.model_name)).items():
        if len(group) < len(groups[solver, "all"]):
            groups[solver, model] = group
    return groups


def _test(base: Array, new: Array, threshold: float) -> tuple[float, Verdict]:
    """Returns the p-value and the verdict, given one percentage for each instance on each side."""
    is_worse = new.mean() >= base.mean()
    lower, higher = (base, new) if is_worse else (new, base)
    rises = higher - lower
    required_rise = np.clip((threshold - 1) * lower.mean(), _MIN_REQUIRED_RISE, _MAX_REQUIRED_RISE)
    p_value = p_value_of_increase(rises)
    is_significant = p_value < SIGNIFICANCE
    is_unanimous = _MIN_UNANIMOUS_INSTANCES <= len(base) < MIN_INSTANCES and (rises >= required_rise).all()
    if rises.mean() >= required_rise and (is_significant or is_unanimous):
        return p_value, "worse" if is_worse else "better"
    if is_significant:
        return p_value, "worse below the threshold" if is_worse else "better below the threshold"
    return p_value, "no clear change"


def _gaps_and_distances(pair: Pair, traces: Mapping[str, Trace]) -> list[list[float]]:
    """Returns [gap, distance] of the old run and of the new run, as fractions of at most 1."""
    best = best_known_objective(pair)

    def gap_to(limit: float | None, objective: float | None) -> float:
        if objective is None or limit is None:
            return 1.0
        # This is (limit - objective) / max(|limit|, |objective|). The scale sets which differences count as round-off.
        gap = relative_gap(objective, limit, checked_scale(pair.new.typical_profit))
        return min(gap, 1)

    both_sides = _progress_after_equal_time(pair.old, pair.new, traces)
    return [[gap_to(side.bound, side.objective), gap_to(best, side.objective)] for side in both_sides]


def _progress_after_equal_time(old: Run, new: Run, traces: Mapping[str, Trace]) -> tuple[_Progress, _Progress]:
    """Returns both runs' progress after equal processor time, so that a busy machine or a longer limit is ignored."""
    # The same solver with the same MILP and parameters, and with repeatable work, takes the same steps.
    is_same_search = same_setup(old, new) and is_work_comparable(old, new)
    if is_same_search and not np.isclose(old.work or 0, new.work or 0, rtol=_WORK_TOLERANCE):
        # One deterministic search was stopped at two different points. That is no change, so both sides get the old
        # run's result.
        progress = _Progress(old.objective, old.bound)
        return progress, progress
    # This is the ratio of the processor times that the runs had. `waiting_factor` is above 1 if the new run waited
    # more for a processor. The run that had more time is read from its trace, at the point where it had as much.
    new_time_over_old = new.time_limit / old.time_limit / (waiting_factor(old, new) or 1)
    return _progress_at(old, new_time_over_old, traces), _progress_at(new, 1 / new_time_over_old, traces)


def _progress_at(run: Run, share: float, traces: Mapping[str, Trace]) -> _Progress:
    """Returns the run's progress after this share of its time limit.

    A share of _EQUAL_TIME_SHARE or more, which may be above 1, gives the run's final result.
    """
    if share >= _EQUAL_TIME_SHARE:
        return _Progress(run.objective, run.bound)
    progress = _Progress(None, None)
    for seconds, objective, bound in traces.get(run.run_id, ()):
        if seconds <= share * run.time_limit:
            progress = _Progress(objective, bound)
    return progress
