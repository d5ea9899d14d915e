"""The report's plainer tables: formulations, troubled runs, all runs, and provenance."""

from collections.abc import Callable, Iterable, Sequence
from statistics import fmean, median

from duckdb import DuckDBPyConnection

from bilevel_bench.reports.elements.table import Cell, Column, Table
from bilevel_bench.reports.runs import Run, grouped

_TROUBLE = ("wrong", "error", "memory_limit", "too_large")


def _summary(values: Iterable[float | None], how: Callable[[list[float]], float] = fmean) -> float | None:
    known = [value for value in values if value is not None]
    return how(known) if known else None


def formulation_table(runs: Sequence[Run], name: Callable[[Run], str]) -> Table:
    optima = {run.problem: run.objective for run in runs if run.status == "optimal"}

    def relaxation_gap(run: Run) -> float | None:
        optimum = optima.get(run.problem)
        if run.relaxation_bound is None or optimum is None or not run.exceeds(abs(optimum), 0):
            return None
        return 100 * (run.relaxation_bound - optimum) / abs(optimum)

    built = (run for run in runs if run.variables is not None)
    rows: list[list[Cell]] = [
        [
            str(size),
            model,
            solver,
            _summary(run.variables for run in own),
            _summary(run.constraints for run in own),
            _summary(run.nonzeros for run in own),
            _summary(map(relaxation_gap, own)),
            _summary((run.nodes for run in own if run.solved), median),
        ]
        for (size, model, _, solver), own in grouped(built, lambda r: (r.size, r.model, r.formulation, name(r))).items()
    ]
    columns = [Column("Size"), Column("Model"), Column("Solver", "solver")]
    columns += [Column(title, "count") for title in ("Variables", "Rows", "Nonzeros")]
    columns += [Column("LP gap (%)", "percent"), Column("Nodes", "count")]
    note = (
        "Sizes are means, before presolve. The LP gap is (LP bound - optimum) / |optimum|. Nodes are the median "
        "of solved runs, and compare only within a backend: CP-SAT counts branches."
    )
    return Table("formulations", "Formulations side by side", columns, rows, note, grouped_by=2)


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


def run_table(runs: Sequence[Run]) -> Table:
    columns = [
        *map(Column, ("label", "instance", "model")),
        *(Column(field, "exact") for field in ("beta", "gamma")),
        *map(Column, ("backend", "formulation", "settings")),
        Column("solver_seed", "count"),
        Column("status"),
        *(Column(field, "exact") for field in ("objective", "bound")),
        *(Column(field, "short") for field in ("gap", "build_seconds", "solve_seconds", "work")),
        Column("nodes", "count"),
        Column("message", "prose"),
    ]
    return Table("runs", "All runs", columns, [[getattr(run, column.title) for column in columns] for run in runs])


def provenance_table(connection: DuckDBPyConnection, labels: Sequence[str]) -> Table:
    query = """
        SELECT label, backend || coalesce(' ' || solver_version, ''), count(*),
               printf('%g s, %d thread%s', time_limit, threads, if(threads = 1, '', 's'))
                   || coalesce(printf(', %g MB', memory_limit), '') || coalesce(printf(', L = %g', big_m), '')
                   || coalesce(', ' || nullif(parameters, '{}'), ''),
               printf('%s, %d cores, %s, host %s', cpu, cores, platform, host),
               printf('bilevel-bench %s, Python %s, %s', bench_version, python, libraries),
               git_revision, strftime(max(finished_at), '%Y-%m-%d')
        FROM results WHERE list_contains(?, label) GROUP BY 1, 2, 4, 5, 6, 7 ORDER BY ALL
    """
    columns = [Column("Label"), Column("Backend"), Column("Runs", "count"), Column("Limits")]
    columns += [
        Column("Machine", "prose"),
        Column("Software", "prose"),
        Column("Git revision"),
        Column("Last run (UTC)"),
    ]
    return Table("provenance", "Provenance", columns, connection.execute(query, [list(labels)]).fetchall())


def suite_files(connection: DuckDBPyConnection, labels: Sequence[str]) -> list[tuple[str, str]]:
    """The label and text of each suite behind a current result, oldest first."""
    query = """
        SELECT label, toml FROM results JOIN suites USING (suite_id) WHERE list_contains(?, label)
        GROUP BY label, toml ORDER BY label, max(finished_at), toml
    """
    return connection.execute(query, [list(labels)]).fetchall()
