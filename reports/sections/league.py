"""Who is fastest: the league tables, and the verdict."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from statistics import fmean

import numpy as np

from bilevel_bench.reports.elements.table import Cell, Column, Table, three_digits
from bilevel_bench.reports.runs import Run, Size, grouped, starved, unequal_conditions, untimed_work
from bilevel_bench.reports.sections.quality import TARGET, quality_verdict
from bilevel_bench.reports.sections.ranking import League, Standing, rank
from bilevel_bench.reports.shown_solvers import Lineup
from bilevel_bench.reports.statistics import (
    Array,
    Estimate,
    primal_gap,
    primal_integral,
    ratio_of_means,
    shifted_geometric_mean,
)
from bilevel_bench.reports.text import counted

Incumbents = Mapping[str, Sequence[tuple[float, float]]]

VIRTUAL_BEST = "virtual best"
# Solvers are not called close while the interval allows that one is so many times as fast.
_CLOSE = 2.0


class Leagues:
    """The league of all runs, and one for each model, each size and model, and each class of the library."""

    def __init__(self, runs: Sequence[Run], shift: float, incumbents: Incumbents, lineup: Lineup | None = None) -> None:
        self.lineup = lineup or Lineup.of_all(runs)
        runs, self.apart = self.lineup.split(runs)
        self.cautions = unequal_conditions(runs) + starved(runs) + untimed_work(runs)
        # Otherwise the solver with the shortest limit would win by giving up first.
        longest = {key: max(run.time_limit for run in own) for key, own in grouped(runs, lambda r: r.problem).items()}
        runs = [run if run.solved else run._replace(time_limit=longest[run.problem]) for run in runs]
        self.runs, self.shift, self._incumbents = runs, shift, incumbents
        self.name = self.lineup.name
        self._integrals: dict[str, float] = {}
        heuristics = {name for name, own in grouped(runs, self.name).items() if _is_heuristic(own)}
        ranked = partial(rank, name=self.name, shift=shift, integral=self._integral, heuristics=heuristics)
        self.overall = ranked(runs)
        self.by_model = {key: ranked(own) for key, own in grouped(runs, lambda run: run.model).items()}
        self.by_size: dict[tuple[Size, str], League] = {
            key: ranked(own) for key, own in grouped(runs, lambda run: (run.size, run.model)).items()
        }
        # Nearly every library problem has a size of its own, so there the classes stand in for the sizes.
        listed = runs if all(run.library_class for run in runs) else []
        self.by_class = {key: ranked(own) for key, own in grouped(listed, lambda run: run.library_class).items()}

    def widest(self, for_quality: bool = False) -> tuple[League, str]:
        """The league of all; or where that has no common problem, the largest of one size, and words that say so."""
        league, traits = self.overall, []
        if not league.common:
            (size, model), league = max(self.by_size.items(), key=lambda own: len(own[1].ranked) * len(own[1].common))
            traits.append(f"{size}, {model}")
        count = len(league.judged_observations if for_quality else league.common)
        traits += ["a known solution"] * (count < len(league.common))
        return league, counted(count, "common problem") + f" with {' and '.join(traits)}" * bool(traits)

    def _references(self) -> League:
        return rank(self.apart, self.name, self.shift, self._integral, within=self.overall.common)

    def reference_lines(self) -> list[str]:
        lines = []
        for own in self._references().standings:
            line = (
                f"Apart from the league: {own.solver} solved {own.solved:,} of {counted(own.statuses.total(), 'run')}"
            )
            if own.mean is not None:
                line += f", with a time of {three_digits(own.mean)} s on {counted(len(own.seconds), 'problem')}"
            lines.append(f"{line}.")
        return lines

    def reference_table(self) -> Table:
        note = (
            "The reference is our exact search, which the others' answers are held against. It solves no MILP, so it "
            "is not ranked. Its time is on those of the league's common problems that it ran."
        )
        rows = [[solver, time, None, *rest] for solver, time, _, *rest in self._rows(self._references())]
        return Table("reference", "Apart from the league", _COLUMNS, rows, note)

    def tables(self) -> list[Table]:
        note = (
            f"Time is the shifted geometric mean of solve seconds (shift {self.shift:g} s) on the "
            f"{counted(len(self.overall.common), 'problem')} that every solver ran. Unsolved and wrong runs are "
            "charged the longest time limit on their problem; runs that were too large are counted and left out. "
            "Brackets hold 95% confidence intervals. "
            "Repair is the mean share of a run's time that our own adapter spent on making the answer exact."
        )
        note += " A heuristic proves nothing, so it has no time." * any(s.is_heuristic for s in self.overall.standings)
        best, base = self._virtual_best(self.overall), self.lineup.baseline
        note += " The virtual best solver takes the least time of any on each problem." * bool(best)
        note += f" Ratios are of a solver's time over that of {base}." * bool(base)
        own = [replace(c, title="Ratio to baseline") if base and c.title == "Ratio to best" else c for c in _COLUMNS]
        tables = [Table("league", "League table", own, self._rows(self.overall) + best, note)]
        if len(self.by_model) > 1:
            rows = [[model, *row] for model, league in self.by_model.items() for row in self._rows(league)]
            tables.append(Table("league-by-model", "By model", [Column("Model"), *own], rows, grouped_by=1))
        if len(self.by_class) > 1:
            rows = [[key, *row] for key, league in self.by_class.items() for row in self._rows(league)]
            tables.append(Table("league-by-class", "By class", [Column("Class"), *own], rows, grouped_by=1))
        elif not self.by_class and len({size for size, _ in self.by_size}) > 1:
            rows = [[str(key[0]), key[1], *row] for key, league in self.by_size.items() for row in self._rows(league)]
            columns = [Column("Size"), Column("Model"), *own]
            tables.append(Table("league-by-size", "By size", columns, rows, grouped_by=2))
        return tables

    def winner(self) -> str:
        ranked, common = self.overall.ranked, counted(len(self.overall.common), "common problem")
        if not any(run.solved for run in self.runs):
            return quality_verdict(*self.widest(for_quality=True)) or "No run was solved, so no solver is ranked."
        if len(exact := [own for own in self.overall.standings if not own.is_heuristic]) == 1:
            return f"{exact[0].solver} solved {exact[0].solved:,} of {counted(exact[0].statuses.total(), 'run')}."
        if len(ranked) == 1:
            return f"Only {ranked[0].solver} could take these problems; it solved {counted(ranked[0].solved, 'run')}."
        if not ranked:
            return "No problem was run by every solver, so there is no overall winner; see the table by size."
        first, second = ranked[:2]
        if not any(run.solved for key in self.overall.common for run in first.problems[key]):
            unranked = f"No solver is ranked first: {first.solver} has the least time but solved none of the {common}."
            return quality_verdict(*self.widest(for_quality=True)) or unranked
        if (ratio := second.ratio) is None or ratio.value == 1:
            return f"{first.solver} and {second.solver} cannot be told apart on {common}."
        lead = f"{ratio.value:.2f} times as fast as {second.solver}"
        if ratio.low is None or ratio.high is None:
            return f"{first.solver} was {lead}, but on one instance, which is too few to tell."
        interval = f"95% interval {ratio.low:.2f} to {ratio.high:.2f}, {common}"
        if ratio.low <= 1:
            doubt = "Too few instances to tell" if ratio.high > _CLOSE else "Too close to call"
            return f"{doubt}: {first.solver} was {lead} ({interval})."
        return f"{first.solver} is fastest: {lead} ({interval})."

    def _rows(self, league: League) -> list[list[Cell]]:
        rows: list[list[Cell]] = []
        for standing in league.standings:
            runs = [run for key in league.common for run in standing.problems.get(key, ())]
            integrals = [self._integral(run) for run in runs if run.best_objective is not None]
            count = standing.statuses
            rows.append(
                [
                    standing.solver,
                    standing.mean,
                    self._ratio(league, standing),
                    standing.solved,
                    count["infeasible"],
                    count["time_limit"] + count["memory_limit"],
                    count["feasible"] + count["unknown"],
                    count["wrong"],
                    count["error"],
                    count["too_large"],
                    len(standing.seconds),
                    100 * fmean(run.final_gap for run in runs) if runs and not standing.is_heuristic else None,
                    fmean(integrals) if integrals else None,
                    _repair_percent(runs),
                    _mean_effort([run.work for run in runs]),
                    _mean_effort([run.nodes for run in runs]),
                    max((run.peak_memory for run in runs if run.peak_memory), default=None),
                ]
            )
        return rows

    def _ratio(self, league: League, standing: Standing) -> Estimate | None:
        if self.lineup.baseline is None or standing.ratio is None:
            return standing.ratio
        if standing.solver == self.lineup.baseline:
            return Estimate(1.0)
        return self._over_the_baseline(league, standing.seconds)

    def _over_the_baseline(self, league: League, seconds: Array) -> Estimate | None:
        base = next((own for own in league.ranked if self.lineup.baseline in (None, own.solver)), None)
        return ratio_of_means(seconds, base.seconds, self.shift, league.observations) if base else None

    def _virtual_best(self, league: League) -> list[list[Cell]]:
        if len(league.ranked) < 3 or league.ranked[0].ratio is None:
            return []
        seconds = np.min([own.seconds for own in league.ranked], axis=0)
        mean, ratio = shifted_geometric_mean(seconds, self.shift), self._over_the_baseline(league, seconds)
        return [[VIRTUAL_BEST, mean, ratio, *[None] * (len(_COLUMNS) - 3)]]

    def reached(self, run: Run) -> float:
        """When it came within the target."""
        incumbents = () if run.status == "wrong" else self._incumbents.get(run.run_id, ())
        near = (at for at, value in incumbents if primal_gap(value, run.best_objective or 0.0) <= TARGET)
        return next(near, math.inf)

    def _integral(self, run: Run) -> float:
        if run.best_objective is not None and run.run_id not in self._integrals:
            incumbents = () if run.status == "wrong" else self._incumbents.get(run.run_id, ())
            self._integrals[run.run_id] = primal_integral(incumbents, run.best_objective, run.charged_seconds)
        return self._integrals.get(run.run_id, 0.0)


def _repair_percent(runs: Sequence[Run]) -> float | None:
    timed = [(run.repair_seconds, run.solve_seconds) for run in runs if run.solve_seconds]
    shares = [repair / total for repair, total in timed if repair is not None]
    return 100 * fmean(shares) if shares else None


def _mean_effort(values: Sequence[float | None]) -> float | None:
    """None unless every run has one, since the others would be the easy ones."""
    known = [value for value in values if value is not None]
    return shifted_geometric_mean(known, 1.0) if len(known) == len(values) else None


def _is_heuristic(runs: Sequence[Run]) -> bool:
    """It claims no bound, and it either ends by itself or finds solutions without a MILP."""
    searches = any(r.status in ("feasible", "unknown") or (r.objective is not None and not r.formulation) for r in runs)
    return searches and not any(run.solved or run.bound is not None for run in runs)


_COLUMNS = [
    Column("Solver", "solver"),
    Column("Time (s)", "short"),
    Column("Ratio to best", "ratio", optional=True),
    Column("Solved", "count"),
    Column("Of which infeasible", "count", optional=True, minor=True),
    *(Column(title, "count", optional=True) for title in ("Stopped", "No proof", "Wrong", "Failed", "Too large")),
    Column("Common problems", "count", minor=True, least_spread=0),
    Column("Final gap (%)", "ratio", optional=True),
    Column("Primal integral (s)", "short", optional=True, minor=True),
    Column("Repair (%)", "percent", optional=True, minor=True, least_spread=5),
    Column("Work (backend's units)", "short", on_request=True),
    Column("Nodes", "short", on_request=True),
    Column("Peak memory (MB)", "count", on_request=True),
]
