"""Ranks solvers by the quality of their solutions, for a report and for a run's summary.

This league compares heuristics, and exact solvers that were stopped, for which a time to a proof says nothing. The
measures are computed in `ranking`. An argument `problems_text` names the problems, as in "12 common problems".

A `Standing` holds one solver's results in a league. It has three arrays of measures, with one value for each problem
that all the league's solvers ran (a *common problem*) and that has a best known value:

- `distances`: the primal gap |objective - best| / max(|objective|, |best|), which is 1 without a solution;
- `gaps`: the final gap between the solver's own solution and bound;
- `integrals`: the primal integral, which is the integral of the distance over time.
"""

from typing import NamedTuple

import numpy as np

from bilevel_bench.reports.elements.table import Cell, Column, Table, three_digits
from bilevel_bench.reports.sections.ranking import League, QualityMeasure, Standing
from bilevel_bench.reports.statistics import Estimate, clustered_mean

TARGET = 0.01
"""A solution is called good if its primal gap to the best known value is at most this."""


class _Wording(NamedTuple):
    """How a verdict speaks of one measure."""

    achievement: str  # of the solver that wins by this measure
    name: str
    unit: str
    factor: int  # from the stored value to that unit


_WORDING: dict[QualityMeasure, _Wording] = {
    "distances": _Wording("finds the best solutions", "mean distance from the best known", "%", 100),
    "gaps": _Wording("finds solutions as good, and bounds them best", "mean final gap", "%", 100),
    "integrals": _Wording("finds solutions as good, and soonest", "mean primal integral", " s", 1),
}
_COLUMNS = [
    Column("Solver", "solver"),
    Column("Distance (%)", "ratio"),
    Column("Primal integral (s)", "short"),
    Column("Best known (%)", "percent"),
    Column(f"Within {TARGET:.0%} (%)", "percent", minor=True),
    Column("Median time (s)", "short", minor=True),
    Column("Final gap (%)", "ratio", optional=True),
]


def by_quality(league: League) -> list[Standing]:
    """Returns the standings with the best solutions first, or none if such a ranking would say nothing.

    It says something only if some run on a common problem ended without a proof, and some solver has a solution.
    """
    standings = [standing for standing in league.standings if len(standing.distances) > 0]
    has_unproved_run = any(run.unproved for standing in standings for run in standing.runs_on(league.common))
    has_solution = any((standing.distances < 1).any() for standing in standings)
    if not (has_unproved_run and has_solution):
        return []
    # `quality` lists the solver's mean of each measure, so a later measure breaks ties in the earlier ones.
    return sorted(standings, key=lambda standing: standing.quality(league.measures))


def quality_verdict(league: League, problems_text: str) -> str | None:
    """Returns a sentence on the two solvers with the best solutions, or None if there is no ranking by quality."""
    standings = by_quality(league)
    if not standings:
        return None
    first = standings[0]
    if len(standings) == 1:
        distance = _mean_text(first, "distances")
        return f"{first.solver} ends {distance} from the best known solutions, on {problems_text}."
    second = standings[1]
    differing = [measure for measure in league.measures if first.quality([measure]) != second.quality([measure])]
    if not differing:
        return f"{first.solver} and {second.solver} cannot be told apart by their solutions on {problems_text}."
    deciding_measure = differing[0]
    verdict = _lead_sentence(first, second, deciding_measure, league, problems_text)
    if deciding_measure != "gaps" and "gaps" in league.measures:
        verdict += f" Their final gaps are {_mean_text(first, 'gaps')} and {_mean_text(second, 'gaps')}."
    return verdict


def _lead_sentence(
    first: Standing, second: Standing, measure: QualityMeasure, league: League, problems_text: str
) -> str:
    """Returns a sentence on how far `first` leads.

    The lead is the mean of the measure for `second` minus that for `first`. The sentence names a winner only if the
    lead's whole confidence interval is above 0.
    """
    wording = _WORDING[measure]
    means = (
        f"a {wording.name} of {_mean_text(first, measure)}, against {_mean_text(second, measure)} for {second.solver}"
    )
    differences = wording.factor * (second.values(measure) - first.values(measure))
    # Problems that share their instance or its random numbers form a cluster, and count as one observation.
    lead = clustered_mean(differences, league.quality_clusters)
    if lead.low is None or lead.high is None:
        return f"{first.solver} has {means}, but on one instance, which is too few to tell."
    interval = f"95% interval of the difference {lead.low:.3g} to {lead.high:.3g}{wording.unit}, {problems_text}"
    if lead.low <= 0:
        return f"Too close to call: {first.solver} has {means} ({interval})."
    return f"{first.solver} {wording.achievement}: {means} ({interval})."


def _mean_text(standing: Standing, measure: QualityMeasure) -> str:
    wording = _WORDING[measure]
    return three_digits(wording.factor * float(standing.values(measure).mean())) + wording.unit


def quality_table(league: League, problems_text: str) -> Table:
    """Returns the league by quality, with a row for each solver."""
    rows: list[list[Cell]] = [
        [
            standing.solver,
            _mean_distance_percent(standing, league),
            float(standing.integrals.mean()),
            100 * float(np.mean(standing.distances <= 0)),
            100 * float(np.mean(standing.distances <= TARGET)),
            float(np.median(standing.seconds_used)),  # the actual solve times, also of unsolved runs
            None if standing.is_heuristic else 100 * float(standing.gaps.mean()),
        ]
        for standing in by_quality(league)
    ]
    note = (
        f"On {problems_text}. Distance is the mean shortfall from the best known value, "
        "and 100% for a run that is wrong or has no solution. The primal integral sums it over time, so less is "
        "sooner. The next columns are shares of the problems. Brackets hold 95% confidence intervals."
    )
    return Table("league-by-quality", "League by the quality of solutions", _COLUMNS, rows, note)


def _mean_distance_percent(standing: Standing, league: League) -> Estimate:
    """Returns the mean distance, with its interval cut to the possible range from 0 to 100."""
    mean = clustered_mean(100 * standing.distances, league.quality_clusters)
    if mean.low is None or mean.high is None:
        return mean
    return Estimate(mean.value, max(mean.low, 0.0), min(mean.high, 100.0))
