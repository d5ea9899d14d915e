"""Where both sides were stopped: whether the final gaps and the incumbents became worse."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bilevel_bench.instances.tolerance import checked_scale, relative_gap
from bilevel_bench.reports.gate.machine import same_setup, same_work_unit, waiting
from bilevel_bench.reports.gate.pairing import Pair
from bilevel_bench.reports.gate.speed import MIN_INSTANCES, SIGNIFICANCE
from bilevel_bench.reports.runs import Run, Trace, grouped
from bilevel_bench.reports.statistics import Array, chance_of_no_increase, cluster_means

Verdict = Literal["worse", "better", "worse below the threshold", "better below the threshold", "no clear change"]
State = tuple[float | None, float | None]

_MEASURES = ("final gap", "distance of the incumbent")
# In points of percent. Within this range, the threshold decides what rise matters.
_LEAST_RISE = (1.0, 5.0)
_FEWEST_INSTANCES = 3
_EQUAL_TIME = 0.9


@dataclass(frozen=True)
class Quality:
    """Means in percent."""

    solver: str
    model: str
    measure: str
    pairs: int
    instances: int
    base: float
    new: float
    p_value: float
    verdict: Verdict


def are_comparable(old: Run, now: Run) -> bool:
    has_numbers = any(value is not None for run in (old, now) for value in (run.objective, run.bound))
    return old.unproved and now.unproved and has_numbers


def compare_stopped(pairs: Sequence[Pair], traces: Mapping[str, Trace], threshold: float) -> Iterator[Quality]:
    stopped = (pair for pair in pairs if are_comparable(*pair))
    for (solver, model), own in _groups(list(stopped)).items():
        shares = 100 * np.array([_shortfalls(old, now, traces) for old, now in own])
        for number, measure in enumerate(_MEASURES):
            base, new = (cluster_means(shares[:, side, number], [now.observation for _, now in own]) for side in (0, 1))
            p_value, verdict = _judged(base, new, threshold)
            if model == "all" or verdict == "worse":
                means = float(base.mean()), float(new.mean())
                yield Quality(solver, model, measure, len(own), len(base), *means, p_value, verdict)


def _groups(pairs: list[Pair]) -> dict[tuple[str, str], list[Pair]]:
    whole = grouped(pairs, lambda pair: (pair[1].solver, "all"))
    parts = grouped(pairs, lambda pair: (pair[1].solver, pair[1].model))
    return whole | {key: own for key, own in parts.items() if len(own) < len(whole[key[0], "all"])}


def _judged(base: Array, new: Array, threshold: float) -> tuple[float, Verdict]:
    is_worse = new.mean() >= base.mean()
    low, high = (base, new) if is_worse else (new, base)
    least, p_value = np.clip((threshold - 1) * low.mean(), *_LEAST_RISE), chance_of_no_increase(high - low)
    # Runs to the limit are dear, so suites have few. Too few for the test must each show the change.
    each = _FEWEST_INSTANCES <= len(base) < MIN_INSTANCES and (high - low >= least).all()
    if (high - low).mean() >= least and (p_value < SIGNIFICANCE or each):
        return p_value, "worse" if is_worse else "better"
    if p_value < SIGNIFICANCE:
        return p_value, "worse below the threshold" if is_worse else "better below the threshold"
    return p_value, "no clear change"


def _shortfalls(old: Run, now: Run, traces: Mapping[str, Trace]) -> list[list[float]]:
    """For each side, the gap and the distance from the best solution known. Either is 1 if it is missing."""
    best = max((run.best_objective for run in (old, now) if run.best_objective is not None), default=None)

    def below(objective: float | None, limit: float | None) -> float:
        scale = checked_scale(now.typical_profit)
        return 1.0 if objective is None or limit is None else min(relative_gap(objective, limit, scale), 1)

    return [[below(objective, bound), below(objective, best)] for objective, bound in _states(old, now, traces)]


def _states(old: Run, now: Run, traces: Mapping[str, Trace]) -> tuple[State, State]:
    """Incumbent and bound after equal processor time, so that neither a busy machine nor a longer limit counts."""
    if same_setup(old, now) and same_work_unit(old, now) and not np.isclose(old.work or 0, now.work or 0, rtol=1e-6):
        return (old.objective, old.bound), (old.objective, old.bound)  # one search, stopped at two places
    share = now.time_limit / old.time_limit / (waiting(old, now) or 1)

    def after(run: Run, part: float) -> State:
        if part >= _EQUAL_TIME:
            return run.objective, run.bound
        reached = [point[1:] for point in traces.get(run.run_id, ()) if point[0] <= part * run.time_limit]
        return reached[-1] if reached else (None, None)

    return after(old, share), after(now, 1 / share)
