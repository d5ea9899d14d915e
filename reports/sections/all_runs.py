"""One row for every run."""

from collections.abc import Sequence

from bilevel_bench.reports.elements.table import Column, Table
from bilevel_bench.reports.runs import Run


def run_table(runs: Sequence[Run]) -> Table:
    columns = [
        *map(Column, ("label", "instance", "model")),
        *(Column(field, "exact", optional=True) for field in ("beta", "gamma")),
        *map(Column, ("backend", "formulation", "settings")),
        Column("solver_seed", "count", optional=True),
        Column("status"),
        Column("confirmed_by", minor=True),
        *(Column(field, "exact") for field in ("objective", "bound")),
        Column("gap", "short", minor=True),
        Column("build_seconds", "short", minor=True),
        Column("solve_seconds", "short"),
        Column("work", "short", minor=True),
        Column("nodes", "count", minor=True),
        Column("message", "prose", minor=True),
        Column("run_id", minor=True),
    ]
    return Table("runs", "All runs", columns, [[getattr(run, column.title) for column in columns] for run in runs])
