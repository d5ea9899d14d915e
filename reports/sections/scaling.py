"""Makes the tables of a scaling study, which have a row for each size and a column for each solver.

A *series* is the runs of one family and one model. It has a league for each of its sizes. scaling_charts.py plots the
same leagues. All rows have the solvers in the same order, and all ratios refer to the same solver, the *baseline*.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bilevel_bench.reports.elements.table import Cell, Column, Entry, Table, three_digits
from bilevel_bench.reports.runs import Run, Size, grouped
from bilevel_bench.reports.sections.league import Leagues
from bilevel_bench.reports.sections.ranking import League, Standing
from bilevel_bench.reports.statistics import ratio_of_means

_RATIO_COLUMN = Column("Ratio", "ratio")


class SizeResults(NamedTuple):
    """The results at one size.

    Attributes:
        league: The league of the ranked solvers.
        standings: The standing of each solver that was run, by its name. It includes the reference.
    """

    league: League
    standings: dict[str, Standing]


@dataclass(frozen=True)
class Series:
    """The results of one family and one model.

    Attributes:
        family: The family, or "files".
        model: The model's name, such as "deterministic".
        name: The model, after the family if the report has several families.
        by_size: The results at each size, with the sizes in ascending order.
    """

    family: str
    model: str
    name: str
    by_size: dict[Size, SizeResults]


def all_series(leagues: Leagues) -> list[Series]:
    """Returns every series, or none unless the runs have several sizes.

    The library's problems give none either. Nearly each has its own size, so the report groups them by class.
    """
    if leagues.by_class or len({run.size for run in leagues.runs}) < 2:
        return []
    has_several_families = len({run.family for run in leagues.runs}) > 1
    reference_runs = grouped(leagues.reference_runs, lambda run: (_family_and_model(run), run.size))
    series = []
    for (family, model), runs in grouped(leagues.runs, _family_and_model).items():
        by_size = {}
        for size, size_runs in grouped(runs, lambda run: run.size).items():
            league = leagues.rank(size_runs)
            references = leagues.rank_apart(reference_runs.get(((family, model), size), []), league)
            standings = {standing.solver: standing for standing in (*league.standings, *references.standings)}
            by_size[size] = SizeResults(league, standings)
        series.append(Series(family, model, f"{family}, {model}" if has_several_families else model, by_size))
    return series


def _family_and_model(run: Run) -> tuple[str, str]:
    return run.family or "files", run.model_name


def varying_dimensions(sizes: Sequence[Size]) -> list[str]:
    """Returns the names of the dimensions, such as "n1", in which the sizes differ."""
    return [name for name in Size._fields if len({getattr(size, name) for size in sizes}) > 1]


def scaling_tables(series: Sequence[Series], leagues: Leagues) -> list[Table]:
    """Returns the table of times, and then the table of ratios if there are solvers to compare."""
    solvers = leagues.solvers_in_order()
    note = (
        f"Shifted geometric mean of solve seconds (shift {leagues.shift:g} s) on each row's common problems. The least "
        "is bold. An unsolved run counts as the longest time limit on its problem. A count such as (4/5) is of all "
        "the runs solved and tried, also on problems that are not common."
    )
    if any(standing.is_heuristic for standing in leagues.overall.standings):
        note += " Square brackets hold a heuristic's mean distance from the best known value."
    if leagues.reference_runs:
        note += " The reference does not compete."
    tables = [_table("scaling", "Seconds, by size", series, solvers, _time_entry, note)]

    timed_solvers = [standing.solver for standing in leagues.overall.standings if not standing.is_heuristic]
    if len(timed_solvers) > 1:
        baseline = leagues.solvers.baseline or timed_solvers[0]
        others = [solver for solver in solvers if solver in timed_solvers and solver != baseline]
        note = (
            f"Each solver's time over that of {baseline}, so a ratio above 1 is slower. Brackets hold 95% confidence "
            "intervals. A star marks a ratio in which some unsolved runs count as their time limit. There is no ratio "
            "if either solver has no time, or if neither solved a problem. The option --baseline chooses the solver."
        )

        def ratio_entry(results: SizeResults, solver: str) -> Entry | None:
            return _ratio_entry(results, solver, baseline, leagues.shift)

        tables.append(_table("scaling-ratios", f"Ratio to {baseline}, by size", series, others, ratio_entry, note))
    return tables


def _table(
    name: str,
    title: str,
    series: Sequence[Series],
    solvers: Sequence[str],
    entry_of: Callable[[SizeResults, str], Entry | None],
    note: str,
) -> Table:
    """Returns a table with a column for each dimension that varies, and one for each solver."""
    dimensions = varying_dimensions([size for one in series for size in one.by_size])
    has_groups = len(series) > 1
    columns = [Column("Problems")] if has_groups else []
    columns += [Column(dimension, "count") for dimension in dimensions]
    columns += [Column(solver, "short") for solver in solvers]
    rows = []
    for one in series:
        for size, results in one.by_size.items():
            row: list[Cell] = [one.name] if has_groups else []
            row += [getattr(size, dimension) for dimension in dimensions]
            row += [entry_of(results, solver) for solver in solvers]
            rows.append(row)
    return Table(name, title, columns, rows, note, grouped_by=int(has_groups), named_by=len(dimensions))


def _time_entry(results: SizeResults, solver: str) -> Entry | None:
    standing = results.standings.get(solver)
    if standing is None:
        return None
    parts: dict[str, str | float | None]
    parts = {"seconds": standing.mean, "solved": standing.solved, "runs": standing.run_count}
    if not standing.problems:
        return Entry("too large", parts)
    if standing.is_heuristic and len(standing.distances):
        distance = 100 * float(standing.distances.mean())
        return Entry(f"[{three_digits(distance)}%]", parts | {"distance (%)": distance})
    count = f"({standing.solved:,}/{standing.run_count:,})"
    if standing.mean is None:
        return Entry(f"- {count}", parts)
    seconds = three_digits(standing.mean)
    ranked = results.league.ranked
    # Times that are printed alike are all bold.
    is_least = len(ranked) > 1 and seconds == three_digits(ranked[0].mean or 0.0)
    competes = any(other.solver == solver for other in ranked)
    return Entry(f"{seconds} {count}", parts, best=is_least and competes and standing.solved > 0)


def _ratio_entry(results: SizeResults, solver: str, baseline: str, shift: float) -> Entry | None:
    league = results.league
    timed = {standing.solver: standing for standing in league.ranked}
    if solver not in timed or baseline not in timed:
        return None
    runs = [*timed[solver].runs_on(league.common), *timed[baseline].runs_on(league.common)]
    unsolved_count = sum(not run.solved for run in runs)
    ratio = ratio_of_means(timed[solver].seconds, timed[baseline].seconds, shift, league.clusters)
    if ratio is None or unsolved_count == len(runs):  # the ratio would only compare time limits
        return None
    parts = {"ratio": ratio.value, "ratio low": ratio.low, "ratio high": ratio.high, "unsolved": unsolved_count}
    return Entry(_RATIO_COLUMN.show(ratio) + ("*" if unsolved_count else ""), parts)
