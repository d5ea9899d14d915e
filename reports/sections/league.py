"""Makes the league tables, and the verdict on which solver is fastest.

A report and the summary of the command `run` each build one `Leagues`. The sections on speed, quality, problems and
the matrix read their rankings from it. `ranking.rank` computes each single league.

A `Standing` holds one solver's results in a `League`. The league's *common problems* are those that all its solvers
ran, and its `ranked` standings are those that have a mean time. A run is *solved* if it proved optimality or
infeasibility. The statistics *charge* an unsolved run its time limit, which means that they use the limit as its time.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from bilevel_bench.reports.elements.table import Cell, Column, Entry, Table, three_digits
from bilevel_bench.reports.runs import Run, grouped
from bilevel_bench.reports.sections.quality import TARGET, quality_verdict
from bilevel_bench.reports.sections.ranking import League, Standing, rank, time_limits_in_means
from bilevel_bench.reports.shown_solvers import REFERENCE, ShownSolvers
from bilevel_bench.reports.statistics import (
    Array,
    Estimate,
    primal_gap,
    primal_integral,
    ratio_of_means,
    shifted_geometric_mean,
)
from bilevel_bench.reports.text import counted
from bilevel_bench.reports.timing_warnings import unequal_conditions, untimed_work, waits_for_processor

Incumbents = Mapping[str, Sequence[tuple[float, float]]]
"""By run id, the (seconds, objective) of each of the run's incumbents."""

VIRTUAL_BEST = "virtual best"
# The fewest ranked solvers for which the table shows the virtual best solver.
_MIN_SOLVERS_FOR_VIRTUAL_BEST = 3
# If the interval of two solvers' ratio of times includes 1, the verdict is "Too close to call" when the interval's
# upper end is at most this, and otherwise "Too few instances to tell".
_MAX_CLOSE_RATIO = 2.0
# The shift in the geometric means of work and nodes. They need one because a run's work or nodes may be 0.
_EFFORT_SHIFT = 1.0

# The position of the column "Ratio to best" in _COLUMNS.
_RATIO_POSITION = 2
_COLUMNS = [
    Column("Solver", "solver"),
    Column("Time (s)", "short"),
    Column("Ratio to best", "ratio", optional=True),
    Column("Solved", "count"),
    Column("Of which infeasible", "count", optional=True, minor=True),
    Column("Stopped", "count", optional=True),
    Column("No proof", "count", optional=True),
    Column("Wrong", "count", optional=True),
    Column("Failed", "count", optional=True),
    Column("Too large", "count", optional=True),
    Column("Common problems", "count", minor=True, least_spread=0),
    Column("Final gap (%)", "ratio", optional=True),
    Column("Primal integral (s)", "short", optional=True, minor=True),
    Column("Repair (%)", "percent", optional=True, minor=True, least_spread=5),
    Column("Work (backend's units)", "short", on_request=True),
    Column("Nodes", "short", on_request=True),
    Column("Peak memory (MB)", "count", on_request=True),
    Column("Runs", "count", on_request=True),
]


class Leagues:
    """The league of all runs, and those of each model, each size and each class of the library.

    Attributes:
        solvers: Which solvers are shown, and their printed names.
        name: Gives a run's printed solver name.
        shift: The shift of the geometric means, in seconds.
        runs: The ranked runs. An unsolved one has the longest time limit of any run on its problem.
        reference_runs: The reference's runs, if it is listed apart from the league.
        cautions: Sentences on why the times may mislead.
        heuristics: The printed names of the solvers that prove nothing.
        overall: The league of all ranked runs.
        by_model: The league of each model. The robust model has one for each ambiguity set.
        by_size: The league of each (size, model).
        by_class: The league of each of the library's classes. It is empty unless all problems are in the library.
    """

    def __init__(
        self, runs: Sequence[Run], shift: float, incumbents: Incumbents, solvers: ShownSolvers | None = None
    ) -> None:
        self.solvers = solvers or ShownSolvers.of_all(runs)
        self.name = self.solvers.name
        self.shift = shift
        self._incumbents = incumbents
        self._integrals: dict[str, float] = {}  # a cache, by run id

        ranked_runs, self.reference_runs = self.solvers.split_off_reference(runs)
        self.cautions = unequal_conditions(ranked_runs) + waits_for_processor(ranked_runs) + untimed_work(ranked_runs)
        self.runs = _with_longest_time_limits(ranked_runs)
        by_solver = grouped(self.runs, self.name)
        self.heuristics = {solver for solver, solver_runs in by_solver.items() if _is_heuristic(solver_runs)}

        self.overall = self.rank(self.runs)
        runs_by_model = grouped(self.runs, lambda run: run.model_name)
        self.by_model = {model: self.rank(group) for model, group in runs_by_model.items()}
        runs_by_size = grouped(self.runs, lambda run: (run.size, run.model_name))
        self.by_size = {size_and_model: self.rank(group) for size_and_model, group in runs_by_size.items()}
        # Nearly every library problem has a different size, so classes are the more useful groups there.
        self.by_class: dict[str | None, League] = {}
        if all(run.library_class for run in self.runs):
            runs_by_class = grouped(self.runs, lambda run: run.library_class)
            self.by_class = {name: self.rank(group) for name, group in runs_by_class.items()}

    def rank(self, runs: Sequence[Run]) -> League:
        """Returns the league of some of the ranked runs."""
        return rank(runs, self.name, self.shift, self._primal_integral, self.heuristics)

    def rank_apart(self, reference_runs: Sequence[Run], league: League) -> League:
        """Returns the reference's results on the common problems of a league in which it does not compete."""
        return rank(reference_runs, self.name, self.shift, self._primal_integral, within=league.common)

    def solvers_in_order(self) -> list[str]:
        """Returns the printed names in the order of a table's columns. A reference that is listed apart comes last."""
        apart = set(map(self.name, self.reference_runs))
        return sorted(self.solvers.names.values(), key=lambda solver: solver in apart)

    def widest(self, for_quality: bool = False) -> tuple[League, str]:
        """Returns the league to use where only one can be shown, and a text such as "12 common problems".

        That is the overall league if it has a common problem. Otherwise it is the league of one size and model with
        the largest product of solvers and common problems. With `for_quality`, the text counts only the problems
        that have a best known value. The league's `quality_clusters` has one entry for each of those.
        """
        league = self.overall
        restrictions = []
        if not league.common:
            size, model = max(self.by_size, key=lambda key: _solvers_times_problems(self.by_size[key]))
            league = self.by_size[size, model]
            restrictions.append(f"{size}, {model}")
        count = len(league.quality_clusters if for_quality else league.common)
        if count < len(league.common):
            restrictions.append("a known solution")
        text = counted(count, "common problem")
        if restrictions:
            text += f" with {' and '.join(restrictions)}"
        return league, text

    def winner(self) -> str:
        """Returns the verdict: which solver is fastest and how sure that is, or why no solver can be named."""
        if not any(run.solved for run in self.runs):
            return self._verdict_without_proofs()
        exact = [standing for standing in self.overall.standings if not standing.is_heuristic]
        if len(exact) == 1:
            return f"{exact[0].solver} solved {exact[0].solved:,} of {counted(exact[0].run_count, 'run')}."
        ranked = self.overall.ranked
        if not ranked:
            return "No problem was run by every solver, so there is no overall winner; see the table by size."
        first = ranked[0]
        if len(ranked) == 1:
            return f"Only {first.solver} could take these problems; it solved {counted(first.solved, 'run')}."
        problems_text = counted(len(self.overall.common), "common problem")
        if not any(run.solved for run in first.runs_on(self.overall.common)):
            return self._quality_verdict() or (
                f"No solver is ranked first: {first.solver} has the least time but solved none of the {problems_text}."
            )
        verdict = _speed_verdict(first, ranked[1], problems_text)
        return " ".join([verdict, *time_limits_in_means(ranked[:2], self.overall)])

    def _verdict_without_proofs(self) -> str:
        stopped_count = sum(run.stopped for run in self.runs)
        if not stopped_count:
            return self._quality_verdict() or "No run was solved, so no solver is ranked."
        of_league = " of the league" if any(run.solved for run in self.reference_runs) else ""
        opening = f"No run{of_league} was solved: {stopped_count:,} of {len(self.runs):,} reached a limit."
        return f"{opening} {self._quality_verdict() or 'No solver is ranked.'}"

    def _quality_verdict(self) -> str | None:
        return quality_verdict(*self.widest(for_quality=True))

    def tables(self) -> list[Table]:
        """Returns the overall league table, then the table by model, and then the table by class or by size.

        A table by model, class or size is left out unless the runs have several models, classes or sizes. If all
        problems are in the library, there is no table by size.
        """
        columns = list(_COLUMNS)
        if self.solvers.baseline:
            columns[_RATIO_POSITION] = replace(columns[_RATIO_POSITION], title="Ratio to baseline")
        tables = [self._overall_table(columns)]
        if len(self.by_model) > 1:
            rows = [[model, *row] for model, league in self.by_model.items() for row in self._rows(league)]
            tables.append(Table("league-by-model", "By model", [Column("Model"), *columns], rows, grouped_by=1))
        if len(self.by_class) > 1:
            rows = [[name, *row] for name, league in self.by_class.items() for row in self._rows(league)]
            tables.append(Table("league-by-class", "By class", [Column("Class"), *columns], rows, grouped_by=1))
        sizes = {size for size, _ in self.by_size}
        if len(sizes) > 1 and not self.by_class:
            rows = []
            for (size, model), league in self.by_size.items():
                rows += [[str(size), model, *row] for row in self._rows(league)]
            size_columns = [Column("Size"), Column("Model"), *columns]
            tables.append(Table("league-by-size", "By size", size_columns, rows, grouped_by=2))
        return tables

    def _overall_table(self, columns: Sequence[Column]) -> Table:
        league = self.overall
        rows = self._rows(league)
        note = (
            f"Time is the shifted geometric mean of solve seconds (shift {self.shift:g} s) on the "
            f"{counted(len(league.common), 'problem')} that every solver ran. Unsolved and wrong runs are "
            "charged the longest time limit on their problem; runs that were too large are counted and left out. "
            "Brackets hold 95% confidence intervals. "
            "Repair is the mean share of a run's time that our own adapter spent on making the answer exact."
        )
        if any(standing.is_heuristic for standing in league.standings):
            note += " A heuristic proves nothing, so it has no time."
        if len(league.ranked) >= _MIN_SOLVERS_FOR_VIRTUAL_BEST and league.ranked[0].ratio is not None:
            rows.append(self._virtual_best_row(league))
            note += " The virtual best solver takes the least time of any on each problem."
        if self.solvers.baseline:
            note += f" Ratios are of a solver's time over that of {self.solvers.baseline}."
        return Table("league", "League table", columns, rows, note)

    def _rows(self, league: League) -> list[list[Cell]]:
        return [self._row(league, standing) for standing in league.standings]

    def _row(self, league: League, standing: Standing) -> list[Cell]:
        """Returns the cells under _COLUMNS.

        The counts of statuses cover all the solver's runs. The means and the peak memory cover only its runs on the
        league's common problems.
        """
        runs = standing.runs_on(league.common)
        integrals = [self._primal_integral(run) for run in runs if run.best_objective is not None]
        statuses = standing.statuses
        return [
            standing.solver,
            standing.mean,
            self._shown_ratio(league, standing),
            Entry(f"{standing.solved:,} of {standing.run_count:,}", {"": standing.solved}),
            statuses["infeasible"],
            statuses["time_limit"] + statuses["memory_limit"],
            statuses["feasible"] + statuses["unknown"],
            statuses["wrong"],
            statuses["error"],
            statuses["too_large"],
            len(standing.seconds),
            100 * fmean(run.final_gap for run in runs) if runs and not standing.is_heuristic else None,
            fmean(integrals) if integrals else None,
            _repair_percent(runs),
            _mean_effort([run.work for run in runs]),
            _mean_effort([run.nodes for run in runs]),
            max((run.peak_memory for run in runs if run.peak_memory), default=None),
            standing.run_count,
        ]

    def _virtual_best_row(self, league: League) -> list[Cell]:
        """Returns the row of an imagined solver that takes, on each problem, the least time of any solver."""
        seconds = np.min([standing.seconds for standing in league.ranked], axis=0)
        mean = shifted_geometric_mean(seconds, self.shift)
        row: list[Cell] = [VIRTUAL_BEST, mean, self._ratio_to_baseline(league, seconds)]
        return row + [None for _ in _COLUMNS[len(row) :]]

    def _shown_ratio(self, league: League, standing: Standing) -> Estimate | None:
        """Returns the solver's time over the baseline's, or over the fastest solver's if no baseline is chosen."""
        if self.solvers.baseline is None or standing.ratio is None:
            return standing.ratio
        if standing.solver == self.solvers.baseline:
            return Estimate(1.0)
        return self._ratio_to_baseline(league, standing.seconds)

    def _ratio_to_baseline(self, league: League, seconds: Array) -> Estimate | None:
        """Returns the mean of `seconds`, one for each common problem, over the baseline solver's mean time.

        The baseline is the solver that `--baseline` names, or else the fastest. Returns None if that solver has no
        time in this league.
        """
        for standing in league.ranked:
            if self.solvers.baseline is None or standing.solver == self.solvers.baseline:
                return ratio_of_means(seconds, standing.seconds, self.shift, league.clusters)
        return None

    def reference_lines(self) -> list[str]:
        """Returns a sentence on the reference's results, if it is listed apart, for a run's summary."""
        lines = []
        for standing in self.rank_apart(self.reference_runs, self.overall).standings:
            line = f"{standing.solver} solved {standing.solved:,} of {counted(standing.run_count, 'run')}"
            if standing.mean is not None:
                problems_text = counted(len(standing.seconds), "problem")
                line += f", with a time of {three_digits(standing.mean)} s on {problems_text}"
            lines.append(f"Apart from the league: {line}.")
        return lines

    def reference_table(self) -> Table:
        """Returns the reference's results in the league's columns, without a ratio."""
        rows = self._rows(self.rank_apart(self.reference_runs, self.overall))
        for row in rows:
            row[_RATIO_POSITION] = None
        note = (
            "The reference is our exact search, which the others' answers are held against. It solves no MILP, so it "
            "is not ranked. Its time is on those of the league's common problems that it ran."
        )
        return Table("reference", "Apart from the league", _COLUMNS, rows, note)

    def seconds_to_target(self, run: Run) -> float:
        """Returns when the run first came within 1% (TARGET) of the best known value, or infinity if never."""
        for seconds, objective in self._valid_incumbents(run):
            if primal_gap(objective, run.best_objective or 0.0) <= TARGET:
                return seconds
        return math.inf

    def _primal_integral(self, run: Run) -> float:
        """Returns the run's primal integral up to its charged time, or 0 if its problem has no known solution."""
        if run.best_objective is not None and run.run_id not in self._integrals:
            incumbents = self._valid_incumbents(run)
            self._integrals[run.run_id] = primal_integral(incumbents, run.best_objective, run.charged_seconds)
        return self._integrals.get(run.run_id, 0.0)

    def _valid_incumbents(self, run: Run) -> Sequence[tuple[float, float]]:
        """Returns the run's incumbents. A wrong run gets no credit for any."""
        return () if run.status == "wrong" else self._incumbents.get(run.run_id, ())


def _with_longest_time_limits(runs: Sequence[Run]) -> list[Run]:
    """Returns the runs, with each unsolved one's time limit raised to the longest limit of any run on its problem.

    An unsolved run is charged its limit, so otherwise the solver with the shortest limit would win by stopping first.
    """
    by_problem = grouped(runs, lambda run: run.problem)
    longest = {problem: max(run.time_limit for run in group) for problem, group in by_problem.items()}
    return [run if run.solved else run._replace(time_limit=longest[run.problem]) for run in runs]


def _is_heuristic(runs: Sequence[Run]) -> bool:
    """Returns whether the solver of these runs is a heuristic.

    A heuristic claims no proof and no bound in any run. To tell it from an exact solver that was always stopped
    early, it must also have ended by itself once, or have been stopped without a MILP. The reference never is one.
    """
    if any(run.solved or run.bound is not None or run.backend == REFERENCE for run in runs):
        return False
    ended_by_itself = any(run.status in ("feasible", "unknown") for run in runs)
    searched_without_milp = any(not run.formulation and (run.stopped or run.objective is not None) for run in runs)
    return ended_by_itself or searched_without_milp


def _solvers_times_problems(league: League) -> int:
    return len(league.ranked) * len(league.common)


def _speed_verdict(first: Standing, second: Standing, problems_text: str) -> str:
    """Returns a sentence on the two fastest solvers. It names a winner only if their ratio's interval is above 1."""
    ratio = second.ratio
    if ratio is None or ratio.value == 1:
        return f"{first.solver} and {second.solver} cannot be told apart on {problems_text}."
    lead = f"{ratio.value:.2f} times as fast as {second.solver}"
    if ratio.low is None or ratio.high is None:
        return f"{first.solver} was {lead}, but on one instance, which is too few to tell."
    interval = f"95% interval {ratio.low:.2f} to {ratio.high:.2f}, {problems_text}"
    if ratio.low <= 1:
        opening = "Too few instances to tell" if ratio.high > _MAX_CLOSE_RATIO else "Too close to call"
        return f"{opening}: {first.solver} was {lead} ({interval})."
    return f"{first.solver} is fastest: {lead} ({interval})."


def _repair_percent(runs: Sequence[Run]) -> float | None:
    """Returns the mean share of a run's solve time that was repair, or None if no run records it."""
    shares = []
    for run in runs:
        if run.solve_seconds and run.repair_seconds is not None:
            shares.append(run.repair_seconds / run.solve_seconds)
    return 100 * fmean(shares) if shares else None


def _mean_effort(values: Sequence[float | None]) -> float | None:
    """Returns the shifted geometric mean of work or nodes.

    It is None if a value is missing, because the remaining runs would tend to be the easy ones.
    """
    known = [value for value in values if value is not None]
    return shifted_geometric_mean(known, _EFFORT_SHIFT) if len(known) == len(values) else None
