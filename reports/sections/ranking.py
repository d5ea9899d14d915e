"""Solvers in order of speed, and else of quality, judged on the problems that all ran."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from bilevel_bench.reports.runs import Run, grouped
from bilevel_bench.reports.statistics import Array, Estimate, ratio_of_means, shifted_geometric_mean

ProblemKey = tuple[str, str, float, float]


@dataclass(frozen=True)
class Standing:
    solver: str
    example: Run
    statuses: Counter[str]
    problems: dict[ProblemKey, list[Run]]
    """All but those that were too large. A problem has one run for each solver seed."""
    seconds: Array
    """On the league's common problems."""
    mean: float | None
    """None for a heuristic, which has no time to a proof."""
    is_heuristic: bool
    distances: Array
    """This and the rest are on the common problems that have a known solution."""
    gaps: Array
    integrals: Array
    seconds_used: Array
    ratio: Estimate | None = None

    @property
    def solved(self) -> int:
        return self.statuses["optimal"] + self.statuses["infeasible"]

    def quality(self, measures: Sequence[str]) -> list[float]:
        """Less is better."""
        return [round(float(getattr(self, own).mean()), 9) if len(self.distances) else 0.0 for own in measures]


@dataclass(frozen=True)
class League:
    standings: list[Standing]
    """Fastest first."""
    common: list[ProblemKey]
    observations: list[str]
    """For each common problem; equal where they are not independent."""
    judged_observations: list[str]
    """The same, for those that have a known solution."""
    measures: tuple[str, ...]
    """Of quality, in the order in which they decide."""

    @property
    def ranked(self) -> list[Standing]:
        return [standing for standing in self.standings if standing.mean is not None]


def problem_seconds(runs: Sequence[Run], shift: float) -> float:
    """One problem's time, averaged over solver seeds."""
    seconds = [run.charged_seconds for run in runs]
    return seconds[0] if len(runs) == 1 else shifted_geometric_mean(seconds, shift) or 0.0


def rank(
    runs: Sequence[Run],
    name: Callable[[Run], str],
    shift: float,
    integral: Callable[[Run], float],
    heuristics: Collection[str] = (),
    within: Collection[ProblemKey] = (),
) -> League:
    """`within`, if it has any, narrows the common problems."""
    by_solver = grouped(runs, name)
    problems = {
        solver: grouped((run for run in own if run.status != "too_large"), lambda run: run.problem)
        for solver, own in by_solver.items()
    }
    attempted = [set(own) for own in problems.values() if own]
    common = sorted(set.intersection(*attempted, *[set(within)] * bool(within))) if attempted else []
    examples = {run.problem: run for run in runs}
    judged = [key for key in common if examples[key].best_objective is not None]

    def standing(solver: str) -> Standing:
        own, is_heuristic = problems[solver], solver in heuristics
        seconds = np.array([problem_seconds(own[key], shift) for key in common if own])
        mean = None if is_heuristic else shifted_geometric_mean(seconds, shift)
        measures = (lambda run: run.distance, lambda run: run.final_gap, integral, lambda run: run.solve_seconds or 0)
        distances, gaps, integrals, used = (
            np.array([fmean(map(measure, own[key])) for key in judged if own]) for measure in measures
        )
        quality = (distances, gaps, integrals, used)
        statuses = Counter(run.status for run in by_solver[solver])
        return Standing(solver, by_solver[solver][0], statuses, own, seconds, mean, is_heuristic, *quality)

    # A gap would put every exact solver before a heuristic with the same solutions.
    measures = ("distances", "integrals") if heuristics else ("distances", "gaps", "integrals")
    standings = sorted(map(standing, by_solver), key=lambda own: (own.mean is None, own.mean, own.quality(measures)))
    observations = {key: standings[0].problems.get(key, [examples[key]])[0].observation for key in common}
    # Between solvers that solved nothing, a ratio would only compare their limits.
    if any(run.solved for own in standings if own.mean is not None for key in common for run in own.problems[key]):
        best, clusters = standings[0], list(observations.values())
        standings = [replace(best, ratio=Estimate(1.0))] + [
            own if own.mean is None else replace(own, ratio=ratio_of_means(own.seconds, best.seconds, shift, clusters))
            for own in standings[1:]
        ]
    return League(standings, common, list(observations.values()), [observations[key] for key in judged], measures)
