"""Tests whether each solver became slower or faster on the tasks that both sides solved.

`compare_runs` calls `measure_efforts` and then `compare_speed`. A change counts if it is both large and clear. It is
*large* if the geometric mean of the ratios reaches a threshold. It is *clear* if Wilcoxon's signed-rank test on the
independent instances is significant, or else if the pairs show it consistently (`_is_consistent`).

The *base* side is the set of runs before a change, and the *new* side is the set after it. A *pair* is the base run
(`old`) and the new run of one task. An *effort* is a run's work or its seconds. Runs with the same `Run.cluster` share
their instance or its random numbers, so they count as one *independent instance*.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bilevel_bench.reports.gate.machine import is_work_comparable, machine_factor
from bilevel_bench.reports.gate.pairing import Pair
from bilevel_bench.reports.runs import Run, grouped
from bilevel_bench.reports.statistics import (
    Array,
    Estimate,
    cluster_means,
    p_value_of_increase,
    paired_ratio,
    shifted_logs,
)
from bilevel_bench.reports.text import counted

Measure = Literal["work", "seconds"]
Verdict = Literal["slower", "faster", "slower below the threshold", "faster below the threshold", "no clear change"]

SIGNIFICANCE = 0.05
"""A test is significant if its p-value is below this."""
MIN_INSTANCES = 5
"""With fewer instances, Wilcoxon's test cannot reach that significance."""

# A change is not consistent if an instance moves the other way by more than this share of the pairs' mean change.
# Both changes are measured as logarithms of ratios.
_MAX_OPPOSITE_SHARE = 0.25
# Added to the threshold for seconds, because the machine's load can shift the times of all of a label's runs at once.
_EXTRA_THRESHOLD_FOR_SECONDS = 0.25
# If work is compared on at least as many pairs as seconds are, the threshold for seconds is at least this. Seconds then
# serve only to show slow-downs that leave the work unchanged, such as slower building of the MILP or slower iterations.
_MIN_THRESHOLD_FOR_SECONDS_BESIDE_WORK = 2.0
# This share of the median work of a solver's base runs is added to the work of both runs of a pair before their ratio
# is taken, so that trivial tasks do not give huge ratios. Base runs with no work are left out of that median.
_WORK_SHIFT_SHARE = 0.01
# A smaller logarithm of a ratio is round-off in a solver's counter of work.
_LOG_RATIO_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Effort:
    """The work or the seconds of one pair of solved runs.

    Attributes:
        run: The new run.
        measure: Whether `base` and `new` are work or seconds.
        base: The base run's effort.
        new: The new run's effort. Its seconds are corrected for a busier or slower machine.
        log_ratio: ln((new + shift) / (base + shift)).
    """

    run: Run
    measure: Measure
    base: float
    new: float
    log_ratio: float


@dataclass(frozen=True)
class Speed:
    """The result of one test.

    Attributes:
        solver: The new solver's name.
        model: The model whose runs were tested, or "all".
        measure: Whether work or seconds were compared.
        pairs: The number of pairs of runs.
        instances: The number of independent instances among them.
        ratio: The geometric mean of new effort over base effort.
        p_value: Of Wilcoxon's one-sided test, in the direction of the ratio.
        verdict: The conclusion. Only "slower" fails the gate.
    """

    solver: str
    model: str
    measure: Measure
    pairs: int
    instances: int
    ratio: Estimate
    p_value: float
    verdict: Verdict


def measure_efforts(pairs: Sequence[Pair], shift: float) -> list[Effort]:
    """Returns the work and the seconds of each pair that both sides solved, as far as they are comparable."""
    efforts: list[Effort] = []
    solved_pairs = [pair for pair in pairs if pair.old.solved and pair.new.solved]
    for solver_pairs in grouped(solved_pairs, lambda pair: pair.new.solver).values():
        base_work = [pair.old.work for pair in solver_pairs if pair.old.work]
        work_shift = float(np.median(base_work)) * _WORK_SHIFT_SHARE if base_work else 1.0
        for old, new in solver_pairs:
            efforts += _efforts_of_pair(old, new, work_shift, shift)
    return efforts


def _efforts_of_pair(old: Run, new: Run, work_shift: float, seconds_shift: float) -> Iterator[Effort]:
    """Yields the pair's work, and its seconds of building and solving with the machine's slow-down taken out."""
    work_ratio = None
    if is_work_comparable(old, new):
        work = _effort(new, "work", old.work or 0, new.work or 0, work_shift)
        work_ratio = float(np.exp(work.log_ratio))
        yield work
    # Under different settings, a different thread count may be the very change that the user is testing.
    are_threads_comparable = old.threads == new.threads or old.settings != new.settings
    if old.cpu == new.cpu and are_threads_comparable:
        # Both runs are solved, so `charged_seconds` is the solve time.
        old_seconds = (old.build_seconds or 0) + old.charged_seconds
        new_seconds = (new.build_seconds or 0) + new.charged_seconds
        # `machine_factor` estimates how many times longer the new run took because its machine was busier or slower.
        corrected_new_seconds = new_seconds / machine_factor(old, new, work_ratio)
        yield _effort(new, "seconds", old_seconds, corrected_new_seconds, seconds_shift)


def _effort(run: Run, measure: Measure, base: float, new: float, shift: float) -> Effort:
    log_base, log_new = shifted_logs([base, new], shift)
    log_ratio = float(log_new - log_base)
    return Effort(run, measure, base, new, log_ratio if abs(log_ratio) > _LOG_RATIO_TOLERANCE else 0.0)


def compare_speed(solvers: Sequence[str], efforts: Sequence[Effort], threshold: float) -> tuple[list[Speed], list[str]]:
    """Returns the tests of these solvers, and notes for the user where the evidence is weak.

    `threshold` is the least ratio of work that counts as a slow-down.
    """
    speeds = []
    notes = []
    by_solver = grouped(efforts, lambda effort: effort.run.solver)
    for solver in solvers:
        solver_efforts = by_solver.get(solver, [])
        overall = _test_both_measures(solver, "all", solver_efforts, threshold)
        speeds += overall
        if not any(speed.verdict == "slower" for speed in overall):
            speeds += _slowdowns_of_single_models(solver, solver_efforts, threshold)
        instances = max((speed.instances for speed in overall), default=0)
        if instances < MIN_INSTANCES:
            notes.append(
                f"{solver}: {counted(instances, 'independent instance')} solved on both sides under like conditions; "
                f"with fewer than {MIN_INSTANCES}, only a slow-down that is consistent over the pairs can show."
            )
    return speeds, [*notes, *_notes_on_insignificant_rises(speeds, threshold)]


def _slowdowns_of_single_models(solver: str, efforts: Sequence[Effort], threshold: float) -> list[Speed]:
    """Returns the slow-downs that affect one model, which the mean over all models can hide."""
    by_model = grouped(efforts, lambda effort: effort.run.model_name)
    if len(by_model) < 2:
        return []
    speeds = []
    for model, model_efforts in by_model.items():
        speeds += _test_both_measures(solver, model, model_efforts, threshold)
    return [speed for speed in speeds if speed.verdict == "slower"]


def _notes_on_insignificant_rises(speeds: Sequence[Speed], threshold: float) -> Iterator[str]:
    for speed in speeds:
        if speed.verdict == "slower" and speed.p_value >= SIGNIFICANCE:
            yield (
                f"{speed.solver}: {speed.measure} rose {speed.ratio.value:.2f} times, consistently over "
                f"{counted(speed.pairs, 'pair')}. That fails, although it is not significant on "
                f"{counted(speed.instances, 'instance')}; add instances if you doubt it."
            )
        if speed.verdict == "no clear change" and speed.measure == "work" and speed.ratio.value >= threshold:
            yield (
                f"{speed.solver}: work rose {speed.ratio.value:.2f} times, but on too few instances, or too unevenly, "
                "to be significant. Look at the worst pairs, or add instances."
            )


def _test_both_measures(solver: str, model: str, efforts: Sequence[Effort], threshold: float) -> list[Speed]:
    """Returns the test of work and the test of seconds, where there are such efforts."""
    work = [effort for effort in efforts if effort.measure == "work"]
    seconds = [effort for effort in efforts if effort.measure == "seconds"]
    speeds = []
    if work:
        speeds.append(_test(solver, model, work, threshold))
    if seconds:
        seconds_threshold = threshold + _EXTRA_THRESHOLD_FOR_SECONDS
        is_work_compared_too = len(work) >= len(seconds)
        if is_work_compared_too:
            seconds_threshold = max(seconds_threshold, _MIN_THRESHOLD_FOR_SECONDS_BESIDE_WORK)
        speeds.append(_test(solver, model, seconds, seconds_threshold))
    return speeds


def _test(solver: str, model: str, efforts: Sequence[Effort], threshold: float) -> Speed:
    """Returns the test of some efforts that all have the same measure."""
    pair_logs = np.array([effort.log_ratio for effort in efforts])
    clusters = [effort.run.cluster for effort in efforts]
    instance_logs = cluster_means(pair_logs, clusters)
    ratio = paired_ratio(pair_logs, clusters)
    is_slower = ratio.value >= 1
    # A speed-up is tested as a slow-down with the two sides exchanged.
    sign = 1 if is_slower else -1
    p_value = p_value_of_increase(sign * instance_logs)
    verdict: Verdict
    if p_value >= SIGNIFICANCE and not _is_consistent(sign * pair_logs, sign * instance_logs, threshold):
        verdict = "no clear change"
    elif ratio.value**sign < threshold:  # for a speed-up, this is base effort over new effort
        verdict = "slower below the threshold" if is_slower else "faster below the threshold"
    else:
        verdict = "slower" if is_slower else "faster"
    return Speed(solver, model, efforts[0].measure, len(efforts), len(instance_logs), ratio, p_value, verdict)


def _is_consistent(pair_logs: Array, instance_logs: Array, threshold: float) -> bool:
    """Returns whether the pairs show a rise, although the instances may be too few for a significant test.

    There must be at least two pairs, and no instance may fall by more than _MAX_OPPOSITE_SHARE of the mean rise. In
    addition, either every pair's ratio must exceed `threshold`, or Wilcoxon's test on the pairs must be significant.
    `pair_logs` holds the logarithm of each pair's ratio, and `instance_logs` their mean for each independent instance.
    """
    if len(pair_logs) < 2 or instance_logs.min() < -_MAX_OPPOSITE_SHARE * pair_logs.mean():
        return False
    # Two pairs are little evidence, so each must rise by the square of the threshold.
    required_log = 2 * np.log(threshold) if len(pair_logs) == 2 else np.log(threshold)
    return bool(pair_logs.min() > required_log) or p_value_of_increase(pair_logs) < SIGNIFICANCE
