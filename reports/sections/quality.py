"""The league by the quality of solutions, for heuristics and for exact solvers that were stopped."""

import numpy as np

from bilevel_bench.reports.elements.table import Cell, Column, Table, three_digits
from bilevel_bench.reports.sections.ranking import League, Standing
from bilevel_bench.reports.statistics import Array, Estimate, clustered_mean

TARGET = 0.01
"""A solution this near to the best known has reached the target."""

# What the winner does, the measure's name, and its unit with the factor to it.
_WORDS = {
    "distances": ("finds the best solutions", "mean distance from the best known", "%", 100),
    "gaps": ("finds solutions as good, and bounds them best", "mean final gap", "%", 100),
    "integrals": ("finds solutions as good, and soonest", "mean primal integral", " s", 1),
}


def by_quality(league: League) -> list[Standing]:
    """Empty unless some run ended without a proof, or if no solver has a solution."""
    standings = [standing for standing in league.standings if len(standing.distances)]
    is_open = any(run.unproved for own in standings for key in league.common for run in own.problems[key])
    has_solutions = any((standing.distances < 1).any() for standing in standings)
    return sorted(standings, key=lambda own: own.quality(league.measures)) if is_open and has_solutions else []


def quality_verdict(league: League, problems: str) -> str | None:
    if not (standings := by_quality(league)):
        return None
    first = standings[0]
    if len(standings) == 1:
        return f"{first.solver} ends {_shown(first, 'distances')} from the best known solutions, on {problems}."
    second = standings[1]
    measure = next((own for own in league.measures if first.quality([own]) != second.quality([own])), None)
    if measure is None:
        return f"{first.solver} and {second.solver} cannot be told apart by their solutions on {problems}."
    does, name, unit, factor = _WORDS[measure]
    facts = f"a {name} of {_shown(first, measure)}, against {_shown(second, measure)} for {second.solver}"
    gaps = f" Their final gaps are {_shown(first, 'gaps')} and {_shown(second, 'gaps')}."
    gaps *= measure != "gaps" and "gaps" in league.measures
    lead = clustered_mean(factor * (getattr(second, measure) - getattr(first, measure)), league.judged_observations)
    if lead.low is None or lead.high is None:
        return f"{first.solver} has {facts}, but on one instance, which is too few to tell.{gaps}"
    interval = f"95% interval of the difference {lead.low:.3g} to {lead.high:.3g}{unit}, {problems}"
    opening = f"Too close to call: {first.solver} has" if lead.low <= 0 else f"{first.solver} {does}:"
    return f"{opening} {facts} ({interval}).{gaps}"


def _shown(standing: Standing, measure: str) -> str:
    *_, unit, factor = _WORDS[measure]
    return three_digits(factor * float(getattr(standing, measure).mean())) + unit


def quality_table(league: League, problems: str) -> Table:
    def mean(values: Array) -> Estimate:
        found = clustered_mean(values, league.judged_observations)
        return Estimate(found.value, found.low and max(found.low, 0.0), found.high and min(found.high, 100.0))

    rows: list[list[Cell]] = [
        [
            own.solver,
            mean(100 * own.distances),
            float(own.integrals.mean()),
            *(100 * float(np.mean(own.distances <= most)) for most in (0, TARGET)),
            float(np.median(own.seconds_used)),
            None if own.is_heuristic else 100 * float(own.gaps.mean()),
        ]
        for own in by_quality(league)
    ]
    columns = [
        Column("Solver", "solver"),
        Column("Distance (%)", "ratio"),
        Column("Primal integral (s)", "short"),
        Column("Best known (%)", "percent"),
        Column(f"Within {TARGET:.0%} (%)", "percent", minor=True),
        Column("Median time (s)", "short", minor=True),
        Column("Final gap (%)", "ratio", optional=True),
    ]
    note = (
        f"On {problems}. Distance is the mean shortfall from the best known value, "
        "and 100% for a run that is wrong or has no solution. The primal integral sums it over time, so less is "
        "sooner. The next columns are shares of the problems. Brackets hold 95% confidence intervals."
    )
    return Table("league-by-quality", "League by the quality of solutions", columns, rows, note)
