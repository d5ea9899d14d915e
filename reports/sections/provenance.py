"""Reads what the report's section "Method" needs to make the runs repeatable: their conditions and their suites."""

from collections.abc import Sequence

from duckdb import DuckDBPyConnection

from bilevel_bench.reports.elements.table import Column, Table
from bilevel_bench.reports.runs import Run

_COLUMNS = [
    Column("Label"),
    Column("Backend"),
    Column("Runs", "count"),
    Column("Limits"),
    Column("Machine", "prose"),
    Column("Software", "prose"),
    Column("Git revision", optional=True),
    Column("Last run (UTC)"),
]


def provenance_table(connection: DuckDBPyConnection, runs: Sequence[Run]) -> Table:
    """Returns a row for each combination of label, backend, limits, machine, software and revision among the runs."""
    query = """
        SELECT label,
               backend || coalesce(' ' || solver_version, '') AS backend_text,
               count(*),
               printf('%g s, %d thread%s', time_limit, threads, if(threads = 1, '', 's'))
                   || coalesce(printf(', %g MB', memory_limit), '')
                   || coalesce(printf(', L = %g', big_m), '')
                   || coalesce(', ' || nullif(parameters, '{}'), '') AS limits_text,
               printf('%s, %d cores, %s, host %s', cpu, cores, platform, host) AS machine_text,
               printf('bilevel-bench %s, Python %s, %s', bench_version, python, libraries) AS software_text,
               git_revision,
               strftime(max(finished_at), '%Y-%m-%d')
        FROM results
        WHERE run_id IN (SELECT unnest(string_split(?, ' ')))
        GROUP BY label, backend_text, limits_text, machine_text, software_text, git_revision
        ORDER BY ALL
    """
    run_ids = " ".join(run.run_id for run in runs)
    rows = connection.execute(query, [run_ids]).fetchall()
    return Table("provenance", "Provenance", _COLUMNS, rows, named_by=2)


def suite_files(connection: DuckDBPyConnection, labels: Sequence[str]) -> list[tuple[str, str]]:
    """Returns (label, TOML text) for each suite that has a run which is not superseded.

    The suites are sorted by label, and then oldest first.
    """
    query = """
        SELECT label, toml FROM results JOIN suites USING (suite_id) WHERE list_contains(?, label)
        GROUP BY label, toml ORDER BY label, max(finished_at), toml
    """
    return connection.execute(query, [list(labels)]).fetchall()
