"""The single pairs that changed most, which a mean would hide."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bilevel_bench.reports.gate.speed import Effort, Measure

_LISTED = 5


@dataclass(frozen=True)
class Extreme:
    instance: str
    model: str
    solver: str
    solver_seed: int
    measure: Measure
    base: float
    new: float
    ratio: float


def extremes(measured: Sequence[Effort], max_ratio: float | None) -> tuple[list[Extreme], list[Extreme]]:
    """The worst pairs, with all that pass `max_ratio`, and the best. Seconds stand in only where there is no work."""
    with_work = {effort.run.run_id for effort in measured if effort.measure == "work"}
    chosen = (e for e in measured if e.log_ratio and (e.measure == "work") == (e.run.run_id in with_work))
    ranked = sorted(map(_extreme, chosen), key=lambda pair: -pair.ratio)
    count = max(_LISTED, sum(pair.ratio > (max_ratio or math.inf) for pair in ranked))
    return [pair for pair in ranked[:count] if pair.ratio > 1], [p for p in ranked[::-1][:_LISTED] if p.ratio < 1]


def _extreme(effort: Effort) -> Extreme:
    """Work is exact, so its ratio needs no shift unless one side did none."""
    run, base, new = effort.run, effort.base, effort.new
    ratio = new / base if effort.measure == "work" and base and new else math.exp(effort.log_ratio)
    return Extreme(run.instance, run.model_text, run.solver, run.solver_seed, effort.measure, base, new, ratio)
