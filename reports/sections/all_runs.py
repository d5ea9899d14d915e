"""Makes the table "All runs" at the end of a report, with one row for each run."""

from collections.abc import Sequence

from bilevel_bench.reports.elements.table import Cell, Column, Table
from bilevel_bench.reports.runs import Run

# Each title is the name of a field of `Run`.
_COLUMNS = [
    Column("label"),
    Column("instance"),
    Column("model"),
    Column("ambiguity", optional=True, exported_last=True),
    Column("beta", "exact", optional=True),
    Column("gamma", "exact", optional=True),
    Column("backend"),
    Column("formulation"),
    Column("settings"),
    Column("solver_seed", "count", optional=True),
    Column("status"),
    Column("confirmed_by", minor=True),
    Column("objective", "exact"),
    Column("bound", "exact"),
    Column("gap", "short", minor=True),
    Column("build_seconds", "short", minor=True),
    Column("solve_seconds", "short"),
    Column("work", "short", minor=True),
    Column("nodes", "count", minor=True),
    Column("message", "prose", minor=True),
    Column("run_id", minor=True),
]


def run_table(runs: Sequence[Run]) -> Table:
    """Returns the table of these runs, with their stored names and values."""
    rows = [[_cell(run, column.title) for column in _COLUMNS] for run in runs]
    return Table("runs", "All runs", _COLUMNS, rows)


def _cell(run: Run, field: str) -> Cell:
    if field == "ambiguity" and not run.is_robust:
        return None  # the view says "paper", but the deterministic model uses no set
    value: Cell = getattr(run, field)
    return value
