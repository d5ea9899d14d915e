"""How far runs that were stopped are from the true optimum."""

from collections.abc import Callable, Sequence

from bilevel_bench.instances.tolerance import checked_scale, relative_gap
from bilevel_bench.reports.elements.table import Cell, Column, Table
from bilevel_bench.reports.runs import Run


def stopped_table(runs: Sequence[Run], name: Callable[[Run], str]) -> Table:
    rows: list[list[Cell]] = []
    for run in runs:
        if run.stopped and run.optimum is not None:
            scale = checked_scale(run.typical_profit)
            distance = None if run.objective is None else relative_gap(run.objective, run.optimum, scale)
            shares = (None if share is None else 100 * share for share in (distance, run.gap))
            rows.append([run.instance, run.model_text, name(run), run.objective, run.optimum, *shares])
    columns = [
        Column("Instance"),
        Column("Model"),
        Column("Solver", "solver"),
        *(Column(title, "exact") for title in ("Objective", "Optimum")),
        *(Column(title, "ratio") for title in ("Distance (%)", "Solver's gap (%)")),
    ]
    note = (
        "Only runs whose problem has a confirmed optimum. The distance is the gap with that optimum in place of the "
        "solver's bound, so a distance of 0 means that only the proof was missing."
    )
    return Table("stopped", "Stopped runs and the optimum", columns, rows, note)
