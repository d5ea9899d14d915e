"""Whether paired runs became slower or faster. A change needs both size and significance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bilevel_bench.reports.runs import Run, grouped
from bilevel_bench.reports.statistics import Array, Estimate, chance_of_no_increase, paired_ratio, shifted_logs
from bilevel_bench.reports.text import counted

Pair = tuple[Run, Run]

SIGNIFICANCE = 0.05
# With fewer pairs, Wilcoxon's test cannot reach that significance.
_MIN_PAIRS = 5
# Seconds drift with the machine's load, for all of a label's runs together, so they must change more.
_SECONDS_EXTRA = 0.25
_WORK_SHIFT_SHARE = 0.01


@dataclass(frozen=True)
class Speed:
    solver: str
    model: str
    measure: Literal["work", "seconds"]
    pairs: int
    ratio: Estimate
    """The geometric mean of new over base."""
    p_value: float
    verdict: Literal["slower", "faster", "no clear change"]


def compare_speed(pairs: Sequence[Pair], threshold: float, shift: float) -> tuple[list[Speed], list[str]]:
    """The tests, and notes on what could not be tested. Only pairs that both solved take part."""
    speeds, notes = [], []
    for solver, own in grouped(pairs, lambda pair: pair[1].solver).items():
        solved = [(old, now) for old, now in own if old.solved and now.solved and old.threads == now.threads]
        overall = _tests(solver, "all", solved, threshold, shift)
        speeds += overall
        # A slow-down of one model must not hide behind the other.
        by_model = grouped(solved, lambda pair: pair[1].model)
        if len(by_model) > 1 and not any(speed.verdict == "slower" for speed in overall):
            for model, part in by_model.items():
                speeds += [
                    speed for speed in _tests(solver, model, part, threshold, shift) if speed.verdict == "slower"
                ]
        if (usable := max((speed.pairs for speed in overall), default=0)) < _MIN_PAIRS:
            notes.append(
                f"{solver}: {counted(usable, 'comparable solved pair')}; a slow-down needs {_MIN_PAIRS} to show."
            )
    for speed in speeds:
        if speed.verdict == "no clear change" and speed.measure == "work" and speed.ratio.value >= threshold:
            notes.append(
                f"{speed.solver}: work rose {speed.ratio.value:.2f} times, but in too few tasks, or too unevenly, "
                "to be significant. Look at it, or add instances."
            )
    return speeds, notes


def _tests(solver: str, model: str, pairs: Sequence[Pair], threshold: float, shift: float) -> list[Speed]:
    def test(measure: Literal["work", "seconds"], values: Array, added: float, least: float, used: list[Pair]) -> Speed:
        logs = shifted_logs(values[:, 1], added) - shifted_logs(values[:, 0], added)
        logs[np.abs(logs) < 1e-6] = 0  # round-off in a solver's tick counter is no change
        ratio = paired_ratio(logs, [now.instance_checksum for _, now in used])
        p_value = chance_of_no_increase(logs if ratio.value >= 1 else -logs)
        clear = p_value < SIGNIFICANCE and max(ratio.value, 1 / ratio.value) >= least
        direction: Literal["slower", "faster"] = "slower" if ratio.value > 1 else "faster"
        return Speed(solver, model, measure, len(values), ratio, p_value, direction if clear else "no clear change")

    by_work = [pair for pair in pairs if _same_work_unit(*pair)]
    by_clock = [(old, now) for old, now in pairs if old.cpu == now.cpu]
    work = np.array([(old.work, now.work) for old, now in by_work], dtype=float)
    seconds = np.array([_seconds(*pair) for pair in by_clock])
    tests = []
    if len(work):
        typical = np.median(work[work[:, 0] > 0, 0]) if work[:, 0].any() else 1 / _WORK_SHIFT_SHARE
        tests.append(test("work", work, float(typical) * _WORK_SHIFT_SHARE, threshold, by_work))
    if len(seconds):
        # Beside work, seconds only catch what work cannot see: slow building, or dearer iterations.
        least = max(2.0, threshold + _SECONDS_EXTRA) if len(work) >= len(seconds) else threshold + _SECONDS_EXTRA
        tests.append(test("seconds", seconds, shift, least, by_clock))
    return tests


def _same_work_unit(old: Run, now: Run) -> bool:
    # With several workers, CP-SAT's deterministic time varies almost twofold between equal runs.
    repeatable = now.backend != "cpsat" or now.threads == 1
    return repeatable and old.work is not None and now.work is not None and old.solver_version == now.solver_version


def _seconds(old: Run, now: Run) -> tuple[float, float]:
    """Building plus solving. A search that repeated exactly is given its earlier time: the rest is noise."""
    repeated = (
        _same_work_unit(old, now)
        and old.fingerprint is not None
        and (old.fingerprint, old.parameters, old.nodes) == (now.fingerprint, now.parameters, now.nodes)
        and bool(np.isclose(old.work or 0, now.work or 0, rtol=1e-6))
    )
    solve = old.charged_seconds if repeated else now.charged_seconds
    return (old.build_seconds or 0) + old.charged_seconds, (now.build_seconds or 0) + solve
