"""Makes the table "All runs" at the end of a report, with one row for each run.

The exported files have a fixed list of columns, on which users' scripts rely. The HTML page has more, in another order.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from bilevel_bench.reports.elements.table import Cell, Column, Table
from bilevel_bench.reports.runs import Run

# Each title is the name of a field of `Run`.
_EXPORTED_COLUMNS = [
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
_PAGE_ONLY_COLUMNS = [
    Column("family"),
    Column("n1", "count"),
    Column("n2", "count"),
    Column("K", "count"),
    Column("m2", "count"),
]
# The page's first columns, in order. The status and the time lead, so that even a phone shows them without scrolling.
_FIRST_ON_PAGE = (
    *("status", "solve_seconds"),
    *("backend", "formulation", "settings", "solver_seed", "label"),
    *("instance", "model", "ambiguity", "beta", "gamma"),
    *("objective", "bound", "gap"),
    *("family", "n1", "n2", "K", "m2"),
)


@dataclass(frozen=True)
class RunTable(Table):
    """The table of all runs as it is exported, with the run of each row."""

    runs: Sequence[Run] = ()

    def page_columns(self) -> list[tuple[Column, list[Cell]]]:
        """Returns each column of the HTML page with its cells, from left to right."""
        by_title = {column.title: column for column in [*_EXPORTED_COLUMNS, *_PAGE_ONLY_COLUMNS]}
        titles = dict.fromkeys([*_FIRST_ON_PAGE, *by_title])
        return [(by_title[title], [_cell(run, title) for run in self.runs]) for title in titles]


def run_table(runs: Sequence[Run]) -> RunTable:
    """Returns the table of these runs, with their stored names and values."""
    rows = [[_cell(run, column.title) for column in _EXPORTED_COLUMNS] for run in runs]
    return RunTable("runs", "All runs", _EXPORTED_COLUMNS, rows, runs=runs)


def _cell(run: Run, field: str) -> Cell:
    if field == "ambiguity" and not run.is_robust:
        return None  # the view says "paper", but the deterministic model uses no set
    value: Cell = getattr(run, field)
    return value
