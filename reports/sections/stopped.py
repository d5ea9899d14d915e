"""Makes the report's table of how far the runs that a limit stopped are from a confirmed optimum."""

from collections.abc import Callable, Sequence

from bilevel_bench.instances.tolerance import checked_scale, relative_gap
from bilevel_bench.reports.elements.table import Cell, Column, Table
from bilevel_bench.reports.runs import Run

_COLUMNS = [
    Column("Instance"),
    Column("Model"),
    Column("Solver", "solver"),
    Column("Objective", "exact"),
    Column("Optimum", "exact"),
    Column("Distance (%)", "ratio"),
    Column("Solver's gap (%)", "ratio"),
]
_NOTE = (
    "Only runs whose problem has a confirmed optimum. The distance is the gap with that optimum in place of the "
    "solver's bound, so a distance of 0 means that only the proof was missing."
)


def stopped_table(runs: Sequence[Run], solver_name: Callable[[Run], str]) -> Table:
    """Returns a row for each stopped run whose optimum is confirmed. `solver_name` gives a run's printed name."""
    rows: list[list[Cell]] = []
    for run in runs:
        if not run.stopped or run.optimum is None:
            continue
        distance = None
        if run.objective is not None:
            # This is (optimum - objective) / max(|optimum|, |objective|). The scale sets which differences count as
            # round-off, and give 0, so that the gap stays meaningful for values near zero.
            distance = 100 * relative_gap(run.objective, run.optimum, checked_scale(run.typical_profit))
        gap = None if run.gap is None else 100 * run.gap
        rows.append([run.instance, run.model_text, solver_name(run), run.objective, run.optimum, distance, gap])
    return Table("stopped", "Stopped runs and the optimum", _COLUMNS, rows, _NOTE)
