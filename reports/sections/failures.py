"""Lists the runs that were wrong, failed, ran out of memory or were too large, for a report and a run's summary."""

from collections.abc import Callable, Sequence

from bilevel_bench.reports.elements.table import Column, Table
from bilevel_bench.reports.runs import Run

# The most serious first.
_STATUSES = ("wrong", "error", "memory_limit", "too_large")
_COLUMNS = [
    Column("Status"),
    Column("Instance"),
    Column("Model"),
    Column("Solver", "solver"),
    Column("Reason", "prose"),
]


def failure_table(runs: Sequence[Run], solver_name: Callable[[Run], str]) -> Table:
    """Returns a row for each such run, with its message. `solver_name` gives a run's printed solver name."""
    failures = [run for run in runs if run.status in _STATUSES]
    failures.sort(key=lambda run: _STATUSES.index(run.status))
    rows = [[run.status, run.instance, run.model_text, solver_name(run), run.message] for run in failures]
    return Table("failures", "Wrong, failed and refused runs", _COLUMNS, rows)
