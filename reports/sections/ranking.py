"""Ranks the solvers of one group of runs by time, and measures the quality of their solutions.

`league.Leagues` calls `rank` for all runs, and again for each model, size and class. Solvers are compared only on the
*common problems*, which are those that every solver of the group ran. A problem that a solver refused as too large
counts as not run by it. A solver that refused all its problems is ignored when the common problems are chosen.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Literal

import numpy as np

from bilevel_bench.reports.runs import ProblemKey, Run, grouped
from bilevel_bench.reports.statistics import Array, Estimate, ratio_of_means, shifted_geometric_mean
from bilevel_bench.reports.text import first_few

QualityMeasure = Literal["distances", "gaps", "integrals"]
"""The name of one of the arrays of a `Standing`."""

# A sentence gives the unsolved runs of at most this many solvers, to stay short.
_MAX_COUNTS = 6
# Means of a measure that agree to so many decimals differ only by round-off, and count as a tie.
_TIE_DECIMALS = 9


@dataclass(frozen=True)
class Standing:
    """One solver's results in a league. Each array holds one value for each problem, averaged over solver seeds.

    The arrays are empty for a solver that refused all its problems as too large.

    Attributes:
        solver: The printed name.
        example: Any one of its runs, from which to read its backend and formulation.
        statuses: How many of all its runs have each status.
        problems: Its runs on each problem, one for each solver seed. Runs that were too large are left out.
        seconds: Its time on each common problem. The time limit counts as the time of an unsolved run.
        mean: The shifted geometric mean of `seconds`. None for a heuristic, which has no time to a proof.
        is_heuristic: Whether the solver only looks for solutions, and proves nothing.
        distances: Its primal gap to the best known value, on each common problem that has one, as a fraction.
        gaps: Its final gap on the same problems, as a fraction.
        integrals: Its primal integral on the same problems, in seconds.
        seconds_used: Its measured solve time on the same problems, which is not replaced by the time limit.
        ratio: `mean` divided by the fastest solver's. None if it has no mean, or if no common problem was solved.
    """

    solver: str
    example: Run
    statuses: Counter[str]
    problems: dict[ProblemKey, list[Run]]
    seconds: Array
    mean: float | None
    is_heuristic: bool
    distances: Array
    gaps: Array
    integrals: Array
    seconds_used: Array
    ratio: Estimate | None = None

    @property
    def solved(self) -> int:
        """The number of its solved runs."""
        return self.statuses["optimal"] + self.statuses["infeasible"]

    @property
    def run_count(self) -> int:
        return self.statuses.total()

    def runs_on(self, problems: Iterable[ProblemKey]) -> list[Run]:
        """Returns its runs on these problems."""
        return [run for problem in problems for run in self.problems.get(problem, ())]

    def values(self, measure: QualityMeasure) -> Array:
        """Returns the array with that name."""
        return {"distances": self.distances, "gaps": self.gaps, "integrals": self.integrals}[measure]

    def quality(self, measures: Sequence[QualityMeasure]) -> list[float]:
        """Returns the mean of each measure, as a key for sorting. Less is better."""
        if len(self.distances) == 0:
            return [0.0 for _ in measures]
        return [round(float(self.values(measure).mean()), _TIE_DECIMALS) for measure in measures]


@dataclass(frozen=True)
class League:
    """The solvers of one group of runs, in order.

    Attributes:
        standings: The fastest solver first. Those without a time come last, in the order of their quality.
        common: The common problems.
        clusters: For each common problem, a key that is equal for problems that share their instance or its random
            numbers. Such problems are not independent, so they count as one observation in a confidence interval.
        quality_clusters: The same keys, for just the common problems that have a best known value.
        measures: The measures that rank solvers by quality. A later one breaks ties in the earlier ones.
    """

    standings: list[Standing]
    common: list[ProblemKey]
    clusters: list[str]
    quality_clusters: list[str]
    measures: tuple[QualityMeasure, ...]

    @property
    def ranked(self) -> list[Standing]:
        """The standings that have a time, fastest first."""
        return [standing for standing in self.standings if standing.mean is not None]


def problem_seconds(runs: Sequence[Run], shift: float) -> float:
    """Returns one solver's time on one problem: the shifted geometric mean over its solver seeds."""
    if len(runs) == 1:
        return runs[0].charged_seconds
    return shifted_geometric_mean([run.charged_seconds for run in runs], shift) or 0.0


def time_limits_in_means(standings: Sequence[Standing], league: League) -> list[str]:
    """Returns a sentence on how many times in these solvers' means are time limits, or none if all were measured."""
    counts = []
    for standing in standings:
        runs = standing.runs_on(league.common)
        if unsolved_count := sum(not run.solved for run in runs):
            counts.append(f"{unsolved_count:,} of {len(runs):,} for {standing.solver}")
    if not counts:
        return []
    return [f"Time-outs and other unsolved runs count as their time limit: {first_few(counts, _MAX_COUNTS, '; ')}."]


def rank(
    runs: Sequence[Run],
    solver_name: Callable[[Run], str],
    shift: float,
    integral: Callable[[Run], float],
    heuristics: Collection[str] = (),
    within: Collection[ProblemKey] = (),
) -> League:
    """Returns the league of these runs.

    Args:
        runs: The runs of all its solvers.
        solver_name: Gives a run's printed solver name.
        shift: The shift of the geometric means, in seconds.
        integral: Gives a run's primal integral.
        heuristics: The printed names of the solvers that are heuristics.
        within: If it is not empty, only these problems can be common problems.
    """
    by_solver = grouped(runs, solver_name)
    runs_by_problem = {solver: _accepted_runs_by_problem(solver_runs) for solver, solver_runs in by_solver.items()}
    common = _common_problems(runs_by_problem.values(), within)
    example_run = {run.problem: run for run in runs}
    with_known_value = [problem for problem in common if example_run[problem].best_objective is not None]

    def standing_of(solver: str) -> Standing:
        problems = runs_by_problem[solver]
        seconds = np.array([problem_seconds(problems[problem], shift) for problem in common if problem in problems])
        quality_runs = [problems[problem] for problem in with_known_value if problem in problems]
        return Standing(
            solver=solver,
            example=by_solver[solver][0],
            statuses=Counter(run.status for run in by_solver[solver]),
            problems=problems,
            seconds=seconds,
            mean=None if solver in heuristics else shifted_geometric_mean(seconds, shift),
            is_heuristic=solver in heuristics,
            distances=_means_over_seeds(quality_runs, lambda run: run.distance),
            gaps=_means_over_seeds(quality_runs, lambda run: run.final_gap),
            integrals=_means_over_seeds(quality_runs, integral),
            seconds_used=_means_over_seeds(quality_runs, lambda run: run.solve_seconds or 0),
        )

    # A heuristic has no gap, so ranking by the gap would put it behind every exact solver with the same solutions.
    measures: tuple[QualityMeasure, ...] = (
        ("distances", "integrals") if heuristics else ("distances", "gaps", "integrals")
    )
    standings = [standing_of(solver) for solver in by_solver]
    # Solvers with a time come first, fastest first. Quality breaks ties, and orders the solvers without a time.
    standings.sort(key=lambda standing: (standing.mean is None, standing.mean, standing.quality(measures)))

    cluster_of = {}
    for problem in common:
        # The key comes from the first solver's run, or from any run if that solver has none on this problem.
        problem_runs = standings[0].problems.get(problem, [example_run[problem]])
        cluster_of[problem] = problem_runs[0].cluster
    quality_clusters = [cluster_of[problem] for problem in with_known_value]
    return _with_ratios(League(standings, common, list(cluster_of.values()), quality_clusters, measures), shift)


def _accepted_runs_by_problem(runs: Sequence[Run]) -> dict[ProblemKey, list[Run]]:
    return grouped((run for run in runs if run.status != "too_large"), lambda run: run.problem)


def _common_problems(
    problems_of_solvers: Iterable[Collection[ProblemKey]], within: Collection[ProblemKey]
) -> list[ProblemKey]:
    """Returns the problems that all solvers ran. A solver that ran none is ignored."""
    problem_sets = [set(problems) for problems in problems_of_solvers if problems]
    if not problem_sets:
        return []
    if within:
        problem_sets.append(set(within))
    return sorted(set.intersection(*problem_sets))


def _means_over_seeds(runs_of_problems: Sequence[Sequence[Run]], measure: Callable[[Run], float]) -> Array:
    return np.array([fmean(map(measure, runs)) for runs in runs_of_problems])


def _with_ratios(league: League, shift: float) -> League:
    """Returns the league with each ranked solver's ratio to the fastest.

    If no common problem was solved, the ratios are left out, since they would only compare time limits.
    """
    if not any(run.solved for standing in league.ranked for run in standing.runs_on(league.common)):
        return league
    fastest, *others = league.standings
    standings = [replace(fastest, ratio=Estimate(1.0))]
    for standing in others:
        ratio = None
        if standing.mean is not None:
            ratio = ratio_of_means(standing.seconds, fastest.seconds, shift, league.clusters)
        standings.append(replace(standing, ratio=ratio))
    return replace(league, standings=standings)
