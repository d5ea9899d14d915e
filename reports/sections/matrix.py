"""Makes the table of mean times with a row for each formulation and a column for each backend.

The table is in a report's overview, and the command `run` also prints its sentences when it ends. As in a two-factor
experiment, the formulation and the backend are the *factors*, and each formulation or backend is a *level* of its
factor. The table and the sentences show the effect of each factor apart from that of the other.

A `Standing` holds one solver's results in a league, and its `example` is any one of its runs. The league's *common
problems* are those that all its solvers ran. Its `clusters` have one key for each, and problems with equal keys count
as one observation in a confidence interval.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bilevel_bench.reports.elements.table import Cell, Column, Entry, Table, three_digits
from bilevel_bench.reports.runs import Run, grouped
from bilevel_bench.reports.sections.league import Leagues
from bilevel_bench.reports.sections.ranking import League, Standing, time_limits_in_means
from bilevel_bench.reports.shown_solvers import ShownSolvers
from bilevel_bench.reports.statistics import Array, Estimate, ratio_of_means, shifted_logs
from bilevel_bench.reports.text import first_few

# The most ratios in one sentence, to keep it short.
_MAX_RATIOS_IN_SENTENCE = 4
_RATIO_COLUMN = Column("Ratio to best", "ratio", optional=True)

_Cells = Mapping[tuple[str, str], Standing]
"""The solver in each cell, by the printed names of its (formulation, backend)."""


class Matrix(NamedTuple):
    """The table, and a sentence on the effect of each factor."""

    table: Table
    sentences: list[str]


def matrix(leagues: Leagues, labels: Sequence[str]) -> Matrix | None:
    """Returns the matrix, or None unless the runs have several backends and several formulations."""
    for label_text, candidate in _candidate_leagues(leagues, labels):
        # This is the overall league, or that of one size and model if no problem was run by every solver.
        league, problems_text = candidate.widest()
        result = _matrix_of(league, problems_text + label_text, leagues.solvers, leagues.shift)
        if result:
            return result
    return None


def _candidate_leagues(leagues: Leagues, labels: Sequence[str]) -> Iterator[tuple[str, Leagues]]:
    """Yields (a text that names the label, leagues) for each set of runs from which a matrix might be made.

    A cell holds one solver of one label. If no solver occurs in two labels, all runs are used together, and the text is
    empty. Otherwise each label that has several formulations is tried alone, starting with the last label.
    """
    labelled_solvers = {(run.label, run.solver) for run in leagues.runs}
    solvers = {run.solver for run in leagues.runs}
    if len(solvers) == len(labelled_solvers):
        yield "", leagues
        return
    by_label = grouped(leagues.runs, lambda run: run.label)
    for label in reversed(labels):
        runs = by_label.get(label, [])
        if len({run.formulation for run in runs}) > 1:
            # The matrix shows only times, so it needs no incumbents.
            yield f" in the label {label}", Leagues(runs, leagues.shift, incumbents={}, solvers=leagues.solvers)


def _matrix_of(league: League, problems_text: str, solvers: ShownSolvers, shift: float) -> Matrix | None:
    standing_at = {
        _position(standing.example, solvers): standing for standing in league.standings if standing.example.formulation
    }
    cells = {position: standing for position, standing in standing_at.items() if not standing.is_heuristic}
    times = {position: standing.seconds for position, standing in cells.items() if standing.mean is not None}
    formulation_names = {formulation for formulation, _ in cells}
    backend_names = {backend for _, backend in cells}
    if not times or len(formulation_names) < 2 or len(backend_names) < 2:
        return None
    if not any(standing.solved for standing in cells.values()):
        times = {}  # ratios would only compare time limits
    transposed_times = {(backend, formulation): seconds for (formulation, backend), seconds in times.items()}
    formulations = _Factor(times, league.clusters, shift)
    backends = _Factor(transposed_times, league.clusters, shift)
    sentences = [*formulations.effect("Formulation", "on"), *backends.effect("Backend", "with")]
    if sentences:
        sentences += time_limits_in_means(list(cells.values()), league)
    return Matrix(_table(cells, formulations, backends, problems_text, solvers), sentences)


def _position(run: Run, solvers: ShownSolvers) -> tuple[str, str]:
    """Returns the printed (formulation, backend) of the run's cell. Settings count as part of the backend."""
    backend = solvers.part_name(run.backend)
    if run.settings != "default":
        backend += f" / {solvers.part_name(run.settings)}"
    return solvers.part_name(run.formulation or ""), backend


class _Factor:
    """The effect on time of one factor: the formulation, or the backend.

    Attributes:
        ratios: Each level's time over the fastest level's. A level's time is the shifted geometric mean over the
            problems and over the levels of the other factor. The mapping is empty if a cell is missing, since the
            means would then mix the effects of the two factors. It is also empty if either factor has only one level.
    """

    def __init__(self, times: Mapping[tuple[str, str], Array], clusters: Sequence[str], shift: float) -> None:
        """`times` holds the seconds on each common problem, by (level of this factor, level of the other factor)."""
        self._times = times
        self._clusters = clusters
        self._shift = shift
        self._other_levels = sorted({other for _, other in times})
        # For each level and problem, the mean of ln(t + shift) over the levels of the other factor.
        mean_logs = {}
        for level, positions in grouped(times, lambda position: position[0]).items():
            mean_logs[level] = np.mean([shifted_logs(times[position], shift) for position in positions], axis=0)
        self._levels = sorted(mean_logs, key=lambda level: mean_logs[level].mean())  # fastest first

        self.ratios: dict[str, Estimate | None] = {}
        has_all_cells = len(times) == len(self._levels) * len(self._other_levels)
        if has_all_cells and len(self._levels) > 1 and len(self._other_levels) > 1:
            seconds = {level: np.maximum(np.exp(logs) - shift, 0) for level, logs in mean_logs.items()}
            fastest, *slower_levels = self._levels
            self.ratios[fastest] = Estimate(1.0)
            for level in slower_levels:
                self.ratios[level] = ratio_of_means(seconds[level], seconds[fastest], shift, clusters)

    def effect(self, title: str, preposition: str) -> list[str]:
        """Returns at most one sentence, with the ratio of the two fastest levels at each level of the other factor.

        `title` names this factor, and `preposition` precedes a level of the other, as in "1.52 on cplex".
        """
        if len(self._levels) < 2:
            return []
        first, second = self._levels[:2]
        clauses = []
        for other in self._other_levels:
            if (first, other) not in self._times or (second, other) not in self._times:
                continue
            ratio = ratio_of_means(self._times[second, other], self._times[first, other], self._shift, self._clusters)
            if ratio:
                clauses.append(f"{_RATIO_COLUMN.show(ratio)} {preposition} {other}")
        if not clauses:
            return []
        ratios_text = first_few(clauses, _MAX_RATIOS_IN_SENTENCE, "; ")
        return [f"{title}: the time of {second} over that of {first} is {ratios_text}."]


def _table(cells: _Cells, formulations: _Factor, backends: _Factor, problems_text: str, solvers: ShownSolvers) -> Table:
    """Returns the table. Its last column and its last row, the margins, hold the ratios of the two factors."""
    solver_order = list(solvers.names.values())
    positions = sorted(cells, key=lambda position: solver_order.index(cells[position].solver))
    formulation_names = list(dict.fromkeys(formulation for formulation, _ in positions))
    backend_names = list(dict.fromkeys(backend for _, backend in positions))
    least_time = min(_as_printed(standing.mean) for standing in cells.values() if standing.mean is not None)

    rows: list[Sequence[Cell]] = []
    for formulation in formulation_names:
        entries = [_time_entry(cells.get((formulation, backend)), least_time) for backend in backend_names]
        rows.append([formulation, *entries, formulations.ratios.get(formulation)])
    if backends.ratios:
        entries = [_ratio_entry(backends.ratios.get(backend)) for backend in backend_names]
        rows.append([_RATIO_COLUMN.title, *entries, None])

    note = (
        f"Shifted geometric mean of solve seconds on {problems_text}; the least is bold. A ratio in the margin is over "
        "its whole row or column. Brackets hold 95% intervals."
    )
    if any(standing.solved < standing.run_count for standing in cells.values()):
        note += " A count such as (4/5) is of all runs, solved and tried; unsolved ones are charged the time limit."
    columns = [Column("Formulation"), *(Column(backend, "short") for backend in backend_names), _RATIO_COLUMN]
    return Table("matrix", "Seconds, by backend and formulation", columns, rows, note)


def _as_printed(seconds: float) -> float:
    """Returns the time rounded as the table prints it, so that times that look equal are all bold."""
    return float(three_digits(seconds).replace(",", ""))


def _time_entry(standing: Standing | None, least_time: float) -> Entry | None:
    if standing is None:
        return None
    if standing.mean is None:  # the solver refused all its problems
        return Entry("too large", {})
    text = three_digits(standing.mean)
    if standing.solved < standing.run_count:
        text += f" ({standing.solved:,}/{standing.run_count:,})"
    parts = {"seconds": standing.mean, "solved": standing.solved, "runs": standing.run_count}
    return Entry(text, parts, best=_as_printed(standing.mean) == least_time and standing.solved > 0)


def _ratio_entry(ratio: Estimate | None) -> Entry | None:
    if ratio is None:
        return None
    return Entry(_RATIO_COLUMN.show(ratio), {"ratio": ratio.value, "ratio low": ratio.low, "ratio high": ratio.high})
