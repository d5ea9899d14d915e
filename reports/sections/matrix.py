"""Backends by formulations, so that the effect of each is seen apart from the other's."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from bilevel_bench.reports.elements.table import Cell, Column, Entry, Table, three_digits
from bilevel_bench.reports.runs import Run, grouped
from bilevel_bench.reports.sections.league import Leagues
from bilevel_bench.reports.sections.ranking import League, Standing
from bilevel_bench.reports.shown_solvers import Lineup
from bilevel_bench.reports.statistics import Array, Estimate, ratio_of_means, shifted_logs

_MAX_IN_A_SENTENCE = 4
_RATIO = Column("Ratio to best", "ratio", optional=True)

_Times = Mapping[tuple[str, str], Array]
"""On the common problems, by the level of the factor in question and the level of the other."""


def matrix(leagues: Leagues, labels: Sequence[str]) -> tuple[Table, list[str]] | None:
    """The table, and a sentence for each effect. None without several backends and several formulations."""
    for scope, own in _candidates(leagues, labels):
        league, problems = own.widest()
        cells = {_place(s.example, leagues.lineup): s for s in league.standings if s.example.formulation}
        cells = {place: standing for place, standing in cells.items() if not standing.is_heuristic}
        times = {place: standing.seconds for place, standing in cells.items() if standing.mean is not None}
        if times and all(len(set(levels)) > 1 for levels in zip(*cells, strict=True)):
            # Between solvers that solved nothing, a ratio would only compare their limits.
            times = times if any(standing.solved for standing in cells.values()) else {}
            formulations = _Factor(times, league, leagues.shift)
            backends = _Factor({place[::-1]: seconds for place, seconds in times.items()}, league, leagues.shift)
            sentences = [*formulations.effect("Formulation", "on"), *backends.effect("Backend", "with")]
            return _table(cells, formulations, backends, f"{problems}{scope}", leagues.lineup), sentences
    return None


def _candidates(leagues: Leagues, labels: Sequence[str]) -> Iterator[tuple[str, Leagues]]:
    """Labels are never pooled, so where they share a solver, the last one that has a matrix is shown."""
    keys = {(run.label, run.solver) for run in leagues.runs}
    if len({solver for _, solver in keys}) == len(keys):
        yield "", leagues
        return
    by_label = grouped(leagues.runs, lambda run: run.label)
    for label in reversed(labels):
        if len({run.formulation for run in by_label.get(label, ())}) > 1:
            yield f" in the label {label}", Leagues(by_label[label], leagues.shift, {}, leagues.lineup)


def _place(run: Run, lineup: Lineup) -> tuple[str, str]:
    backend = (run.backend,) if run.settings == "default" else (run.backend, run.settings)
    return lineup.part(run.formulation or ""), " / ".join(map(lineup.part, backend))


class _Factor:
    """The formulation or the backend."""

    def __init__(self, times: _Times, league: League, shift: float) -> None:
        self._times, self._observations, self._shift = times, league.observations, shift
        self._others = sorted({other for _, other in times})
        # Each problem's time over the other factor's levels, averaged as solver seeds are.
        logs = {
            level: np.mean([shifted_logs(times[place], shift) for place in places], axis=0)
            for level, places in grouped(times, lambda place: place[0]).items()
        }
        self._levels = sorted(logs, key=lambda level: logs[level].mean())
        pooled = {level: np.maximum(np.exp(own) - shift, 0) for level, own in logs.items()}
        # With a cell missing, a mean over the others would mix the two effects.
        is_complete = len(times) == len(logs) * len(self._others) and min(len(logs), len(self._others)) > 1
        self.ratios: dict[str, Estimate | None] = {}
        if is_complete:
            best, *rest = self._levels
            self.ratios = {best: Estimate(1.0)} | {level: self._ratio(pooled[level], pooled[best]) for level in rest}

    def _ratio(self, seconds: Array, base: Array) -> Estimate | None:
        return ratio_of_means(seconds, base, self._shift, self._observations)

    def effect(self, title: str, preposition: str) -> Iterator[str]:
        """The two fastest levels, at each level of the other factor."""
        if len(self._levels) < 2:
            return
        first, second = self._levels[:2]
        both = [other for other in self._others if {(first, other), (second, other)} <= self._times.keys()]
        ratios = {other: self._ratio(self._times[second, other], self._times[first, other]) for other in both}
        clauses = [f"{_RATIO.show(ratio)} {preposition} {other}" for other, ratio in ratios.items() if ratio]
        if clauses:
            listed = "; ".join(clauses[:_MAX_IN_A_SENTENCE]) + "; ..." * (len(clauses) > _MAX_IN_A_SENTENCE)
            yield f"{title}: the time of {second} over that of {first} is {listed}."


def _table(
    cells: Mapping[tuple[str, str], Standing], formulations: _Factor, backends: _Factor, problems: str, lineup: Lineup
) -> Table:
    order = list(lineup.names.values())
    places = sorted(cells, key=lambda place: order.index(cells[place].solver))
    down, across = (list(dict.fromkeys(levels)) for levels in zip(*places, strict=True))
    least = min(seconds for seconds in map(_rounded, cells.values()) if seconds is not None)
    rows: list[Sequence[Cell]] = [
        [name, *(_entry(cells.get((name, backend)), least) for backend in across), formulations.ratios.get(name)]
        for name in down
    ]
    if backends.ratios:
        rows.append([_RATIO.title, *(_margin(backends.ratios[name]) for name in across), None])
    note = (
        f"Shifted geometric mean of solve seconds on {problems}; the least is bold. A ratio in the margin is over its "
        "whole row or column. Brackets hold 95% intervals."
    )
    if any(standing.solved < standing.statuses.total() for standing in cells.values()):
        note += " A count such as (4/5) is of all runs, solved and tried; unsolved ones are charged the time limit."
    columns = [Column("Formulation"), *(Column(name, "short") for name in across), _RATIO]
    return Table("matrix", "Seconds, by backend and formulation", columns, rows, note)


def _rounded(standing: Standing) -> float | None:
    return None if standing.mean is None else float(three_digits(standing.mean).replace(",", ""))


def _entry(standing: Standing | None, least: float) -> Entry | None:
    if standing is None or standing.mean is None:
        return None if standing is None else Entry("too large", {})
    runs = standing.statuses.total()
    text = three_digits(standing.mean) + f" ({standing.solved:,}/{runs:,})" * (standing.solved < runs)
    parts = {"seconds": standing.mean, "solved": standing.solved, "runs": runs}
    return Entry(text, parts, best=_rounded(standing) == least and standing.solved > 0)


def _margin(ratio: Estimate | None) -> Entry | None:
    if ratio is None:
        return None
    return Entry(_RATIO.show(ratio), {"ratio": ratio.value, "ratio low": ratio.low, "ratio high": ratio.high})
