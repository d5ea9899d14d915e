"""Wrong, failed and refused runs, with their reasons."""

from collections.abc import Callable, Sequence

from bilevel_bench.reports.elements.table import Column, Table
from bilevel_bench.reports.runs import Run

_TROUBLE = ("wrong", "error", "memory_limit", "too_large")


def trouble_table(runs: Sequence[Run], name: Callable[[Run], str]) -> Table:
    troubled = sorted((run for run in runs if run.status in _TROUBLE), key=lambda run: _TROUBLE.index(run.status))
    rows = [[run.status, run.instance, run.model_text, name(run), run.message] for run in troubled]
    columns = [
        Column("Status"),
        Column("Instance"),
        Column("Model"),
        Column("Solver", "solver"),
        Column("Reason", "prose"),
    ]
    return Table("failures", "Wrong, failed and refused runs", columns, rows)
