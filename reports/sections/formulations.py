"""Makes the report's table that compares formulations by the size of their MILPs, their LP gap and their nodes."""

from collections.abc import Callable, Iterable, Sequence
from statistics import fmean, median

from bilevel_bench.reports.elements.table import Cell, Column, Table
from bilevel_bench.reports.runs import Run, grouped

_COLUMNS = [
    Column("Size"),
    Column("Model"),
    Column("Solver", "solver"),
    Column("Variables", "count"),
    Column("Rows", "count"),
    Column("Nonzeros", "count"),
    Column("LP gap (%)", "percent"),
    Column("Nodes", "count"),
    Column("Native", optional=True, minor=True),
    Column("Rewritten", optional=True, minor=True),
]
_NOTE = (
    "Sizes are means, before presolve. The LP gap is (LP bound - optimum) / |optimum|. Nodes are the median "
    "of solved runs, and compare only within a backend: CP-SAT counts branches."
)


def formulation_table(runs: Sequence[Run], solver_name: Callable[[Run], str]) -> Table:
    """Returns a row for each size, model and solver that built MILPs. `solver_name` gives a run's printed name."""
    optima = {run.problem: run.objective for run in runs if run.status == "optimal"}
    runs_with_milp = [run for run in runs if run.variables is not None]
    # The formulation is in the key so that the solvers that share one are listed together.
    groups = grouped(runs_with_milp, lambda run: (run.size, run.model_name, run.formulation, solver_name(run)))
    rows: list[list[Cell]] = [
        [
            str(size),
            model,
            solver,
            _average(fmean, (run.variables for run in group)),
            _average(fmean, (run.constraints for run in group)),
            _average(fmean, (run.nonzeros for run in group)),
            _average(fmean, (run.lp_gap(optima.get(run.problem)) for run in group)),
            _average(median, (run.nodes for run in group if run.solved)),
            _all_features(run.native for run in group),
            _all_features(run.rewritten for run in group),
        ]
        for (size, model, _, solver), group in groups.items()
    ]
    return Table("formulations", "Formulations side by side", _COLUMNS, rows, _NOTE, grouped_by=2)


def _average(statistic: Callable[[list[float]], float], values: Iterable[float | None]) -> float | None:
    """Returns the statistic of the values that are known, or None if none is."""
    known = [value for value in values if value is not None]
    return statistic(known) if known else None


def _all_features(feature_lists: Iterable[str | None]) -> str | None:
    """Returns the union of some comma-separated lists of a MILP's features, or None if it is empty."""
    features: set[str] = set()
    for feature_list in feature_lists:
        if feature_list:
            features.update(feature_list.split(", "))
    return ", ".join(sorted(features)) or None
