"""Formulations side by side: size, LP gap and nodes."""

from collections.abc import Callable, Iterable, Sequence
from statistics import fmean, median

from bilevel_bench.reports.elements.table import Cell, Column, Table
from bilevel_bench.reports.runs import Run, grouped


def _summary(values: Iterable[float | None], how: Callable[[list[float]], float] = fmean) -> float | None:
    known = [value for value in values if value is not None]
    return how(known) if known else None


def _features(lists: Iterable[str | None]) -> str | None:
    return ", ".join(sorted({feature for listed in lists if listed for feature in listed.split(", ")})) or None


def formulation_table(runs: Sequence[Run], name: Callable[[Run], str]) -> Table:
    optima = {run.problem: run.objective for run in runs if run.status == "optimal"}

    built = (run for run in runs if run.variables is not None)
    rows: list[list[Cell]] = [
        [
            str(size),
            model,
            solver,
            _summary(run.variables for run in own),
            _summary(run.constraints for run in own),
            _summary(run.nonzeros for run in own),
            _summary(run.lp_gap(optima.get(run.problem)) for run in own),
            _summary((run.nodes for run in own if run.solved), median),
            _features(run.native for run in own),
            _features(run.rewritten for run in own),
        ]
        for (size, model, _, solver), own in grouped(built, lambda r: (r.size, r.model, r.formulation, name(r))).items()
    ]
    columns = [Column("Size"), Column("Model"), Column("Solver", "solver")]
    columns += [Column(title, "count") for title in ("Variables", "Rows", "Nonzeros")]
    columns += [
        Column("LP gap (%)", "percent"),
        Column("Nodes", "count"),
        *(Column(t, optional=True, minor=True) for t in ("Native", "Rewritten")),
    ]
    note = (
        "Sizes are means, before presolve. The LP gap is (LP bound - optimum) / |optimum|. Nodes are the median "
        "of solved runs, and compare only within a backend: CP-SAT counts branches."
    )
    return Table("formulations", "Formulations side by side", columns, rows, note, grouped_by=2)
