"""Finds the single pairs of runs that slowed down or sped up most, which a mean would hide.

`compare_runs` lists them, and fails the gate if one is above the user's `--max-ratio`.

A *pair* is the run of one task before a change (the base run) and after it (the new run). An `Effort` holds the work or
the seconds of both.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bilevel_bench.reports.gate.speed import Effort, Measure

# How many of the worst pairs, and of the best, are listed. The number is arbitrary.
_LIST_LENGTH = 5


@dataclass(frozen=True)
class Extreme:
    """One task, with the work or the seconds of its base run and its new run, and the ratio of new to base."""

    instance: str
    model: str
    solver: str
    solver_seed: int
    measure: Measure
    base: float
    new: float
    ratio: float


def extremes(efforts: Sequence[Effort], max_ratio: float | None) -> tuple[list[Extreme], list[Extreme]]:
    """Returns the largest slow-downs, including all above `max_ratio`, and the largest speed-ups.

    A pair is measured by its work, or by its seconds if its work is not comparable.
    """
    ids_with_work = {effort.run.run_id for effort in efforts if effort.measure == "work"}
    changes = []
    for effort in efforts:
        preferred_measure = "work" if effort.run.run_id in ids_with_work else "seconds"
        if effort.measure == preferred_measure and effort.log_ratio != 0:
            changes.append(_extreme(effort))
    worst_first = sorted(changes, key=lambda change: -change.ratio)
    best_first = worst_first[::-1]
    count_above_max = sum(change.ratio > (max_ratio or math.inf) for change in changes)
    worst = [change for change in worst_first[: max(_LIST_LENGTH, count_above_max)] if change.ratio > 1]
    best = [change for change in best_first[:_LIST_LENGTH] if change.ratio < 1]
    return worst, best


def _extreme(effort: Effort) -> Extreme:
    # `log_ratio` is ln((new + shift) / (base + shift)). Work has no measurement noise, so its ratio is the plain
    # new / base. Seconds keep the shifted ratio, and so does work if either run did none.
    is_plain_ratio = effort.measure == "work" and effort.base and effort.new
    ratio = effort.new / effort.base if is_plain_ratio else math.exp(effort.log_ratio)
    run = effort.run
    return Extreme(
        run.instance, run.model_text, run.solver, run.solver_seed, effort.measure, effort.base, effort.new, ratio
    )
