"""Whether paired runs became slower or faster. A change needs both size and significance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bilevel_bench.reports.gate.machine import same_work_unit, slowness
from bilevel_bench.reports.gate.pairing import Pair
from bilevel_bench.reports.runs import Run, grouped
from bilevel_bench.reports.statistics import (
    Array,
    Estimate,
    chance_of_no_increase,
    cluster_means,
    paired_ratio,
    shifted_logs,
)
from bilevel_bench.reports.text import counted

Measure = Literal["work", "seconds"]
Verdict = Literal["slower", "faster", "slower below the threshold", "faster below the threshold", "no clear change"]

SIGNIFICANCE = 0.05
# With fewer instances, Wilcoxon's test cannot reach that significance.
MIN_INSTANCES = 5
_FEWEST_PAIRS = 3
# An instance agrees with a change unless it goes the other way by this share of it.
_MOST_DISSENT = 0.25
# Seconds drift with the machine's load, for all of a label's runs together, so they must change more.
_SECONDS_EXTRA = 0.25
_WORK_SHIFT_SHARE = 0.01


@dataclass(frozen=True)
class Effort:
    """One pair that both sides solved, by one measure."""

    run: Run
    measure: Measure
    base: float
    new: float
    log_ratio: float


@dataclass(frozen=True)
class Speed:
    solver: str
    model: str
    measure: Measure
    pairs: int
    instances: int
    ratio: Estimate
    """The geometric mean of new over base."""
    p_value: float
    verdict: Verdict


def efforts(pairs: Sequence[Pair], shift: float) -> list[Effort]:
    """Work where it compares, and seconds of building and solving with the machine's part taken out."""

    def effort(run: Run, measure: Measure, base: float, new: float, added: float) -> Effort:
        log_ratio = float(np.diff(shifted_logs([base, new], added))[0])
        # Round-off in a solver's tick counter is no change.
        return Effort(run, measure, base, new, log_ratio if abs(log_ratio) > 1e-6 else 0.0)

    found = []
    solved = [(old, now) for old, now in pairs if old.solved and now.solved]
    for own in grouped(solved, lambda pair: pair[1].solver).values():
        typical = float(np.median([old.work for old, _ in own if old.work] or [1 / _WORK_SHIFT_SHARE]))
        for old, now in own:
            work_ratio = None
            if same_work_unit(old, now):
                found.append(effort(now, "work", old.work or 0, now.work or 0, typical * _WORK_SHIFT_SHARE))
                work_ratio = float(np.exp(found[-1].log_ratio))
            if old.cpu == now.cpu and (old.threads == now.threads or old.settings != now.settings):
                before, after = ((run.build_seconds or 0) + run.charged_seconds for run in (old, now))
                found.append(effort(now, "seconds", before, after / slowness(old, now, work_ratio), shift))
    return found


def compare_speed(
    solvers: Sequence[str], measured: Sequence[Effort], threshold: float
) -> tuple[list[Speed], list[str]]:
    """The tests, and notes on what could not be tested."""
    speeds, notes = [], []
    by_solver = grouped(measured, lambda effort: effort.run.solver)
    for solver in solvers:
        own = by_solver.get(solver, [])
        speeds += (overall := _tests(solver, "all", own, threshold))
        # A slow-down of one model must not hide behind the other.
        by_model = grouped(own, lambda effort: effort.run.model)
        if len(by_model) > 1 and not any(speed.verdict == "slower" for speed in overall):
            parts = (speed for model, part in by_model.items() for speed in _tests(solver, model, part, threshold))
            speeds += [speed for speed in parts if speed.verdict == "slower"]
        if (usable := max((speed.instances for speed in overall), default=0)) < MIN_INSTANCES:
            notes.append(
                f"{solver}: {counted(usable, 'independent instance')} solved on both sides under like conditions; "
                f"with fewer than {MIN_INSTANCES}, only a slow-down that is consistent over the pairs can show."
            )
    for speed in speeds:
        if speed.verdict == "slower" and speed.p_value >= SIGNIFICANCE:
            notes.append(
                f"{speed.solver}: {speed.measure} rose {speed.ratio.value:.2f} times, consistently over "
                f"{counted(speed.pairs, 'pair')}. That fails, although it is not significant on "
                f"{counted(speed.instances, 'instance')}; add instances if you doubt it."
            )
        if speed.verdict == "no clear change" and speed.measure == "work" and speed.ratio.value >= threshold:
            notes.append(
                f"{speed.solver}: work rose {speed.ratio.value:.2f} times, but on too few instances, or too unevenly, "
                "to be significant. Look at the worst pairs, or add instances."
            )
    return speeds, notes


def _is_consistent(rises: Array, of_instances: Array, least: float) -> bool:
    """Whether the pairs show a rise that the instances are too few to prove. Rises are logarithms of ratios."""
    if of_instances.min() < -_MOST_DISSENT * rises.mean():
        return False
    # Pairs too few for a test of their own must each rise much, and two of them twice as much.
    each = len(rises) > 1 and rises.min() > np.log(least) * (1 if len(rises) >= _FEWEST_PAIRS else 2)
    return bool(each) or chance_of_no_increase(rises) < SIGNIFICANCE


def _tests(solver: str, model: str, measured: Sequence[Effort], threshold: float) -> list[Speed]:
    def test(measure: Measure, own: list[Effort], least: float) -> Speed:
        logs, clusters = np.array([effort.log_ratio for effort in own]), [effort.run.observation for effort in own]
        ratio, means = paired_ratio(logs, clusters), cluster_means(logs, clusters)
        sign = 1 if ratio.value >= 1 else -1
        p_value = chance_of_no_increase(sign * means)
        verdict: Verdict = "slower" if sign > 0 else "faster"
        if p_value >= SIGNIFICANCE and not _is_consistent(sign * logs, sign * means, least):
            verdict = "no clear change"
        elif ratio.value**sign < least:
            verdict = "slower below the threshold" if sign > 0 else "faster below the threshold"
        return Speed(solver, model, measure, len(own), len(means), ratio, p_value, verdict)

    work, seconds = ([effort for effort in measured if effort.measure == measure] for measure in ("work", "seconds"))
    # Beside work, seconds only catch what work cannot see: slow building, or dearer iterations.
    least = max(2.0, threshold + _SECONDS_EXTRA) if len(work) >= len(seconds) else threshold + _SECONDS_EXTRA
    return ([test("work", work, threshold)] if work else []) + ([test("seconds", seconds, least)] if seconds else [])
