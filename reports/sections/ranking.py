"""Solvers in order of speed, judged on the problems that all ran."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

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
    ratio: Estimate | None = None

    @property
    def solved(self) -> int:
        return self.statuses["optimal"] + self.statuses["infeasible"]


@dataclass(frozen=True)
class League:
    standings: list[Standing]
    """Fastest first."""
    common: list[ProblemKey]
    observations: list[str]
    """For each common problem; equal where they are not independent."""

    @property
    def ranked(self) -> list[Standing]:
        return [standing for standing in self.standings if standing.mean is not None]


def problem_seconds(runs: Sequence[Run], shift: float) -> float:
    """One problem's time, averaged over solver seeds."""
    seconds = [run.charged_seconds for run in runs]
    return seconds[0] if len(runs) == 1 else shifted_geometric_mean(seconds, shift) or 0.0


def rank(runs: Sequence[Run], name: Callable[[Run], str], shift: float, within: Collection[ProblemKey] = ()) -> League:
    """`within`, if it has any, narrows the common problems."""
    by_solver = grouped(runs, name)
    problems = {
        solver: grouped((run for run in own if run.status != "too_large"), lambda run: run.problem)
        for solver, own in by_solver.items()
    }
    attempted = [set(own) for own in problems.values() if own]
    common = sorted(set.intersection(*attempted, *[set(within)] * bool(within))) if attempted else []
    seconds = {
        solver: np.array([problem_seconds(own[key], shift) for key in common if own])
        for solver, own in problems.items()
    }
    means = {solver: shifted_geometric_mean(times, shift) for solver, times in seconds.items()}
    order = sorted(by_solver, key=lambda solver: (means[solver] is None, means[solver] or 0.0))

    observations = [problems[order[0]][key][0].observation for key in common]

    def ratio(solver: str) -> Estimate | None:
        if solver == order[0] or means[solver] is None:
            return None if means[solver] is None else Estimate(1.0)
        return ratio_of_means(seconds[solver], seconds[order[0]], shift, observations)

    standings = [
        Standing(
            s, by_solver[s][0], Counter(run.status for run in by_solver[s]), problems[s], seconds[s], means[s], ratio(s)
        )
        for s in order
    ]
    return League(standings, common, observations)
