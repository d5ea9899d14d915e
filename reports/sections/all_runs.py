"""One row for every run."""

from collections.abc import Sequence

from bilevel_bench.reports.elements.table import Column, Table
from bilevel_bench.reports.runs import Run


def run_table(runs: Sequence[Run]) -> Table:
    columns = [
        *map(Column, ("label", "instance", "model")),
        *(Column(field, "exact") for field in ("beta", "gamma")),
        *map(Column, ("backend", "formulation", "settings")),
        Column("solver_seed", "count"),
        *map(Column, ("status", "confirmed_by")),
        *(Column(field, "exact") for field in ("objective", "bound")),
        *(Column(field, "short") for field in ("gap", "build_seconds", "solve_seconds", "work")),
        Column("nodes", "count"),
        Column("message", "prose"),
    ]
    return Table("runs", "All runs", columns, [[getattr(run, column.title) for column in columns] for run in runs])
